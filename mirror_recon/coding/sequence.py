"""What a display shows, frame by frame. Positions are in display pixels, with pixel i centred at i + 0.5."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.display import Display

AXES = ("x", "y")


@dataclass(frozen=True)
class Flat:
    """One level all over, from 0 for black to 1 for white."""

    level: float


@dataclass(frozen=True)
class Fringe:
    """A cosine along the axis `x` or `y`."""

    axis: str
    period_px: float
    phase_rad: float

    def level_at(self, position: Array) -> Array:
        """The level, 0 to 1, at positions along the axis."""
        return (1 + np.cos(2 * np.pi * position / self.period_px - self.phase_rad)) / 2


@dataclass(frozen=True)
class Stripe:
    """A bright line on black at one place along the axis `x` or `y`. `width_px` is its width at half height."""

    axis: str
    center_px: float
    width_px: float

    def level_at(self, position: Array) -> Array:
        """The level, 0 to 1, at positions along the axis. A Gaussian stays one under any gamma and defocus."""
        return 0.5 ** np.square(2 * (position - self.center_px) / self.width_px)


@dataclass(frozen=True)
class Gray:
    """One bit of the reflected binary code of cells `step_px` wide, the first from `offset_px` before the edge."""

    axis: str
    bit: int
    step_px: float
    offset_px: float = 0.0
    inverted: bool = False

    def level_at(self, position: Array) -> Array:
        """The level, 0 or 1, at positions along the axis."""
        cell = np.floor((position + self.offset_px) / self.step_px).astype(np.int64)
        return ((((cell ^ (cell >> 1)) >> self.bit) & 1) ^ self.inverted).astype(float)


Pattern = Flat | Fringe | Stripe | Gray


@dataclass(frozen=True)
class PatternSequence:
    """The patterns of one pose in the order shown, and the file name of each one's photograph.

    A sequence that was put into another order keeps each frame's original index in `moved_from`.
    """

    display: Display
    patterns: tuple[Pattern, ...]
    names: tuple[str, ...]
    moved_from: tuple[int, ...] = field(default=(), compare=False)

    @classmethod
    def numbered(cls, display: Display, patterns: Iterable[Pattern]) -> PatternSequence:
        """A sequence whose files are 000.png, 001.png and so on."""
        shown = tuple(patterns)
        digits = max(3, len(str(len(shown) - 1)))
        return cls(display, shown, tuple(f"{index:0{digits}}.png" for index in range(len(shown))))

    def __len__(self) -> int:
        """The number of frames."""
        return len(self.patterns)

    @property
    def turns(self) -> tuple[int, ...]:
        """When each frame was on the display, counted from 0."""
        return self.moved_from or tuple(range(len(self)))

    def runs(self) -> list[list[int]]:
        """Indices of the frames that are decoded together: the flats, each period, and each axis's stripes or code."""
        runs: dict[tuple[object, ...], list[int]] = {}
        for index, pattern in enumerate(self.patterns):
            key = (type(pattern), getattr(pattern, "axis", None), getattr(pattern, "period_px", None))
            runs.setdefault(key, []).append(index)
        return list(runs.values())

    def in_decoding_order(self) -> PatternSequence:
        """The same frames run by run: flats, stripes by position, and fringes from fine to coarse."""
        runs = sorted(self.runs(), key=lambda run: _rank(self.patterns[run[0]]))
        order = [i for run in runs for i in sorted(run, key=lambda i: getattr(self.patterns[i], "center_px", 0))]
        frames = list(zip(self.patterns, self.names, self.turns, strict=True))
        patterns, names, turns = zip(*(frames[i] for i in order), strict=True)
        return PatternSequence(self.display, patterns, names, turns)


def _rank(pattern: Pattern) -> float:
    return -1 if isinstance(pattern, Flat) else getattr(pattern, "period_px", 0)
