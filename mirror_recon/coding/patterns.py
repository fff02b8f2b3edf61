"""The built-in sequences, and their images."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.lattice import Lattice, spacing
from mirror_recon.coding.sequence import AXES, Flat, Fringe, Pattern, PatternSequence, Stripe
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.display import Display

Periods = tuple[float, float, float]
"""In display pixels and in the order shown: the finest, the longest, and the one between."""

KINDS = ("fringe", "fast", "hierarchical", "sweep")
_FINE_PERIODS = 60  # along the display's longer side
_SHORTEST_PERIOD = 8  # display pixels: fewer make a staircase of the wave
_STEPS = (9, 5, 5)  # with n steps, the first harmonic of the response that disturbs the phase is number n - 1
_FAST_STEPS = (4, 2, 3)  # four outlast gamma's strong second harmonic. Two take the mean from them
_GUIDES = (3.0, 6.0)  # times the fine period: long enough to outlast defocus, and too short for paint to carry
_SPANNING = 1.15  # of the display, so that noise takes no point from one edge to the other
_MOST_STRIPES = 390


def make_sequence(display: Display, kind: str = "fringe") -> PatternSequence:
    """Black, white, and then the patterns of a kind.

    `fringe` is 38 fringes of short periods, and `fast` is 18 of the same periods. `hierarchical` is 38 whose longest
    period spans the display, which fail on light paint. `sweep` is under 400 stripes.
    """
    if kind not in KINDS:
        raise BadInputError(f"There is no pattern kind {kind!r}. Choose one of {', '.join(KINDS)}.")
    periods_for = _hierarchical_periods if kind == "hierarchical" else _short_periods
    steps = _FAST_STEPS if kind == "fast" else _STEPS
    coded = _stripes(display) if kind == "sweep" else _fringes(display, periods_for, steps)
    return PatternSequence.numbered(display, [Flat(0.0), Flat(1.0), *coded])


def render(pattern: Pattern, display: Display) -> Array:
    """The (height, width) uint8 image to show."""
    width, height = display.size_px
    if isinstance(pattern, Flat):
        return np.full((height, width), round(255 * pattern.level), np.uint8)
    profile = pattern.level_at(np.arange(width if pattern.axis == "x" else height) + 0.5)
    line = np.rint(255 * profile).astype(np.uint8)
    return np.broadcast_to(line if pattern.axis == "x" else line[:, None], (height, width)).copy()


def _fringes(display: Display, periods_for: Callable[[float, int], Periods], counts: tuple[int, ...]) -> list[Pattern]:
    """Three periods an axis. The fine ones come first and the next finest last, so motion makes them disagree."""
    fine = float(max(_SHORTEST_PERIOD, round(max(display.size_px) / _FINE_PERIODS)))
    periods = [periods_for(fine, extent) for extent in display.size_px]
    return [
        Fringe(axis, along[rank], round(2 * math.pi * step / max(steps, 3), 9))
        for rank, steps in enumerate(counts)
        for axis, along in zip(AXES, periods, strict=True)
        for step in range(steps)
    ]


def _hierarchical_periods(fine: float, extent: int) -> Periods:
    """One period spans the display, and one leads from it to the fine one."""
    coarse = max(float(round(_SPANNING * extent)), 4 * fine)
    return fine, coarse, float(round(math.sqrt(fine * coarse)))


def _short_periods(fine: float, extent: int) -> Periods:
    """Two guides that set the fine orders as far apart as can be, and that also give a position without them.

    Each period fits the display a whole number of times, so that what paint scatters of its two ends cancels.
    """
    orders = round(extent / fine)
    counts = range(math.ceil(orders / _GUIDES[1]), math.floor(orders / _GUIDES[0]) + 1)
    pairs = [pair for pair in itertools.combinations(counts, 2) if math.gcd(*pair) == 1]
    best = max(pairs, key=lambda pair: round(spacing([count / orders for count in pair], orders), 6), default=())
    periods = tuple(round(extent / count, 6) for count in (*best, orders))
    if not Lattice.of(periods, extent):  # a side of few pixels
        return _hierarchical_periods(fine, extent)
    return periods[2], periods[0], periods[1]


def _stripes(display: Display) -> list[Pattern]:
    """Overlapping stripes. One lies beyond each edge, so that a peak at the edge has a sample on both sides."""
    step = max(2, math.ceil(sum(display.size_px) / (_MOST_STRIPES - 8)))
    return [
        Stripe(axis, (index - 0.5) * step, 2.5 * step)
        for axis, extent in zip(AXES, display.size_px, strict=True)
        for index in range(math.ceil(extent / step) + 2)
    ]
