"""The camera's model: a pinhole with OpenCV's lens distortion and a smooth field beyond it, as parameter blocks."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.rig.blocks import Block, ordered, present
from mirror_recon.rig.polynomials import Series

LENS_SERIES = Series(1, 6)
"""Of the lens field. Its constant is the principal point."""
_LOW_DEGREES = ((1, 1), (0.05, 1), (0.05, 0.05))
"""The shares of a random field's linear and quadratic terms that a lens may have. A sensor is rectangular to a few
parts in a million, and a lens may be centred and aligned so that the lowest orders cancel."""
_FIELD_MARGIN = 1.05  # of the image's half size: further out, the field is held
_FIELD_ROUNDS = 4  # of inverting it. Each gains its slope, which is a thousandth
_OPENCV = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3")


@dataclass(frozen=True, kw_only=True)
class CameraBlock(Block):
    """`natural_unit` and `usual` give one number for all parameters, or one for each.

    A block beyond OpenCV's model has `shifts`: at x / z and y / z of a ray, how far each parameter moves the
    distorted x and y per unit of its value. It is differentiated by a complex step, so it must be analytic.
    """

    natural_unit: Callable[[Camera], float | tuple[float, ...]]
    usual: Callable[[Camera], float | tuple[float, ...]] = lambda _: 0.0
    shifts: Callable[[Camera, Array, Array], Sequence[tuple[Array, Array]]] | None = None
    title: str = "Distortion"


def _of_order(order: int) -> Callable[[Camera], float]:
    """The natural unit of a factor on r^order: it moves the image's corner by its distance from the centre."""
    return lambda camera: (np.hypot(*camera.size) / 2 / abs(camera.fx)) ** (1 - order)


