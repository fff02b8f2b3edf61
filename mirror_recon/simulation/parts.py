"""Mirror parts with exact shapes, in metres in the camera frame."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mirror_recon.arrays import Array, dot, unit
from mirror_recon.geometry.pose import Pose
from mirror_recon.simulation.waves import Waves

_PEEL_WAVELENGTHS_M = (0.002, 0.01)


class Part(Protocol):
    """Anything that the camera's rays can hit."""

    def hit(self, rays: Array) -> tuple[Array, Array]:
        """For (N, 3) rays with z = 1: (N,) depths, NaN on a miss, and (N, 3) unit normals that face the camera."""


@dataclass(frozen=True, eq=False)
class Sheet:
    """z = height(x, y) over a rectangle centred on the part's origin. +z is the shiny side.

    A positive height therefore stands out towards the camera, and a dent is negative.
    """

    height: Callable[[Array, Array], Array]
    size: tuple[float, float]
    camera_from_part: Pose

    def slopes(self, x: Array, y: Array) -> tuple[Array, Array]:
        """The height's derivatives along x and y."""
        step = 2e-6 * max(self.size)
        return (
            (self.height(x + step, y) - self.height(x - step, y)) / (2 * step),
            (self.height(x, y + step) - self.height(x, y - step)) / (2 * step),
        )

    def hit(self, rays: Array) -> tuple[Array, Array]:
        """See `Part.hit`."""
        eye, local = self.camera_from_part.inverse().translation, rays @ self.camera_from_part.rotation
        depths, normals = np.full(len(rays), np.nan), np.full(rays.shape, np.nan)
        with np.errstate(all="ignore"):
            depth = -eye[2] / local[:, 2]
            near = np.flatnonzero((depth > 0) & (np.abs(eye[:2] + depth[:, None] * local[:, :2]) < self.size).all(1))
            (dx, dy, dz), depth = local[near].T.copy(), depth[near]
            for _ in range(12):
                x, y = eye[0] + depth * dx, eye[1] + depth * dy
                gap, (along_x, along_y) = eye[2] + depth * dz - self.height(x, y), self.slopes(x, y)
                approach = dz - along_x * dx - along_y * dy
                depth = depth - gap / approach
                inside = (2 * np.abs(x) <= self.size[0]) & (2 * np.abs(y) <= self.size[1]) & (approach < 0)
                # A ray that is still beside the sheet may be on its way in.
                close = (np.abs(x) < 0.6 * self.size[0]) & (np.abs(y) < 0.6 * self.size[1]) & (approach < 0)
                if not (np.abs(gap[close]) > 1e-13).any():
                    break
        good = inside & (np.abs(gap) < 1e-10)
        depths[near[good]] = depth[good]
        upward = np.stack([-along_x, -along_y, np.ones_like(x)], -1)[good]
        normals[near[good]] = unit(upward) @ self.camera_from_part.rotation.T
        return depths, normals


@dataclass(frozen=True)
class Ball:
    """A sphere."""

    centre: tuple[float, float, float]
    radius: float

    def hit(self, rays: Array) -> tuple[Array, Array]:
        """See `Part.hit`."""
        centre, length2 = np.array(self.centre), np.square(rays).sum(1)
        middle = rays @ centre / length2
        with np.errstate(invalid="ignore"):
            depth = middle - np.sqrt(middle**2 - (centre @ centre - self.radius**2) / length2)
        return depth, (rays * depth[:, None] - centre) / self.radius


@dataclass(frozen=True)
class Group:
    """Several parts. The nearest hides the others."""

    parts: Sequence[Part]

    def hit(self, rays: Array) -> tuple[Array, Array]:
        """See `Part.hit`."""
        depths, normals = self.parts[0].hit(rays)
        for part in self.parts[1:]:
            depth, normal = part.hit(rays)
            nearer = (depth < depths) | np.isnan(depths)
            depths[nearer], normals[nearer] = depth[nearer], normal[nearer]
        return depths, normals


@dataclass(frozen=True, eq=False)
class Peeled:
    """A part with orange peel of `height_m` RMS, in waves of 2 to 10 mm over the x and y of `camera_from_peel`.

    A pixel averages the peel over its `footprint_m`.
    """

    part: Part
    height_m: float
    camera_from_peel: Pose
    footprint_m: float = 0.0
    seed: int = 0

    def hit(self, rays: Array) -> tuple[Array, Array]:
        """See `Part.hit`."""
        waves = Waves.random(np.random.default_rng(self.seed), 60, _PEEL_WAVELENGTHS_M, falloff=1.0)
        waves = waves.times(self.height_m * np.sinc(waves.vectors * self.footprint_m / (2 * np.pi)).prod(1))
        depths, normals = self.part.hit(rays)
        on_part = np.isfinite(depths)
        rays, smooth = rays[on_part], normals[on_part]
        xy = self.camera_from_peel.inverse().apply(rays * depths[on_part, None])[:, :2]
        slope = waves.gradient(xy) @ self.camera_from_peel.rotation[:, :2].T
        depths[on_part] += waves(xy) / dot(rays, smooth)
        normals[on_part] = unit(smooth - slope + dot(slope, smooth)[:, None] * smooth)
        return depths, normals
