"""One trial of one of the paper's experiments, scored as the paper scores it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from benchmark.paper_scenes import CAMERA, Disturbance, in_room, two_spheres, walls
from mirror_recon import pipeline
from mirror_recon.arrays import Array, dot, norm, rms
from mirror_recon.calibration import paper
from mirror_recon.calibration.paper.collinearity import Collinearity
from mirror_recon.calibration.paper.cross_ratio import bisect, refine, triangulated_points
from mirror_recon.calibration.paper.incident_rays import fit_rays
from mirror_recon.calibration.paper.linear_camera import focal_search, linear
from mirror_recon.calibration.paper.plane_poses import closed_form
from mirror_recon.calibration.paper.relative_poses import relative_poses, thinned
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.scoring import matching

Figures = dict[str, float]


@dataclass(frozen=True)
class Setting:
    """A part (`spheres`, or one in the room), what disturbs it, and a method or a stage of the paper's."""

    part: str
    disturbance: Disturbance
    method: str


def trial(setting: Setting, seed: int, data: Path | None) -> Figures | None:
    """The errors, or None if the method gave no answer. A seed draws the same noise for every method."""
    rng = np.random.default_rng(seed)
    try:
        if setting.part == "spheres":
            return _pose_errors(setting, rng)
        assert data is not None
        return _room_errors(setting, data, rng)
    except UndeterminedError:
        return None


def _pose_errors(setting: Setting, rng: np.random.Generator) -> Figures:
    """Of the second and third pose relative to the first, averaged. The mirror twin is no error."""
    scene, truth = two_spheres()
    found = _poses(setting.disturbance.observed(truth, rng), setting.method)
    mine, true = ([poses[0].inverse() @ pose for pose in poses[1:]] for poses in (found, scene.display_poses))
    flip = np.array([1, 1, np.sign(mine[1].translation[2] * true[1].translation[2])])
    mine = [Pose(pose.rotation * np.outer(flip, flip), pose.translation * flip) for pose in mine]
    errors = [_placement_errors(*pair) for pair in zip(mine, true, strict=True)]
    return {name: (errors[0][name] + errors[1][name]) / 2 for name in errors[0]}


def _poses(seen: Correspondences, method: str) -> Sequence[Pose]:
    if method == "closed form":
        few, roots = thinned(seen, 1000), [(Pose.identity(), *root) for root in closed_form(seen.display_xy)]
        return min(roots, key=lambda root: rms(Collinearity(few, root).residuals(root)))
    return relative_poses(seen) if method == "paper" else pipeline.calibrate(seen, method=method).display_poses


def _room_errors(setting: Setting, data: Path, rng: np.random.Generator) -> Figures:
    true_camera, true_pose, truth = in_room(data, setting.part, setting.disturbance, rng)
    seen = setting.disturbance.observed(truth, rng)
    camera, camera_from_room, pixels, points, normals = _solve_room(seen, setting.method)
    mine, true = matching(pixels, truth)
    relative = 100 * np.abs(camera.matrix - true_camera.matrix)[:2] / np.maximum(true_camera.matrix[:2], 1)
    return {
        **dict(zip(("fu", "fv", "u0", "v0"), relative[[0, 1, 0, 1], [0, 1, 2, 2]].tolist(), strict=True)),
        **_placement_errors(camera_from_room, true_pose),
        "shift": float(norm(setting.disturbance.pixel_shift(CAMERA.project(truth.points))).mean()),
        "points": 1e3 * rms(norm(points[mine] - truth.points[true])),
        "normals": float(_degrees(normals[mine], truth.normals[true]).mean()),
    }


def _solve_room(seen: Correspondences, method: str) -> tuple[Camera, Pose, Array, Array, Array]:
    """The camera, `camera_from_room`, and the pixels, points and normals. The walls' poses are given."""
    if method in ("rays", "surface"):
        result = pipeline.reconstruct(seen, method=method, display_poses=walls())
        rig, surface = result.calibration, (result.pixels, result.points, result.normals)
    elif method.startswith("paper"):
        rig = paper.calibrate(seen, display_poses=walls())
        surface = (seen.pixels, *paper.surface_points(seen, rig))
        if method == "paper, triangulated":
            points = triangulated_points(rig.camera, seen.pixels, fit_rays(seen, rig.display_poses))
            surface = (seen.pixels, points, surface[2])
    else:
        return _stage(seen, method)
    return rig.camera, rig.display_poses[0] @ walls()[0].inverse(), *surface


def _stage(seen: Correspondences, name: str) -> tuple[Camera, Pose, Array, Array, Array]:
    """As `_solve_room`, for L, EL or TR. All three triangulate their points."""
    rays = fit_rays(seen, walls())
    fit = (linear if name == "L" else focal_search)(seen.pixels, rays, seen.image_size)
    if name == "TR":
        fit = refine(fit, seen.pixels, rays, triangulated_points)
    rays = rays.moved(fit.pose)
    points = triangulated_points(fit.camera, seen.pixels, rays)
    return fit.camera, fit.pose, seen.pixels, points, bisect(points, rays)


def _placement_errors(found: Pose, true: Pose) -> Figures:
    gap = float(norm(found.translation - true.translation))
    return {
        "R": float(np.degrees((true @ found.inverse()).angle)),
        "T_deg": float(_degrees(found.translation, true.translation)),
        "T_mm": 1e3 * gap,
        "T_pct": 100 * gap / float(norm(true.translation)),
    }


def _degrees(a: Array, b: Array) -> Array:
    return np.degrees(np.arctan2(norm(np.cross(a, b)), dot(a, b)))
