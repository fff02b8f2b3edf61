"""What a rig can measure of a part, and how well."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum

import numpy as np

from mirror_recon import checks
from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.calibration.solver import solve
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.coding.sequence import Fringe
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.geometry.pose import Pose
from mirror_recon.pipeline import measure
from mirror_recon.planning.placement import gaps
from mirror_recon.progress import Progress, silent
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.hardware import IDEAL
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.occlusion import View, binned, look
from mirror_recon.simulation.parts import Part
from mirror_recon.simulation.tracing import Scene

PHASE_NOISE = 1e-3
"""About what the decoder reaches with the simulated camera, as a share of the finest fringe period."""
PLACEMENT_PIXELS = 5000
"""Enough of a view to place the display by."""
_PIXELS = 20_000
"""Enough for the error bars. Twice as many change those of the built-in parts by under 3 %."""
_GLANCE = 200
"""Pixels across the first look at the part, which only finds its size."""
_TOUCHING = 0.01
"""A smaller gap, as a share of the part's size, may be a collision between the traced points."""
_WAVY = 1e-4
"""Radians: about the noise of a measured normal."""
_GRAZING = 0.05
"""The least cosine of a view. A pixel on the outline would stand for a boundless area."""


class Reach(IntEnum):
    """How a pixel's surface point fares."""

    THREE_POSES = 0
    FEWER_POSES = 1
    MISSES_DISPLAY = 2
    REFLECTS_PART = 3
    BEHIND_DISPLAY = 4


@dataclass(frozen=True)
class Limits:
    """The paper's rules of thumb beside the part's own figures, along the x and y of the farthest display.

    Attributes:
        normal_range: Radians. The spread of normals that reflect the display at the part's centre.
        normal_spread: Radians. The spread that 95 % of the visible part has.
        flat_size: Metres. The largest flat part whose reflection the display fills.
        part_size: Metres. The visible part's extent.
    """

    normal_range: Array
    normal_spread: Array
    flat_size: Array
    part_size: Array


@dataclass(frozen=True)
class Accuracy:
    """Predicted RMS errors in metres, as `Measurement` defines them."""

    position_m: float
    form_m: float


@dataclass(frozen=True, eq=False)
class Plan:
    """A rig's prospects.

    Attributes:
        scene: The part and the rig.
        view: What the camera sees, in pixels that may be coarser than its own.
        reach: (N,) the `Reach` of each of those.
        areas: (N,) the square metres of surface in each.
        limits: The paper's analysis.
        noise_px: The assumed noise of a display coordinate, in display pixels.
        uncalibrated: The accuracy with nothing known, on the scene's hardware. None if the part leaves the rig open.
        calibrated: The accuracy in an exactly known rig, or None if that gives no surface either.
        warnings: What stands against this rig.
    """

    scene: Scene
    view: View
    reach: Array
    areas: Array
    limits: Limits
    noise_px: float
    uncalibrated: Accuracy | None
    calibrated: Accuracy | None
    warnings: tuple[str, ...]

    def share(self, reach: Reach) -> float:
        """Of the area that the camera sees."""
        return float(self.areas[self.reach == reach].sum() / self.areas.sum())


def coarse_view(part: Part, camera: Camera, pixels: int = _PIXELS) -> tuple[View, int]:
    """The part in at most about so many pixels, and the side of the squares of camera pixels that these are."""
    side = int(np.ceil(max(camera.size) / _GLANCE))
    on_part = len(look(part, binned(camera, side)).points) * side**2
    if not on_part:
        raise BadInputError("The camera does not see the part. Check the part's unit, its distance and its pose.")
    side = int(np.ceil(np.sqrt(on_part / pixels)))
    return look(part, binned(camera, side)), side


def assess(scene: Scene, noise_px: float | None = None, *, pixels: int = _PIXELS, progress: Progress = silent) -> Plan:
    """Trace the scene in about so many coarse `pixels`, and solve it with the noise that their means would have.

    `noise_px` is that of one camera pixel, in display pixels. By default it is that of the fringes in good light.
    """
    periods = [pattern.period_px for pattern in make_sequence(scene.display).patterns if isinstance(pattern, Fringe)]
    noise_px = noise_px or PHASE_NOISE * min(periods)
    view, side = coarse_view(scene.part, scene.camera, pixels)
    coarse = replace(scene, camera=binned(scene.camera, side), hardware=scene.hardware.binned(side))
    noise_m = noise_px * float(scene.display.pitch.mean()) / side
    uncalibrated, doubts = _accuracy(view, coarse, noise_m, progress, calibrated=False)
    calibrated, refusals = _accuracy(view, replace(coarse, hardware=IDEAL), noise_m, progress, calibrated=True)
    warnings = (*scene_warnings(scene, view), *(doubts if calibrated else refusals))
    reach, areas = _reach(view, scene), _areas(view, coarse.camera)
    return Plan(scene, view, reach, areas, _limits(view, scene), noise_px, uncalibrated, calibrated, warnings)


