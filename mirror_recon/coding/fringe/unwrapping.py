"""From the wrapped phases of several periods to one display coordinate."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.fringe.phase import Demodulator
from mirror_recon.coding.images import occupied_columns, row_blocks
from mirror_recon.coding.photometry import Photometry
from mirror_recon.coding.wrapped import WrappedPhase

Rung = tuple[int, ...]
"""Whole multiples of the wrapped phases that add up to the phase of one period, shown or a beat."""

_CLEAR = 0.04  # turns: a phase with a larger sigma is hardly above the noise
_SAFE = 0.19  # turns of the next period: a prediction with a larger sigma does not fix the fringe order
_WASHED_OUT = 0.25  # of the amplitude of the period above, which then gives about as good a position
_GLOSSY = 0.5  # of the longest period's amplitude: a mirror keeps this much at the next one, and a matt surface not
_LARGEST_STEP = 12.0  # a rung's noise, per unit of phase noise, over the next one's period: safe up to 0.016 turns
_WIDEST_GAP = 0.4  # turns: nearer to a half, the fringe order is a toss-up
_BIAS_GAP, _GAP_SIGMAS = 0.2, 3.0  # the turns that gamma and blur may put between two periods, and noise on top


@dataclass(frozen=True, eq=False)
class Coordinate:
    """One display coordinate of each camera pixel. The arrays are (height, width).

    Attributes:
        position: In display pixels.
        sigma: Its standard deviation, infinite where the pixel is not decoded.
        disagreed: Whether it is not decoded because the periods, though clear, give different positions.
    """

    position: Array
    sigma: Array
    disagreed: Array


@dataclass(frozen=True, eq=False)
class Unwrapped:
    """Arrays of one shape.

    Attributes:
        position: In display pixels.
        sigma: Its standard deviation.
        clear: Whether the fringes are strong enough to be decoded.
        agreed: Whether all periods give the same position.
        gap: The position by the last period but one, less `position`, as a share of the last period.
        blurred: Whether the finest period is wiped out, so that `position` is that of the one before.
    """

    position: Array
    sigma: Array
    clear: Array
    agreed: Array
    gap: Array
    blurred: Array


def ladder(periods: Sequence[float], extent: int) -> list[Rung] | None:
    """Rungs from one period that spans the display down to the finest, or None if the periods are ambiguous.

    `periods` are in display pixels, longest first. Where none spans the display, their beats do.
    """
    shown = [tuple(row) for row in np.eye(len(periods), dtype=int).tolist()]
    if periods[0] >= extent:
        return shown
    most = 8 if len(periods) < 4 else 3
    factors = [range(-most, most + 1) if index < 4 else (0,) for index in range(len(periods))]
    beats = [rung for rung in itertools.product(*factors) if np.dot(rung, 1 / np.array(periods)) > 1e-9] + shown
    period = {rung: period_of(rung, periods) for rung in beats}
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


def period_of(rung: Rung, periods: Sequence[float]) -> float:
    """The rung's period in display pixels."""
    return 1 / sum(factor / period for factor, period in zip(rung, periods, strict=True))


def coordinate(
    phases: Sequence[WrappedPhase | Demodulator], rungs: Sequence[Rung], extent: int, light: Photometry, has_black: bool
) -> Coordinate:
    """Unwrap whole images block by block, and add their amplitudes to `light`."""
    shape = phases[0].shape
    position, sigma, disagreed = np.zeros(shape, np.float32), np.empty(shape, np.float32), np.zeros(shape, bool)
    needed = max(len(phases) - 2, 0)  # where this one is dark, there is nothing to unwrap
    # Without a black frame and a mean, the longest period has to give the brightness of every pixel.
    everywhere = {needed, len(phases) - 1} | (set() if has_black else {0})

    def fill(rows: slice) -> None:
        sigma[rows] = np.inf
        whole = {index: phases[index].within(rows) for index in everywhere}
        finest = whole[len(phases) - 1]
        light.finest[rows] *= finest.amplitude
        if finest.mean is not None:
            light.mean[rows] += finest.mean
        if 0 in whole:
            light.strength[rows] += whole[0].amplitude
        if not (columns := occupied_columns(whole[needed].sigma < _CLEAR)):
            return
        block = [
            whole[index].within(slice(None), columns) if index in whole else each.within(rows, columns)
            for index, each in enumerate(phases)
        ]
        if 0 not in whole:
            light.strength[rows, columns] += block[0].amplitude
        found = unwrap(block, rungs, extent)
        position[rows, columns], disagreed[rows, columns] = found.position, found.clear & ~found.agreed
        np.copyto(sigma[rows, columns], found.sigma, where=found.clear & found.agreed)

    in_parallel(fill, row_blocks(shape))
    light.strength_noise = float(np.hypot(light.strength_noise, phases[0].within(slice(1)).amplitude_noise))
    light.means += phases[-1].within(slice(1)).mean is not None
    return Coordinate(position, sigma, disagreed)


def unwrap(phases: Sequence[WrappedPhase], rungs: Sequence[Rung], extent: int) -> Unwrapped:
    """Climb down the ladder: each rung fixes the fringe order of the next."""
    top, *finer = (_combined(phases, rung) for rung in rungs)
    turns = top.phase - np.rint(top.phase - 0.5 * extent / top.period)
    clear = top.sigma < (_SAFE if finer else _CLEAR)
    agreed, blurred, gap = np.ones_like(clear), np.zeros_like(clear), np.zeros_like(turns)
    above, sigma = top, top.sigma
    for wrapped in finer:
        ratio = above.period / wrapped.period
        gap = cv2.addWeighted(turns, ratio, wrapped.phase, -1.0, 0.0)
        order = np.rint(gap)
        gap -= order
        distance, gap_sigma = np.abs(gap), sigma * ratio
        sharp = (wrapped.sigma < _CLEAR) & (gap_sigma < _SAFE)
        fits = (distance < _WIDEST_GAP) & (cv2.scaleAdd(gap_sigma, -_GAP_SIGMAS, distance) < _BIAS_GAP)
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
    weak = finest.amplitude < _WASHED_OUT * above.amplitude
    return weak & (above.amplitude > _GLOSSY * top.amplitude)


def _combined(phases: Sequence[WrappedPhase], rung: Rung) -> WrappedPhase:
    terms = [(factor, wrapped) for factor, wrapped in zip(rung, phases, strict=True) if factor]
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    return WrappedPhase(
        period_of(rung, [wrapped.period for wrapped in phases]),
        np.add.reduce([factor * wrapped.phase for factor, wrapped in terms]),
        np.hypot.reduce([factor * wrapped.sigma for factor, wrapped in terms]),
        np.minimum.reduce([wrapped.amplitude for _, wrapped in terms]),
    )
