"""Smooth fields over a rectangle, as sums of Legendre products P_i(a) P_j(b), with a and b from -1 to 1."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import hermite_e, legendre
from scipy.special import spherical_jn

from mirror_recon.arrays import Array
from mirror_recon.kernels.library import Kernel

_WAVENUMBERS = (2.0, 1.0, 1.4, 2.8, 4.0)  # RMS along each axis, in radians over half the rectangle. The first is usual
_BAND = (0.75, 0.87, 1.0, 1.15, 1.33)  # times a wavenumber: wide enough for a rectangle that is no square
_IRREGULAR = 0.05  # of each term, what the others cannot tell: no real field is of just one kind
_DECAYS = (0.5, 0.8)  # from one degree to the next, in fields whose terms are independent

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
        """(D, P, P) roots of the terms' covariance in random fields of D kinds. Their variances add up to 1.

        One wave gives terms of many degrees, so those that the data determine tell of those that they do not.
        """
        nodes, weights = hermite_e.hermegauss(41)
        orders, headings = np.arange(self._highest + 1), np.linspace(0, np.pi / 2, 16)
        i, j = np.ix_(self._i, self._i), np.ix_(self._j, self._j)

        def products(wavenumbers: Array) -> Array:
            """(W, N, N) of the coefficients of W waves along one axis, over their phases and signs."""
            terms = (2 * orders + 1) * spherical_jn(orders, np.abs(wavenumbers).reshape(-1, 1))
            return terms[:, :, None] * terms[:, None] * np.cos(np.pi / 2 * (orders - orders[:, None])).round()

        waves = []
        for wavenumber in _WAVENUMBERS:
            # Waves of all lengths with a Gaussian spectrum, and waves of about one length in all directions.
            gaussian = np.tensordot(weights, products(wavenumber * nodes), 1)
            radii = 2**0.5 * wavenumber * np.array(_BAND)[:, None]
            band = zip(products(radii * np.cos(headings)), products(radii * np.sin(headings)), strict=True)
            waves += [gaussian[i] * gaussian[j], sum(across[i] * down[j] for across, down in band)]
        kinds = [kind + _IRREGULAR**2 * np.diag(np.diag(kind)) for kind in waves]
        kinds += [np.diag(decay ** (2 * self.degrees)) for decay in _DECAYS]
        return np.linalg.cholesky([kind / np.trace(kind) for kind in kinds])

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
