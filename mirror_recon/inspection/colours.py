"""The colour scales of the report and of the deviation cloud."""

from __future__ import annotations

import cv2
import numpy as np

from mirror_recon.arrays import Array

LEVELS = 255
"""Colours in a scale. The index after them stands for no value."""

_GREY = (128, 128, 128)
_BLUE_TO_RED = ((24, 66, 150), (96, 160, 220), (232, 234, 232), (240, 142, 92), (168, 24, 40))


def palette(signed: bool) -> Array:
    """(LEVELS + 1, 3) uint8 RGB: blue through white to red if `signed`, else viridis. The last is grey."""
    scale: Array
    if signed:
        place = np.linspace(0, len(_BLUE_TO_RED) - 1, LEVELS)
        scale = np.stack([np.interp(place, range(len(stops)), stops) for stops in np.transpose(_BLUE_TO_RED)], -1)
    else:
        scale = cv2.applyColorMap(np.arange(LEVELS, dtype=np.uint8), cv2.COLORMAP_VIRIDIS).reshape(-1, 3)[:, ::-1]
    return np.vstack([scale, _GREY]).round().astype(np.uint8)


def levels(values: Array, low: float, high: float) -> Array:
    """The uint8 index into a palette of each value, on a scale from `low` to `high`."""
    place = np.clip((values - low) * ((LEVELS - 1) / (high - low)) + 0.5, 0, LEVELS - 1)
    return np.where(np.isnan(place), LEVELS, place).astype(np.uint8)


def deviation_colours(values: Array, limit: float) -> Array:
    """(N, 3) uint8 RGB of (N,) values: blue at -limit, white at 0, red at +limit, grey for NaN."""
    return palette(signed=True)[levels(values, -limit, limit)]
