"""Judge a measured part."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.search import find_defects
from mirror_recon.inspection.fits import Fit, fit_shapes
from mirror_recon.inspection.form.comparison import Comparison, compare, scan_size
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.form.tolerance import Finding, Verdict, judge_extent, judge_form, unit_mix_up
from mirror_recon.inspection.rules import DefectLimits, judge_defects, unchecked
from mirror_recon.inspection.wording import percent
from mirror_recon.progress import Progress, silent

MIN_COVERAGE = 0.5

_FEWEST_POINTS = 30
_WORST_FIRST: tuple[Verdict, ...] = ("fail", "undecided", "pass")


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


def inspect(
    measurement: Measurement,
    nominal: Nominal | None = None,
    *,
    tolerance: float | None = None,
    min_coverage: float = MIN_COVERAGE,
    defect_height: float | None = None,
    defect_size: float | None = None,
    progress: Progress = silent,
) -> Inspection:
    """Compare a measurement with its nominal, search it for defects, and give a verdict.

    Args:
        measurement: The part.
        nominal: Its intended shape, in any frame.
        tolerance: Metres by which it may deviate from the nominal to either side.
        min_coverage: The share of the nominal, as the camera sees it, that a pass needs measured.
        defect_height: Metres. A higher defect fails the part. By default the tolerance.
        defect_size: Metres. A longer flaw without a height fails the part. Without it, any such flaw prevents a pass.
        progress: Told of each stage.
    """
    _check_limits({"tolerance": tolerance, "defect height": defect_height, "defect size": defect_size}, min_coverage)
    progress("Comparing with the nominal", 0.0)
    comparison, findings = _compare(measurement, nominal, tolerance, min_coverage)
    progress("Searching for defects", 0.0)
    search = find_defects(measurement, nominal, comparison)
    progress("Searching for defects", 1.0)

    limits, outline_known = DefectLimits(defect_height or tolerance, defect_size), comparison is not None
    defects, not_checked = search.defects, tuple(unchecked(measurement, search, outline_known))
    # Without its nominal, a part's designed features look like defects.
    if (limits.height or limits.size) and (comparison or not nominal):
        form_suffices = bool(comparison and tolerance and limits.height and tolerance <= limits.height)
        findings += judge_defects(search, limits, outline_known, form_suffices)
        defects = tuple(replace(one, rejects=limits.ruling(one, outline_known)[0] != "pass") for one in defects)
    if not findings:
        findings.append(Finding("undecided", "No limit was given. A verdict needs a tolerance or a defect height."))
    verdict = min((finding.verdict for finding in findings), key=_WORST_FIRST.index)
    if measurement.doubts:  # such a measurement proves neither a good part nor a bad one
        verdict, findings = "undecided", [*(Finding("undecided", doubt) for doubt in measurement.doubts), *findings]
    reasons = [finding.reason for finding in findings if finding.verdict == verdict]
    outranked = [finding.reason for finding in findings if finding.verdict not in (verdict, "pass")]
    return Inspection(
        verdict,
        (*reasons, *not_checked) if verdict == "pass" else tuple(reasons),
        (*outranked, *_warnings(comparison)),
        defects,
        search.least_height,
        comparison,
        fit_shapes(measurement),
        tolerance,
        limits.height,
        limits.size,
        search.status,
        search.missing,
        not_checked,
    )


def _check_limits(lengths: dict[str, float | None], min_coverage: float) -> None:
    for name, limit in lengths.items():
        if limit is not None and not 0 < limit < np.inf:
            raise BadInputError(f"The {name} is {limit:g}. Give a length above zero.")
    if not 0 <= min_coverage <= 1:
        raise BadInputError(f"The least coverage is {min_coverage:g}. Give a share from 0 to 1, such as 0.8.")


def _compare(
    measurement: Measurement, nominal: Nominal | None, tolerance: float | None, min_coverage: float
) -> tuple[Comparison | None, list[Finding]]:
    if nominal is None:
        reason = "There is no nominal to which the tolerance could apply, so the form was not judged."
        return None, [Finding("undecided", reason)] if tolerance else []
    if len(measurement.points) < _FEWEST_POINTS or not scan_size(measurement):
        return None, [Finding("undecided", "The scan has too few points to be aligned with the nominal.")]
    mix_up = unit_mix_up(measurement, nominal)
    # A low `min_coverage` says that a small view of a large part is meant.
    if mix_up and not 0.1 * min_coverage < (scan_size(measurement) / nominal.size) ** 2 < 1:
        return None, [Finding("undecided", mix_up)]
    comparison = compare(measurement, nominal, tolerance)
    findings = judge_extent(measurement, comparison, min_coverage)
    if tolerance:
        findings.append(judge_form(measurement, comparison, tolerance))
    if mix_up and any(finding.verdict != "pass" for finding in findings):
        return None, [Finding("undecided", mix_up)]
    return comparison, findings


def _warnings(comparison: Comparison | None) -> Iterator[str]:
    beside = float(np.isnan(comparison.deviation).mean()) if comparison else 0.0
    if beside > 0.01:
        yield f"{percent(beside)} of the points lie beside the nominal, and their form was not judged."
