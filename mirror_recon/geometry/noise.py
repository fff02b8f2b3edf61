"""The noise of correspondences, judged without a calibration."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import Grid, spread
from mirror_recon.robust.scale import robust_scale


def noise_floor(seen: Correspondences) -> float:
    """The least noise in metres that is ever assumed: a few roundings to single precision."""
    return 1e-7 * max(seen.display_size)


def typical_sigma(seen: Correspondences) -> float:
    """The median of the stated sigmas, or 1 if there are none."""
    if seen.sigma is None:
        return 1.0
    some = seen.select(spread(len(seen.pixels), 20_000))
    assert some.sigma is not None
    return float(np.median(some.sigma[some.visible]))


def least_scale(seen: Correspondences) -> float:
    """The factor on the stated sigma, or on 1 m, that gives the noise floor."""
    return noise_floor(seen) / typical_sigma(seen)


def scatter(seen: Correspondences, grid: Grid) -> float:
    """The factor from the stated sigma, or from 1 m, to the noise between neighbours of a dense capture.

    Fourth differences along the rows cancel the shape of a smooth part. A rough part's roughness counts as noise.
    """
    index = grid.index().ravel()
    starts = grid.place[spread(len(grid.place), 30_000)]
    runs = index[starts[starts % grid.shape[1] < grid.shape[1] - 4, None] + np.arange(5)]
    runs = runs[(runs >= 0).all(1)]
    bends = np.einsum("knji,j->kni", seen.display_xy[:, runs].astype(float), np.array([1, -4, 6, -4, 1]) / 70**0.5)
    chi2 = np.square(bends).sum(-1) / (1 if seen.sigma is None else np.square(seen.sigma[:, runs[:, 2]]))
    chi2, least = chi2[np.isfinite(chi2)], least_scale(seen)
    if not chi2.size:
        return least
    # One wrong pixel spoils five differences, so start from the lowest quarter and then trim.
    rough = np.quantile(chi2, 0.25) / chdtri(2, 0.75)
    return max(robust_scale(chi2[chi2 <= 25 * rough], 2), least)
