"""Morphology of (H, W) boolean images. Distances are in cells."""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np

from mirror_recon.arrays import Array

Cells = tuple[Array, ...]
"""(N,) rows and (N,) columns."""


@cache
def _disc(radius: float) -> Array:
    steps = np.arange(-int(radius), int(radius) + 1)
    return (np.hypot(steps, steps[:, None]) <= radius + 0.5).astype(np.uint8)


def grown(mask: Array, by: float) -> Array:
    """With all cells that lie this near."""
    return cv2.dilate(np.ascontiguousarray(mask).view(np.uint8), _disc(by)).view(bool)


def shrunk(mask: Array, by: float) -> Array:
    """Without the cells that lie this near to its border, or to the image's."""
    image = np.ascontiguousarray(mask).view(np.uint8)
    return cv2.erode(image, _disc(by), borderType=cv2.BORDER_CONSTANT, borderValue=(0,)).view(bool)


def labelled(mask: Array) -> Array:
    """(H, W) int32 labels from 1 of its connected parts, 0 outside."""
    return cv2.connectedComponents(np.ascontiguousarray(mask).view(np.uint8))[1]


def joined_to(mask: Array, seeds: Array, fewest: int = 1) -> Array:
    """Those connected parts of `mask` that hold at least `fewest` of the `seeds`."""
    labels = labelled(mask)
    enough = np.bincount(labels[seeds & mask], minlength=labels.max() + 1) >= fewest
    return enough[labels] & mask


def enclosed(mask: Array) -> Array:
    """The cells that `mask` surrounds."""
    outside = labelled(np.pad(~mask, 1, constant_values=True))
    return (outside != outside[0, 0])[1:-1, 1:-1] & ~mask


def around(cells: Cells, margin: int, shape: tuple[int, ...]) -> tuple[tuple[slice, slice], Array]:
    """The box around the cells within an image of this shape, and the mask of the cells in that box."""
    low = [max(int(axis.min()) - margin, 0) for axis in cells]
    high = [min(int(axis.max()) + margin + 1, side) for axis, side in zip(cells, shape, strict=False)]
    mask = np.zeros(np.subtract(high, low), bool)
    mask[cells[0] - low[0], cells[1] - low[1]] = True
    return (slice(low[0], high[0]), slice(low[1], high[1])), mask


def cells_of(mask: Array, box: tuple[slice, slice]) -> Cells:
    """The cells of a mask that covers `box`, in the whole image."""
    rows, columns = np.nonzero(mask)
    return rows + box[0].start, columns + box[1].start
