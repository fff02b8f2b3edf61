"""Fringe orders from three short periods at once, none of which spans the display.

The finest period gives the position, and two guides give its order. Less what the finest phase explains, the guides'
phases depend on the order alone, so the orders are a lattice of points on a torus and a pixel takes the nearest. That
tolerates twice the noise of a ladder of beats. Every pixel is decoded by itself: no order passes between neighbours.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.scatter import Scatter
from mirror_recon.coding.fringe.unwrapping import BIAS_GAP, CLEAR, GAP_SIGMAS, WASHED_OUT, WIDEST_GAP, Unwrapped
from mirror_recon.coding.wrapped import WrappedPhase

_CELLS = 256  # along a side of the table of orders: a few percent of their spacing
_LEAST_LEAD = 0.1  # of the squared spacing, by which the nearest order must beat the next
_NOISIEST = 0.25  # of the spacing. A tenth of such pixels get a wrong order, at random, and are out of line
_WELL_SPREAD = 0.6  # of the spacing of a square lattice with as many points. Worse ones are left to the beats
_MATT_LIKE = 0.5  # of a guide's amplitude: what a matt surface shows of the finest fringes is less
_GLOSSY = 0.25  # of the usual visibility: more than a matt surface has, or a wide pixel's inverted fringes


def spacing(ratios: Sequence[float], orders: int) -> float:
    """The least distance in turns between two of so many orders. `ratios` are the finest period over each guide's."""
    points = np.arange(1, max(orders, 2))[:, None] * np.array(ratios)
    return float(np.linalg.norm(points - np.rint(points), axis=1).min())


@dataclass(frozen=True, eq=False)
class Lattice:
    """Unwraps three periods, given in display pixels and longest first, along a side of `extent` pixels."""

    periods: tuple[float, ...]
    extent: int

    @classmethod
    def of(cls, periods: Sequence[float], extent: int) -> Lattice | None:
        """None unless there are two guides well above the finest period, and they suffice without it."""
        if len(periods) != 3 or periods[0] >= extent or periods[1] < 2 * periods[2]:
            return None
        lattice = cls(tuple(periods), extent)
        spread = min(lattice._spacing * lattice._orders(2) ** 0.5, lattice._guide_spacing * lattice._orders(1))
        return lattice if spread > _WELL_SPREAD else None

    @property
    def cyclic(self) -> bool:
        """Whether the patterns' end is their start: each period fits the display a whole number of times."""
        return all(abs(self.extent / period - round(self.extent / period)) < BIAS_GAP for period in self.periods)

    @property
    def checking_period(self) -> float:
        """That of the phase with which `Unwrapped.gap` compares the finest."""
        return self.periods[1]

    def unwrap(self, phases: Sequence[WrappedPhase], scatter: Scatter) -> Unwrapped:
        """The position from the finest period, or from the guides where it is washed out."""
        long, short, finest = phases
        to_long, to_short = ratios = [finest.period / guide.period for guide in (long, short)]
        cells = [_cell(guide.phase, finest.phase, ratio) for guide, ratio in zip((long, short), ratios, strict=True)]
        cell = cells[0] * _CELLS + cells[1]
        turns = self._table[0].take(cell) + finest.phase
        long_gap, short_gap = _gap(long.phase, turns, to_long), _gap(short.phase, turns, to_short)
        # An error of the finest phase moves both gaps in proportion. Across that direction, only the guides count.
        length = math.hypot(*ratios)
        along = cv2.addWeighted(long_gap, to_long / length, short_gap, to_short / length, 0.0)
        across = cv2.addWeighted(long_gap, to_short / length, short_gap, -to_long / length, 0.0)
        noise, leak = cv2.magnitude(long.sigma, short.sigma) * 0.5**0.5, scatter.leak(long.period)
        agreed = self._table[1].take(cell)
        noisier = np.maximum(long.sigma, short.sigma)  # guides of few steps are unequal, by their phases
        agreed &= _within(along, noisier, BIAS_GAP * length + leak)
        agreed &= _within(across, noisier, BIAS_GAP * self._guide_spacing * to_short / length + leak)
        clear = (finest.sigma < CLEAR) & (noise < _NOISIEST * self._spacing)
        found = Unwrapped(
            turns * finest.period,
            finest.sigma * finest.period,
            clear,
            agreed,
            short_gap / to_short,
            np.zeros_like(clear),
        )
        weak = (finest.amplitude < _MATT_LIKE * short.amplitude) & (short.sigma < CLEAR)
        if weak.any():
            self._from_guides(phases, scatter, np.nonzero(weak), found)
        return found

    def _from_guides(
        self, phases: Sequence[WrappedPhase], scatter: Scatter, weak: tuple[Array, ...], found: Unwrapped
    ) -> None:
        """Amend the pixels whose finest fringes are `weak`: a blurred mirror's, or a matt surface's."""
        long, short, finest = phases
        assert finest.mean is not None
        glossy = np.minimum(long.amplitude[weak], short.amplitude[weak]) > (
            _GLOSSY * scatter.visibility * finest.mean[weak]
        )
        found.clear[weak] &= glossy
        at = tuple(index[glossy] for index in weak)
        if not glossy.any():
            return
        long_phase, short_phase, ratio = long.phase[at], short.phase[at], short.period / long.period
        turns = self._guide_table.take(_cell(long_phase, short_phase, ratio).ravel()) + short_phase
        gap = _gap(long_phase, turns, ratio).ravel()
        long_sigma, short_sigma = long.sigma[at], short.sigma[at] * ratio  # both in turns of the longer guide
        noise, leak = np.hypot(long_sigma, short_sigma), scatter.leak(long.period)
        position = turns * short.period + np.square(short_sigma / noise) * gap * long.period
        # A pixel that is wider than the period sees weak fringes with black and white exchanged.
        inverted = np.abs(_gap(finest.phase[at], position, 1 / finest.period).ravel()) > 0.5 - BIAS_GAP
        blurred = inverted | (finest.amplitude[at] < WASHED_OUT * short.amplitude[at])
        at, gap, noise = tuple(index[blurred] for index in at), np.abs(gap[blurred]), noise[blurred]
        found.blurred[at], found.gap[at], found.position[at] = True, 0, position[blurred]
        found.sigma[at] = np.hypot((long_sigma * short_sigma)[blurred] / noise, leak / 2) * long.period
        found.clear[at] = GAP_SIGMAS * noise + leak < (1 - WIDEST_GAP) * self._guide_spacing
        allowed = BIAS_GAP * self._guide_spacing + GAP_SIGMAS * noise + leak
        found.agreed[at] = gap < np.minimum(allowed, WIDEST_GAP * self._guide_spacing)

    def _orders(self, period: int) -> int:
        return math.ceil(self.extent / self.periods[period] - 1e-3)

    @cached_property
    def _spacing(self) -> float:
        return spacing([self.periods[2] / period for period in self.periods[:2]], self._orders(2))

    @cached_property
    def _guide_spacing(self) -> float:
        return spacing([self.periods[1] / self.periods[0]], self._orders(1))

    @cached_property
    def _table(self) -> tuple[Array, Array]:
        """(cells^2,) each: the nearest order, and whether it is clearly nearer than the next."""
        return _order_table(self.periods, self._orders(2), self._spacing)

    @cached_property
    def _guide_table(self) -> Array:
        """(cells,) the nearest order of the shorter guide."""
        return _squared_distances(self.periods[1] / self.periods[0], self._orders(1)).argmin(0).astype(np.float32)


