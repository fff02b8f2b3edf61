"""Find where a scan lies on its nominal, with no guess.

Smooth parts have no features to match. So one point of the scan is tried at every place on the nominal and at every
turn about its normal. Ever fewer of these poses are refined, ever more exactly.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array, dot, norm, rms, unit
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.fits import tangent_frames
from mirror_recon.inspection.form.facets import bent_faces
from mirror_recon.inspection.form.nominal import Nominal, Samples

_TURNS = 24
_POINTS = 12_000
_OUTLINE = 0.01
"""An overhang of this share of the scan's radius weighs as much as a typical distance from the surface."""


@dataclass(frozen=True, eq=False)
class _Contact:
    """How N points lie to the nominal: (N,) heights above it and overhangs, and the (N, 3) gradients of both."""

    heights: Array
    upwards: Array
    overhang: Array
    outwards: Array


_Touch = Callable[[Array, Array], _Contact]


@dataclass(frozen=True, eq=False)
class _Scan:
    """(N, 3) points about their centre, and their normals, in random order. `radius` is the points' RMS length."""

    points: Array
    normals: Array
    radius: float

    def touch(self, poses: Array, count: int, touch: _Touch) -> tuple[Array, _Contact]:
        """The first `count` points at (H, 3, 4) poses, as (H, count, 3), and their contact, as (H, count, ...)."""
        turns = poses[..., :3].transpose(0, 2, 1)
        points, normals = self.points[:count] @ turns + poses[:, None, :, 3], self.normals[:count] @ turns
        flat = vars(touch(points.reshape(-1, 3), normals.reshape(-1, 3))).values()
        return points, _Contact(*(values.reshape(*points.shape[:2], *values.shape[1:]) for values in flat))