def scene_warnings(scene: Scene, view: View) -> list[str]:
    """What is wrong with a scene before any light is traced."""
    warnings = []
    for number, gap in enumerate(gaps(view.points, scene.display_poses, scene.display.size_m)):
        if gap < _TOUCHING * norm(np.ptp(view.points, axis=0)):
            warnings.append(f"The display touches the part at pose {number}.")
    if isinstance(scene.part, MeshPart) and (waviness := scene.part.waviness) > _WAVY:
        warnings.append(
            f"The mesh is coarse: its triangles make the simulated part wavy by {1e3 * waviness:.2g} mrad, so it is "
            "measured less accurately than a smooth one would be. Export it with smaller triangles."
        )
    return warnings


def normal_range(below: Array, above: Array, height: float) -> Array:
    """The paper's Delta in radians, for a point `height` from a display that reaches so far to either side of it.

    A normal turns half as far as its reflected ray. The paper's formula lacks that half.
    """
    return (np.arctan2(below, height) + np.arctan2(above, height)) / 2


def largest_flat_part(display_size: Array, to_camera: float, to_display: float) -> Array:
    """The paper's s1, for a part at these distances."""
    return display_size * to_camera / (to_camera + to_display)


def farthest_pose(view: View, scene: Scene) -> Pose:
    """Of the display's poses, the one that limits the part most."""
    return min(scene.display_poses, key=lambda pose: pose.inverse().apply(view.points.mean(0))[2])


def _limits(view: View, scene: Scene) -> Limits:
    pose, size, centre = farthest_pose(view, scene), np.array(scene.display.size_m), view.points.mean(0)
    foot = pose.inverse().apply(centre)
    normals = view.normals @ pose.rotation
    return Limits(
        normal_range=normal_range(foot[:2], size - foot[:2], abs(foot[2])),
        normal_spread=np.ptp(np.percentile(np.arcsin(normals[:, :2].clip(-1, 1)), (2.5, 97.5), axis=0), axis=0),
        flat_size=largest_flat_part(size, float(norm(centre)), abs(foot[2])),
        part_size=np.ptp(view.points @ pose.rotation, axis=0)[:2],
    )


def _reach(view: View, scene: Scene) -> Array:
    poses, size_m = scene.display_poses, scene.display.size_m
    count = np.sum([np.isfinite(view.display_xy(pose, size_m)[:, 0]) for pose in poses], 0)
    hidden = np.any([view.hidden_by(pose, size_m) for pose in poses], 0)
    return np.select(
        [count >= 3, count >= 1, view.shadowed, hidden],
        [Reach.THREE_POSES, Reach.FEWER_POSES, Reach.REFLECTS_PART, Reach.BEHIND_DISPLAY],
        Reach.MISSES_DISPLAY,
    )


def _areas(view: View, camera: Camera) -> Array:
    sight = unit(view.points)
    slant = np.maximum(-dot(sight, view.normals), _GRAZING)
    return view.points[:, 2] ** 2 * sight[:, 2] / (camera.fx * camera.fy * slant)


def _accuracy(
    view: View, scene: Scene, noise_m: float, progress: Progress, *, calibrated: bool
) -> tuple[Accuracy | None, tuple[str, ...]]:
    """The error bars of one noisy solve, and its warnings.

    A calibration starts from the true rig. The search for a start adds nothing to the error bars, and on a part of
    flats it takes a minute to fail.
    """
    truth = view.truth(scene)
    if not len(truth.points):
        return None, ("No pixel sees the display in the part. Move the display into the reflected rays.",)
    seen, rig = truth.observed(noise_m, np.random.default_rng(0)), scene.calibration
    try:
        if not calibrated:
            if np.isfinite(radius := scene.hardware.radius_m):
                rig = rig.with_parameters({"curvature": 1 / radius})
            checks.check_calibratable(seen, poses_known=False)
            rig = solve(seen, smooth=checks.chosen_method(seen, None)[1], start=rig, precise=False, progress=progress)
        result = measure(seen, rig, progress=progress)
    except (UndeterminedError, BadInputError) as refusal:
        return None, (str(refusal),)
    # These pixels are larger than the camera's, so the error from their size is not the rig's.
    sampling = result.statistics["sampling_error_m"]
    position, form = (max(sigma**2 - sampling**2, 0) ** 0.5 for sigma in (result.position_sigma_m, result.form_sigma_m))
    return Accuracy(position, form), result.warnings
