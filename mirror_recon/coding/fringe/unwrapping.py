"""From the wrapped phases of several periods to one display coordinate."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.fringe.phase import Demodulator
from mirror_recon.coding.level import Level, occupied_columns, row_blocks
from mirror_recon.coding.photometry import Photometry

Rung = tuple[int, ...]
"""Whole multiples of the levels' phases that add up to the phase of one period, shown or a beat."""

_CLEAR = 0.04  # turns: a phase with a larger sigma is hardly above the noise
_SAFE = 0.19  # turns of the next period: a prediction with a larger sigma does not fix the fringe order
_WASHED_OUT = 0.25
_LARGEST_STEP = 12.0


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
    levels: Sequence[Level | Demodulator], rungs: Sequence[Rung], extent: int, light: Photometry, has_black: bool
) -> Coordinate:
    """Unwrap whole levels block by block, and add their amplitudes to `light`."""
    shape = levels[0].shape
    position, sigma, disagreed = np.zeros(shape, np.float32), np.empty(shape, np.float32), np.zeros(shape, bool)
    needed = max(len(levels) - 2, 0)  # where this one is dark, there is nothing to unwrap
    # Without a black frame and a mean, the longest period has to give the brightness of every pixel.
    everywhere = {needed, len(levels) - 1} | (set() if has_black else {0})

    def fill(rows: slice) -> None:
        sigma[rows] = np.inf
        whole = {index: levels[index].within(rows) for index in everywhere}
        finest = whole[len(levels) - 1]
        light.finest[rows] *= finest.amplitude
        if finest.mean is not None:
            light.mean[rows] += finest.mean
        if 0 in whole:
            light.strength[rows] += whole[0].amplitude
        if not (columns := occupied_columns(whole[needed].sigma < _CLEAR)):
            return
        block = [
            whole[index].within(slice(None), columns) if index in whole else each.within(rows, columns)
            for index, each in enumerate(levels)
        ]
        if 0 not in whole:
            light.strength[rows, columns] += block[0].amplitude
        found = unwrap(block, rungs, extent)
        position[rows, columns], disagreed[rows, columns] = found.position, found.clear & ~found.agreed
        np.copyto(sigma[rows, columns], found.sigma, where=found.clear & found.agreed)

    in_parallel(fill, row_blocks(shape))
    light.strength_noise = float(np.hypot(light.strength_noise, levels[0].within(slice(1)).amplitude_noise))
    light.means += levels[-1].within(slice(1)).mean is not None
    return Coordinate(position, sigma, disagreed)


def unwrap(levels: Sequence[Level], rungs: Sequence[Rung], extent: int) -> Unwrapped:
    """Climb down the ladder: each rung fixes the fringe order of the next."""
    top, *finer = (_combined(levels, rung) for rung in rungs)
    turns = top.phase - np.rint(top.phase - 0.5 * extent / top.period)
    clear = top.sigma < (_SAFE if finer else _CLEAR)
    agreed, blurred, gap = np.ones_like(clear), np.zeros_like(clear), np.zeros_like(turns)
    above, sigma = top, top.sigma
    for level in finer:
        ratio = above.period / level.period
        gap = cv2.addWeighted(turns, ratio, level.phase, -1.0, 0.0)
        order = np.rint(gap)
        gap -= order
        miss, doubt = np.abs(gap), sigma * ratio
        sharp = (level.sigma < _CLEAR) & (doubt < _SAFE)
        fits = (miss < 0.4) & (cv2.scaleAdd(doubt, -3.0, miss) < 0.2)
        turns, sigma = np.add(order, level.phase, out=order), level.sigma
        if level is finer[-1] and above is not top and (blurred := _blurred(level, above, top) & clear).any():
            turns, sigma = np.where(blurred, turns + gap, turns), np.where(blurred, doubt, sigma)
            gap[blurred] = 0
            sharp, fits = sharp | blurred, fits | blurred
        clear &= sharp
        agreed &= fits
        above = level
    return Unwrapped(turns * above.period, sigma * above.period, clear, agreed, gap, blurred)


def _blurred(finest: Level, above: Level, top: Level) -> Array:
    """Where defocus or strong curvature wipes out only the finest fringes. A matt surface loses the next ones too."""
    weak = finest.amplitude < _WASHED_OUT * above.amplitude
    return weak & (above.amplitude > 0.5 * top.amplitude)


def _combined(levels: Sequence[Level], rung: Rung) -> Level:
    terms = [(factor, level) for factor, level in zip(rung, levels, strict=True) if factor]
    if len(terms) == 1 and terms[0][0] == 1:
        return terms[0][1]
    return Level(
        period_of(rung, [level.period for level in levels]),
        np.add.reduce([factor * level.phase for factor, level in terms]),
        np.hypot.reduce([factor * level.sigma for factor, level in terms]),
        np.minimum.reduce([level.amplitude for _, level in terms]),
    )
