"""Notice a part or camera that moved."""

from __future__ import annotations

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.unwrapping import Unwrapped

_TILES = 3
"""Along each side of the lit area. A tilt moves the fringes one way here and another there."""
_ROOM_SIDE = 700
"""Pixels of the reduced image: enough to track the room, and cheap to keep."""
_LEAST_FEATURES = 20
"""Fewer corners may all lie on the display's own frame, which is meant to move."""
_LEAST_ROOM_SHIFT = 0.25
"""Pixels of the reduced image. Tracking in a dim room is no better."""


def drift(found: Unwrapped) -> float:
    """How far the two finest periods disagree over much of the image, beyond noise, as a share of the finest."""
    gaps, columns = found.gap[found.clear], np.nonzero(found.clear)[1]
    shifts = [0.0]
    for band in np.array_split(np.arange(len(gaps)), _TILES):
        for tile in np.array_split(gaps[band[np.argsort(columns[band])]], _TILES):
            if len(tile) >= 50:
                low, middle, high = np.sort(tile)[[len(tile) * quarter // 4 for quarter in (1, 2, 3)]]
                shifts.append(abs(middle) - 3 * (high - low) / np.sqrt(len(tile)))
    return float(sorted(shifts)[int(0.7 * len(shifts))])


def room_view(black: Array) -> Array:
    """A small uint8 image of what the camera sees by the room's light, from the photograph of a black display."""
    step = -(-max(black.shape) // _ROOM_SIDE)
    height, width = (max(side // step, 1) for side in black.shape)
    small = np.zeros((height, width * step), np.float32)
    for row in range(step):  # which spares a full-size copy in floats
        small += black[row : height * step : step, : width * step]
    small = cv2.resize(small, (width, height), interpolation=cv2.INTER_AREA).astype(np.float32)
    return cv2.convertScaleAbs(small, alpha=200 / max(float(np.quantile(small[::4, ::4], 0.99)), 1e-9))


def room_shift(before: Array, after: Array, seen: Array) -> float:
    """How far, in camera pixels, most of the room has moved between two room views. 0 if it is not seen to.

    `seen` is (height, width) where either pose sees the display, whose reflection is meant to move.
    """
    step = -(-max(seen.shape) // _ROOM_SIDE)
    reflection = seen[::step, ::step][: before.shape[0], : before.shape[1]].astype(np.uint8)
    mask = 1 - cv2.dilate(reflection, np.ones((21, 21), np.uint8))
    corners = cv2.goodFeaturesToTrack(before, 100, 0.05, 12, mask=mask)
    if corners is None or len(corners) < _LEAST_FEATURES:
        return 0.0
    moved = cv2.calcOpticalFlowPyrLK(before, after, corners, corners.copy())[0]
    _, inliers = cv2.estimateAffinePartial2D(corners, moved, ransacReprojThreshold=0.5, maxIters=100)
    if inliers is None or inliers.mean() < 0.6:
        return 0.0
    shift = float(np.median(np.linalg.norm(moved - corners, axis=-1).ravel()[inliers.ravel() > 0]))
    return step * shift if shift > _LEAST_ROOM_SHIFT else 0.0
