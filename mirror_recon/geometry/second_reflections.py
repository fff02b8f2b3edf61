"""The pixels in and around an area whose light took another path, which their own views cannot tell from good ones."""

from __future__ import annotations

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.grid import Grid

_SMALLEST_AREA = 25
_NARROWLY = 3.0
"""The excess below which a pixel on the border shows that the misfit fades out there."""


def suspects(pixels: Array, excess: Array, views: Array) -> Array:
    """(N,) which of (N, 2) whole pixels lie too near a solid area of failed ones to be trusted.

    `excess` is the (N,) chi^2 over its limit, which is above 1 where a pixel failed. Such an area goes on unseen in
    three ways: where too few `views` test it, in bands across it that fit by chance, and where its misfit fades out.
    """
    failed = excess > 1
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
    untested = (views < min(views.max(), 3)) & (grid.values(distance) <= diameter)
    radius = _distance_to(~large).max()
    in_gap = _distance_to(distance > radius / 2) > radius / 2
    fading = _distance_to((distance < 2) & grid.image((excess >= 1) & (excess < _NARROWLY))) <= radius / 2
    return (views > 0) & (untested | grid.values(in_gap | fading | (distance <= 2)))


def _distance_to(marked: Array) -> Array:
    """(H, W) pixels from the nearest one that is marked. Huge if there is none."""
    return cv2.distanceTransform((~marked).view(np.uint8), cv2.DIST_L2, 5)
