"""What one run of frames tells about one display coordinate."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, blocks

_GRID_PIXELS = 60_000
_BLOCK_PIXELS = 1 << 16


@dataclass(frozen=True, eq=False)
class Level:
    """The display coordinate of each camera pixel, but for a whole number of periods.

    Attributes:
        period: In display pixels.
        phase: (height, width) the coordinate as a share of the period.
        sigma: (height, width) the standard deviation of `phase`.
        amplitude: (height, width) half the swing of brightness, in the camera's counts.
        amplitude_noise: Its usual standard deviation.
        mean: (height, width) the mean brightness, if these are the finest fringes.
    """

    period: float
    phase: Array
    sigma: Array
    amplitude: Array
    amplitude_noise: float = 0.0
    mean: Array | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        """(height, width)."""
        return self.phase.shape

    def within(self, rows: slice, columns: slice = slice(None)) -> Level:
        """A view of some pixels."""
        phase, sigma, amplitude = (plane[rows, columns] for plane in (self.phase, self.sigma, self.amplitude))
        mean = None if self.mean is None else self.mean[rows, columns]
        return Level(self.period, phase, sigma, amplitude, self.amplitude_noise, mean)


def grid_step(shape: Sequence[int]) -> int:
    """The spacing of the pixels on which statistics of a (height, width) image are taken."""
    return max(1, round(np.sqrt(shape[0] * shape[1] / _GRID_PIXELS)))


def on_grid(image: Array) -> Array:
    """Every `grid_step`th row and column of a (height, width) image, as float32."""
    step = grid_step(image.shape)
    return image[::step, ::step].astype(np.float32)


def row_blocks(shape: Sequence[int], scale: float = 1.0) -> list[slice]:
    """The rows of a (height, width) image in blocks that stay in the CPU's cache, or `scale` times that."""
    return blocks(shape[0], max(1, int(scale * _BLOCK_PIXELS / shape[1])))


def occupied_columns(mask: Array) -> slice | None:
    """The columns of a (height, width) mask from the first to the last that holds three pixels in a row."""
    columns = np.flatnonzero((mask[:, :-2] & mask[:, 1:-1] & mask[:, 2:]).any(0))
    return slice(columns[0], columns[-1] + 3) if len(columns) else None


def rounding_noise(image: Array) -> float:
    """The variance that the image's number type adds to a brightness, which no estimate of noise may go below."""
    return 1 / 12 if image.dtype.kind in "iu" else (1e-4 * float(np.abs(on_grid(image)).max())) ** 2 + 1e-20
