"""A few hundred clean observations, from which the starts are searched."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.grid import spread
from mirror_recon.rig.display import bow_shapes
from mirror_recon.robust.reweighting import reweighted_fit

_MOST_PLAIN = 6000  # leaves enough for poses that share only a corner of the part
_SIDES = (5, 12)  # samples along a tile: a cubic needs five to show an outlier, and cannot follow more than twelve
_LEAST_FILL = 0.7  # of a tile, so that its centre is not extrapolated
_EDGE = 8.0  # times the median sigma: such a tile lies across an edge


@dataclass(frozen=True, eq=False)
class Probes:
    """N pixels at K poses. Lengths are in units of the display's longer side, from the display's centre.

    Attributes:
        image_size, display_size: As in `Correspondences`.
        pixels: (N, 2).
        xy: (K, N, 2), NaN where the pose is not seen.
        sigma: (K, N).
        slopes: (K, N, 2, 2) derivatives of `xy` (last axis) by u and v. None unless the surface is smooth.
        span: The pixels over which `slopes` changes `xy` with the same noise that `xy` has.
    """

    image_size: tuple[int, int]
    display_size: tuple[float, float]
    pixels: Array
    xy: Array
    sigma: Array
    slopes: Array | None
    span: float = 1.0

    @property
    def visible(self) -> Array:
        """(K, N)."""
        return np.isfinite(self.xy[..., 0])

    @cached_property
    def bow_shapes(self) -> Array:
        """(3, K, N) the shapes of the bow at `xy`."""
        return self._bow_shapes(np.nan_to_num(self.xy))

    @cached_property
    def bow_slopes(self) -> Array:
        """(3, 2, K, N) derivatives of `bow_shapes` by u and v. A central difference of a quadratic is exact."""
        assert self.slopes is not None
        xy, steps = np.nan_to_num(self.xy), np.nan_to_num(self.slopes).transpose(2, 0, 1, 3)
        return (self._bow_shapes(xy + steps) - self._bow_shapes(xy - steps)) / 2

    def _bow_shapes(self, xy: Array) -> Array:
        return np.array(bow_shapes(*np.moveaxis(2 * xy * max(self.display_size) / self.display_size, -1, 0)))

    def select(self, index: Array, poses: Array | slice = slice(None)) -> Probes:
        """The probes that `index` picks, at these poses."""
        slopes = None if self.slopes is None else self.slopes[poses][:, index]
        xy, sigma = self.xy[poses][:, index], self.sigma[poses][:, index]
        return replace(self, pixels=self.pixels[index], xy=xy, sigma=sigma, slopes=slopes)

    def thinned(self, most: int) -> Probes:
        """At most so many, from all over the image."""
        return self.select(spread(len(self.pixels), most))


def plain_probes(samples: Samples) -> Probes:
    """The samples as they are."""
    seen, size = samples.seen, np.array(samples.seen.display_size)
    xy, sigma = (seen.display_xy - size / 2) / size.max(), samples.sigma / size.max()
    return Probes(seen.image_size, seen.display_size, seen.pixels, xy, sigma, None).thinned(_MOST_PLAIN)


def smooth_probes(samples: Samples, about: int) -> Probes:
    """Values and slopes at the centres of about so many tiles, from a cubic fit that leaves outliers out."""
    assert samples.cells is not None
    side = int(np.clip((np.count_nonzero(samples.seen.visible.sum(0) >= 3) / about) ** 0.5, *_SIDES))
    tile, place = np.divmod(samples.cells, side)
    _, first, which = np.unique(tile[:, 1] * (1 << 20) + tile[:, 0], return_index=True, return_inverse=True)
    size, shape = np.array(samples.seen.display_size), (samples.seen.pose_count, len(first), side * side)
    xy, weights = np.zeros((*shape, 2)), np.zeros(shape)
    at = np.s_[:, which, place[:, 1] * side + place[:, 0]]
    xy[at] = np.nan_to_num((samples.seen.display_xy - size / 2) / size.max())
    weights[at] = np.where(samples.seen.visible, samples.sigma / size.max(), np.inf) ** -2.0
    down, across = (np.ravel(axis) for axis in np.meshgrid(*[np.linspace(-1, 1, side)] * 2, indexing="ij"))
    basis = np.stack([across ** (total - j) * down**j for total in range(4) for j in range(total + 1)], 1)
    filled = np.count_nonzero(weights, axis=-1) >= _LEAST_FILL * side**2
    terms, sigma = np.full((*shape[:2], 3, 2), np.nan), np.full(shape[:2], np.nan)
    fit, information, misfit = reweighted_fit(basis, xy[filled], 4, weights=weights[filled], knee=9, floor=1, power=2)
    terms[filled], sigma[filled] = fit[:, :3], np.sqrt(np.linalg.inv(information)[:, 0, 0] * misfit)
    radius = (side - 1) / 2 * samples.pitch
    pixels = samples.seen.pixels[first] - place[first] * samples.pitch + radius
    if filled.any():
        terms[sigma > _EDGE * np.median(sigma[filled])] = np.nan
    sizes = samples.seen.image_size, samples.seen.display_size
    probes = Probes(*sizes, pixels, terms[:, :, 0], sigma, terms[:, :, 1:] / radius, 0.5 * radius)
    return probes.select(np.flatnonzero(probes.visible.sum(0) >= 2))
