"""Let the data set the widths of Gaussian priors, by the marginal likelihood of a linear least-squares problem."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array

_WIDTHS = np.geomspace(1e-5, 1e3, 129)  # times the usual one
_SPREAD = np.log(10)  # of the logarithm of the width: devices are often ten times better or worse than usual
_SWEEPS, _SETTLED = 8, 0.1  # the groups take turns, until no logarithm of a sigma changes by more


@dataclass(frozen=True, eq=False)
class Group:
    """M quantities of one kind, which after a (P,) step are `values` + `rows` @ step, and expected to be near zero.

    `kinds` holds their (D, M) sigmas on D kinds of ordinary device. The data choose among them, and scale them.
    """

    rows: Array
    values: Array
    kinds: Array

    @property
    def usual(self) -> Array:
        """(M,) the sigmas of the first kind."""
        return self.kinds[0]


def with_priors(
    hessian: Array, gradient: Array, groups: Sequence[Group], sigmas: Sequence[Array]
) -> tuple[Array, Array]:
    """The (P, P) Hessian and (P,) gradient of half a chi^2, with these priors added."""
    for group, sigma in zip(groups, sigmas, strict=True):
        rows = group.rows / sigma[:, None]
        hessian, gradient = hessian + rows.T @ rows, gradient + rows.T @ (group.values / sigma)
    return hessian, gradient


def inverse(hessian: Array) -> Array:
    """Of a (P, P) Hessian whose unknowns have any scales. What it leaves open stays finite."""
    scales = np.sqrt(np.abs(np.diag(hessian)) + 1e-300)
    return np.linalg.inv(hessian / scales / scales[:, None] + 1e-15 * np.eye(len(scales))) / scales / scales[:, None]


def likely_sigmas(hessian: Array, gradient: Array, groups: Sequence[Group]) -> list[Array]:
    """For each group, the (M,) prior sigmas that the data call for. `hessian` and `gradient` lack these priors.

    A width is the geometric mean of its posterior. So a flaw that the data rule out keeps the size that could still
    hide in them, and one of which they say nothing keeps its usual size.
    """
    sigmas = [group.usual for group in groups]
    for _ in range(_SWEEPS):
        before = list(sigmas)
        for number, group in enumerate(groups):
            total, pull = with_priors(hessian, gradient, groups, sigmas)
            rows = group.rows / sigmas[number][:, None]
            response = rows @ inverse(total)
            mean = group.values / sigmas[number] - response @ pull
            sigmas[number] = _likely(group, sigmas[number], mean, response @ rows.T)
        if all(np.abs(np.log(new / old)).max() < _SETTLED for new, old in zip(sigmas, before, strict=True)):
            break
    return sigmas


def _likely(group: Group, sigma: Array, mean: Array, covariance: Array) -> Array:
    """From the posterior of the group's quantities, in units of the (M,) prior `sigma` that led to it."""
    variances, axes = np.linalg.eigh(covariance)
    variances = variances.clip(1e-14, 1)
    # Without that prior, what is left is what the data say.
    information, pull = (axes * (1 / variances - 1)) @ axes.T, axes @ (mean @ axes / variances)
    costs, squares = [], _WIDTHS[:, None] ** 2
    for relative in group.kinds / sigma:
        values, axes = np.linalg.eigh(information * relative * relative[:, None])
        seen = values > max(1e-14 * values.max(), 1e-9)
        gains = squares * values[seen]
        fits = np.square((relative * pull) @ axes[:, seen]) / values[seen]
        costs.append((np.log1p(gains) - fits * gains / (1 + gains)).sum(1) + (np.log(_WIDTHS) / _SPREAD) ** 2)
    posterior = np.exp((np.min(costs) - np.array(costs)) / 2)
    posterior /= posterior.sum()
    return np.exp(posterior.sum(0) @ np.log(_WIDTHS) + posterior.sum(1) @ np.log(group.kinds))
