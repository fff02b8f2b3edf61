"""The part of the residuals that is no noise, and so shows that the model or the calibration is off."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import regions
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration


def systematic_misses(seen: Correspondences, rig: Calibration, depth: Array) -> float:
    """Metres on the display: the RMS of what neighbouring pixels' residuals share. Zero unless it is beyond doubt.

    Two random halves of each region are averaged apart. The product of their means is free of the noise, so the
    noise need not be known. `seen` holds N pixels with two views or more, at (N,) depths.
    """
    if len(depth) < 200:
        return 0.0
    paths = LightPaths.of(seen, rig)
    misses, visible = paths.residuals(depth), paths.weights > 0
    region = regions(seen.pixels, min(len(depth) // 40, 200))
    group, count = 2 * region + np.random.default_rng(0).integers(2, size=len(depth)), 2 * int(region.max()) + 2
    sizes = np.array([np.bincount(group, row, count) for row in visible])
    means = np.array([[np.bincount(group, row, count) for row in axis] for axis in misses]) / np.maximum(sizes, 1)
    weights = np.minimum(sizes[:, ::2], sizes[:, 1::2])
    shared = ((means[..., ::2] * means[..., 1::2]).sum(0) * weights).sum(0)
    if shared.sum() <= 4 * np.sqrt(np.square(shared).sum()):
        return 0.0
    return float(np.sqrt(shared.sum() / weights.sum()))
