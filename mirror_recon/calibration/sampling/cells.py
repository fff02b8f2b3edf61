"""The display point at the centre of each square cell of pixels, from all of its pixels.

Values are always averaged in opposite pairs, so that a hole, a wrong pixel or a rim leaves the centre where it is.
"""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, dot
from mirror_recon.geometry.grid import Grid

_OUTLIER = 5.0  # sigmas of a pair, which noise does not reach
_DISAGREEMENT = 0.2  # of the change from pixel to pixel
_ODD_BEND, _ODD_CELL = (15, 0.3), (20, 2.0)
"""In a cell's sigmas and in the usual curvature. A second difference has 2.4 sigmas of noise; a wrong cell has more."""
_SMOOTHINGS = 2  # leave a fiftieth of the variance of central differences
_SHARPENING = 1.3  # as much as averaging and differencing blur the Laplacian


def centre_values(xy: Array, sigma: Array, cells: Grid, side: int, pitch: int) -> tuple[Array, Array, Array]:
    """From the (2, C, side^2) points in the middle of C cells of `pitch` pixels, and their (C, side^2) sigmas.

    Returns:
        (C, 2) points, NaN where a cell cannot be trusted, their (C,) sigma, and the (C,) size of the correction
        for curvature that they include.
    """
    half = (side * side + 1) // 2
    one, opposite = xy[..., :half], xy[..., ::-1][..., :half]
    pairs = np.add(one, opposite, dtype=float) / 2
    sigmas = np.sqrt(np.square(sigma[:, :half], dtype=float) + np.square(sigma[:, ::-1][:, :half], dtype=float)) / 2
    sigmas[:, -1] *= (1 + side % 2) ** 0.5  # The middle pixel is its own partner.
    middle = _median(pairs)
    offsets = _length(pairs - middle[..., None])
    # Where the pairs disagree by a good share of the change from pixel to pixel, the median may be a wrong one.
    change = np.fmin.reduce(_length(one - opposite)[:, : max(side * side // 2, 1)], axis=-1)
    change = np.nan_to_num(np.fmin(change, _median(_around(change, cells))))
    middle[:, (offsets < _OUTLIER * sigmas + _DISAGREEMENT * change[:, None]).sum(-1) <= 0.5 * half] = np.nan
    around = _around(middle, cells)
    bends = np.stack([around[..., 1] + around[..., 7], around[..., 3] + around[..., 5]]) - 2 * middle
    nearby = _around(bends, cells)
    usual = _median(nearby)
    curvature = _length(usual[0]) + _length(usual[1])
    good = offsets < _OUTLIER * sigmas + curvature[:, None]
    with np.errstate(all="ignore"):
        weights = np.where(good, 1 / np.square(sigmas), 0)
        mean, spread = _mean(pairs, weights), weights.sum(-1) ** -0.5
        fair = np.abs(_paired(nearby) - usual[..., None]) < (_ODD_BEND[0] * spread + _ODD_BEND[1] * curvature)[:, None]
        laplacian = _mean(_paired(nearby), fair).sum(0)
        # Averaging and differencing have blurred it. Sharpening it as much cancels the error of fourth order.
        beside = _paired(_around(laplacian, cells))
        laplacian += _SHARPENING * (laplacian - _mean(beside, np.isfinite(beside)))
    bias = (side**2 - 1) / (24 * pitch**2) * laplacian if side > 1 else np.zeros_like(mean)
    # A wrong cell stands out from the cells on both sides of it, in its row and in its column.
    oddness = np.fmin(_length(bends[0] - usual[0]), _length(bends[1] - usual[1]))
    trusted = (
        (good.sum(-1) > 0.5 * half)
        & (oddness < _ODD_CELL[0] * spread + _ODD_CELL[1] * curvature)
        & np.isfinite(bias).all(0)
    )
    return np.where(trusted, mean - bias, np.nan).T, spread, np.where(trusted, _length(bias), np.nan)


def denoised(values: Array, sigma: Array, cells: Grid) -> Array:
    """(..., C) smooth values with (C,) sigmas, as means of the opposite neighbours that agree with them."""
    for _ in range(_SMOOTHINGS):
        pairs = _paired(_around(values, cells))
        with np.errstate(invalid="ignore"):
            values = _mean(pairs, np.abs(pairs - values[..., None]) <= _OUTLIER * sigma[:, None])
    return values


def _around(values: Array, cells: Grid) -> Array:
    """(..., C, 9) the (..., C) values of the three by three cells around each, NaN where there is none."""
    index = np.pad(cells.index(), 1, constant_values=-1)
    row, column = np.divmod(cells.place, cells.shape[1])
    padded = np.concatenate([values, np.full((*values.shape[:-1], 1), np.nan)], -1)
    return padded.take(index[row[:, None] + np.repeat([0, 1, 2], 3), column[:, None] + np.tile([0, 1, 2], 3)], -1)


def _paired(values: Array) -> Array:
    return (values + values[..., ::-1]) / 2


def _mean(values: Array, weights: Array) -> Array:
    return dot(np.where(weights > 0, values, 0), weights) / weights.sum(-1)


def _length(vectors: Array) -> Array:
    """Of (2, ...) vectors. Several times faster than `np.hypot`."""
    return np.sqrt(vectors[0] ** 2 + vectors[1] ** 2)


def _median(values: Array) -> Array:
    """The median of the finite values along the last axis. Many times faster than `np.nanmedian`."""
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(-1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, at, -1)[..., 0] for at in (np.maximum(count - 1, 0) // 2, count // 2))
    return (lower + upper) / 2
