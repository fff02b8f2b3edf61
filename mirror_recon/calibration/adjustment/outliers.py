"""Which samples a rig explains. In an area whose light took another path, some fit by chance and would pull it."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.calibration.adjustment.tiling import misfits, single_samples
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.grid import regions
from mirror_recon.geometry.noise import least_scale
from mirror_recon.geometry.second_reflections import suspects
from mirror_recon.rig.model import Calibration
from mirror_recon.robust.scale import outlier_limit, robust_scale

_REGIONS = 36  # an area of a tenth of the part fills some of them
_STANDS_OUT = 0.3  # the share of a region's samples that do not fit: more than scattered outliers reach
_CLEAN = 0.03  # the share that noise with a heavy tail reaches
_LEAST_KEPT = 0.4  # of the samples. If fewer fit, the rig is wrong and not the regions


def consistent(samples: Samples, rig: Calibration) -> tuple[Array, float]:
    """Indices of the samples whose own light path fits `rig`, and the factor by which the sigmas are too small."""
    excess, scale = _excesses(samples, rig)
    return np.flatnonzero(excess < 1), scale


def _excesses(samples: Samples, rig: Calibration) -> tuple[Array, float]:
    """(N,) the chi^2 of each sample's own light path over its limit, and the factor as `consistent` gives it."""
    patches = single_samples(samples, np.arange(len(samples)))
    chi2, dof = np.concatenate(misfits(patches, rig)), np.concatenate([some.degrees_of_freedom for some in patches])
    scale = max(robust_scale(chi2, dof), least_scale(samples.seen))
    excess = np.nan_to_num(chi2 / (outlier_limit(chi2 / scale**2, dof) * scale**2), nan=np.inf)
    return excess[np.argsort(np.concatenate([some.members[:, 0] for some in patches]))], scale


def trusted(samples: Samples, rig: Calibration) -> tuple[Array, float]:
    """As `consistent`, less the samples in and around solid areas that do not fit. For a rig that is nearly right."""
    excess, scale = _excesses(samples, rig)
    chosen = np.flatnonzero(excess < 1)
    if samples.cells is None:
        return chosen, scale
    clear = chosen[~suspects(samples.cells, excess, samples.seen.visible.sum(0))[chosen]]
    return clear if len(clear) > 0.5 * len(chosen) else chosen, scale


def without_wrong_regions(samples: Samples, rig: Calibration) -> Samples | None:
    """`samples` less the regions of the image where unusually many do not fit `rig`. None if none stands out.

    This cuts wider than `trusted`, for a rig that such an area has pulled so far that much of it fits.
    """
    chosen, region = consistent(samples, rig)[0], regions(samples.seen.pixels, _REGIONS)
    sizes = np.bincount(region)
    wrong = 1 - np.bincount(region[chosen], minlength=len(sizes)) / np.maximum(sizes, 1)
    kept = chosen[wrong[region[chosen]] < max(_CLEAN, 2 * np.median(wrong))]
    return samples.select(kept) if wrong.max() > _STANDS_OUT and len(kept) > _LEAST_KEPT * len(region) else None
