"""The display: origin at the picture's top-left corner, x right, y down, z into the screen."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array

Bow = tuple[float, float, float]
"""Metres. The screen stands at z = bow . (a^2, b^2, a b), where a and b run from -1 to 1 across the picture."""

FLAT: Bow = (0.0, 0.0, 0.0)


def bow_terms(xy: Array, size_m: tuple[float, float]) -> Array:
    """The (..., 3) factors of a `Bow` at (..., 2) display points in metres."""
    a, b = xy[..., 0] * (2 / size_m[0]) - 1, xy[..., 1] * (2 / size_m[1]) - 1
    return np.moveaxis(np.array([a * a, b * b, a * b]), 0, -1)


def screen_points(xy: Array, size_m: tuple[float, float], bow: Bow = FLAT) -> Array:
    """(..., 3) points in the display's frame of (..., 2) display points, in metres."""
    z = bow_terms(xy, size_m) @ np.array(bow) if any(bow) else np.zeros(xy.shape[:-1])
    return np.concatenate([xy, z[..., None]], -1)
