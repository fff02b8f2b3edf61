"""What the tolerance makes of each point. The verdict on form and every recorded figure come from these grades."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import cv2
import numpy as np
from scipy.spatial import KDTree

from mirror_recon.arrays import Array, rms
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.raster import Raster

SIGMAS_TO_PASS, _SIGMAS_TO_FAIL = 2, 3
"""The guard bands inside and outside the tolerance."""
MOST_TOO_UNCERTAIN = 0.01
"""The share of the points that a pass may leave unjudged. The rim of any scan is noisier than its middle."""
_OF_NINE, _OF_FIVE = 4, 3
"""So many of the 3 x 3 pixels around a point, or of its nearest five if they are scattered, must agree with it."""


class Grade(IntEnum):
    """The first three are judged."""

    WITHIN = 0
    MARGINAL = 1
    OUTSIDE = 2
    TOO_UNCERTAIN = 3
    STRAY = 4
    BESIDE = 5
    FIXTURE = 6
    IGNORED = 7


@dataclass(frozen=True)
class Summary:
    """The deviations of the judged points, in metres. They are NaN if there is none.

    Attributes:
        judged: Their number.
        unjudged: The number of all other points, by grade.
    """

    lowest: float
    highest: float
    rms: float
    judged: int
    unjudged: dict[Grade, int]

    @classmethod
    def of(cls, deviation: Array, grades: Array) -> Summary:
        """From (N,) deviations and their grades."""
        values, counts = deviation[grades <= Grade.OUTSIDE], np.bincount(grades, minlength=len(Grade))
        figures = (float(values.min()), float(values.max()), rms(values)) if len(values) else (np.nan,) * 3
        return cls(*figures, len(values), {grade: int(counts[grade]) for grade in _REASONS})

    def describe_unjudged(self) -> str:
        """Such as `12 stray, 300 on a fixture`, or `none`."""
        return ", ".join(f"{count:,} {_REASONS[grade]}" for grade, count in self.unjudged.items() if count) or "none"


_REASONS = {
    Grade.TOO_UNCERTAIN: "too uncertain",
    Grade.STRAY: "stray",
    Grade.BESIDE: "beside the nominal",
    Grade.FIXTURE: "on a fixture",
    Grade.IGNORED: "ignored",
}


def graded(measurement: Measurement, deviation: Array, chord_error: Array, tolerance: Array | float | None) -> Array:
    """(N,) uint8 `Grade` of (N,) deviations, which are NaN beside the nominal.

    The tolerance is one for all points, or (N,). None means an infinite one.
    """
    size, sigma = np.abs(deviation), measurement.form_sigma
    over = np.isfinite(size)
    of_part = (np.bincount(measurement.piece, over) > 0)[measurement.piece]
    grades = np.select([over, of_part], [Grade.WITHIN, Grade.BESIDE], Grade.FIXTURE).astype(np.uint8)
    if tolerance is None:
        return grades
    margin = SIGMAS_TO_PASS * sigma + chord_error
    too_uncertain, beyond = over & (margin > tolerance), size > tolerance
    outside = _confirmed(measurement, size - _SIGMAS_TO_FAIL * sigma - chord_error > tolerance)
    if outside.sum() < MOST_TOO_UNCERTAIN * over.sum():
        # Neighbours share some of their errors, so a few clusters in a noisy cloud prove nothing.
        outside &= ~too_uncertain
    grades[beyond] = Grade.STRAY
    grades[too_uncertain] = Grade.TOO_UNCERTAIN
    grades[_confirmed(measurement, (size + margin > tolerance) & (~too_uncertain | beyond))] = Grade.MARGINAL
    grades[outside] = Grade.OUTSIDE
    return grades


def _confirmed(measurement: Measurement, flags: Array) -> Array:
    """The (N,) flags that some neighbours share. Of a million points, a few are far off by chance."""
    confirmed = np.zeros_like(flags)
    if not flags.any():
        return confirmed
    if measurement.dense:
        raster = Raster.of(measurement)
        image = (flags[raster.index] & raster.filled).astype(np.uint8)
        count = cv2.boxFilter(image, -1, (3, 3), normalize=False, borderType=cv2.BORDER_CONSTANT)
        confirmed[raster.index[image * count >= _OF_NINE]] = True
    else:
        ranks = np.arange(min(5, len(flags))) + 1
        nearest = KDTree(measurement.pixels).query(measurement.pixels[flags], ranks)[1]
        confirmed[flags] = flags[nearest].sum(1) >= _OF_FIVE
    return confirmed
