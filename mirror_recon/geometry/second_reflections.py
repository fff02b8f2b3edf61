"""The pixels around an area whose light took another path, which have too few views to be tested themselves."""

from __future__ import annotations

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.grid import Grid

_SMALLEST_AREA = 25


def suspects(pixels: Array, failed: Array, views: Array) -> Array:
    """(N,) which of (N, 2) whole pixels lie too near a solid area of (N,) `failed` ones to be trusted.

    Such an area goes on where it sees only one or two poses, and fits by chance along its border. Those pixels are
    suspect within the area's own diameter, and the others within two pixels.
    """
    if np.count_nonzero(failed) < _SMALLEST_AREA:
        return np.zeros(len(pixels), bool)
    grid = Grid.of(pixels)
    solid = cv2.morphologyEx(grid.image(failed.astype(np.uint8)), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8))
    if np.count_nonzero(solid) < _SMALLEST_AREA:
        return np.zeros(len(pixels), bool)
    label: Array = cv2.connectedComponents(solid)[1]
    areas = np.bincount(label.ravel())[label] * solid
    large = areas >= _SMALLEST_AREA
    if not large.any():
        return np.zeros(len(pixels), bool)
    distance, nearest = cv2.distanceTransformWithLabels(
        (~large).view(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    diameter = np.sqrt(4 / np.pi * areas[large])[grid.values(nearest) - 1]
    return (views > 0) & (grid.values(distance) <= np.where(views < min(views.max(), 3), diameter, 2))
