"""Light's way into a real display: through its cover glass, to a picture that is bent and not of the stated size."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, dot, unit

_ARRIVED_M = 1e-7
"""After a step this small, what is left is smaller by the relief's slope."""
_NEWTON_STEPS = 12
_SLOPE_STEP = 1e-3
"""Of the differences that give the relief's slope, as a share of the picture's width."""


@dataclass(frozen=True, eq=False)
class Panel:
    """A display at one pose. Its frame has its origin at the picture's middle, x right, y down, z into the screen.

    Attributes:
        size_m: The picture's true (width, height), along its surface.
        curvature: 1 / radius of the cylinder, with a vertical axis, on which it lies. The sides come forward.
        relief: (N,) metres by which the picture lies behind the cylinder, at (N, 2) arc lengths from its middle.
        glass_m: The thickness of the layer in front of the picture.
        glass_index: That layer's refractive index.
    """

    size_m: tuple[float, float]
    curvature: float
    relief: Callable[[Array], Array]
    glass_m: float
    glass_index: float

    def seen(self, origins: Array, headings: Array) -> Array:
        """(N, 2) arc lengths from the middle to where (N, 3) rays meet the picture, NaN where they miss it."""
        places = np.full((len(origins), 2), np.nan)
        with np.errstate(all="ignore"):
            length = -origins[:, 2] / headings[:, 2]
            points = origins + length[:, None] * headings
            near = np.flatnonzero((length > 0) & (headings[:, 2] > 0) & (np.abs(points[:, :2]) < self.size_m).all(1))
            headings = unit(headings[near])
            points = self._meet(points[near], headings, self.glass_m)
            normals = self._normals(points)
            ahead = (dot(points - origins[near], headings) > 0) & (dot(headings, normals) > 0)
            if self.glass_m:
                points = self._meet(points, refracted(headings, normals, self.glass_index), 0.0)
            arcs = self._unrolled(points)[0]
            places[near] = np.where((ahead & (2 * np.abs(arcs) <= self.size_m).all(1))[:, None], arcs, np.nan)
        return places

    def _meet(self, points: Array, headings: Array, before_m: float) -> Array:
        """Where rays through (N, 3) points cross the surface that lies `before_m` in front of the picture."""
        for _ in range(_NEWTON_STEPS):
            arcs, depth = self._unrolled(points)
            # The relief's slope is too small to matter for the step.
            turn = self.curvature * arcs[:, 0] if self.curvature else 0.0
            approach = np.sin(turn) * headings[:, 0] + np.cos(turn) * headings[:, 2]
            step = (depth - self.relief(arcs) + before_m) / approach
            points = points - step[:, None] * headings
            if not (np.abs(step[(2 * np.abs(arcs) <= self.size_m).all(1)]) > _ARRIVED_M).any():
                break
        return np.where(np.abs(step)[:, None] > _ARRIVED_M, np.nan, points)

    def _normals(self, points: Array) -> Array:
        """(N, 3) unit normals into the screen, at (N, 3) points on the picture or on the glass."""
        arcs, depth = self._unrolled(points)
        step = _SLOPE_STEP * self.size_m[0]
        along, down = ((self.relief(arcs + d) - self.relief(arcs - d)) / (2 * step) for d in step * np.eye(2))
        along = along / (1 + self.curvature * depth)
        sine, cosine = np.sin(self.curvature * arcs[:, 0]), np.cos(self.curvature * arcs[:, 0])
        return unit(np.stack([sine - along * cosine, -down, cosine + along * sine], -1))

    def _unrolled(self, points: Array) -> tuple[Array, Array]:
        """(N, 2) arc lengths on the cylinder, and (N,) distances behind it, of (N, 3) points."""
        if not self.curvature:
            return points[:, :2], points[:, 2]
        x, z = self.curvature * points[:, 0], 1 + self.curvature * points[:, 2]
        return np.stack([np.arctan2(x, z) / self.curvature, points[:, 1]], -1), (np.hypot(x, z) - 1) / self.curvature


def refracted(headings: Array, normals: Array, index: float) -> Array:
    """Snell's law: (N, 3) unit directions in a medium of this `index`, into which the unit normals point."""
    tangential = (headings - dot(headings, normals)[:, None] * normals) / index
    return tangential + np.sqrt(1 - dot(tangential, tangential))[:, None] * normals
