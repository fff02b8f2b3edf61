"""A few hundred clean observations, from which the starts are searched."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.grid import spread


@dataclass(frozen=True, eq=False)
class Probes:
    """N pixels at K poses. Lengths are in units of the display's longer side, from the display's centre.

    Attributes:
        pixels: (N, 2).
        xy: (K, N, 2), NaN where the pose is not seen.
        sigma: (K, N).
        slopes: (K, N, 2, 2) derivatives of `xy` (last axis) by u and v. None unless the surface is smooth.
        span: The pixels over which `slopes` changes `xy` with the same noise that `xy` has.
    """

    pixels: Array
    xy: Array
    sigma: Array
    slopes: Array | None
    span: float = 1.0

    @property
    def seen(self) -> Array:
        """(K, N)."""
        return np.isfinite(self.xy[..., 0])

    def select(self, index: Array, poses: Array | slice = slice(None)) -> Probes:
        """The probes that `index` picks, at these poses."""
        slopes = None if self.slopes is None else self.slopes[poses][:, index]
        return Probes(self.pixels[index], self.xy[poses][:, index], self.sigma[poses][:, index], slopes, self.span)

    def thinned(self, most: int) -> Probes:
        """At most so many, from all over the image."""
        return self.select(spread(len(self.pixels), most))


def plain_probes(samples: Samples) -> Probes:
    """The samples as they are."""
    size = np.array(samples.seen.display_size)
    xy = (samples.seen.display_xy - size / 2) / size.max()
    return Probes(samples.seen.pixels, xy, samples.sigma / size.max(), None).thinned(6000)


def smooth_probes(samples: Samples, about: int) -> Probes:
    """Values and slopes at the centres of about so many tiles, from a cubic fit that leaves outliers out."""
    assert samples.cells is not None
    side = int(np.clip((np.count_nonzero(samples.seen.visible.sum(0) >= 3) / about) ** 0.5, 5, 12))
    tile, place = np.divmod(samples.cells, side)
    _, first, which = np.unique(tile[:, 1] * (1 << 20) + tile[:, 0], return_index=True, return_inverse=True)
    size, shape = np.array(samples.seen.display_size), (samples.seen.pose_count, len(first), side * side)
    xy, weights = np.zeros((*shape, 2)), np.zeros(shape)
    at = np.s_[:, which, place[:, 1] * side + place[:, 0]]
    xy[at] = np.nan_to_num((samples.seen.display_xy - size / 2) / size.max())
    weights[at] = np.where(samples.seen.visible, samples.sigma / size.max(), np.inf) ** -2.0
    down, across = (np.ravel(axis) for axis in np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij"))
    basis = np.stack([across ** (total - j) * down**j for total in range(4) for j in range(total + 1)], 1)
    filled = np.count_nonzero(weights, axis=-1) >= 0.7 * side**2
    terms, sigma = np.full((*shape[:2], 3, 2), np.nan), np.full(shape[:2], np.nan)
    terms[filled], sigma[filled] = _fit(basis, xy[filled], weights[filled])
    radius = (side - 1) / 2 * samples.pitch
    pixels = samples.seen.pixels[first] - place[first] * samples.pitch + radius
    # A tile across an edge fits far worse than its neighbours.
    if filled.any():
        terms[sigma > 8 * np.median(sigma[filled])] = np.nan
    probes = Probes(pixels, terms[:, :, 0], sigma, terms[:, :, 1:] / radius, 0.5 * radius)
    return probes.select(np.flatnonzero(probes.seen.sum(0) >= 2))


def _fit(basis: Array, xy: Array, weights: Array) -> tuple[Array, Array]:
    """The first three (T, 3, 2) coefficients that fit (T, n, 2) points, and the (T,) sigma of the first."""
    robust = weights
    for _ in range(4):
        weighted = basis.T * robust[:, None]
        inverse = np.linalg.inv(weighted @ basis + 1e-12 * robust.sum(1)[:, None, None] * np.eye(basis.shape[1]))
        terms = inverse @ (weighted @ xy)
        square = np.square(basis @ terms - xy).sum(-1) * weights
        misfit = np.maximum(np.median(square, axis=1, keepdims=True), 1.0)
        robust = weights / (1 + (square / (9 * misfit)) ** 2)
    return terms[:, :3], np.sqrt(inverse[:, 0, 0] * misfit[:, 0])
