"""The filter that takes a part's form off its curvature, and leaves features a few cells wide.

Around each cell it fits a quartic and the curvature of a Gaussian bump, and gives the bump's share. A fit, unlike a
difference of blurs, stays silent at edges and holes. There it makes do with a lower degree.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.kernels.library import Kernel

WIDTH = 1.4
"""The bump's standard deviation in cells."""

REACH = 6
"""The window's radius in cells."""

_LEAST_SUPPORT, _CORNER_SUPPORT, _WHOLE_SUPPORT = 0.2, 0.5, 0.8
"""Shares of the window. The less is known, the lower the degree must be, or it takes a flaw for form."""
_POWERS = [(i, degree - i) for degree in range(5) for i in range(degree + 1)]
_Y, _X = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
_WINDOW = np.hypot(_X, _Y) < REACH + 0.5

_correlate = Kernel("correlate")
_fit_windows = Kernel("fit_windows")


def relief(curvature: Array, degrees: tuple[int | None, int], other: Array | None = None) -> Array:
    """(H, W) the peak curvature of the bump at each cell of an (H, W) image, NaN where too little of it is known.

    `degrees` are those of the form in a corner and along an edge. None leaves the corners out. The result for `other`
    degrees is the same away from the edges, and saves that work.
    """
    known, padded = np.isfinite(curvature), np.pad(curvature.astype(np.float32), REACH, constant_values=np.nan)
    response, support = _correlated(padded, _kernel()) if other is None else other.copy(), _support(known)
    usable = known & (support > (_CORNER_SUPPORT if degrees[0] is None else _LEAST_SUPPORT))

    rows, columns = np.nonzero(usable & (support < (0.999 if other is None else _WHOLE_SUPPORT)))
    shares = support[rows, columns]
    highest = np.select([shares < _CORNER_SUPPORT, shares < _WHOLE_SUPPORT], [degrees[0] or 0, degrees[1]], 4)
    terms, stride, fitted = (highest + 1) * (highest + 2) // 2, padded.shape[1], np.empty(len(rows))
    _fit_windows(padded, stride, rows * stride + columns, terms, len(rows), len(_WINDOW), *_tables(), fitted)
    response[rows, columns] = fitted * np.linalg.norm(_kernel())  # shrunk as far as the gaps make it noisier
    response[~usable] = np.nan
    return response


def cut_off(known: Array) -> Array:
    """(H, W) the cells of a mask whose relief comes from a lower degree, and so holds more of the part's form."""
    return known & (_support(known) < _WHOLE_SUPPORT)


def _support(known: Array) -> Array:
    return _correlated(np.pad(known, REACH), _WINDOW / _WINDOW.sum())


def _correlated(padded: Array, taps: Array) -> Array:
    """(H, W) from an image with a margin of `REACH`. NaN where the window has a gap."""
    sums = np.empty(np.subtract(padded.shape, 2 * REACH), np.float32)
    _correlate(padded, *sums.shape, taps, len(taps), sums)
    return sums


def gain(wavenumbers: Array) -> Array:
    """The relief of a wave of unit curvature, for wavenumbers in radians a cell."""
    known = np.linspace(0, np.pi, 64)
    return np.interp(wavenumbers, known, np.cos(known[:, None] * _X[0]) @ _kernel().sum(0))


@cache
def _design() -> Array:
    """(M, 16) for the window's M cells: the quartic, then the bump."""
    x, y = _X[_WINDOW], _Y[_WINDOW]
    smooth = np.linalg.qr(np.stack([x**i * y**j for i, j in _POWERS], -1).astype(float))[0]
    fall = (x**2 + y**2) / (2 * WIDTH**2)
    return np.column_stack([smooth, (1 - fall) * np.exp(-fall)])


@cache
def _kernel() -> Array:
    kernel = np.zeros(_WINDOW.shape)
    kernel[_WINDOW] = np.linalg.pinv(_design())[-1]
    return kernel


@cache
def _tables() -> tuple[Array, Array]:
    """The design as (side, side, 16), and (side, side + 1, 16, 16) running sums of its products along each row."""
    design = np.zeros((*_WINDOW.shape, _design().shape[1]))
    design[_WINDOW] = _design()
    return design, np.pad(np.cumsum(design[..., None] * design[..., None, :], 1), ((0, 0), (1, 0), (0, 0), (0, 0)))