@lru_cache(maxsize=4)  # each pose has the same two
def _order_table(periods: tuple[float, ...], orders: int, spacing: float) -> tuple[Array, Array]:
    down, across = (_squared_distances(periods[2] / period, orders) for period in periods[:2])
    best, second, order = np.ones((3, _CELLS, _CELLS), np.float32)
    for number, (one, other) in enumerate(zip(down, across, strict=True)):
        distance = one[:, None] + other
        order[distance < best] = number
        second, best = np.minimum(second, np.maximum(best, distance)), np.minimum(best, distance)
    return order.ravel(), (second - best > _LEAST_LEAD * spacing**2).ravel()


def _squared_distances(ratio: float, orders: int) -> Array:
    """(orders, cells) in turns, from each order to the centre of each cell."""
    distance = (np.arange(_CELLS) + 0.5) / _CELLS - ratio * np.arange(orders)[:, None]
    return np.square(distance - np.rint(distance)).astype(np.float32)


def _cell(guide: Array, finer: Array, ratio: float) -> Array:
    """The cell of a guide's phase less the share of it that the finer phase explains."""
    cell = cv2.addWeighted(guide, _CELLS, finer, -_CELLS * ratio, 2.0 * _CELLS).astype(np.int32)
    cell &= _CELLS - 1
    return cell


def _gap(guide: Array, turns: Array, ratio: float) -> Array:
    """A guide's phase less that at so many turns of a finer period, from -0.5 to 0.5."""
    gap = cv2.scaleAdd(turns, -ratio, guide)
    gap -= np.rint(gap)
    return gap


def _within(gap: Array, noise: Array, bias: float) -> Array:
    return cv2.scaleAdd(noise, -GAP_SIGMAS, np.abs(gap)) < bias
