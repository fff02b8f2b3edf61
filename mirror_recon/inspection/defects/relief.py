"""The filter that takes a part's form off its curvature, and leaves features a few cells wide.

Around each cell it fits a quartic and the curvature of a Gaussian bump, and gives the bump's share. A fit, unlike a
difference of blurs, stays silent at edges and holes. There it makes do with a lower degree.
"""

from __future__ import annotations

from functools import cache

import cv2
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mirror_recon.arrays import Array, blocks

WIDTH = 1.4
"""The bump's standard deviation in cells."""

REACH = 6
"""The window's radius in cells."""

_LEAST_SUPPORT, _CORNER_SUPPORT, _WHOLE_SUPPORT = 0.2, 0.5, 0.8
"""Shares of the window. The less is known, the lower the degree must be, or it takes a flaw for form."""
_POWERS = [(i, degree - i) for degree in range(5) for i in range(degree + 1)]
_Y, _X = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1]
_WINDOW = np.hypot(_X, _Y) < REACH + 0.5


def relief(curvature: Array, degrees: tuple[int | None, int]) -> Array:
    """(H, W) the peak curvature of the bump at each cell of an (H, W) image, NaN where too little of it is known.

    `degrees` are those of the form in a corner and along an edge. None leaves the corners out.
    """
    known = np.isfinite(curvature)
    response = cv2.filter2D(np.where(known, curvature, np.float32(0)), -1, _kernel(), borderType=cv2.BORDER_CONSTANT)
    support = _support(known)
    usable = known & (support > (_CORNER_SUPPORT if degrees[0] is None else _LEAST_SUPPORT))

    rows, columns = np.nonzero(usable & (support < 0.999))
    windows = sliding_window_view(np.pad(curvature, REACH, constant_values=np.nan), _WINDOW.shape)
    for block in blocks(len(rows), 2048):
        response[rows[block], columns[block]] = _fit_with_gaps(
            windows[rows[block], columns[block]][:, _WINDOW], degrees
        )
    return np.where(usable, response, np.float32(np.nan))


def cut_off(known: Array) -> Array:
    """(H, W) the cells of a mask whose relief comes from a lower degree, and so holds more of the part's form."""
    return known & (_support(known) < _WHOLE_SUPPORT)


def _support(known: Array) -> Array:
    return cv2.filter2D(known.astype(np.float32), -1, _WINDOW / _WINDOW.sum(), borderType=cv2.BORDER_CONSTANT)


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


def _fit_with_gaps(values: Array, degrees: tuple[int | None, int]) -> Array:
    """(N,) the bump's share of (N, M) values with NaN in them, shrunk as far as the gaps make it noisier."""
    design = _design()
    terms = design.shape[1]
    products = (design[:, :, None] * design[:, None, :]).reshape(len(design), -1)
    normal = (np.isfinite(values) @ products).reshape(-1, terms, terms) + 1e-10 * np.eye(terms)
    support = np.isfinite(values).mean(1, keepdims=True)
    highest = np.select([support < _CORNER_SUPPORT, support < _WHOLE_SUPPORT], [degrees[0] or 0, degrees[1]], 4)
    normal += 1e6 * (np.array([*map(sum, _POWERS), 0]) > highest)[:, :, None] * np.eye(terms)
    last = np.linalg.solve(normal, np.broadcast_to(np.eye(terms)[:, -1:], (len(values), terms, 1)))[..., 0]
    shrink = np.sqrt(np.square(_kernel()).sum() / last[:, -1])
    return shrink * ((np.nan_to_num(values) @ design) * last).sum(1)
