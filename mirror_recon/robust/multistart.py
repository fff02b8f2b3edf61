"""Small robust least-squares problems, solved from many starts at once."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mirror_recon.arrays import Array

Residuals = Callable[[Array], Array]
"""(B, P) unknowns of order 1 -> (R, B, N): R residuals for each of N items, which are right or wrong as a whole."""

_HUGE = 1e12


def squares(residuals: Array) -> Array:
    """(B, N) sums of squares of (R, B, N) residuals. What is not finite counts as huge."""
    return np.fmin(np.einsum("rbn,rbn->bn", residuals, residuals), _HUGE)


def typical_square(residuals: Array) -> Array:
    """(B,) a robust mean of the items' sums of squares, by which starts can be ranked."""
    square = squares(residuals)
    return np.minimum(square, 5 * np.median(square, axis=1, keepdims=True)).mean(1)


def minimise(residuals: Residuals, starts: Array, steps: int, keep: int | None = None) -> tuple[Array, Array]:
    """Levenberg-Marquardt with a Cauchy loss from (B, P) starts.

    Returns:
        The solutions, best first, and their `typical_square`. After eight steps, all but the best `keep` are given up.
    """
    with np.errstate(all="ignore"):
        unknowns, damping = starts.astype(float), np.full(len(starts), 1e-3)
        current, active = residuals(unknowns), np.arange(len(starts))
        for number in range(steps):
            if keep and number == 8:
                active = np.intersect1d(active, np.argsort(typical_square(current))[:keep])
            if not active.size:
                break
            trial, values, gain = _step(residuals, unknowns[active], current[:, active], damping[active])
            better = gain > 0
            unknowns[active[better]], current[:, active[better]] = trial[better], values[:, better]
            settled = (np.abs(gain) < 5e-4) & (damping[active] < 1e-6) | (damping[active] > 1e3)
            damping[active] = np.maximum(damping[active] * np.where(better, 0.1, 4), 1e-13)
            active = active[~settled]
        quality = typical_square(current)
    order = np.argsort(quality)
    return unknowns[order], quality[order]


def _step(residuals: Residuals, unknowns: Array, current: Array, damping: Array) -> tuple[Array, Array, Array]:
    """New (B, P) unknowns, their residuals, and the (B,) fall of the mean loss."""
    (batch, count), square = unknowns.shape, squares(current)
    knee = 4 * np.median(square, axis=1, keepdims=True) + 1e-30
    weight = (1 + square / knee) ** -0.5

    def rows(values: Array) -> Array:
        """(R, B, M, N) as weighted (B, M, R N)."""
        weighted = values * weight[:, None]
        weighted[~np.isfinite(weighted)] = 0
        return weighted.transpose(1, 2, 0, 3).reshape(batch, values.shape[2], -1)

    nudged = residuals((unknowns[:, None] + 1e-7 * np.eye(count)).reshape(-1, count))
    jacobian = rows(nudged.reshape(len(current), batch, count, -1) - current[:, :, None]) * 1e7
    stiffness, axes = np.linalg.eigh(jacobian @ jacobian.transpose(0, 2, 1))
    floor = damping[:, None] * stiffness.mean(1, keepdims=True) + 1e-30

    def descent(values: Array, caution: float) -> Array:
        pull = (rows(values[:, :, None]) @ jacobian.transpose(0, 2, 1) @ axes)[:, 0]
        step = -np.einsum("bpq,bq->bp", axes, pull / (np.abs(stiffness) + caution * floor))
        return step / np.maximum(np.abs(step).max(1, keepdims=True) / 0.5, 1)

    def gain(values: Array) -> Array:
        return np.log((knee + square) / (knee + squares(values))).mean(1)

    trial = unknowns + descent(current, 1)
    values = residuals(trial)
    # A long step along a narrow, curved valley lands on its wall. Cheap, cautious steps lead back to the floor.
    for caution in (1e4, 1e4, 1e3, 1e2, 1e2) if (gain(values) < 0).any() else ():
        corrected = trial + descent(values, caution)
        corrected_values = residuals(corrected)
        better = gain(corrected_values) > gain(values)
        trial[better], values[:, better] = corrected[better], corrected_values[:, better]
    return trial, values, gain(values)


def distinct(solutions: Array, most: int, apart: float) -> Array:
    """Indices of the first `most` of (B, P) solutions that differ from all before them by more than `apart`."""
    chosen: list[int] = []
    for index, solution in enumerate(solutions):
        if len(chosen) < most and all(np.abs(solution - solutions[other]).max() > apart for other in chosen):
            chosen.append(index)
    return np.array(chosen, int)
