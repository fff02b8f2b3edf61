"""The form of a part, zone by zone."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from mirror_recon.arrays import Array, rms
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.form.comparison import Comparison, compare, coverage_of, scan_size
from mirror_recon.inspection.form.grades import Grade, Summary, graded
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.form.scale import scale_form_sigma, scale_remedy
from mirror_recon.inspection.form.sight import visible
from mirror_recon.inspection.form.tolerance import Finding, judge_extent, judge_form, unit_mix_up
from mirror_recon.inspection.recipe.placement import place
from mirror_recon.inspection.recipe.recipe import ELSEWHERE, Recipe
from mirror_recon.inspection.recipe.zoning import Zoning
from mirror_recon.inspection.wording import percent

_FEWEST_POINTS = 30


@dataclass(frozen=True, eq=False)
class ZoneResult:
    """What was measured of a zone, or of what lies elsewhere. `summary` and `coverage` are None without a nominal."""

    name: str
    tolerance: float | None
    points: int
    summary: Summary | None = None
    coverage: float | None = None


@dataclass(frozen=True, eq=False)
class Form:
    """The outcome of the check of the form.

    Attributes:
        findings: For the verdict.
        comparison: Under the recipe's alignment, if there is a nominal that could be aligned.
        fitted: Likewise under the best fit.
        sigma: (N,) the uncertainty of its deviations.
        zoning: If the recipe has zones, ignored areas or a margin, and the part's place is known.
        labels: (N,) of the points, likewise.
        zones: Likewise.
        doubts: Why the alignment may be wrong.
    """

    findings: list[Finding] = field(default_factory=list)
    comparison: Comparison | None = None
    fitted: Comparison | None = None
    sigma: Array | None = None
    zoning: Zoning | None = None
    labels: Array | None = None
    zones: tuple[ZoneResult, ...] = ()
    doubts: tuple[str, ...] = ()


def check_form(measurement: Measurement, recipe: Recipe) -> Form:
    """Align the scan with the recipe's nominal, and hold each point to the tolerance of its zone."""
    nominal = recipe.nominal
    if nominal is None:
        return _without_nominal(measurement, recipe)
    if len(measurement.points) < _FEWEST_POINTS or not scan_size(measurement):
        return Form([Finding("undecided", "The scan has too few points to be aligned with the nominal.")])
    mix_up = unit_mix_up(measurement, nominal)
    # A low `min_coverage` says that a small view of a large part is meant.
    if mix_up and not 0.1 * recipe.min_coverage < (scan_size(measurement) / nominal.size) ** 2 < 1:
        return Form([Finding("undecided", mix_up)])
    placement, tolerance = place(measurement, nominal, recipe), recipe.limits.tolerance
    of_scale = scale_form_sigma(measurement)
    scan = replace(measurement, form_sigma=np.hypot(placement.sigma, of_scale))
    comparison = compare(scan, nominal, tolerance, placement.pose)
    fitted = comparison if placement.best_fit is placement.pose else compare(scan, nominal, None, placement.best_fit)
    levered = recipe.alignment == "datums" and rms(placement.sigma) > 2 * measurement.form_sigma_m
    remedy = "Most of that is the alignment's: spread the datums further, or use finer pixels." if levered else ""
    remedy = scale_remedy(scan, of_scale) or remedy
    if _has_areas(recipe):
        form = _zoned(scan, nominal, recipe, comparison, remedy)
    else:
        findings = judge_extent(scan, comparison, recipe.min_coverage)
        form = Form([*findings, judge_form(scan, comparison, tolerance, remedy)] if tolerance else findings, comparison)
    if mix_up and any(finding.verdict != "pass" for finding in form.findings):
        return Form([Finding("undecided", mix_up)])
    return replace(form, fitted=fitted, sigma=scan.form_sigma, doubts=placement.doubts)


def _has_areas(recipe: Recipe) -> bool:
    return bool(recipe.zones or recipe.ignore or recipe.edge_margin)


def _without_nominal(measurement: Measurement, recipe: Recipe) -> Form:
    reason = "There is no nominal to which the tolerance could apply, so the form was not judged."
    findings = [Finding("undecided", reason)] if recipe.finest_tolerance else []
    if not (_has_areas(recipe) and recipe.camera_from_part):
        return Form(findings)
    zoning = Zoning(recipe, recipe.camera_from_part)
    labels = zoning.labels(measurement.points)
    zones = tuple(ZoneResult(name, None, int((labels == at).sum())) for at, name in enumerate(recipe.zone_names))
    return Form([*findings, *_unseen(zones, recipe)], zoning=zoning, labels=labels, zones=zones)


def _zoned(scan: Measurement, nominal: Nominal, recipe: Recipe, whole: Comparison, remedy: str) -> Form:
    pose, over = whole.camera_from_nominal, np.isfinite(whole.deviation)
    zoning = Zoning(recipe, pose)
    # By its foot on the nominal, so that no point leaves its zone by deviating.
    labels = zoning.labels(scan.points - np.nan_to_num(whole.deviation)[:, None] * whole.normals)
    tolerances = [recipe.tolerance(name) for name in recipe.zone_names]
    limits = np.array([limit or np.inf for limit in (*tolerances, None, None)])[labels]
    grades = graded(scan, whole.deviation, whole.chord_error, limits)
    grades[labels < 0] = Grade.IGNORED
    samples = pose.apply(visible(nominal, pose.inverse().translation, nominal.samples.points))
    sample_labels = zoning.labels(samples)

    def coverage(points: Array, wanted: Array) -> float:
        return coverage_of(scan, points & over, samples[wanted], nominal.samples.spacing)[0]

    whole = replace(whole, grades=grades, coverage=coverage(labels >= 0, sample_labels >= 0))
    findings, zones = judge_extent(scan, whole, recipe.min_coverage), []
    for label, (name, tolerance) in enumerate(zip(recipe.zone_names, tolerances, strict=True)):
        own = labels == label
        part = replace(
            whole,
            deviation=np.where(own, whole.deviation, np.nan),
            grades=np.where(own, grades, np.uint8(Grade.IGNORED)),
            coverage=coverage(own, sample_labels == label),
        )
        zones.append(ZoneResult(name, tolerance, int((own & over).sum()), part.summary, part.coverage))
        if tolerance and zones[-1].points:
            verdict, reason = judge_form(scan, part, tolerance, remedy)
            findings.append(Finding(verdict, f"{title(name)}: {reason}" if recipe.zones else reason))
    return Form([*findings, *_unseen(zones, recipe)], whole, zoning=zoning, labels=labels, zones=tuple(zones))


def _unseen(results: tuple[ZoneResult, ...] | list[ZoneResult], recipe: Recipe) -> list[Finding]:
    """A well covered part must not make up for a zone that was hardly seen."""
    reasons = [] if any(result.points for result in results) else ["No point lies outside the ignored areas."]
    for zone, result in zip(recipe.zones, results[1:], strict=True):
        least = recipe.min_coverage if zone.min_coverage is None else zone.min_coverage
        if not result.points:
            reasons.append(f"{title(result.name)} holds no point. Add display poses that light it, or correct it.")
        elif result.coverage is not None and result.coverage < least:
            reasons.append(
                f"{title(result.name)}: The scan covers {percent(result.coverage)} of it, and a pass needs "
                f"{percent(least)}. Add display poses that light the rest, or lower its `min_coverage`."
            )
    return [Finding("undecided", reason) for reason in reasons]


def title(zone: str) -> str:
    """A zone's name, to begin a sentence with."""
    return "Outside the zones" if zone == ELSEWHERE else f"Zone {zone}"
