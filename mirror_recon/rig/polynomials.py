"""Smooth fields over a rectangle, as sums of Legendre products P_i(a) P_j(b), with a and b from -1 to 1."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy.special import spherical_jn

from mirror_recon.arrays import Array
from mirror_recon.kernels.library import Kernel

_WAVENUMBERS = (2.0, 1.0, 1.4, 2.8, 4.0)  # RMS along each axis, in radians over half the rectangle. The first is usual
_DECAY = 0.5  # from one degree to the next, in a field with a long tail of short waves

_polynomial = Kernel("polynomial")


class Series:
    """The P products whose degree i + j runs from `lowest` to `highest`."""

    def __init__(self, lowest: int, highest: int) -> None:
        self._i, self._j = np.array([(n - j, j) for n in range(lowest, highest + 1) for j in range(n + 1)]).T
        self.degrees = self._i + self._j
        self._highest, every = highest, np.eye(highest + 1)
        self._powers = np.array([np.pad(legendre.leg2poly(row), (0, highest - n)) for n, row in enumerate(every)])
        self._slopes = legendre.legder(every).T

    def names(self, prefix: str) -> tuple[str, ...]:
        """`prefix_i_j` for each product."""
        return tuple(f"{prefix}_{i}_{j}" for i, j in zip(self._i, self._j, strict=True))

    def spectra(self) -> Array:
        """(D, P) sigmas of the terms in random fields of D kinds, from smooth to wavy. Their squares add up to 1."""
        nodes, weights = hermite_e.hermegauss(41)
        orders, headings = np.arange(self._highest + 1)[:, None], np.linspace(0, np.pi / 2, 16)

        def squares(wavenumbers: Array) -> Array:
            """Of the coefficients of waves along one axis."""
            return np.square((2 * orders + 1) * spherical_jn(orders, np.abs(wavenumbers)))

        variances = []
        for wavenumber in _WAVENUMBERS:
            # Waves of all lengths with a Gaussian spectrum, and waves of one length in all directions.
            gaussian, radius = squares(wavenumber * nodes) @ weights, 2**0.5 * wavenumber
            across, down = squares(radius * np.cos(headings)), squares(radius * np.sin(headings))
            variances += [gaussian[self._i] * gaussian[self._j], (across[self._i] * down[self._j]).mean(1)]
        kinds = np.array([*np.sqrt(variances), _DECAY**self.degrees])
        return kinds / np.linalg.norm(kinds, axis=1, keepdims=True)

    def shapes(self, a: Array, b: Array) -> Array:
        """(P, ...) the products at (...) points."""
        return self._values(a)[self._i] * self._values(b)[self._j]

    def slopes(self, a: Array, b: Array) -> tuple[Array, Array]:
        """Their derivatives by a and by b, each (P, N), at (N,) points."""
        across, down = self._values(a), self._values(b)
        return (self._slopes @ across[:-1])[self._i] * down[self._j], across[self._i] * (self._slopes @ down[:-1])[
            self._j
        ]

    def field(self, weights: Sequence[float] | Array, a: Array, b: Array) -> Array:
        """(...) the sum of the products times (P,) weights. Several times quicker than by `shapes`."""
        table = (self._powers[self._i].T * weights) @ self._powers[self._j]
        result = np.empty(np.shape(a))
        _polynomial(table, len(table), a, np.broadcast_to(b, result.shape), result.size, result)
        return result

    def _values(self, x: Array) -> Array:
        return np.moveaxis(legendre.legvander(x, self._highest), -1, 0).reshape(-1, *np.shape(x))
