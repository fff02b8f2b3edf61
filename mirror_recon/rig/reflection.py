"""The forward model: where a pixel's reflected ray lands on the display, and the derivatives of that.

The surface at a pixel is (w, w_u, w_v): the inverse depth and its slopes per pixel. Vectors are (3, N).
"""

from __future__ import annotations

from collections.abc import Container, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.vectors import cross, inner
from mirror_recon.rig.camera import CAMERA_BLOCKS, Camera
from mirror_recon.rig.display import Screen

_DIFFERENCE = 1e-7  # in natural units: about the root of the rounding error
_FARTHEST_SHAPE = 0.02  # of the screen, from the observed point: a wild ray must not extrapolate the shapes


@dataclass(frozen=True, eq=False)
class View:
    """N pixels of a camera, as (3, N) rays with z = 1."""

    camera: Camera
    rays: Array

    @cached_property
    def gain(self) -> Array:
        """(2, 2, N) derivatives of u and v (first axis) by x and y (second axis)."""
        # An imaginary step differentiates exactly.
        steps = 1e-20j * np.eye(3)[:2]
        return np.stack([self.camera.project(self.rays.T + step).imag.T for step in steps], 1) * 1e20

    def per_pixel(self, slopes: Array) -> Array:
        """(2, N) slopes by x and y as slopes by u and v."""
        (a, b), (c, d) = self.gain
        return np.stack([d * slopes[0] - c * slopes[1], a * slopes[1] - b * slopes[0]]) / (a * d - b * c)

    def surface(self, depth: Array, normals: Array) -> Array:
        """(3, N) w, w_u, w_v of (N,) depths and (3, N) normals."""
        return np.vstack([1 / depth, self.per_pixel(normals[:2] / (depth * inner(normals, self.rays)))])

    def by_parameter(self, name: str) -> tuple[Array, Array]:
        """Derivatives of x, y, (2, N), and of `gain`, (2, 2, N), by one camera parameter, with the pixels fixed."""
        block = next(block for block in CAMERA_BLOCKS if name in block.parameters)
        step = _DIFFERENCE * float(np.max(block.natural_unit(self.camera)))
        other = self.camera.with_parameters({name: self.camera.parameters[name] + step})
        du, dv = (self.camera.project(self.rays.T) - other.project(self.rays.T)).T
        (a, b), (c, d) = self.gain
        shift = np.stack([d * du - b * dv, a * dv - c * du]) / (a * d - b * c)
        shifted = View(other, np.vstack([self.rays[:2] + shift, self.rays[2:]]))
        return shift / step, (shifted.gain - self.gain) / step


@dataclass(frozen=True, eq=False)
class Landing:
    """Reflected rays on one display.

    Attributes:
        xy: (2, N) metres in the display's frame.
        length: (N,) multiples of the reflected direction from the surface to the display.
        lever: (3, 2, N) derivatives of `xy` by a shift of the ray where it lands, in the camera frame.
        slant: (2, N) derivatives of `xy` by the screen's height.
        shapes: (P, N) `Screen.shapes` at `xy`.
    """

    xy: Array
    length: Array
    lever: Array
    slant: Array
    shapes: Array


class Reflection:
    """The rays of `view` after the (3, N) `surface` has reflected them."""

    def __init__(self, view: View, surface: Array) -> None:
        self.view, self.surface = view, surface
        x, y, _ = view.rays
        self.slopes = np.einsum("in,ijn->jn", surface[1:], view.gain)
        # The tangent plane holds the points P with plane . P = 1.
        self.plane = np.vstack([self.slopes, surface[0] - x * self.slopes[0] - y * self.slopes[1]])
        self.foot = self.plane / inner(self.plane, self.plane)
        self.points = view.rays / surface[0]
        self.heading = view.rays - 2 * surface[0] * self.foot

    def land(self, camera_from_display: Pose, screen: Screen, observed: Array) -> Landing:
        """Where the rays meet the screen, by one Newton step from the (2, N) display points that were `observed`."""
        rotation, shift = camera_from_display.rotation, camera_from_display.translation[:, None]
        origin, heading = rotation.T @ (self.points - shift), rotation.T @ self.heading
        first = screen.amplitudes @ screen.shapes(observed)
        length, slant = (first[2] - origin[2]) / heading[2], heading[:2] / heading[2]
        xy, near = origin[:2] + length * heading[:2] - first[:2], _FARTHEST_SHAPE * max(screen.size)
        # Taken at the observed point, the shapes would share its noise, and that biases a weakly determined bow.
        shapes = screen.shapes(np.fmin(np.fmax(xy, observed - near), observed + near))
        change = screen.amplitudes @ shapes - first
        lever = rotation[:, :2, None] - rotation[:, 2, None, None] * slant
        return Landing(xy + slant * change[2] - change[:2], length, lever, slant, shapes)

    def by_tangent_plane(self, landing: Landing) -> Array:
        """(5, 2, N) derivatives of the landing point by w, by its slopes along x and y, and by the ray's x and y."""
        w, (x, y, _), lever, length = self.surface[0], self.view.rays, landing.lever, landing.length
        towards_foot = inner(lever, self.foot[:, None])
        by_plane = -2 * w * length * (lever * inner(self.foot, self.foot) - 2 * towards_foot * self.foot[:, None])
        by_w = by_plane[2] - 2 * length * towards_foot - inner(lever, self.points[:, None]) / w
        by_ray = lever[:2] * (1 / w + length) - by_plane[2] * self.slopes[:, None]
        return np.stack([by_w, by_plane[0] - x * by_plane[2], by_plane[1] - y * by_plane[2], *by_ray])

    def by_surface(self, by_tangent_plane: Array) -> Array:
        """(3, 2, N) derivatives of the landing point by w, w_u and w_v."""
        return np.concatenate([by_tangent_plane[:1], np.einsum("ijn,jrn->irn", self.view.gain, by_tangent_plane[1:3])])

    def camera_effects(self, names: Sequence[str]) -> Array:
        """(M, 4, N) how M camera parameters change the slopes along x and y, and the ray's x and y."""
        effects = np.empty((len(names), 4, self.surface.shape[1]))
        for effect, name in zip(effects, names, strict=True):
            effect[2:], gain = self.view.by_parameter(name)
            effect[:2] = np.einsum("in,ijn->jn", self.surface[1:], gain)
        return effects

    def by_camera(self, by_tangent_plane: Array, effects: Array) -> Array:
        """(M, 2, N) derivatives of the landing point by the M parameters of these `camera_effects`."""
        return np.einsum("mjn,jrn->mrn", effects, by_tangent_plane[1:])

    def by_screen(self, landing: Landing, screen: Screen, names: Container[str]) -> Array:
        """(M, 2, N) derivatives of the landing point by those M of the screen's parameters that are named."""
        which = np.array([name in names for name in screen.parameters])
        axes = screen.axes.T[which, :, None]
        return landing.shapes[which, None] * (axes[:, 2:] * landing.slant - axes[:, :2])

    def by_twist(self, landing: Landing) -> Array:
        """(6, 2, N) derivatives of the landing point by the display's turn and shift in the camera frame."""
        spot = self.points + landing.length * self.heading
        return np.concatenate([cross(landing.lever, spot[:, None]), -landing.lever])
