"""First guesses of display poses, before anything is known of the camera.

A pose is six numbers here: a rotation vector and the position of the display's centre, in the unit of `Probes`.
"""

from __future__ import annotations

from itertools import product

import numpy as np
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array
from mirror_recon.calibration.initial.probes import Probes
from mirror_recon.calibration.initial.rays import CandidateRays, candidate_rays, rotations
from mirror_recon.geometry.pose import nearest_rotation
from mirror_recon.geometry.vectors import direction, inner
from mirror_recon.robust.multistart import distinct, minimise
from mirror_recon.robust.reweighting import reweighted_fit

_TWIN = np.tile([-1, -1, 1, 1, 1, -1], 2)
"""Mirrors two poses in the first display's plane. No constraint between the displays can tell the two apart."""
APART = 0.05  # radians or screens: solutions that are closer lead to the same minimum
DISTANCES = (0.08, 8.0)  # screens from the part to a display
_TRAVEL = (0.05, 0.8)  # screens from the nearest pose to the farthest
_TILT, _SLANT = 0.15, 0.2  # radians, RMS: between poses that were set by hand, and of the light on the screen


def triple_rays(probes: Probes, poses: Array, bow: Array | None = None) -> CandidateRays:
    """The rays in the first display's frame, given (B, 12) poses of the second and the third."""
    poses = np.concatenate([np.zeros((len(poses), 6)), poses], 1).reshape(-1, 3, 6)
    return candidate_rays(probes, rotations(poses[..., :3]), poses[..., 3:], bow)


def relative_poses(probes: Probes, effort: int) -> Array:
    """(H, 12) poses of two displays in the frame of the first that put the probes on lines, with their twins."""
    few, many = probes.thinned(24 if probes.slopes is not None else 60), probes.thinned(200)
    starts = _parallel_planes(many, np.random.default_rng(effort), 12 * (1 + effort))
    found, _ = minimise(lambda poses: triple_rays(few, poses).residuals, starts, 24, keep=6 * (1 + effort))
    found = _one_twin(found)
    found = found[distinct(found, 3 + effort, APART)]
    found, quality = minimise(lambda poses: triple_rays(many, poses).residuals, found, 12)
    found = _one_twin(found[quality <= (3 + 30 * effort) * quality[0]])
    found = found[distinct(found, 2 + effort, APART)]
    return np.concatenate([found, found * _TWIN])


def _one_twin(poses: Array) -> Array:
    """(B, 12) poses with the shortest rotation vectors, and the display that is farthest away at positive z."""
    poses = poses.reshape(-1, 2, 6).copy()
    poses[..., :3] = Rotation.from_rotvec(poses[..., :3].reshape(-1, 3)).as_rotvec().reshape(-1, 2, 3)
    farthest = poses[np.arange(len(poses)), np.abs(poses[..., 5]).argmax(1), 5]
    return poses.reshape(-1, 12) * np.where(farthest[:, None] < 0, _TWIN, 1)


def _parallel_planes(probes: Probes, rng: np.random.Generator, count: int) -> Array:
    """(count, 12) starts: parallel displays, turned and spaced as the data suggest, at random scales and slants."""
    first, *others = probes.xy - np.median(probes.xy, axis=1, keepdims=True)
    options = []
    # Between parallel planes the map is symmetric. That gives the turn, but for half a revolution.
    turns = [_symmetric_turn(first, other) for other in others]
    for halves in product((0, np.pi), repeat=2):
        angles = np.add(turns, halves)
        second, third = (xy @ rotations(np.array([0, 0, a]))[:2, :2].T for xy, a in zip(others, angles, strict=True))
        design, target = (second - first).reshape(-1, 1), (third - first).reshape(-1, 1)
        ratio = float(_robust_fit(design, target)[0, 0])
        options.append((np.median(np.abs(design * ratio - target)) / np.hypot(1, ratio), angles, ratio))
    options.sort(key=lambda option: option[0])
    starts = np.zeros((count, 2, 6))
    for number, start in enumerate(starts):
        _, angles, ratio = options[(0, 0, 0, 1, 0, 1, 2, 3)[number % 8]]
        heights = np.array([1, ratio]) / np.ptp([0, 1, ratio]) * np.exp(rng.uniform(*np.log(_TRAVEL)))
        tilts = Rotation.from_rotvec(rng.normal(0, _TILT * (number >= 3), (2, 3)) * [1, 1, 0.3])
        turn = tilts * Rotation.from_rotvec(angles[:, None] * [0, 0, 1])
        middles = np.c_[np.median(probes.xy, axis=1), np.zeros(3)]
        heading = np.r_[rng.normal(0, _SLANT * (number >= 3), 2), 1]
        start[:, :3], start[:, 3:] = turn.as_rotvec(), middles[0] + heights[:, None] * heading - turn.apply(middles[1:])
    return starts.reshape(count, 12)


def _symmetric_turn(source: Array, target: Array) -> float:
    """The angle by which (N, 2) `target` must turn for the linear map from `source` to become symmetric."""
    (a, c), (b, d) = _robust_fit(np.c_[source, np.ones(len(source))], target)[:2]
    return float(np.arctan2(b - c, a + d))


def _robust_fit(design: Array, target: Array) -> Array:
    """(C, D) coefficients for a (N, C) design and (N, D) targets with outliers."""
    return reweighted_fit(design, np.nan_to_num(target, posinf=0, neginf=0), 8, power=2)[0]


def pose_on_rays(xy: Array, points: Array, headings: Array) -> Array:
    """The (6,) pose at which a display shows (N, 2) points to rays from (3, N) points along unit headings."""
    axis, rng = direction(np.median(headings, axis=1)), np.random.default_rng(0)
    middle, starts = np.median(xy, axis=0), []
    for distance in np.repeat(np.geomspace(*DISTANCES, 10), 4):
        normal = direction(axis + rng.normal(0, _SLANT, 3))
        spots = points + headings * (
            (distance + normal @ (np.median(points, axis=1)[:, None] - points)) / (normal @ headings)
        )
        centre = np.median(spots, axis=1)
        along = _robust_fit(xy - middle, spots.T - centre)
        turn = nearest_rotation(np.c_[along.T, normal * 1e3 * np.abs(along).max()])
        starts.append(np.r_[Rotation.from_matrix(turn).as_rotvec(), centre - turn[:, :2] @ middle])

    def residuals(poses: Array) -> Array:
        axes = rotations(poses[:, :3]).transpose(2, 1, 0)[..., None]
        origin = points[:, None] - poses[:, 3:].T[..., None]
        slope = inner(headings[:, None], axes[2])
        length = np.where(slope > 0, -inner(origin, axes[2]) / slope, np.nan)
        spots = origin + np.where(length > 0, length, np.nan) * headings[:, None]
        return np.stack([inner(spots, axes[0]), inner(spots, axes[1])]) - xy.T[:, None]

    return minimise(residuals, np.array(starts), 30, keep=10)[0][0]
