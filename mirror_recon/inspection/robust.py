"""Estimates that a minority of wild values does not disturb."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array


def robust_sigma(values: Array) -> float:
    """The standard deviation about zero that the median magnitude implies for Gaussian values."""
    return 1.4826 * float(np.median(np.abs(values)))


def cauchy_weights(residuals: Array, floor: float) -> Array:
    """Weights that halve at 2.4 times the residuals' `robust_sigma`, or at `floor` if that is more."""
    return 1 / (1 + np.square(residuals / max(2.4 * robust_sigma(residuals), floor)))


def robust_fit(design: Array, values: Array, floor: float) -> Array:
    """(P,) coefficients that fit (N, P) `design` to (N,) `values` under a Cauchy loss. Columns need like scales."""
    weights = np.ones(len(values))
    for _ in range(10):
        weighted = design.T * weights
        coefficients = np.linalg.lstsq(weighted @ design, weighted @ values, rcond=1e-12)[0]
        weights = cauchy_weights(values - design @ coefficients, floor)
    return coefficients
