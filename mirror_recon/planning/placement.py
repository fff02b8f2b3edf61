"""Where to put a part in front of a camera, and the display in front of the part."""

from __future__ import annotations

from itertools import product

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import minimize

from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.occlusion import View
from mirror_recon.simulation.scenes import TOWARDS_DISPLAY, facing

_FILL = 0.9
"""The share of the image's width or height that a part takes up."""
_TILTS = ((0, 0, 0), (-9, 10, 0), (11, -7, 0))
"""Degrees. Parallel displays would leave the scale to the surface's smoothness alone."""
CLEARANCE = 0.1
"""The least gap between display and part, as a share of the diagonal of the smaller of the two."""
_ONE_SIDED = 0.1
"""A mesh is a sheet if the mean of its normals is this long. That of a closed solid is zero."""
_RAYS, _OBSTACLES, _SINGLE_RAYS = 800, 1500, 16
"""Samples of the view: for the lit share to 2 %, for the clearance, and for the lines that a search starts from."""
_DISTANCES = (0.1, 0.2, 0.4, 0.8, 1.6)
"""Of the nearest pose at the start, in display diagonals. The spacing starts at half of that."""
_SEARCHES, _SIMPLEX = 3, 0.15
_NELDER_MEAD = {"maxfev": 150, "xatol": 0.01, "fatol": 1e-3}
"""The lit share is a count, and has no gradient. A display is not placed by hand to better than 1 % of its size."""


def place_part(mesh: Mesh, camera: Camera, side: ArrayLike | None = None, distance: float | None = None) -> Pose:
    """`camera_from_part` that centres the mesh and tilts it to reflect a display above the camera.

    `side` is the direction, in the mesh's frame, that the side to measure faces. By default it is the mesh's broadest.
    `distance` is in metres to its centre. By default the part fills the picture.
    """
    part_from_level = _level_frame(mesh, side)
    tilt = facing((0, 0, 0), TOWARDS_DISPLAY - (0, 0, 1)) @ part_from_level.inverse()
    points = tilt.apply(mesh.vertices)
    centre = (points.min(0) + points.max(0)) / 2
    if distance is None:
        slopes = _FILL * np.divide(camera.size, (2 * camera.fx, 2 * camera.fy))
        distance = float((np.abs(points - centre)[:, :2] / slopes - (points - centre)[:, 2:]).max())
    return Pose(tilt.rotation, camera.rays((np.array(camera.size) - 1) / 2) * distance - centre)


def _level_frame(mesh: Mesh, side: ArrayLike | None) -> Pose:
    """Axes in the mesh's frame: z out of the side to measure, and x along its length."""
    normals, areas = mesh.face_normals, mesh.areas
    if side is None:
        up = np.linalg.eigh((normals.T * areas) @ normals)[1][:, -1]
        # A sheet's winding tells its front. A solid's is taken to face along a positive axis.
        winding = areas @ normals @ up / areas.sum()
        side = up * np.sign(winding if abs(winding) > _ONE_SIDED else up[np.abs(up).argmax()])
    frame = facing((0, 0, 0), side)
    across = mesh.vertices @ frame.rotation[:, :2]
    turns = np.radians(np.arange(-90, 90, 5))
    heights = [np.ptp(across @ (-np.sin(turn), np.cos(turn))) for turn in turns]
    return frame @ Pose.from_rotvec((0, 0, turns[np.argmin(heights)]))


def propose_poses(view: View, display: Display) -> tuple[Pose, ...]:
    """Three `camera_from_display` that light much of the part, lie far apart, and keep clear of part and camera."""
    if view.shadowed.all():
        raise UndeterminedError("All that the camera sees of the part reflects the part itself. Turn the part.")
    search = _Station(view, display)
    starts = sorted(search.starts(), key=search.cost)[:_SEARCHES]
    simplex = _SIMPLEX * np.eye(8, 7)
    fits = [
        minimize(search.cost, x, method="Nelder-Mead", options={**_NELDER_MEAD, "initial_simplex": x + simplex})
        for x in starts
    ]
    best = min(fits, key=lambda fit: fit.fun)
    if best.fun >= 0:
        raise UndeterminedError(
            "No display pose was found that lights the part without hiding it from the camera. Turn the part, move "
            "the camera farther away, or use a smaller display."
        )
    return search.poses(best.x)


