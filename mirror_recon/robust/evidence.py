"""Let the data set the widths of Gaussian priors, by the marginal likelihood of a linear least-squares problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import solve_triangular

from mirror_recon.arrays import Array

_WIDTHS = np.geomspace(1e-5, 1e3, 129)  # times the usual one
_SPREAD = np.log(10)  # of the logarithm of the width: devices are often ten times better or worse than usual
_CREDIBLE = 0.84  # the share of a width's posterior below its upper bound: one sigma, like the error bars
_WIDEST, _LEAST_CAP = 3.0, 1.5
"""Times the usual and the likely width: the larger caps that bound. Without evidence, no device is taken for worse."""
_SWEEPS, _SETTLED = 8, 0.1  # the groups take turns, until no logarithm of a sigma changes by more


@dataclass(frozen=True, eq=False)
class Group:
    """M quantities of one kind, which after a (P,) step are `values` + `rows` @ step, and expected to be near zero.

    `kinds` holds their spread on D kinds of ordinary device. The data choose among them, and scale them. A spread is
    (M,) sigmas, or the lower triangular (M, M) root of their covariance if they are correlated.
    """

    rows: Array
    values: Array
    kinds: Array

    @property
    def usual(self) -> Array:
        """The spread of the first kind."""
        return self.kinds[0]


def root_of(spread: Array) -> Array:
    """A spread as the (M, M) root of its covariance."""
    return np.diag(spread) if spread.ndim == 1 else spread


def in_sigmas(values: Array, spread: Array) -> Array:
    """(M, ...) quantities with this spread, as independent ones with a sigma of 1."""
    return (
        (values.T / spread).T if spread.ndim == 1 else solve_triangular(spread, values, lower=True, check_finite=False)
    )


def with_priors(
    hessian: Array, gradient: Array, groups: Sequence[Group], sigmas: Sequence[Array]
) -> tuple[Array, Array]:
    """The (P, P) Hessian and (P,) gradient of half a chi^2, with these priors added."""
    for group, sigma in zip(groups, sigmas, strict=True):
        rows = in_sigmas(group.rows, sigma)
        hessian, gradient = hessian + rows.T @ rows, gradient + rows.T @ in_sigmas(group.values, sigma)
    return hessian, gradient


def inverse(hessian: Array) -> Array:
    """Of a (P, P) Hessian whose unknowns have any scales. What it leaves open stays finite."""
    scales = np.sqrt(np.abs(np.diag(hessian)) + 1e-300)
    return np.linalg.inv(hessian / scales / scales[:, None] + 1e-15 * np.eye(len(scales))) / scales / scales[:, None]


def likely_sigmas(hessian: Array, gradient: Array, groups: Sequence[Group], *, upper: bool = False) -> list[Array]:
    """For each group, the spread of the prior that the data call for. `hessian` and `gradient` lack these priors.

    A width is the geometric mean of its posterior. So a flaw that the data rule out keeps the size that could still
    hide in them, and one of which they say nothing keeps its usual size. If `upper`, it is the upper bound instead.
    """
    sigmas = [group.usual for group in groups]
    for _ in range(_SWEEPS):
        before = list(sigmas)
        for number, group in enumerate(groups):
            total, pull = with_priors(hessian, gradient, groups, sigmas)
            rows = in_sigmas(group.rows, sigmas[number])
            response = rows @ inverse(total)
            mean = in_sigmas(group.values, sigmas[number]) - response @ pull
            sigmas[number] = _likely(group, sigmas[number], mean, response @ rows.T, upper)
        changes = (np.diag(root_of(new)) / np.diag(root_of(old)) for new, old in zip(sigmas, before, strict=True))
        if all(np.abs(np.log(change)).max() < _SETTLED for change in changes):
            break
    return sigmas


def _likely(group: Group, sigma: Array, mean: Array, covariance: Array, upper: bool) -> Array:
    """From the posterior of the group's quantities, in units of the prior's spread `sigma` that led to it."""
    variances, axes = np.linalg.eigh(covariance)
    variances = variances.clip(1e-14, 1)
    # Without that prior, what is left is what the data say.
    information, pull = (axes * (1 / variances - 1)) @ axes.T, axes @ (mean @ axes / variances)
    costs, squares = [], _WIDTHS[:, None] ** 2
    for kind in group.kinds:
        relative = in_sigmas(root_of(kind), sigma)
        values, axes = np.linalg.eigh(relative.T @ information @ relative)
        seen = values > max(1e-14 * values.max(), 1e-9)
        gains = squares * values[seen]
        fits = np.square(pull @ relative @ axes[:, seen]) / values[seen]
        costs.append((np.log1p(gains) - fits * gains / (1 + gains)).sum(1) + (np.log(_WIDTHS) / _SPREAD) ** 2)
    posterior = np.exp((np.min(costs) - np.array(costs)) / 2)
    posterior /= posterior.sum()
    chances = posterior.sum(1) + 1e-300
    widths = np.exp(posterior @ np.log(_WIDTHS) / chances)
    if upper:
        below = (posterior.cumsum(1) - posterior / 2) / chances[:, None]
        bounds = np.exp([np.interp(_CREDIBLE, shares, np.log(_WIDTHS)) for shares in below])
        widths = bounds.clip(widths, np.maximum(_WIDEST, _LEAST_CAP * widths))
    if sigma.ndim == 1:
        return np.sqrt(chances * widths**2 @ np.square(group.kinds))
    return np.linalg.cholesky(np.tensordot(chances * widths**2, group.kinds @ group.kinds.swapaxes(1, 2), 1))
