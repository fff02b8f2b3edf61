"""The part of the residuals that is no noise, and so shows that the model or the calibration is off."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import regions, spread
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration

_SIGMAS = 4.0
"""Noise alone passes this once in 30,000 parts."""
_MOST_REGIONS, _REGION_PIXELS, _FEWEST_PIXELS = 200, 40, 200
"""Regions are small enough to follow a pattern, and large enough for each half to have a mean."""
_OFF_CENTRE = 0.002
"""Of a pixel's width on the display. Its mean lies off its centre by 1/24 of that width's change to the next pixel,
which is some percent on a strongly curved part."""
_LOCAL_SHARE = 0.3
"""Of the regions. A crease or a scratch across the whole part touches about a tenth."""


def systematic_residuals(seen: Correspondences, rig: Calibration, depth: Array) -> tuple[float, float]:
    """Metres on the display: the RMS of what neighbouring pixels' residuals share. Zero unless it is beyond doubt.

    The second figure is the same without what stands out in a few regions. A flaw of the part is local, while a wrong
    calibration or a part that moved shows all over.

    Two random halves of each region are averaged apart. The product of their means is free of the noise, so the
    noise need not be known. `seen` holds N pixels with two views or more, at (N,) depths.
    """
    if len(depth) < _FEWEST_PIXELS:
        return 0.0, 0.0
    paths = LightPaths.of(seen, rig)
    residuals, visible = paths.residuals(depth), paths.weights > 0
    region = regions(seen.pixels, min(len(depth) // _REGION_PIXELS, _MOST_REGIONS))
    group, count = 2 * region + np.random.default_rng(0).integers(2, size=len(depth)), 2 * int(region.max()) + 2
    sizes = np.array([np.bincount(group, row, count) for row in visible])
    means = np.array([[np.bincount(group, row, count) for row in axis] for axis in residuals]) / np.maximum(sizes, 1)
    weights = np.minimum(sizes[:, ::2], sizes[:, 1::2])
    shared = ((means[..., ::2] * means[..., 1::2]).sum(0) * weights).sum(0)
    cap = np.quantile(np.abs(shared), 1 - _LOCAL_SHARE)
    overall, widespread = (_beyond_doubt(values) / max(weights.sum(), 1) for values in (shared, shared.clip(-cap, cap)))
    return float(np.sqrt(max(overall, widespread))), float(np.sqrt(widespread))


def pixel_size_residual(seen: Correspondences) -> float:
    """Metres on the display: the pattern that pixels of real size can leave in a rig that is right."""
    first = spread(len(seen.pixels) - 1, 5000)
    first = first[np.abs(seen.pixels[first + 1].astype(float) - seen.pixels[first]).sum(1) == 1]
    widths = np.linalg.norm(seen.display_xy[:, first + 1] - seen.display_xy[:, first], axis=-1)
    widths = widths[np.isfinite(widths)]
    return _OFF_CENTRE * float(np.median(widths)) if len(widths) else 0.0


def _beyond_doubt(terms: Array) -> float:
    """The sum of terms whose signs would be random under noise alone, or zero if it could be chance."""
    return float(terms.sum()) if terms.sum() > _SIGMAS * np.linalg.norm(terms) else 0.0
