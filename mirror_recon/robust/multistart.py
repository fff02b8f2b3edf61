"""Small least-squares problems with outliers, solved from many starts at once."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.robust.levenberg_marquardt import Move, Quadratic, Schedule, levenberg_marquardt
from mirror_recon.robust.reweighting import KNEE, cauchy_weights

Residuals = Callable[[Array], Array]
"""(B, P) unknowns of order 1 -> (R, B, N): R residuals for each of N items, which are right or wrong as a whole."""

_SCHEDULE = Schedule(
    enough=5e-4,  # the cost is a mean logarithm, so this is a share of the squared residuals
    trusted_damping=1e-6,  # more hides the valleys, whose curvature is so much less than the mean
    least_damping=1e-13,
    most_damping=1e3,
    growth=4,
    corrections=(1e4, 1e4, 1e3, 1e2, 1e2),  # many, as they reuse the Jacobian
    longest_step=0.5,  # of a radian, or of the scene's size
)
_FIRST_DAMPING = 1e-3
_TRIAL_STEPS = 8  # by then a start shows whether it is on its way down
_DIFFERENCE = 1e-7  # about the root of the rounding error
_CAP = 5.0  # in medians: the most that one item counts in a ranking


def typical_square(residuals: Array) -> Array:
    """(B,) a robust mean of the items' sums of squares, by which starts can be ranked."""
    square = _squares(residuals)
    return np.minimum(square, _CAP * np.median(square, axis=1, keepdims=True)).mean(1)


def minimise(residuals: Residuals, starts: Array, steps: int, keep: int | None = None) -> tuple[Array, Array]:
    """Minima of a Cauchy loss from (B, P) starts, of which only the best `keep` are followed to the end.

    Returns:
        The solutions, best first, and their `typical_square`.
    """
    run = partial(levenberg_marquardt, partial(_linearise, residuals))
    with np.errstate(all="ignore"):
        found, damping = run(starts.astype(float), np.full(len(starts), _FIRST_DAMPING), _SCHEDULE, _TRIAL_STEPS)
        best = np.argsort(typical_square(residuals(found)))[:keep]
        found[best] = run(found[best], damping[best], _SCHEDULE, steps - _TRIAL_STEPS)[0]
        quality = typical_square(residuals(found))
    order = np.argsort(quality)
    return found[order], quality[order]


def _squares(residuals: Array) -> Array:
    """(B, N) sums of squares of (R, B, N) residuals. What is not finite counts as huge."""
    return np.fmin(np.einsum("rbn,rbn->bn", residuals, residuals), 1e12)


def _linearise(residuals: Residuals, points: Array) -> tuple[Quadratic, Move]:
    """By finite differences at (B, P) points."""
    batch, count = points.shape
    values = residuals((points[:, None] + _DIFFERENCE * np.eye(count + 1, count)).reshape(-1, count))
    values = values.reshape(len(values), batch, count + 1, -1)
    square = _squares(values[:, :, -1])
    knee = KNEE * np.median(square, axis=1, keepdims=True) + 1e-30
    weight = np.sqrt(cauchy_weights(square, knee) / (knee * square.shape[1]))

    def rows(some: Array) -> Array:
        """(R, B, M, N) as weighted (B, M, R N)."""
        weighted = some * weight[:, None]
        weighted[~np.isfinite(weighted)] = 0
        return weighted.transpose(1, 2, 0, 3).reshape(batch, some.shape[2], -1)

    jacobian = rows(values[:, :, :-1] - values[:, :, -1:]) / _DIFFERENCE
    curvatures, axes = np.linalg.eigh(jacobian @ jacobian.transpose(0, 2, 1))

    def around(at: Array, own: Array) -> Quadratic:
        gradient = np.einsum("bpn,bn->bp", jacobian, rows(own[:, :, None])[:, 0])
        cost = np.log1p(_squares(own) / knee).mean(1)
        return Quadratic(at, cost, gradient, curvatures, axes, curvatures.mean(1) + 1e-30)

    return around(points, values[:, :, -1]), lambda at, step: around(at + step, residuals(at + step))


def distinct(solutions: Array, most: int, apart: float) -> Array:
    """Indices of the first `most` of (B, P) solutions that differ from all before them by more than `apart`."""
    chosen: list[int] = []
    for index, solution in enumerate(solutions):
        if len(chosen) < most and all(np.abs(solution - solutions[other]).max() > apart for other in chosen):
            chosen.append(index)
    return np.array(chosen, int)