def gaps(points: Array, poses: tuple[Pose, ...], size_m: tuple[float, float]) -> Array:
    """(K,) metres from the picture at each pose to the nearest of (N, 3) points."""
    local = np.stack([pose.inverse().apply(points) for pose in poses])
    return norm(local - local.clip(0, (*size_m, 0))).min(1)


class _Station:
    """Three poses along a line. Its seven numbers: the point aimed at (2), the line's direction (2), the turn about
    it, and the logarithms of the first distance and of the spacing. Lengths are in display diagonals.
    """

    def __init__(self, view: View, display: Display) -> None:
        self._view, self._display = view.select(spread(len(view.points), _RAYS)), display
        self._obstacles = np.vstack([view.points[spread(len(view.points), _OBSTACLES)], np.zeros(3)])
        self._unit = float(np.hypot(*display.size_m))
        self._tilts = np.stack([Pose.from_rotvec(tilt).rotation for tilt in np.radians(_TILTS)])
        self._centre = view.points.mean(0)
        self._frame = facing(self._centre, view.headings[~view.shadowed].mean(0)).rotation
        self._clearance = CLEARANCE * min(self._unit, float(norm(np.ptp(view.points, axis=0))))

    def starts(self) -> list[Array]:
        """Along the mean reflected ray and along some single ones, at several distances."""
        free = self._view.select(np.flatnonzero(~self._view.shadowed))
        some = free.select(spread(len(free.points), _SINGLE_RAYS))
        aims = (some.points - self._centre) @ self._frame / self._unit
        local = some.headings @ self._frame
        angles = local[:, :2] / np.sinc(np.arccos(local[:, 2:].clip(-0.999, 1)) / np.pi)
        lines = [np.zeros(4), *np.hstack([aims[:, :2], angles])]
        choices = product(lines, (0, np.pi / 2), np.log(_DISTANCES))
        return [np.array([*line, turn, near, near - 0.7]) for line, turn, near in choices]

    def poses(self, numbers: Array) -> tuple[Pose, ...]:
        aim = self._centre + self._frame[:, :2] @ numbers[:2] * self._unit
        direction = self._frame @ Pose.from_rotvec((-numbers[3], numbers[2], 0)).rotation[:, 2]
        near, spacing = np.exp(numbers[5:]) * self._unit
        rotations = facing(aim, direction).rotation @ Pose.from_rotvec((0, 0, numbers[4])).rotation @ self._tilts
        centres = aim + (near + spacing * np.arange(len(rotations)))[:, None] * direction
        return tuple(map(Pose, rotations, centres - rotations[..., :2] @ self._display.size_m / 2))

    def cost(self, numbers: Array) -> float:
        """Minus the merit: coverage, over how much the rays magnify the display's noise on their way to the part."""
        poses, size_m = self.poses(numbers), self._display.size_m
        if (lacking := self._clearance - gaps(self._obstacles, poses, size_m).min()) > 0:
            return float(lacking)
        seen = np.stack([np.isfinite(self._view.display_xy(pose, size_m)[:, 0]) for pose in poses])
        middle_over_spacing = np.exp(numbers[5] - numbers[6]) + 1
        magnification = np.sqrt(1 / 3 + middle_over_spacing**2 / 2)
        # Depth comes from the angle between the two rays.
        sine = np.sqrt(1 - dot(self._view.headings, unit(self._view.points)).clip(-1, 1) ** 2)
        return -float(seen.any(0).mean() ** 2 * (seen.all(0) * sine).mean() / magnification)
