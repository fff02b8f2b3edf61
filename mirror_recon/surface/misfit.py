"""The part of the residuals that is no noise, and so shows that the model or the calibration is off."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import regions
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration

_SIGMAS = 4.0
"""Noise alone passes this once in 30,000 parts."""
_LOCAL_SHARE = 0.3
"""Of the regions. A crease or a scratch across the whole part touches about a tenth."""


def systematic_misses(seen: Correspondences, rig: Calibration, depth: Array) -> tuple[float, float]:
    """Metres on the display: the RMS of what neighbouring pixels' residuals share. Zero unless it is beyond doubt.

    The second figure is the same without what stands out in a few regions. A flaw of the part is local, while a wrong
    calibration or a part that moved shows all over.

    Two random halves of each region are averaged apart. The product of their means is free of the noise, so the
    noise need not be known. `seen` holds N pixels with two views or more, at (N,) depths.
    """
    if len(depth) < 200:
        return 0.0, 0.0
    paths = LightPaths.of(seen, rig)
    misses, visible = paths.residuals(depth), paths.weights > 0
    region = regions(seen.pixels, min(len(depth) // 40, 200))
    group, count = 2 * region + np.random.default_rng(0).integers(2, size=len(depth)), 2 * int(region.max()) + 2
    sizes = np.array([np.bincount(group, row, count) for row in visible])
    means = np.array([[np.bincount(group, row, count) for row in axis] for axis in misses]) / np.maximum(sizes, 1)
    weights = np.minimum(sizes[:, ::2], sizes[:, 1::2])
    shared = ((means[..., ::2] * means[..., 1::2]).sum(0) * weights).sum(0)
    cap = np.quantile(np.abs(shared), 1 - _LOCAL_SHARE)
    overall, widespread = (_beyond_doubt(values) / max(weights.sum(), 1) for values in (shared, shared.clip(-cap, cap)))
    return float(np.sqrt(max(overall, widespread))), float(np.sqrt(widespread))


def _beyond_doubt(terms: Array) -> float:
    """The sum of terms whose signs would be random under noise alone, or zero if it could be chance."""
    return float(terms.sum()) if terms.sum() > _SIGMAS * np.linalg.norm(terms) else 0.0
