"""Places where the curvature stands out as that of a dent or a bump would."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mirror_recon.arrays import Array
from mirror_recon.inspection.defects.pyramid import Level

_THRESHOLD = 6.0
_ELONGATION = 25.0


@dataclass(frozen=True)
class Spot:
    """A cell of a pyramid's level, with the rough height there in metres and its ratio to the usual scatter."""

    level: int
    cell: tuple[int, int]
    height: float
    score: float


def find_spots(level: Level, number: int, least_height: float) -> tuple[list[Spot], float]:
    """The spots of the level with this number, and the height in metres that one typically needs to be found."""
    heights, scores = level.relief_heights, level.scores
    if not scores.any():
        return [], np.inf
    peaks = (scores > _THRESHOLD) & (scores == cv2.dilate(scores, np.ones((3, 3))))
    peaks &= (np.abs(heights) > least_height / 2) & np.isfinite(level.normals[..., 0])
    cells = np.argwhere(peaks)
    cells = cells[_round(sliding_window_view(np.pad(scores, 1), (3, 3))[peaks])]
    spots = [Spot(number, (row, column), float(heights[row, column]), scores[row, column]) for row, column in cells]
    return spots, max(least_height, _THRESHOLD * float(np.median(level.scatter[scores > 0])))


def _round(patch: Array) -> Array:
    """Whether (N, 3, 3) patches peak in both directions, unlike a crease."""
    across, down = (line[:, 0] + line[:, 2] - 2 * line[:, 1] for line in (patch[:, 1], patch[:, :, 1]))
    twist = (patch[:, 0, 0] + patch[:, 2, 2] - patch[:, 0, 2] - patch[:, 2, 0]) / 4
    return (across + down) ** 2 < (_ELONGATION + 2) * (across * down - twist**2)
