"""Fringe orders step by step, from a period or a beat that spans the display down to the finest."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.scatter import Scatter
from mirror_recon.coding.fringe.unwrapping import BIAS_GAP, CLEAR, GAP_SIGMAS, SAFE, WASHED_OUT, WIDEST_GAP, Unwrapped
from mirror_recon.coding.wrapped import WrappedPhase

Rung = tuple[int, ...]
"""Whole multiples of the wrapped phases that add up to the phase of one period, shown or a beat."""

_GLOSSY = 0.5  # of the longest period's amplitude: a mirror keeps this much at the next one, and a matt surface not
_LARGEST_STEP = 12.0  # a rung's noise, per unit of phase noise, over the next one's period: safe up to 0.016 turns


@dataclass(frozen=True, eq=False)
class Ladder:
    """Unwraps periods, given in display pixels and longest first, along a side of `extent` pixels."""

    periods: tuple[float, ...]
    extent: int
    rungs: list[Rung]
    cyclic = False

    @classmethod
    def of(cls, periods: Sequence[float], extent: int) -> Ladder | None:
        """None if the periods do not tell all places apart."""
        rungs = _rungs(periods, extent)
        return cls(tuple(periods), extent, rungs) if rungs else None

    @property
    def checking_period(self) -> float | None:
        """That of the phase with which `Unwrapped.gap` compares the finest, if there is one."""
        return _period_of(self.rungs[-2], self.periods) if len(self.rungs) > 1 else None

    def unwrap(self, phases: Sequence[WrappedPhase], scatter: Scatter) -> Unwrapped:
        """Each rung fixes the fringe order of the next. No allowance can help a ladder on paint."""
        return _climb(phases, self.rungs, self.extent)


def _rungs(periods: Sequence[float], extent: int) -> list[Rung] | None:
    """Rungs from one period that spans the display down to the finest, or None if the periods are ambiguous.

    `periods` are in display pixels, longest first. Where none spans the display, their beats do.
    """
    shown = [tuple(row) for row in np.eye(len(periods), dtype=int).tolist()]
    if periods[0] >= extent:
        return shown
    most = 8 if len(periods) < 4 else 3
    factors = [range(-most, most + 1) if index < 4 else (0,) for index in range(len(periods))]
    beats = [rung for rung in itertools.product(*factors) if np.dot(rung, 1 / np.array(periods)) > 1e-9] + shown
    period = {rung: _period_of(rung, periods) for rung in beats}
    noise = {rung: period[rung] * float(np.linalg.norm(rung)) for rung in beats}
    spanning = [rung for rung in beats if period[rung] >= extent * (1 - 1e-9)]
    if not spanning:
        return None
    rungs = [min(spanning, key=noise.__getitem__)]
    while rungs[-1] != shown[-1]:
        finer = [rung for rung in beats if noise[shown[-1]] <= noise[rung] < noise[rungs[-1]]] or shown[-1:]
        within_reach = [rung for rung in finer if noise[rungs[-1]] <= _LARGEST_STEP * period[rung]]
        rungs.append(min(within_reach, key=noise.__getitem__) if within_reach else max(finer, key=period.__getitem__))
    return rungs


def _period_of(rung: Rung, periods: Sequence[float]) -> float:
    """The rung's period in display pixels."""
    return 1 / sum(factor / period for factor, period in zip(rung, periods, strict=True))


def _climb(phases: Sequence[WrappedPhase], rungs: Sequence[Rung], extent: int) -> Unwrapped:
    top, *finer = (_combined(phases, rung) for rung in rungs)
    turns = top.phase - np.rint(top.phase - 0.5 * extent / top.period)
    clear = top.sigma < (SAFE if finer else CLEAR)
    agreed, blurred, gap = np.ones_like(clear), np.zeros_like(clear), np.zeros_like(turns)
    above, sigma = top, top.sigma
    for wrapped in finer:
        ratio = above.period / wrapped.period
        gap = cv2.addWeighted(turns, ratio, wrapped.phase, -1.0, 0.0)
        order = np.rint(gap)
        gap -= order
        distance, gap_sigma = np.abs(gap), sigma * ratio
        sharp = (wrapped.sigma < CLEAR) & (gap_sigma < SAFE)
        fits = (distance < WIDEST_GAP) & (cv2.scaleAdd(gap_sigma, -GAP_SIGMAS, distance) < BIAS_GAP)
        turns, sigma = np.add(order, wrapped.phase, out=order), wrapped.sigma
        if wrapped is finer[-1] and above is not top and (blurred := _blurred(wrapped, above, top) & clear).any():
            turns, sigma = np.where(blurred, turns + gap, turns), np.where(blurred, gap_sigma, sigma)
            gap[blurred] = 0
            sharp, fits = sharp | blurred, fits | blurred
        clear &= sharp
        agreed &= fits
        above = wrapped
    return Unwrapped(turns * above.period, sigma * above.period, clear, agreed, gap, blurred)


def _blurred(finest: WrappedPhase, above: WrappedPhase, top: WrappedPhase) -> Array:
    """Where defocus or strong curvature wipes out only the finest fringes. A matt surface loses the next ones too."""
    weak = finest.amplitude < WASHED_OUT * above.amplitude
    return weak & (above.amplitude > _GLOSSY * top.amplitude)


def _combined(phases: Sequence[WrappedPhase], rung: Rung) -> WrappedPhase:
    terms = [(factor, wrapped) for factor, wrapped in zip(rung, phases, strict=True) if factor]
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    return WrappedPhase(
        _period_of(rung, [wrapped.period for wrapped in phases]),
        np.add.reduce([factor * wrapped.phase for factor, wrapped in terms]),
        np.hypot.reduce([factor * wrapped.sigma for factor, wrapped in terms]),
        np.minimum.reduce([wrapped.amplitude for _, wrapped in terms]),
    )
