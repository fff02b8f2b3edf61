"""Levenberg-Marquardt on B problems at once, for costs with long, narrow and curved valleys."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mirror_recon.arrays import Array, dot


class Quadratic(NamedTuple):
    """Around each of B `points`, which may be of any kind, a step s gives the cost + 2 gradient . s + s . H s.

    `cost` is (B,) and `gradient` (B, P). H has the (B, P) eigenvalues `curvatures` and the (B, P, P) eigenvectors
    `axes`. The damping is a multiple of the (B,) `damping_unit`.
    """

    points: Array
    cost: Array
    gradient: Array
    curvatures: Array
    axes: Array
    damping_unit: Array

    def step(self, damping: Array | float, longest: float = np.inf) -> tuple[Array, Array]:
        """The (B, P) damped Gauss-Newton steps, cut to `longest` in any unknown, and the (B,) falls they predict."""
        slope = np.einsum("bpq,bp->bq", self.axes, self.gradient)
        along = -slope / (np.abs(self.curvatures) + (damping * self.damping_unit)[:, None])
        step = np.einsum("bpq,bq->bp", self.axes, along)
        cut = np.maximum(np.abs(step).max(1, keepdims=True) / longest, 1)
        return step / cut, -dot(along / cut, 2 * slope + self.curvatures * along / cut)


Move = Callable[[Array, Array], Quadratic]
"""From B points and (B, P) steps to the cost there, under the weights of the linearisation that it came with."""


@dataclass(frozen=True, kw_only=True)
class Schedule:
    """How a minimisation proceeds.

    Attributes:
        enough: It ends when a step predicts a smaller fall of the cost, at a damping under `trusted_damping`.
        least_damping, most_damping: The floor of the damping, and where a problem is given up.
        growth: Of the damping after a failure. A success divides it by ten.
        corrections: A long step along a curved valley lands on its wall. Further steps lead back to the floor, with
            these multiples of the damping plus `correction_damping`.
        longest_step: In any one unknown.
        blur: The share of the cost that is inexact. Within it, the gradient judges a step.
    """

    enough: float
    least_damping: float
    growth: float
    corrections: tuple[float, ...]
    correction_damping: float = 0.0
    trusted_damping: float = np.inf
    most_damping: float = np.inf
    longest_step: float = np.inf
    blur: float = 0.0


def levenberg_marquardt(
    linearise: Callable[[Array], tuple[Quadratic, Move]],
    points: Array,
    damping: Array,
    schedule: Schedule,
    steps: int,
    until: Callable[[Array], bool] = lambda _: False,
) -> tuple[Array, Array]:
    """The B `points` and their (B,) `damping` after at most so many steps, or once `until` holds of the points.

    `linearise` may renew robust weights.
    """
    points, damping, active = points.copy(), damping.copy(), np.arange(len(points))
    for _ in range(steps):
        if not active.size or until(points):
            break
        (here, move), own = linearise(points[active]), damping[active]
        step, predicted = here.step(own, schedule.longest_step)
        points[active], remaining = here.points, np.where(own < schedule.trusted_damping, predicted, np.inf)
        if (remaining < schedule.enough).all():
            break
        trial, better = _corrected(here, move, move(here.points, step), predicted, own, schedule)
        points[active[better]] = trial.points[better]
        damping[active] = np.maximum(own * np.where(better, 0.1, schedule.growth), schedule.least_damping)
        # A step that fails although it asks for little has met the noise of the cost.
        active = active[(remaining >= schedule.enough * np.where(better, 1, 10)) & (own < schedule.most_damping)]
    return points, damping


def _corrected(
    here: Quadratic, move: Move, trial: Quadratic, predicted: Array, damping: Array, schedule: Schedule
) -> tuple[Quadratic, Array]:
    """`trial` brought back to the valley's floor if it overshot, and (B,) whether it is better than `here`."""

    def better() -> Array:
        blurred = np.maximum(trial.cost - here.cost, predicted) < schedule.blur * here.cost
        return (trial.cost < here.cost) | (blurred.any() and blurred & (trial.step(damping)[1] < 0.3 * predicted))

    for factor in schedule.corrections:
        if not (np.isfinite(trial.cost) & (trial.cost > here.cost + 0.1 * predicted) & ~better()).any():
            break
        step = trial.step(factor * (damping + schedule.correction_damping), schedule.longest_step)[0]
        other = move(trial.points, step)
        lower = other.cost < trial.cost
        trial = Quadratic(*(np.where(lower, new.T, old.T).T for new, old in zip(other, trial, strict=True)))
    return trial, better()
