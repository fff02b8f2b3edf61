"""The noise of correspondences, judged without a calibration."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import Grid, spread


def noise_floor(seen: Correspondences) -> float:
    """The least noise in metres that is ever assumed: a few roundings to single precision."""
    return 1e-7 * max(seen.display_size)


def typical_sigma(seen: Correspondences) -> float:
    """The median of the stated sigmas, or 1 if there are none."""
    if seen.sigma is None:
        return 1.0
    some = seen.select(spread(len(seen.pixels), 20_000))
    assert some.sigma is not None
    return float(np.median(some.sigma[some.seen]))


def robust_scale(chi2: Array, freedom: Array | int) -> float:
    """By how much the sigmas behind (N,) sums of squares must grow, whatever their outliers."""
    medians = chdtri(np.arange(1, np.max(freedom) + 1), 0.5)
    return float(np.sqrt(np.median(np.nan_to_num(chi2, nan=np.inf) / medians[np.subtract(freedom, 1)])))


def outlier_limit(chi2: Array, freedom: Array) -> Array:
    """(N,) the sums of squares beyond which samples are wrong. It yields to noise with a heavier tail."""
    return np.maximum(28 + 3 * freedom, 10 * np.quantile(np.fmin(chi2, 30), 0.7))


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
    chi2, least = chi2[np.isfinite(chi2)], noise_floor(seen) / typical_sigma(seen)
    if not chi2.size:
        return least
    # One wrong pixel spoils five differences, so start from the lowest quarter and then trim.
    rough = np.quantile(chi2, 0.25) / chdtri(2, 0.75)
    return max(robust_scale(chi2[chi2 <= 25 * rough], 2), least)