LENS = CameraBlock(
    name="lens",
    parameters=LENS_SERIES.names("lens_u") + LENS_SERIES.names("lens_v"),
    title="Lens field",
    unit="px",
    natural_unit=lambda camera: max(camera.size),
    spectra=np.array(
        [
            np.kron(np.eye(2), np.take([0, *low, 1], LENS_SERIES.degrees, mode="clip")[:, None] * kind)
            for kind in LENS_SERIES.spectra()
            for low in _LOW_DEGREES
        ]
    ),
    prior_sigma=1e-4,  # 0.06 px of 640
    estimated="as a flaw",
)
"""A pixel p sees along the ray that the other blocks give to p plus this field at p."""
_OF_FIELD = frozenset(LENS.parameters)
CAMERA_BLOCKS = [
    CameraBlock(
        name="focal",
        parameters=("fx", "fy"),
        title="Focal length",
        unit="px",
        natural_unit=lambda camera: (camera.fx, camera.fy),
        estimated="always",
        tied=True,
    ),
    CameraBlock(
        name="centre",
        parameters=("cx", "cy"),
        title="Principal point",
        unit="px",
        natural_unit=lambda camera: camera.size,
        usual=lambda camera: ((camera.size[0] - 1) / 2, (camera.size[1] - 1) / 2),
        prior_sigma=0.2,  # a region of interest can lie far off the axis
        estimated="always",
    ),
    CameraBlock(name="aspect", parameters=("fy",), title="Focal length", unit="px", natural_unit=lambda c: c.fy),
    # Ordinary lenses move the corner by a few per cent radially, and by a tenth of that tangentially.
    CameraBlock(name="k1", parameters=("k1",), natural_unit=_of_order(3), prior_sigma=0.05, estimated="if dense"),
    CameraBlock(name="k2", parameters=("k2",), natural_unit=_of_order(5), prior_sigma=0.05),
    CameraBlock(name="tangential", parameters=("p1", "p2"), natural_unit=_of_order(2), prior_sigma=0.005),
    CameraBlock(name="k3", parameters=("k3",), natural_unit=_of_order(7), prior_sigma=0.05, estimated="never"),
    LENS,
]


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels, with pixel centres at integers. The frame is x right, y down, z forward.

    `size` is (width, height). `distortion` is (k1, k2, p1, p2, k3) for ROS's `plumb_bob`, followed by
    (k4, k5, k6) for `rational_polynomial`. OpenCV's other lengths are padded or cut to these. `terms` holds the
    parameters of further `CAMERA_BLOCKS` by name.

    Raises:
        BadInputError: `distortion` is of no such model.
    """

    size: tuple[int, int]
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0)
    terms: Mapping[str, float] = field(default_factory=dict, hash=False)

    def __post_init__(self) -> None:
        values = np.ravel(self.distortion).astype(float).tolist()
        if len(values) not in (0, 4, 5, 8, 12, 14) or any(values[8:]):
            raise BadInputError(
                f"The camera's distortion has {len(values)} numbers. Give k1, k2, p1, p2, k3, and at most k4, k5, k6 "
                "more. If it has thin prism or tilt terms, calibrate again without them."
            )
        object.__setattr__(self, "distortion", tuple([*values, *[0.0] * 5][: 8 if len(values) >= 8 else 5]))

    @classmethod
    def centred(cls, size: tuple[int, int], focal: float) -> Camera:
        """An ideal camera with square pixels and its principal point in the middle of the image."""
        return cls(size, focal, focal, (size[0] - 1) / 2, (size[1] - 1) / 2)

    @property
    def parameters(self) -> dict[str, float]:
        """By name, in the order of `CAMERA_BLOCKS`. No block has k4, k5 or k6, so they are always taken as exact."""
        opencv = zip(_OPENCV, (self.fx, self.fy, self.cx, self.cy, *self.distortion[:5]), strict=True)
        return ordered(CAMERA_BLOCKS, {**dict(opencv), **self.terms})

    def with_parameters(self, values: Mapping[str, float]) -> Camera:
        """With those of `values` that are a camera's."""
        terms = ordered(CAMERA_BLOCKS, {**self.parameters, **values})
        fx, fy, cx, cy, *lens = (terms.pop(name) for name in _OPENCV)
        return Camera(self.size, fx, fy, cx, cy, (*lens, *self.distortion[5:]), terms)

    @property
    def matrix(self) -> Array:
        """The (3, 3) matrix K."""
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1.0]])

    def all_pixels(self) -> Array:
        """(width * height, 2) integer u, v in row-major order."""
        return np.stack(np.meshgrid(np.arange(self.size[0]), np.arange(self.size[1])), -1).reshape(-1, 2)

    def project(self, points: Array) -> Array:
        """(..., 2) pixels of (..., 3) points in the camera frame."""
        pixels = aimed = np.stack(self.aim(points[..., 0] / points[..., 2], points[..., 1] / points[..., 2]), -1)
        for _ in range(_FIELD_ROUNDS if self.has_field else 0):
            pixels = aimed - self.lens_field(pixels)
        return pixels

    def aim(self, x: Array, y: Array) -> tuple[Array, Array]:
        """u and v, each (...), of rays with these x / z and y / z, without the lens field."""
        gain, shift_x, shift_y = self._lens(x, y)
        return (x * gain + shift_x) * self.fx + self.cx, (y * gain + shift_y) * self.fy + self.cy

    @cached_property
    def has_field(self) -> bool:
        """Whether it has a lens field, which OpenCV's and ROS's models leave out."""
        return any(map(self.terms.get, LENS.parameters))

    def without_field(self) -> Camera:
        """The same camera with no lens field."""
        return replace(self, terms={name: value for name, value in self.terms.items() if name not in _OF_FIELD})

    def centred_pixels(self, pixels: Array) -> tuple[Array, Array]:
        """(..., 2) pixels as the lens field's a and b, each (...), which run from -1 to 1 across the image."""
        a, b = (((pixels[..., i] + 0.5) * (2 / self.size[i]) - 1).clip(-_FIELD_MARGIN, _FIELD_MARGIN) for i in (0, 1))
        return a, b

    @property
    def field_weights(self) -> Array:
        """(2, P) pixels: the lens field's terms along u and along v."""
        return np.reshape([self.terms.get(name, 0.0) for name in LENS.parameters], (2, -1))

    def lens_field(self, pixels: Array) -> Array:
        """(..., 2) pixels by which the field moves the aim of (..., 2) pixels."""
        a, b = self.centred_pixels(pixels)
        return np.stack([LENS_SERIES.field(weights, a, b) for weights in self.field_weights], -1)

    def rays(self, pixels: Array) -> Array:
        """(..., 3) directions with z = 1 through (..., 2) pixels."""
        x, y = self.normalised(pixels)
        return np.stack([x, y, np.ones_like(x)], -1)

    def normalised(self, pixels: Array) -> tuple[Array, Array]:
        """x / z and y / z, each (...), of the rays through (..., 2) pixels. NaN where the lens model has none."""
        if self.has_field:
            return self.without_field().normalised(pixels + self.lens_field(np.asarray(pixels, float)))
        x = np.subtract(pixels[..., 0], self.cx, dtype=float) / self.fx
        y = np.subtract(pixels[..., 1], self.cy, dtype=float) / self.fy
        if not ((any(self.distortion) or self.terms) and x.size):
            return x, y
        with np.errstate(all="ignore"):
            return self._undistorted(x, y)

    def _undistorted(self, seen_x: Array, seen_y: Array) -> tuple[Array, Array]:
        x, y = seen_x, seen_y
        k1, k2, _, _, k3 = self.distortion[:5]
        for _ in range(40):
            gain, shift_x, shift_y = self._lens(x, y)
            miss_x, miss_y = seen_x - shift_x - x * gain, seen_y - shift_y - y * gain
            found = miss_x * miss_x + miss_y * miss_y < 1e-24
            if found.all():
                return x, y
            # Newton's step for the radial polynomial. The other terms are small, and converge linearly.
            r2 = x * x + y * y
            growth = 2 * (k1 + r2 * (2 * k2 + r2 * 3 * k3)) if len(self.distortion) == 5 else 0.0
            radial = growth * (x * miss_x + y * miss_y) / np.maximum(gain + growth * r2, 0.1)
            x, y = x + (miss_x - x * radial) / gain, y + (miss_y - y * radial) / gain
        found = np.abs(miss_x) + np.abs(miss_y) < 1e-7
        return np.where(found, x, np.nan), np.where(found, y, np.nan)

    def _lens(self, x: Array, y: Array) -> tuple[Array, Array | float, Array | float]:
        """The radial gain and the shift by all other terms at undistorted x, y."""
        k1, k2, p1, p2, k3, *rational = self.distortion
        r2 = x * x + y * y
        gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3) if k2 or k3 else k1)
        if rational:
            gain = gain / (1 + r2 * (rational[0] + r2 * (rational[1] + r2 * rational[2])))
        shift_x: Array | float = 2 * p1 * x * y + p2 * (r2 + 2 * x * x) if p1 or p2 else 0.0
        shift_y: Array | float = p1 * (r2 + 2 * y * y) + 2 * p2 * x * y if p1 or p2 else 0.0
        for block in present((block for block in CAMERA_BLOCKS if block.shifts), self.terms):
            for name, (dx, dy) in zip(block.parameters, block.shifts(self, x, y) if block.shifts else (), strict=True):
                shift_x, shift_y = shift_x + self.terms.get(name, 0.0) * dx, shift_y + self.terms.get(name, 0.0) * dy
        return gain, shift_x, shift_y
