"""Leave out the areas whose light took another path. Some of their rays fit by chance, and would pull the rig."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.calibration.adjustment.tiling import consistent, excesses
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.grid import regions
from mirror_recon.geometry.second_reflections import suspects
from mirror_recon.rig.model import Calibration


def trusted(samples: Samples, rig: Calibration) -> tuple[Array, float]:
    """As `consistent`, less the samples in and around solid areas that do not fit. For a rig that is nearly right."""
    excess, scale = excesses(samples, rig)
    chosen = np.flatnonzero(excess < 1)
    if samples.cells is None:
        return chosen, scale
    clear = chosen[~suspects(samples.cells, excess, samples.seen.visible.sum(0))[chosen]]
    return clear if len(clear) > 0.5 * len(chosen) else chosen, scale


def without_wrong_regions(samples: Samples, rig: Calibration) -> Samples | None:
    """`samples` less the regions of the image where unusually many do not fit `rig`. None if none stands out.

    This cuts wider than `trusted`, for a rig that such an area has pulled so far that much of it fits.
    """
    chosen, region = consistent(samples, rig)[0], regions(samples.seen.pixels, 36)
    sizes = np.bincount(region)
    wrong = 1 - np.bincount(region[chosen], minlength=len(sizes)) / np.maximum(sizes, 1)
    kept = chosen[wrong[region[chosen]] < max(0.03, 2 * np.median(wrong))]
    return samples.select(kept) if wrong.max() > 0.3 and len(kept) > 0.4 * len(region) else None
