"""The light that paint scatters beneath its clear coat."""

from __future__ import annotations

import cv2
import numpy as np
from scipy.interpolate import RBFInterpolator

from mirror_recon.arrays import Array, dot
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.grid import Grid, spread
from mirror_recon.geometry.pose import Pose

CLEAR_COAT = 0.045
"""The share of the light that a clear coat mirrors, near normal incidence."""
_NODES = 60  # points of the part at which the light is summed. It changes slowly between them
_CELLS = 48  # along each side of the display, and of the part's image, likewise


class Paint:
    """A Lambertian layer under a clear coat, lit by the whole display. The part casts no shadow on itself.

    Args:
        albedo: The share of the light that it scatters, one number or (N,): 0.2 for grey and 0.8 for white.
        pixels: (N, 2) whole u, v of the part.
        points: (N, 3) in the camera frame.
        normals: (N, 3) of length 1, towards the camera.
        camera_from_display: The display's pose.
        display: Its size.
    """

    def __init__(
        self,
        albedo: float | Array,
        pixels: Array,
        points: Array,
        normals: Array,
        camera_from_display: Pose,
        display: Display,
    ) -> None:
        self.pixels = np.rint(pixels).astype(np.intp)
        nodes = spread(len(pixels), _NODES)
        self._grid, self._share = Grid.of(pixels), np.float32(albedo) / np.float32(CLEAR_COAT)
        cells = np.stack(np.meshgrid(*[(np.arange(_CELLS) + 0.5) / _CELLS] * 2), -1).reshape(-1, 2)
        between = RBFInterpolator(pixels[nodes] - self._grid.origin, np.eye(len(nodes)), kernel="cubic")
        self._from_nodes = between(cells * self._grid.shape[::-1] - 0.5).reshape(_CELLS, _CELLS, -1)
        factors = _form_factors(points[nodes], normals[nodes], camera_from_display, display)
        self._total = factors.sum((1, 2))
        self._columns, self._rows = (
            _per_pixel(factors.sum(other), extent) for other, extent in zip((1, 2), display.size_px, strict=True)
        )

    def scattered(self, emitted: Array) -> Array:
        """(N,) light from a (height, width) picture, over that which the coat mirrors of white.

        It is exact for a picture that varies along one axis alone, as all patterns do.
        """
        by_column, by_row = self._columns @ emitted.mean(0), self._rows @ emitted.mean(1)
        at_nodes = by_column * by_row / (self._total * emitted.mean() + 1e-30)
        light = cv2.resize((self._from_nodes @ at_nodes).astype(np.float32), self._grid.shape[::-1])
        return self._share * self._grid.values(light).clip(0)


def _form_factors(points: Array, normals: Array, camera_from_display: Pose, display: Display) -> Array:
    """(S, rows, columns) the share of each point's sky that each cell of the display fills, weighted by the cosine."""
    x, y = np.meshgrid(*((np.arange(_CELLS) + 0.5) * side / _CELLS for side in display.size_m))
    towards = np.stack([x, y, 0 * x], -1) - camera_from_display.inverse().apply(points)[:, None, None]
    facing = dot(towards, (normals @ camera_from_display.rotation)[:, None, None]).clip(0)
    area = np.prod(display.size_m) / _CELLS**2
    return facing * towards[..., 2].clip(0) * area / (np.pi * dot(towards, towards) ** 2)


def _per_pixel(per_cell: Array, extent: int) -> Array:
    """(S, extent) from (S, cells), on straight lines through the cells' centres and on to the display's edges."""
    place = (np.arange(extent) + 0.5) * _CELLS / extent - 0.5
    first = np.clip(np.floor(place), 0, _CELLS - 2).astype(int)
    return (per_cell[:, first] + np.diff(per_cell)[:, first] * (place - first)) * _CELLS / extent
