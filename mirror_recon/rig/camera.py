"""A pinhole camera with OpenCV's lens distortion."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array


@dataclass(frozen=True)
class Camera:
    """Intrinsics in pixels, with pixel centres at integers. The frame is x right, y down, z forward.

    `size` is (width, height). `distortion` is (k1, k2, p1, p2, k3) for ROS's `plumb_bob`, followed by
    (k4, k5, k6) for `rational_polynomial`.
    """

    size: tuple[int, int]
    fx: float
    fy: float
    cx: float
    cy: float
    distortion: tuple[float, ...] = (0.0, 0.0, 0.0, 0.0, 0.0)

    @classmethod
    def centred(cls, size: tuple[int, int], focal: float) -> Camera:
        """An ideal camera with square pixels and its principal point in the middle of the image."""
        return cls(size, focal, focal, (size[0] - 1) / 2, (size[1] - 1) / 2)

    @property
    def matrix(self) -> Array:
        """The (3, 3) matrix K."""
        return np.array([[self.fx, 0, self.cx], [0, self.fy, self.cy], [0, 0, 1.0]])

    def all_pixels(self) -> Array:
        """(width * height, 2) integer u, v in row-major order."""
        return np.stack(np.meshgrid(np.arange(self.size[0]), np.arange(self.size[1])), -1).reshape(-1, 2)

    def project(self, points: Array) -> Array:
        """(..., 2) pixels of (..., 3) points in the camera frame."""
        x, y = points[..., 0] / points[..., 2], points[..., 1] / points[..., 2]
        gain, shift_x, shift_y = self._lens(x, y)
        return np.stack([(x * gain + shift_x) * self.fx + self.cx, (y * gain + shift_y) * self.fy + self.cy], -1)

    def rays(self, pixels: Array) -> Array:
        """(..., 3) directions with z = 1 through (..., 2) pixels."""
        x, y = self.normalised(pixels)
        return np.stack([x, y, np.ones_like(x)], -1)

    def normalised(self, pixels: Array) -> tuple[Array, Array]:
        """x / z and y / z, each (...), of the rays through (..., 2) pixels. NaN where the lens model has none."""
        x = np.subtract(pixels[..., 0], self.cx, dtype=float) / self.fx
        y = np.subtract(pixels[..., 1], self.cy, dtype=float) / self.fy
        if not (any(self.distortion) and x.size):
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
        """The radial gain and the tangential shift at undistorted x, y."""
        k1, k2, p1, p2, k3, *rational = self.distortion
        r2 = x * x + y * y
        gain = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
        if rational:
            gain = gain / (1 + r2 * (rational[0] + r2 * (rational[1] + r2 * rational[2])))
        if not (p1 or p2):
            return gain, 0.0, 0.0
        return gain, 2 * p1 * x * y + p2 * (r2 + 2 * x * x), p1 * (r2 + 2 * y * y) + 2 * p2 * x * y
