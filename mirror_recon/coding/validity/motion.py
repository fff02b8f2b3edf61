"""Notice a part or camera that moved."""

from __future__ import annotations

import itertools
from collections.abc import Sequence

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.unwrapping import Unwrapped

_TILES = 3
_REACH = 20  # pixels of the reduced image
_OUTLINE_SIDE = 1300
_LEAST_OUTLINE = 60
_CELLS = 128
_ROOM_SIDE = 700
_LEAST_FEATURES = 20
_LEAST_ROOM_SHIFT = 0.25  # pixels of the reduced image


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


def outline_shifts(images: Sequence[Array], display_size: tuple[float, float]) -> list[float]:
    """How far, in camera pixels, the part's outline lies from where it was at the pose before. 0 if not seen to.

    `images` are those of `DecodedPose`. The outline is where the reflection ends although the display goes on.
    """
    if len(images) < 2:
        return []
    step = -(-max(images[0].shape[:2]) // _OUTLINE_SIDE)
    outlines = [_outline(image, step, display_size) for image in images]
    return [step * _shift(*pair, images[0][::step, ::step].shape[:2]) for pair in itertools.pairwise(outlines)]


def _outline(image: Array, step: int, display_size: tuple[float, float]) -> tuple[Array, Array]:
    """(M, 2) rows and columns of the outline in the reduced image, and the (M, 2) cells of the display seen there."""
    reduced = image[::step, ::step]
    seen = np.isfinite(reduced[..., 0]).view(np.uint8)
    solid = cv2.morphologyEx(seen, cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
    rows, columns = np.nonzero(seen > cv2.erode(solid, np.ones((3, 3), np.uint8)))
    cells = (reduced[rows, columns, :2] / display_size * _CELLS).astype(int)
    inside = ((cells > 3) & (cells < _CELLS - 4)).all(1)
    return np.stack([rows, columns], -1)[inside], cells[inside]


def _shift(one: tuple[Array, Array], other: tuple[Array, Array], shape: tuple[int, ...]) -> float:
    # An edge that stays in place on the display, as a taskbar's does, is not the part's.
    points, targets = (
        mine[0][_marked(theirs[1], (_CELLS, _CELLS))[tuple(mine[1].T)] == 0]
        for mine, theirs in ((one, other), (other, one))
    )
    if min(len(points), len(targets)) < _LEAST_OUTLINE:
        return 0.0
    near = np.pad(_marked(targets, shape), _REACH)
    some = points[:: 1 + len(points) // 400]
    votes = np.lib.stride_tricks.sliding_window_view(near, (2 * _REACH + 1,) * 2)[tuple(some.T)].sum(0)
    enough = 0.3 * len(some) * min(1, len(targets) / len(points))
    if np.max(votes) < max(enough, 1.3 * votes[_REACH, _REACH] + 10):
        return 0.0
    best = np.argwhere(votes >= 0.97 * np.max(votes)) - _REACH
    return float(np.linalg.norm(best.mean(0)))


def _marked(points: Array, shape: tuple[int, ...]) -> Array:
    """An image that is 1 at the (M, 2) rows and columns and next to them."""
    image = np.zeros(shape, np.uint8)
    image[tuple(points.T)] = 1
    return cv2.dilate(image, np.ones((3, 3), np.uint8))
