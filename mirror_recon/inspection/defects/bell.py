"""The shape that a dent or a bump is taken to have, and its fit to measured slopes."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import least_squares

from mirror_recon.arrays import Array, dot, norm
from mirror_recon.geometry.pose import Pose

_DEGREE = 6
_POWERS = np.array([(i, j) for i in range(_DEGREE + 1) for j in range(_DEGREE + 1 - i) if i + j]).T


@dataclass(frozen=True, eq=False)
class Bell:
    """z = height exp(-2 |squeeze (x, y)|^(2 power)) in `frame`. A power of 1 is a Gaussian, and more a flatter top."""

    frame: Pose
    squeeze: Array
    power: float = 1.0
    height: float = 1.0

    @property
    def radii(self) -> Array:
        """(2,) the half axes in metres, the shorter first."""
        return 1 / np.linalg.svd(self.squeeze, compute_uv=False)

    def offsets(self, points: Array) -> Array:
        """(N, 2) of (N, 3) points from the centre, with length 1 on the rim."""
        return (points - self.frame.translation) @ (self.frame.rotation[:, :2] @ self.squeeze.T)

    def gradients(self, points: Array) -> Array:
        """(N, 3) of the height at (N, 3) points, both in the camera frame."""
        offsets = self.offsets(points)
        square = dot(offsets, offsets) + 1e-4
        fall = square**self.power
        steepness = -4 * self.height * self.power * fall / square * np.exp(-2 * fall)
        return steepness[:, None] * offsets @ (self.squeeze @ self.frame.rotation[:, :2].T)

    def varied(self, change: Array) -> Bell:
        """Shifted by two shares of its radius, and with its size, stretch, shear and power changed. All 0 keeps it."""
        x, y, size, stretch, shear, power = change
        shift = self.frame.rotation[:, :2] @ [x, y] / self.squeeze[0, 0]
        warp = np.exp(-size) * np.array([[np.exp(stretch), shear], [0, np.exp(-stretch)]])
        frame = Pose(self.frame.rotation, self.frame.translation + shift)
        return Bell(frame, warp @ self.squeeze, self.power * np.exp(power), self.height)


class Patch:
    """N points around a suspect place. Their slopes count in units of their noise, less what a smooth surface explains.

    `frame` is tangent to the surface there.
    """

    def __init__(self, points: Array, noise: Array, frame: Pose) -> None:
        self.points, self._axes, self._weights = points, frame.rotation, 1 / noise[:, None]
        local = frame.inverse().apply(points)[:, :2]
        x, y = (np.vander(axis, _DEGREE + 1, increasing=True) for axis in local.T / np.abs(local).max())
        i, j = _POWERS
        smooth = np.stack([i * x[:, i - 1] * y[:, j], j * x[:, i] * y[:, j - 1]], 1)
        self._smooth = np.linalg.qr((smooth * self._weights[..., None]).reshape(-1, len(i)))[0]

    def measured(self, normals: Array, known: Sequence[Bell] = ()) -> Array:
        """(2 N,) the slopes of (N, 3) normals, without the bells that are `known`."""
        return self._rough(
            -normals / (normals @ self._axes[:, 2:]) - sum(bell.gradients(self.points) for bell in known)
        )

    def predicted(self, bell: Bell) -> Array:
        """(2 N,) the slopes of a bell."""
        return self._rough(bell.gradients(self.points))

    def scaled(self, bell: Bell, slopes: Array) -> tuple[Bell, Array]:
        """The bell at the height that fits the (2 N,) slopes best, and its own slopes."""
        model = self.predicted(bell)
        factor = float(model @ slopes / (model @ model + 1e-30))
        return replace(bell, height=factor * bell.height), factor * model

    def fitted(self, start: Bell, slopes: Array) -> Bell:
        """The bell that fits the (2 N,) slopes best."""
        strength = float(norm(slopes))

        def misfit(change: Array) -> Array:
            bell = start.varied(change)
            # Where the noise hides the profile, it is taken for a Gaussian.
            return np.append(slopes - self.scaled(bell, slopes)[1], 8 * np.log(bell.power)) / strength

        bounds = np.array([[-1, -1, -1.2, -1, -2, -0.4], [1, 1, 1.2, 1, 2, 0.9]])
        bounds[:, -1] -= np.log(start.power) * 0.999
        best = least_squares(misfit, np.zeros(6), bounds=bounds, ftol=3e-3, max_nfev=10)
        return self.scaled(start.varied(best.x), slopes)[0]

    def _rough(self, gradients: Array) -> Array:
        values = (gradients @ self._axes[:, :2] * self._weights).ravel()
        return values - self._smooth @ (values @ self._smooth)
