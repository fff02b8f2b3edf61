"""Whether a part's form is within tolerance, as far as the scan can tell."""

from __future__ import annotations

from typing import Literal, NamedTuple

import numpy as np

from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.mesh import UNITS
from mirror_recon.inspection.form.comparison import Comparison, scan_size
from mirror_recon.inspection.form.grades import MOST_TOO_UNCERTAIN, SIGMAS_TO_PASS, Grade
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.wording import length, percent

Verdict = Literal["pass", "fail", "undecided"]
WORST_FIRST: tuple[Verdict, ...] = ("fail", "undecided", "pass")

_MOST_BESIDE = 0.1
"""A flash or a missing hole puts less of a part than this beside its nominal. More suggests another part's mesh."""
_PLAUSIBLE_SIZE = (0.5, 12)
"""The nominal's size over the scan's. The range is narrower than the step from one unit to the next."""


class Finding(NamedTuple):
    """What one check makes of the part, and why."""

    verdict: Verdict
    reason: str


def unit_mix_up(measurement: Measurement, nominal: Nominal) -> str | None:
    """A sentence, if the nominal's size does not suit the scan, but would in another unit."""
    size, (least, most) = scan_size(measurement), _PLAUSIBLE_SIZE
    if not size or not nominal.mesh.unit or least < nominal.size / size < most:
        return None
    for unit, metres in UNITS.items():
        if least < nominal.size * metres / UNITS[nominal.mesh.unit] / size < most:
            return (
                f"The nominal's unit is probably wrong. Read in {nominal.mesh.unit} it is {length(nominal.size)} "
                f"across, and the scan is {length(size)} across. In {unit} it would fit: give --nominal-unit {unit}."
            )
    return None


def judge_extent(measurement: Measurement, comparison: Comparison, min_coverage: float) -> list[Finding]:
    """What speaks against a pass because the scan and the nominal do not cover each other."""
    findings, unjudged = [], comparison.summary.unjudged
    of_part = len(measurement.points) - unjudged[Grade.FIXTURE] - unjudged[Grade.IGNORED]
    share = unjudged[Grade.BESIDE] / of_part if of_part else float(not unjudged[Grade.IGNORED])
    if share > _MOST_BESIDE:
        reason = f"{percent(share)} of the part lies beside the nominal. Check that it is this part's, and its unit."
        findings.append(Finding("undecided", reason))
    if comparison.coverage < min_coverage:
        reason = (
            f"The scan covers {percent(comparison.coverage)} of the nominal, and a pass needs {percent(min_coverage)}. "
            "Add display poses that light the rest, or lower --min-coverage."
        )
        findings.append(Finding("undecided", reason))
    return findings


def judge_form(measurement: Measurement, comparison: Comparison, tolerance: float, remedy: str = "") -> Finding:
    """A pass needs every point inside the tolerance by its uncertainty, and a fail some outside by more than that.

    `tolerance` is the one that the comparison was graded by. `remedy` is for an uncertainty that is not the rig's.
    """
    grades, summary, sigma, chord = (
        comparison.grades,
        comparison.summary,
        measurement.form_sigma,
        comparison.chord_error,
    )
    over, limit = np.isfinite(comparison.deviation), f"the tolerance of ±{length(tolerance)}"
    if not over.any():
        return Finding("undecided", "No point lies over the nominal.")
    if (grades == Grade.OUTSIDE).any():
        worst = length(max(summary.lowest, summary.highest, key=abs))
        share = percent(np.sum(np.abs(comparison.deviation[comparison.judged]) > tolerance) / summary.judged)
        return Finding("fail", f"The form deviates by up to {worst}: {share} of the points lie outside {limit}.")

    margin, doubtful = SIGMAS_TO_PASS * sigma + chord, grades == Grade.MARGINAL
    if summary.unjudged[Grade.TOO_UNCERTAIN] > MOST_TOO_UNCERTAIN * over.sum():
        doubtful |= grades == Grade.TOO_UNCERTAIN
    if not doubtful.any():
        where = f"on the {percent(comparison.coverage)} of the nominal that was measured"
        return Finding("pass", f"The form is within {limit} {where}.")
    remedy = remedy or "Calibrate the rig on a good artefact, or add display poses."
    if np.median(chord[doubtful]) > SIGMAS_TO_PASS * np.median(sigma[doubtful]):
        remedy = "The nominal's facets are too coarse: export it with a finer chord tolerance."
    return Finding(
        "undecided",
        f"At {percent(doubtful.sum() / over.sum())} of the points, the deviation is closer to {limit} than its "
        f"uncertainty of about {length(float(np.median(margin[doubtful])), 2)}. {remedy}",
    )
