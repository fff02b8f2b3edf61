"""A measurement's points laid out as the camera saw them."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import KDTree

from mirror_recon.arrays import Array
from mirror_recon.geometry.grid import Grid
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.kernels.library import Kernel

_MARGIN = 8  # pixels, for the rim that the decoder drops and for a lens's distortion
_BLUR_REACH = 4  # sigmas, as OpenCV has it

_mean_curvature = Kernel("mean_curvature")
_sparse_blur = Kernel("sparse_blur")


@dataclass(frozen=True, eq=False)
class Raster:
    """An image whose cells hold points.

    Attributes:
        index: (H, W) the point in each cell, -1 for none.
        origin: (2,) u, v of the first cell.
        step: Camera pixels from one cell to the next.
    """

    index: Array
    origin: Array
    step: int

    @classmethod
    def of(cls, measurement: Measurement, most_cells: float = np.inf) -> Raster:
        """The box around the points, thinned to about `most_cells`. A scattered point fills the cells near it."""
        if not measurement.dense:
            origin, extent = measurement.pixels.min(0), np.ptp(measurement.pixels, axis=0) + 1
            step = _step(extent.prod(), most_cells)
            cells = (measurement.pixels - origin) / step
            return cls(_nearest_points(cells, np.ceil(extent[::-1] / step).astype(int)), origin, step)
        grid = Grid.of(measurement.pixels)
        step = _step(grid.shape[0] * grid.shape[1], most_cells)
        return cls(np.ascontiguousarray(grid.index()[::step, ::step]), np.array(grid.origin), step)

    @classmethod
    def around(cls, measurement: Measurement, pixels: Array) -> Raster:
        """The box around a dense measurement's points and around (M, 2) further `pixels`, with a margin."""
        u, v = (axis.astype(int) for axis in measurement.pixels.T)
        corners = np.vstack([(u.min(), v.min()), (u.max(), v.max()), pixels])
        low = np.maximum(corners.min(0) - _MARGIN, 0).astype(int)
        high = np.minimum(corners.max(0) + _MARGIN + 1, measurement.calibration.camera.size).astype(int)
        index = np.full((high - low)[::-1], -1, np.int32)
        index.ravel()[(v - low[1]) * index.shape[1] + u - low[0]] = np.arange(len(u))
        return cls(index, low, 1)

    @property
    def pixels(self) -> Array:
        """(H, W, 2) u, v of the cells."""
        return np.indices(self.index.shape)[::-1].transpose(1, 2, 0) * self.step + self.origin

    def cut(self, image: Array) -> Array:
        """A view of the cells in (..., height, width) images of the camera's size."""
        (left, top), (height, width) = self.origin.astype(int), self.index.shape
        return image[..., top :: self.step, left :: self.step][..., :height, :width]

    @property
    def filled(self) -> Array:
        """(H, W) whether the cell holds a point."""
        return self.index >= 0

    def image(self, values: Array) -> Array:
        """(H, W, ...) float32 of the points' (N, ...) values, NaN in empty cells."""
        if self.index.size < len(values) // 2:
            image = values[self.index].astype(np.float32)
            image[~self.filled] = np.nan
            return image
        rows = np.empty((len(values) + 1, *values.shape[1:]), np.float32)
        rows[:-1], rows[-1] = values, np.nan  # the last is that of the index -1
        return rows.take(self.index, axis=0)

    def placed(self, values: Array) -> Array:
        """(H, W) float32 of one value for each filled cell, in row-major order."""
        image = np.full(self.index.shape, np.nan, np.float32)
        image[self.filled] = values
        return image


def _step(cells: float, most_cells: float) -> int:
    return max(1, int(np.ceil(np.sqrt(cells / most_cells))))


def _nearest_points(cells: Array, shape: Array) -> Array:
    tree = KDTree(cells)
    gap = np.median(tree.query(cells[:: 1 + len(cells) // 2000], k=[min(5, len(cells))])[0])
    centres = np.stack(np.meshgrid(np.arange(shape[1]), np.arange(shape[0])), -1)
    distance, index = tree.query(centres, distance_upper_bound=max(1.0, gap))
    return np.where(np.isfinite(distance), index, -1)


def curvature(points: Array, normals: Array, piece: Array) -> tuple[Array, Array]:
    """Differentiate (H, W, 3) images of points and normals, but not across the (H, W) labels of pieces.

    Returns:
        (H, W) mean curvature in 1/m, positive where the surface bulges towards the camera, and the (H, W, 2) metres of
        surface from cell to cell along the rows and down the columns. At an edge, the differences are one-sided.
    """
    mean, pitch = np.empty(piece.shape, np.float32), np.empty((*piece.shape, 2), np.float32)
    _mean_curvature(points, normals, piece, *piece.shape, mean, pitch)
    return mean, pitch


def blur_at(image: Array, known: Array, wanted: Array, sigma: float) -> Array:
    """As `blur` of the (H, W) `known` cells, but only at the `wanted` ones, in row-major order. For sparse masks."""
    cells, places, reach = np.flatnonzero(known), np.flatnonzero(wanted), round(_BLUR_REACH * sigma)
    taps, means = np.exp(-0.5 * np.square(np.arange(-reach, reach + 1) / sigma)), np.empty(len(places))
    _sparse_blur(cells, image.ravel()[cells], len(cells), image.shape[1], taps, reach, places, len(places), means)
    return means


def blur(image: Array, sigma: float) -> Array:
    """Gaussian mean of the finite cells of an (H, W) image. NaN where none is near."""
    known = np.isfinite(image)
    total, weight = (
        cv2.GaussianBlur(layer, (0, 0), sigma, borderType=cv2.BORDER_CONSTANT)
        for layer in (np.where(known, image, np.float32(0)), known.astype(np.float32))
    )
    return total / np.where(weight > 0, weight, np.float32(np.nan))
