"""Estimates of scale that a minority of wild values does not disturb."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from mirror_recon.arrays import Array

_SIGMA_OVER_MEDIAN = 1.4826  # of the magnitudes of Gaussian values
_NOISE_LIMIT = 28  # with three for each degree of freedom, Gaussian noise passes it under once in a million


def robust_sigma(values: Array) -> float:
    """The standard deviation about zero that the median magnitude implies for Gaussian values."""
    return _SIGMA_OVER_MEDIAN * float(np.median(np.abs(values)))


def robust_sigmas(values: Array, axis: int) -> Array:
    """`robust_sigma` along one axis."""
    return _SIGMA_OVER_MEDIAN * np.median(np.abs(values), axis)


def robust_scale(chi2: Array, dof: Array | int) -> float:
    """By how much the sigmas behind (N,) sums of squares with `dof` degrees of freedom must grow, despite outliers."""
    medians = chdtri(np.arange(1, np.max(dof) + 1), 0.5)
    return float(np.sqrt(np.median(np.nan_to_num(chi2, nan=np.inf) / medians[np.subtract(dof, 1)])))


def outlier_limit(chi2: Array, dof: Array) -> Array:
    """(N,) the sums of squares beyond which samples are wrong. It yields to noise with a heavier tail."""
    return np.maximum(_NOISE_LIMIT + 3 * dof, 10 * np.quantile(np.fmin(chi2, 30), 0.7))
