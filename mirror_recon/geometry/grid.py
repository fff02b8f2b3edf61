"""Pixels as places on the image grid."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array


@dataclass(frozen=True, eq=False)
class Grid:
    """N whole pixels inside their bounding box.

    Attributes:
        origin: The box's top-left u, v.
        shape: The box's (height, width).
        place: (N,) each pixel's position in the flattened box.
    """

    origin: tuple[int, int]
    shape: tuple[int, int]
    place: Array

    @classmethod
    def of(cls, pixels: Array) -> Grid:
        """The grid of (N, 2) whole u, v, with N > 0."""
        u, v = pixels[:, 0].astype(np.int32), pixels[:, 1].astype(np.int32)
        left, top = int(u.min()), int(v.min())
        width, height = int(u.max()) - left + 1, int(v.max()) - top + 1
        return cls((left, top), (height, width), (v - top).astype(np.intp) * width + (u - left))

    def transposed(self) -> Grid:
        """The same pixels with u and v exchanged."""
        v, u = np.divmod(self.place, self.shape[1])
        return Grid(self.origin[::-1], self.shape[::-1], u * self.shape[0] + v)

    def image(self, values: Array, fill: float = 0) -> Array:
        """(N, ...) values as a (height, width, ...) image, with `fill` where there is no pixel."""
        flat = np.full((self.shape[0] * self.shape[1], *values.shape[1:]), fill, values.dtype)
        flat[self.place] = values
        return flat.reshape(*self.shape, *values.shape[1:])

    def values(self, image: Array) -> Array:
        """The (N,) values of a (height, width) image at the pixels."""
        return image.ravel()[self.place]

    def index(self) -> Array:
        """(height, width) the number of the pixel at each place, or -1."""
        return self.image(np.arange(len(self.place), dtype=np.int32), -1)

    def neighbours(self) -> tuple[Array, Array, int]:
        """(E,) first and (E,) second pixels of all adjacent pairs, and how many of them, the first, lie in rows."""
        index = self.index()
        across, down = (index[:, :-1] >= 0) & (index[:, 1:] >= 0), (index[:-1] >= 0) & (index[1:] >= 0)
        first = np.concatenate([index[:, :-1][across], index[:-1][down]])
        second = np.concatenate([index[:, 1:][across], index[1:][down]])
        return first, second, int(across.sum())


def is_dense(pixels: Array) -> bool:
    """Whether (N, 2) pixels are whole numbers and most of them have neighbours in their row and column."""
    if len(pixels) < 16 or (pixels.dtype.kind == "f" and (pixels != np.rint(pixels)).any()):
        return False
    held = Grid.of(pixels).image(np.ones(len(pixels), bool))
    return bool(np.count_nonzero(held[:-1, :-1] & held[1:, :-1] & held[:-1, 1:]) > 0.5 * len(pixels))


def spread(count: int, most: int) -> Array:
    """At most `most` ascending indices below `count`, spread evenly but with no period that could match a row's."""
    if count <= most:
        return np.arange(count)
    bounds = np.arange(most + 1) * count // most
    return np.random.default_rng(0).integers(bounds[:-1], bounds[1:])


def regions(pixels: Array, count: int) -> Array:
    """(N,) labels from 0 that cut (N, 2) pixels into about `count` compact regions of equal size."""
    side = max(round(count**0.5), 1)
    band = np.argsort(np.argsort(pixels[:, 1], kind="stable")) * side // len(pixels)
    return np.argsort(np.lexsort((pixels[:, 0], band))) * side**2 // len(pixels)
