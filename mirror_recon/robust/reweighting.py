"""Iteratively reweighted least squares."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array

KNEE = 4.0
"""In median squared residuals, where a weight has halved. So low a knee finds the inliers from a poor start."""
_EFFICIENT_KNEE, _EFFICIENT_ROUNDS = 12.7, 10
"""2.4 standard deviations, at which Cauchy's loss wastes only 5 % of Gaussian data."""


def cauchy_weights(squares: Array, knee: Array | float) -> Array:
    """The weights of a Cauchy loss for squared residuals. They halve at `knee`."""
    return 1 / (1 + squares / knee)


def reweighted_fit(
    design: Array,
    targets: Array,
    rounds: int,
    *,
    weights: Array | float = 1.0,
    knee: float = KNEE,
    floor: float = 1e-30,
    power: int = 1,
) -> tuple[Array, Array, Array]:
    """Fit (..., N, D) `targets` with outliers by a (..., N, C) `design`, whose columns have like scales.

    `weights` are (..., N) inverse variances. `floor` is the least that counts as the median squared residual. A
    `power` of 2 takes more weight from the outliers than Cauchy's loss does, and less from the rest.

    Returns:
        The (..., C, D) coefficients, their (..., C, C) information, and the (...) median squared residual.
    """
    robust = weights * np.ones(targets.shape[:-1])
    for _ in range(rounds):
        weighted = np.swapaxes(design, -1, -2) * robust[..., None, :]
        information = weighted @ design
        # A ridge just above the rounding keeps finite what the data leave open.
        information += (1e-14 * np.einsum("...cc", information)[..., None, None] + 1e-30) * np.eye(design.shape[-1])
        coefficients = np.linalg.solve(information, weighted @ targets)
        squares = np.square(design @ coefficients - targets).sum(-1) * weights
        median = np.maximum(np.median(squares, axis=-1, keepdims=True), floor)
        robust = weights * cauchy_weights((squares / median) ** power, knee**power)
    return coefficients, information, median[..., 0]


def robust_fit(design: Array, values: Array, floor: float) -> Array:
    """(P,) coefficients that fit (N, P) `design` to (N,) `values`. A residual under `floor` is never an outlier."""
    least = floor**2 / _EFFICIENT_KNEE
    return reweighted_fit(design, values[:, None], _EFFICIENT_ROUNDS, knee=_EFFICIENT_KNEE, floor=least)[0][:, 0]
