"""Judge a measured part."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from mirror_recon.arrays import Array, rms, side_by_side
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.search import Search, find_defects
from mirror_recon.inspection.fits import Fit, fit_shapes
from mirror_recon.inspection.form.comparison import Comparison
from mirror_recon.inspection.form.grades import Grade
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.form.tolerance import WORST_FIRST, Finding, Verdict
from mirror_recon.inspection.recipe.finish import Finish, measure_finish
from mirror_recon.inspection.recipe.form import Form, ZoneResult, check_form, title
from mirror_recon.inspection.recipe.recipe import Recipe
from mirror_recon.inspection.record import Record
from mirror_recon.inspection.reference_scan import ReferenceScan
from mirror_recon.inspection.rules import judge_defects, marginal_zones, unchecked
from mirror_recon.inspection.wording import percent
from mirror_recon.progress import Progress, silent


@dataclass(frozen=True, eq=False)
class Inspection:
    """The judgement of one part. Lengths are in metres.

    Attributes:
        verdict: `pass`, `fail` or `undecided`.
        reasons: Why, in sentences.
        warnings: What else the inspection noticed. The measurement has its own.
        defects: Highest first, whether or not they fail the part.
        least_defect_height: The height that a small dent needs to be found. Infinite if none could be.
        comparison: With the nominal, if there was one that could be aligned.
        fits: The best plane, sphere and paraboloid.
        tolerance: The limit on the deviation to either side, if given.
        defect_height: The limit on a defect's height, if any.
        defect_size: The limit on the length of a flaw that has no height, if any.
        status: (H, W) uint8 `Status` of each camera pixel, if the measurement is dense.
        missing: (H, W) the pixels that this rig should have measured, and did not. None likewise.
        unchecked: What the verdict could not check, in sentences.
        recipe: What was applied, with the limits that were given beside it, and without its nominal.
        zones: What lies in no zone, and then each zone. Empty unless the recipe has zones or ignores something.
        zone_labels: (N,) each point's index into `zones`, -1 in an ignored area and -2 in the edge margin.
        orange_peel: If the recipe asks for it: of the part, and of each zone with limits of its own.
        record: Serial, time, hashes and frames.
        deviation_sigma: The RMS uncertainty of the deviations, with that of the datums, the fixture or the good part.
    """

    verdict: Verdict
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    defects: tuple[Defect, ...]
    least_defect_height: float
    comparison: Comparison | None
    fits: tuple[Fit, ...]
    tolerance: float | None
    defect_height: float | None
    defect_size: float | None = None
    status: Array | None = None
    missing: Array | None = None
    unchecked: tuple[str, ...] = ()
    recipe: Recipe = field(default_factory=Recipe)
    zones: tuple[ZoneResult, ...] = ()
    zone_labels: Array | None = None
    orange_peel: tuple[Finish, ...] = ()
    record: Record = field(default_factory=Record)
    deviation_sigma: float | None = None


def inspect(
    measurement: Measurement,
    nominal: Nominal | None = None,
    *,
    tolerance: float | None = None,
    min_coverage: float | None = None,
    defect_height: float | None = None,
    defect_size: float | None = None,
    recipe: Recipe | None = None,
    serial: str = "",
    base_from_camera: Pose | None = None,
    progress: Progress = silent,
) -> Inspection:
    """Compare a measurement with its nominal, search it for defects, and give a verdict.

    Args:
        measurement: The part.
        nominal: Its intended shape, in any frame.
        tolerance: Metres by which it may deviate from the nominal to either side.
        min_coverage: The share of the nominal, as the camera sees it, that a pass needs measured. By default 0.5.
        defect_height: Metres. A higher defect fails the part. By default the tolerance.
        defect_size: Metres. A longer flaw without a height fails the part. Without it, any such flaw prevents a pass.
        recipe: Gives those of the arguments above that are left out, and the alignment and the zones.
        serial: The part's, for the record.
        base_from_camera: The camera's pose in a robot's base frame, in which the defects are then recorded too.
        progress: Told of each stage.
    """
    _check_limits({"tolerance": tolerance, "defect height": defect_height, "defect size": defect_size}, min_coverage)
    recipe = recipe or Recipe()
    limits = replace(recipe.limits, **_given(tolerance=tolerance, defect_height=defect_height, defect_size=defect_size))
    recipe = replace(recipe, limits=limits, **_given(nominal=nominal, min_coverage=min_coverage))
    progress("Comparing with the nominal", 0.0)
    form, fits = side_by_side(lambda: check_form(measurement, recipe), lambda: fit_shapes(measurement))
    progress("Searching for defects", 0.0)
    search, of_search, not_checked = _search(measurement, recipe, form)
    progress("Searching for defects", 1.0)
    finishes = measure_finish(measurement, recipe, form, search.defects)

    defects, findings = search.defects, list(form.findings)
    # Without its nominal, a part's designed features look like defects.
    if recipe.limited and (form.comparison or not recipe.nominal):
        defects, of_defects = judge_defects(search, recipe, form.comparison is not None)
        findings += [*of_defects, *of_search, *(one for finish in finishes for one in finish.findings())]
    if not findings:
        findings.append(Finding("undecided", "No limit was given. A verdict needs a tolerance or a defect height."))
    verdict = min((finding.verdict for finding in findings), key=WORST_FIRST.index)
    if doubts := (*measurement.doubts, *form.doubts):  # nothing is proved then, neither a good part nor a bad one
        verdict, findings = "undecided", [*(Finding("undecided", doubt) for doubt in doubts), *findings]
    reasons = [finding.reason for finding in findings if finding.verdict == verdict]
    outranked = [finding.reason for finding in findings if finding.verdict not in (verdict, "pass")]
    return Inspection(
        verdict,
        (*reasons, *not_checked) if verdict == "pass" else tuple(reasons),
        (*outranked, *_warnings(form.comparison)),
        defects,
        search.least_height,
        form.comparison,
        fits,
        limits.tolerance,
        limits.defect_height or limits.tolerance,
        limits.defect_size,
        search.status,
        search.missing,
        not_checked,
        replace(recipe, nominal=None),
        form.zones,
        form.labels,
        tuple(finishes),
        Record.of(measurement, recipe, form, serial, base_from_camera),
        None if form.sigma is None else rms(form.sigma),
    )


def _given(**arguments: Any) -> dict[str, Any]:
    return {name: value for name, value in arguments.items() if value is not None}


def _check_limits(lengths: dict[str, float | None], min_coverage: float | None) -> None:
    for name, limit in lengths.items():
        if limit is not None and not 0 < limit < np.inf:
            raise BadInputError(f"The {name} is {limit:g}. Give a length above zero.")
    if min_coverage is not None and not 0 <= min_coverage <= 1:
        raise BadInputError(f"The least coverage is {min_coverage:g}. Give a share from 0 to 1, such as 0.8.")


def _search(measurement: Measurement, recipe: Recipe, form: Form) -> tuple[Search, list[Finding], tuple[str, ...]]:
    """The defects in their zones, what else speaks against a pass, and what could not be checked."""
    search = find_defects(measurement, recipe.nominal, form.fitted)
    findings: list[Finding] = []
    notes: list[str] = []
    if isinstance(recipe.nominal, ReferenceScan) and form.fitted:
        search, findings, notes = recipe.nominal.revised(search, measurement, form.fitted.camera_from_nominal)
    if form.zoning and form.labels is not None:
        search = form.zoning.applied(search, measurement, int(np.count_nonzero(form.labels >= 0)))
        of_zones = marginal_zones(search, recipe, form.labels)
        findings, notes = findings + of_zones[0], notes + of_zones[1]
    if form.comparison and recipe.finest_tolerance:
        free = [zone.name for zone in form.zones if zone.points and not zone.tolerance]
        notes += [f"{title(name)}: There is no tolerance, so the form was not judged." for name in free]
    return search, findings, (*unchecked(measurement, search, form.comparison is not None), *notes)


def _warnings(comparison: Comparison | None) -> Iterator[str]:
    beside = float(np.isin(comparison.grades, (Grade.BESIDE, Grade.FIXTURE)).mean()) if comparison else 0.0
    if beside > 0.01:
        yield f"{percent(beside)} of the points lie beside the nominal, and their form was not judged."
