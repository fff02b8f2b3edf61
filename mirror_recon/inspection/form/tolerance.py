"""Whether a part's form is within tolerance, as far as the scan can tell."""

from __future__ import annotations

from typing import Literal, NamedTuple

import cv2
import numpy as np
from scipy.spatial import KDTree

from mirror_recon.arrays import Array
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.mesh import UNITS
from mirror_recon.inspection.form.comparison import Comparison, scan_size
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.raster import Raster
from mirror_recon.inspection.wording import length, percent

Verdict = Literal["pass", "fail", "undecided"]

_SIGMAS_TO_PASS, _SIGMAS_TO_FAIL = 2, 3
_MOST_BESIDE = 0.1
_MOST_TOO_UNCERTAIN = 0.01
_PLAUSIBLE_SIZE = (0.5, 12)
"""The nominal's size over the scan's. The range is narrower than the step from one unit to the next."""


class Finding(NamedTuple):
    """What one check makes of the part, and why."""

    verdict: Verdict
    reason: str


def unit_mix_up(measurement: Measurement, nominal: Nominal) -> str | None:
    """A sentence, if the nominal's size does not suit the scan, but would in another unit."""
    size, (least, most) = scan_size(measurement), _PLAUSIBLE_SIZE
    if not size or least < nominal.size / size < most:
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
    findings, beside = [], np.isnan(comparison.deviation)
    # A piece that lies wholly beside the nominal is a fixture.
    of_part = (np.bincount(measurement.piece, ~beside) > 0)[measurement.piece]
    share = float(beside[of_part].mean()) if of_part.any() else 1.0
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


def judge_form(measurement: Measurement, comparison: Comparison, tolerance: float) -> Finding:
    """A pass needs every point inside the tolerance by its uncertainty, and a fail some outside by more than that."""
    size, sigma, chord = np.abs(comparison.deviation), measurement.form_sigma, comparison.chord_error
    over, limit = np.isfinite(size), f"the tolerance of ±{length(tolerance)}"
    if not over.any():
        return Finding("undecided", "No point lies over the nominal.")
    margin = _SIGMAS_TO_PASS * sigma + chord
    too_uncertain = over & (margin > tolerance)
    outside = _confirmed(measurement, size - _SIGMAS_TO_FAIL * sigma - chord > tolerance)
    if outside.sum() < _MOST_TOO_UNCERTAIN * over.sum():
        # Neighbours share some of their errors, so a few clusters in a noisy cloud prove nothing.
        outside &= ~too_uncertain
    if outside.any():
        worst = length(comparison.deviation[outside][size[outside].argmax()])
        share = percent(np.sum(size > tolerance) / over.sum())
        return Finding("fail", f"The form deviates by up to {worst}: {share} of the points lie outside {limit}.")

    doubtful = _confirmed(measurement, (size + margin > tolerance) & (~too_uncertain | (size > tolerance)))
    if too_uncertain.sum() > _MOST_TOO_UNCERTAIN * over.sum():
        doubtful |= too_uncertain
    if not doubtful.any():
        where = f"on the {percent(comparison.coverage)} of the nominal that was measured"
        return Finding("pass", f"The form is within {limit} {where}.")
    remedy = "Calibrate the rig on a good artefact, or add display poses."
    if np.median(chord[doubtful]) > _SIGMAS_TO_PASS * np.median(sigma[doubtful]):
        remedy = "The nominal's facets are too coarse: export it with a finer chord tolerance."
    return Finding(
        "undecided",
        f"At {percent(doubtful.sum() / over.sum())} of the points, the deviation is closer to {limit} than its "
        f"uncertainty of about {length(float(np.median(margin[doubtful])), 2)}. {remedy}",
    )


def _confirmed(measurement: Measurement, flags: Array) -> Array:
    """The (N,) flags that some neighbours share. Of a million points, a few are far off by chance."""
    confirmed = np.zeros_like(flags)
    if not flags.any():
        return confirmed
    if measurement.dense:
        raster = Raster.of(measurement)
        image = (flags[raster.index] & raster.filled).astype(np.uint8)
        count = cv2.boxFilter(image, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
        confirmed[raster.index[image * count >= 4]] = True
    else:
        ranks = np.arange(min(5, len(flags))) + 1
        confirmed[flags] = flags[KDTree(measurement.pixels).query(measurement.pixels[flags], ranks)[1]].sum(1) >= 3
    return confirmed
