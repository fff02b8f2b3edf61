"""Go through large images cheaply: on a coarse grid, or in blocks of rows."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mirror_recon.arrays import Array, blocks

_GRID_PIXELS = 60_000
"""Enough for statistics of a part that fills a hundredth of the image."""
_BLOCK_PIXELS = 1 << 16
"""A dozen float32 planes of this size fit into the CPU's cache."""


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


def as_float16(image: Array) -> Array:
    """A float32 image of values from 0 to 65,504 as float16. NumPy's own conversion takes several times as long."""
    bits = image.view(np.int32) - ((127 - 15 << 23) - (1 << 12))  # the exponents' biases, and half of the last place
    bits >>= 13
    return np.maximum(bits, 0, out=bits).astype(np.uint16).view(np.float16)