def align(measurement: Measurement, nominal: Nominal) -> Pose:
    """`camera_from_nominal` that brings the two surfaces closest, and keeps the scan within the nominal's outline."""
    chosen = np.random.default_rng(0).permutation(spread(len(measurement.points), _POINTS))
    centre = measurement.points[chosen].mean(0)
    points = measurement.points[chosen] - centre
    scan = _Scan(points, measurement.normals[chosen], rms(norm(points)))
    roughly = partial(_touch_samples, nominal.samples.thinned(scan.radius / 14, 3000, 40_000))
    on_flat_faces, on_bent_faces = (partial(_touch_faces, nominal, bent) for bent in (False, True))

    poses = _every_pose(scan, measurement.piece[chosen], nominal.samples.thinned(scan.radius / 6, 500, 3000))
    poses = _ranked(poses, scan, 4, roughly, 0.03)[: min(len(poses) // 6, 5000)]
    poses = _ranked(poses, scan, 24, roughly, 0.02)[:250]
    poses = _ranked(_refined(poses, scan, 60, roughly, 10), scan, 150, roughly, 3e-4)
    poses = _ranked(_refined(_distinct(poses, scan, 20), scan, 150, on_flat_faces, 10), scan, 400, on_flat_faces, 1e-5)
    finalists = [_refined(pose[None], scan, 1500, on_bent_faces, 6) for pose in _distinct(poses, scan, 3)]
    best = min(finalists, key=lambda pose: _costs(pose, scan, 3000, on_bent_faces, 1e-6)[0])
    best = _refined(best, scan, _POINTS, on_bent_faces, 8)[0]
    return (Pose(best[:, :3], best[:, 3]) @ Pose(np.eye(3), -centre)).inverse()


def _every_pose(scan: _Scan, piece: Array, places: Samples) -> Array:
    """(H, 3, 4) poses that put a point in the middle of the scan's largest piece on each of the `places`."""
    main = np.flatnonzero(piece == np.bincount(piece).argmax())
    middle = main[np.argsort(norm(scan.points[main] - scan.points[main].mean(0)))[0]]
    around = main[np.argsort(norm(scan.points[main] - scan.points[middle]))[:7]]
    own = tangent_frames(unit(np.median(scan.normals[around], 0)))
    turns = Rotation.from_rotvec(np.arange(_TURNS)[:, None] * [0, 0, 2 * np.pi / _TURNS]).as_matrix()
    rotations = tangent_frames(places.normals)[:, None] @ turns @ own.T
    translations = places.points[:, None] - rotations @ scan.points[middle]
    return np.concatenate([rotations, translations[..., None]], -1).reshape(-1, 3, 4)


def _touch_samples(samples: Samples, points: Array, normals: Array) -> _Contact:
    nearest = samples.nearest(points, normals)
    gap, upwards = points - samples.points[nearest], samples.normals[nearest]
    heights = dot(gap, upwards)
    aside = gap - heights[:, None] * upwards
    distance = norm(aside) + 1e-30
    return _Contact(heights, upwards, np.maximum(distance - 1.5 * samples.spacing, 0), aside / distance[:, None])


def _touch_faces(nominal: Nominal, bent: bool, points: Array, normals: Array) -> _Contact:
    footing = nominal.footing(points, normals)
    rise, slope = bent_faces(nominal, footing, normals) if bent else (0.0, 0.0)
    upwards = nominal.normals[footing.faces] - slope
    return _Contact(footing.heights - rise, upwards, footing.overhang, nominal.outwards(footing))


def _costs(poses: Array, scan: _Scan, count: int, touch: _Touch, resolution: float) -> Array:
    """(H,) mean log distance from the nominal. Distances under `resolution` times the radius are all alike."""
    _, contact = scan.touch(poses, count, touch)
    return np.log(np.square(contact.heights) + np.square(contact.overhang) + (resolution * scan.radius) ** 2).mean(1)


def _ranked(poses: Array, scan: _Scan, count: int, touch: _Touch, resolution: float) -> Array:
    """Best first, without those that are several times as far off as the best."""
    costs = _costs(poses, scan, count, touch, resolution)
    return poses[np.argsort(costs)][: np.sum(costs < costs.min() + 2.5)]


def _distinct(poses: Array, scan: _Scan, most: int) -> Array:
    """The first `most` of the poses that differ from all before them."""
    kept: list[Array] = []
    while len(poses) and len(kept) < most:
        kept.append(poses[0])
        change = poses - poses[0]
        poses = poses[norm(change[..., 3]) / scan.radius + np.linalg.norm(change[..., :3], axis=(1, 2)) > 0.1]
    return np.stack(kept)


def _refined(poses: Array, scan: _Scan, count: int, touch: _Touch, rounds: int) -> Array:
    """Robust Gauss-Newton steps on all (H, 3, 4) poses at once."""
    for _ in range(rounds):
        points, contact = scan.touch(poses, count, touch)
        steps = _steps((points - poses[:, None, :, 3]) / scan.radius, contact, scan.radius)
        turns = Rotation.from_rotvec(steps[:, 3:]).as_matrix()
        poses = np.concatenate([turns @ poses[..., :3], poses[..., 3:] + scan.radius * steps[:, :3, None]], -1)
        if np.abs(steps).max() < 1e-5:
            break
    return poses


def _steps(arms: Array, contact: _Contact, radius: float) -> Array:
    """(H, 6) shifts in radii and turns in radians, about the centres from which the (H, N, 3) `arms` are measured."""
    heights, overhang = contact.heights / radius, contact.overhang / radius
    typical = 1.48 * np.median(np.abs(heights), 1, keepdims=True) + 1e-7
    inside = 1 / (1 + np.square(overhang / _OUTLINE))
    # The outline settles what the shape leaves open: a flat or a sphere slides along itself.
    rows = (
        (contact.upwards, heights, inside / (typical**2 + np.square(heights / 4))),
        (contact.outwards, overhang, (overhang > 0) / (_OUTLINE**2 + np.square(overhang / 4))),
    )
    normal, gradient = np.eye(6) * arms.shape[1] * 0.3, np.zeros((len(arms), 6, 1))
    for directions, misfits, weights in rows:
        jacobian = np.concatenate([directions, np.cross(arms, directions)], -1)
        weighted = (jacobian * weights[..., None]).transpose(0, 2, 1)
        normal, gradient = normal + weighted @ jacobian, gradient + weighted @ misfits[..., None]
    steps = -np.linalg.solve(normal, gradient)[..., 0]
    return steps / np.maximum(norm(steps) / 0.25, 1)[:, None]
