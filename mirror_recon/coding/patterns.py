"""The built-in sequences, and their images."""

from __future__ import annotations

import math

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.sequence import AXES, Flat, Fringe, Pattern, PatternSequence, Stripe
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.display import Display

KINDS = ("fringe", "sweep")
_FINE_PERIODS = 60  # along the display's longer side
_MOST_STRIPES = 390


def make_sequence(display: Display, kind: str = "fringe") -> PatternSequence:
    """Black, white, and then 38 fringes (`fringe`) or under 400 stripes (`sweep`)."""
    if kind not in KINDS:
        raise BadInputError(f"There is no pattern kind {kind!r}. Choose {' or '.join(KINDS)}.")
    coded = _fringes(display) if kind == "fringe" else _stripes(display)
    return PatternSequence.numbered(display, [Flat(0.0), Flat(1.0), *coded])


def render(pattern: Pattern, display: Display) -> Array:
    """The (height, width) uint8 image to show."""
    width, height = display.size_px
    if isinstance(pattern, Flat):
        return np.full((height, width), round(255 * pattern.level), np.uint8)
    profile = pattern.level_at(np.arange(width if pattern.axis == "x" else height) + 0.5)
    line = np.rint(255 * profile).astype(np.uint8)
    return np.broadcast_to(line if pattern.axis == "x" else line[:, None], (height, width)).copy()


def _fringes(display: Display) -> list[Pattern]:
    """Three periods an axis. The fine ones come first and the middle ones last, so motion makes them disagree."""
    fine = float(max(8, round(max(display.size_px) / _FINE_PERIODS)))
    coarse = [max(float(round(1.15 * extent)), 4 * fine) for extent in display.size_px]
    middle = [float(round(math.sqrt(fine * period))) for period in coarse]
    # With n steps, the first harmonic of the response that disturbs the phase is number n - 1.
    return [
        Fringe(axis, period, round(2 * math.pi * step / steps, 9))
        for periods, steps in (([fine, fine], 9), (coarse, 5), (middle, 5))
        for axis, period in zip(AXES, periods, strict=True)
        for step in range(steps)
    ]


def _stripes(display: Display) -> list[Pattern]:
    """Overlapping stripes. One lies beyond each edge, so that a peak at the edge has a sample on both sides."""
    step = max(2, math.ceil(sum(display.size_px) / (_MOST_STRIPES - 8)))
    return [
        Stripe(axis, (index - 0.5) * step, 2.5 * step)
        for axis, extent in zip(AXES, display.size_px, strict=True)
        for index in range(math.ceil(extent / step) + 2)
    ]
