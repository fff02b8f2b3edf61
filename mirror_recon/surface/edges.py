"""The edges between neighbouring pixels, and how the depth changes along them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel
from mirror_recon.geometry.vectors import inner
from mirror_recon.kernels.library import Kernel
from mirror_recon.surface.triangulation import BLOCK

_edge_rises = Kernel("edge_rises")


@dataclass(frozen=True, eq=False)
class Edges:
    """E edges from pixel `first` to the pixel `second` on its right or below it. The first `across` lie in rows."""

    first: Array
    second: Array
    across: int

    @property
    def directions(self) -> tuple[slice, slice]:
        """The edges in rows, and those in columns."""
        return slice(0, self.across), slice(self.across, len(self.first))

    def kept(self, keep: Array) -> Edges:
        """The edges where (E,) `keep` is true."""
        if keep.all():
            return self
        return Edges(self.first[keep], self.second[keep], int(np.count_nonzero(keep[: self.across])))

    def counts(self, pixels: int) -> Array:
        """(pixels,) the number of edges at each."""
        return np.bincount(self.first, minlength=pixels) + np.bincount(self.second, minlength=pixels)

    def among(self, keep: Array) -> Edges:
        """The edges between the pixels where (N,) `keep` is true, with those pixels numbered anew."""
        inside, number = self.kept(keep.take(self.first) & keep.take(self.second)), np.cumsum(keep, dtype=np.int32) - 1
        return Edges(number.take(inside.first), number.take(inside.second), inside.across)


def rises(rays: Array, normals: Array, first: Array, second: Array, depth: Array | None = None) -> Array:
    """(E,) changes of log depth along edges that (3, N) unit normals ask for, beyond those of the (N,) `depth`.

    The (3, N) `rays` have z = 1. Without a depth, it is the whole change.
    The chord between two surface points is at right angles to the sum of their normals: exactly on planes and
    spheres, and to third order elsewhere.
    """
    result, count = np.empty(len(first)), normals.shape[1]
    rays, normals = (np.ascontiguousarray(each, float) for each in (rays, normals))
    ends = [np.ascontiguousarray(each, np.int32) for each in (first, second)]
    in_parallel(
        lambda at: _edge_rises(rays, depth, normals, count, *ends, at.start, at.stop, result), blocks(len(first), BLOCK)
    )
    return result


def rise_weights(rays: Array, normals: Array, slope_weight: Array, focal: float) -> Array:
    """(N,) inverse variance of the change of log depth over one pixel, given that of the normals."""
    return slope_weight * (focal * inner(rays, normals) ** 2 / inner(rays, rays) ** 0.5) ** 2
