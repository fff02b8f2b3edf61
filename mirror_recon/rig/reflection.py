"""The forward model: where a pixel's reflected ray lands on the display, and the derivatives of that.

The surface at a pixel is (w, w_u, w_v): the inverse depth and its slopes per pixel. Vectors are (3, N).
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.vectors import cross, inner
from mirror_recon.rig.camera import CAMERA_BLOCKS, LENS_SERIES, Camera
from mirror_recon.rig.display import Screen

_DIFFERENCE = 1e-7  # in natural units: about the root of the rounding error
_FARTHEST_SHAPE = 0.02  # of the screen, from the observed point: a wild ray must not extrapolate the shapes


@dataclass(frozen=True, eq=False)
class View:
    """(N, 2) `pixels` of a camera, and their (3, N) rays with z = 1."""

    camera: Camera
    pixels: Array
    rays: Array

    @cached_property
    def gain(self) -> Array:
        """(2, 2, N) derivatives of u and v (first axis) by x and y (second axis)."""
        return self._through_field(self._plain_gain)

    @cached_property
    def field_slopes(self) -> Array:
        """(2, P, N) derivatives of the lens field's shapes by u and by v."""
        slopes = LENS_SERIES.slopes(*self.camera.centred_pixels(self.pixels))
        return np.array(slopes) * (2 / np.array(self.camera.size))[:, None, None]

    @cached_property
    def _plain(self) -> Camera:
        return self.camera.without_field()

    @cached_property
    def _plain_gain(self) -> Array:
        return _gain(self._plain, *self.rays[:2])

    @cached_property
    def _plain_aim(self) -> Array:
        return np.array(self._plain.aim(*self.rays[:2]))

    @cached_property
    def _stretch(self) -> Array:
        """(2, 2, N) derivatives of the pixel by its aim, which is the pixel plus the lens field."""
        (a, c), (b, d) = np.eye(2)[..., None] + self.camera.field_weights @ self.field_slopes
        return np.array([[d, -b], [-c, a]]) / (a * d - b * c)

    def _through_field(self, gain: Array) -> Array:
        return np.einsum("ijn,jkn->ikn", self._stretch, gain) if self.camera.has_field else gain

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
        other = self._plain.with_parameters({name: self._plain.parameters[name] + step})
        du, dv = self._plain_aim - other.aim(*self.rays[:2])
        (a, b), (c, d) = self._plain_gain
        shift = np.stack([d * du - b * dv, a * dv - c * du]) / (a * d - b * c)
        gain = _gain(other, *(self.rays[:2] + shift))
        return shift / step, self._through_field(gain - self._plain_gain) / step


def _gain(camera: Camera, x: Array, y: Array) -> Array:
    """`View.gain` of a camera without a lens field. An imaginary step differentiates exactly."""
    (a, c), (b, d) = camera.aim(x + 1e-20j, y), camera.aim(x, y + 1e-20j)
    return np.array([[a.imag, b.imag], [c.imag, d.imag]]) * 1e20


@dataclass(frozen=True, eq=False)
class Landing:
    """Reflected rays on one display.

    Attributes:
        xy: (2, N) metres in the display's frame.
        length: (N,) multiples of the reflected direction from the surface to the display.
        lever: (3, 2, N) derivatives of `xy` by a shift of the ray where it lands, in the camera frame.
        slant: (2, N) derivatives of `xy` by the screen's height.
        cosine: (N,) of the angle of incidence.
        near: (2, N) where the screen's shape was taken: `xy`, unless that is far from what was observed.
    """

    xy: Array
    length: Array
    lever: Array
    slant: Array
    cosine: Array
    near: Array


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
        """Where the rays meet the screen, by two Newton steps from the (2, N) display points that were `observed`."""
        rotation, shift = camera_from_display.rotation, camera_from_display.translation[:, None]
        origin, onward = rotation.T @ (self.points - shift), rotation.T @ self.heading
        xy, reach, speed = observed, _FARTHEST_SHAPE * max(screen.size), np.sqrt(inner(onward, onward))
        # Taken at the observed point, the shapes would share its noise, and that biases a weakly determined bow.
        for _ in range(2):
            near = np.fmin(np.fmax(xy, observed - reach), observed + reach)
            heading = screen.local(onward, near)
            slant, cosine = heading[:2] / heading[2], np.abs(heading[2]) / speed
            gap = screen.local(screen.seen_at(near, cosine) - origin, near)
            xy = near + slant * gap[2] - gap[:2]
        axes = screen.local(rotation.T[..., None], near).swapaxes(0, 1).copy()
        return Landing(xy, gap[2] / heading[2], axes[:, :2] - axes[:, 2:] * slant, slant, cosine, near)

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

    def by_lens_field(self, by_centre: Array, by_surface: Array, shapes: Array, out: Array) -> None:
        """Fill (2 P, 2, N) `out` with the derivatives of the landing point by the lens field's terms.

        A term moves the aim as the principal point does, by its (P, N) `shapes`, and its slope stretches the pixels.
        `by_centre` holds the (2, 2, N) derivatives by cx and cy, and `by_surface` is what that method gives.
        """
        by_u, by_v = self.view.field_slopes[:, :, None]
        stretched = by_u * by_surface[1]
        stretched += by_v * by_surface[2]
        for axis, rows in enumerate(np.split(out, 2)):
            np.multiply(shapes[:, None], -by_centre[axis], out=rows)
            rows -= self.surface[1 + axis] * stretched

    def by_twist(self, landing: Landing) -> Array:
        """(6, 2, N) derivatives of the landing point by the display's turn and shift in the camera frame."""
        spot = self.points + landing.length * self.heading
        return np.concatenate([cross(landing.lever, spot[:, None]), -landing.lever])
