"""Tell whether two frames show the same pattern, in spite of noise and flicker."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from mirror_recon.arrays import Array, rms

_GRID_PIXELS = 300_000
_SAMPLES = 20_000
_FEWEST_LIT = 30
_LARGEST_FLICKER = 1.25


@dataclass(frozen=True, eq=False)
class Gauge:
    """Reads frames at S pixels that see the display. A reading is (S,), 0 on a black screen and 1 on a white one.

    Single pixels are read, not averages of blocks, in which fine fringes would vanish.

    Attributes:
        index: (S,) positions in the flattened image.
        blacks, whites: (frames, S) grey levels of the black and the white screen.
    """

    index: Array
    blacks: Array
    whites: Array

    @classmethod
    def of(cls, blacks: Sequence[Array], whites: Sequence[Array]) -> Gauge | None:
        """From a few (H, W) frames each of a black and a white screen. None if next to no pixel tells them apart."""
        size = blacks[0].size
        step = size // _GRID_PIXELS + 1
        grid = np.arange(0, size - step + 1, step)
        grid += np.random.default_rng(0).integers(0, step, len(grid))  # a regular grid could fall between stripes
        dark, bright = (_typical(np.stack([frame.take(grid) for frame in run])) for run in (blacks, whites))
        contrast = bright.min(0) - dark.max(0)
        noise = np.median(np.ptp(dark, axis=0))
        lit = np.flatnonzero(contrast > 3 + 3 * noise + 0.1 * dark.max(0))
        if len(lit) < _FEWEST_LIT:
            return None
        lit = lit[contrast[lit] > 0.3 * np.percentile(contrast[lit], 90)]
        lit = lit[:: len(lit) // _SAMPLES + 1]
        return cls(grid[lit], dark[:, lit], bright[:, lit])

    def read(self, image: Array) -> Array:
        """The (S,) reading of an (H, W) frame."""
        return self._scaled(image.take(self.index))

    def flat(self, level: float) -> Array:
        """The (S,) reading of a black (0) or a white (1) screen."""
        return np.full(len(self.index), level, np.float32)

    def same(self, a: Array, b: Array) -> bool:
        """Whether two readings surely show the same picture."""
        level = max(rms(a), rms(b))
        return self._distance(a, b) <= 1.3 * self._noise(level) + 0.01 + 0.04 * level

    def different(self, a: Array, b: Array) -> bool:
        """Whether two readings surely show different pictures. Between this and `same` lies a band of doubt."""
        level = max(rms(a), rms(b))
        return self._distance(a, b) > 1.6 * self._noise(level) + 0.02 + 0.15 * level

    def reached(self, reading: Array, level: float) -> bool:
        """Whether the screen has become fully black (0) or white (1), which is stricter than `same`."""
        return abs(reading.mean() - level) < 0.03 + self._flicker and self.same(reading, self.flat(level))

    def possible(self, reading: Array) -> bool:
        """Whether the display alone can have made this picture: hardly any of it is beyond black or white."""
        margin = 0.25 + 3 * self._noise(1) + self._flicker
        return bool(np.mean((reading < -margin) | (reading > 1 + margin)) < 0.02)

    def empty(self, reading: Array) -> bool:
        """Whether a frame is darker than the black screen, as are those that a driver sends unfilled."""
        return bool(reading.mean() < -0.025 - 2 * np.ptp(self.blacks.mean(1)) / self._contrast.mean())

    def repeats(self, a: Array, b: Array) -> bool:
        """Whether two readings of a noisy camera are one frame, sent twice. Clipped black or white has no noise."""
        return np.array_equal(a, b) and not any(self.same(a, self.flat(level)) for level in (0, 1))

    @property
    def noisy(self) -> bool:
        """Whether two frames of one picture differ at all."""
        return max(self._scatter) > 0

    @cached_property
    def _black(self) -> Array:
        return self.blacks.mean(0)

    @cached_property
    def _contrast(self) -> Array:
        return self.whites.mean(0) - self._black

    @cached_property
    def _scatter(self) -> list[float]:
        """The largest distance between two frames of the black screen, and of the white one."""
        runs = (self._scaled(self.blacks), self._scaled(self.whites))
        return [max(self._distance(a, b) for a, b in combinations(run, 2)) for run in runs]

    @cached_property
    def _flicker(self) -> float:
        return max(float(np.ptp(self._scaled(run).mean(1))) for run in (self.blacks, self.whites))

    def _noise(self, level: float) -> float:
        """The distance that noise alone can put between two frames of this RMS brightness."""
        dark, bright = self._scatter
        return float(np.sqrt(dark**2 + max(bright**2 - dark**2, 0) * min(level, 1)))

    def _scaled(self, grey: Array) -> Array:
        return (grey - self._black) / self._contrast

    def _distance(self, a: Array, b: Array) -> float:
        """RMS difference of two readings, after the change of overall brightness that flicker can explain."""
        ambient = self._black / self._contrast
        a, b = a + ambient, b + ambient
        gain = np.clip((a.sum() + 1e-6) / (b.sum() + 1e-6), 1 / _LARGEST_FLICKER, _LARGEST_FLICKER)
        return rms(a - gain * b)


def _typical(frames: Array) -> Array:
    """(frames, G) grey levels as float32, without any frame that stands out: a glitch would pass for noise."""
    frames = frames.astype(np.float32)
    sample = frames[:, :: frames.shape[1] // _SAMPLES + 1]
    departure = np.sqrt(np.square(sample - np.median(sample, axis=0)).mean(1))
    return frames[departure <= 5 * np.median(departure) + 1]
