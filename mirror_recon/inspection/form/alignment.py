"""Find where a scan lies on its nominal, with no guess.

Smooth parts have no features to match. So one point of the scan is tried at every place on the nominal and at every
turn about its normal. Ever fewer of these poses are refined by ICP, ever more exactly.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array, dot, norm, rms, unit
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.fits import tangent_frames
from mirror_recon.inspection.form.icp import Icp, Level, touch_faces, touch_samples
from mirror_recon.inspection.form.nominal import Nominal, Samples
from mirror_recon.inspection.form.outline import find_outline

_POINTS, _EDGES = 12_000, 2000
"""The most that are used. More would not change the pose."""
_FORM_ERROR, _OF_TOLERANCE = 4e-5, 0.05
"""The least error of form that a real part is taken to have, in radii of the scan, and its most as a share of the
tolerance. A pose that the surface prefers by less is left to the outline."""
_TURNS = 24
_PLACES = (1 / 6, 500, 3000)
"""The spacing of the places that are tried, in radii of the scan, and their least and greatest number. With `_TURNS`,
one pose then lies within a seventh of a radius of the true one, from where ICP converges."""
_ROUGH_SAMPLES = (1 / 14, 3000, 40_000)
"""Likewise for the samples that stand for the nominal while there are many poses."""
_FAR_WORSE = 2.5
"""A pose that costs this much more than the best is 3.5 times as far off, and is given up."""
_DISTINCT = 0.1
"""In radii and radians. Poses closer than this would converge to the same one."""
_TIE = 0.1
"""Poses whose costs differ by less fit alike: 3 % of the outline, or a tenth of the tolerance, tells them apart."""
_AROUND = 7
"""The points whose median gives the normal at the one that is tried everywhere."""


def align(measurement: Measurement, nominal: Nominal, tolerance: float | None = None) -> Pose:
    """`camera_from_nominal` that brings the surfaces closest. The outline fixes what they leave open.

    The `tolerance` in metres bounds how far the surfaces part for the outline's sake.
    """
    return best_fits(measurement, nominal, tolerance)[0]


def best_fits(
    measurement: Measurement, nominal: Nominal, tolerance: float | None = None, near: Pose | None = None
) -> list[Pose]:
    """As `align`, and then other poses that fit as well. With a pose that it is `near`, only the nearest of them."""
    icp, centre, chosen = _prepared(measurement, nominal, tolerance, np.arange(len(measurement.points)))
    places, samples = (nominal.samples.thinned(icp.radius * step, *count) for step, *count in (_PLACES, _ROUGH_SAMPLES))
    rough = partial(Level, partial(touch_samples, samples))
    flat, bent = (partial(Level, partial(touch_faces, nominal, bend)) for bend in (False, True))
    # Each stage has about the same work: as the poses get fewer, they get more points, and a finer resolution.
    poses = _every_pose(icp, measurement.piece[chosen], places)
    poses = _best(poses, icp, rough(points=4, edges=0, resolution=0.03, blur=0.04), min(len(poses) // 6, 5000))
    poses = _best(poses, icp, rough(points=24, edges=8, resolution=0.02, blur=0.04), 250)
    poses = icp.refined(poses, rough(points=60, edges=24, resolution=0.02, blur=0.03), rounds=10)
    poses = _best(poses, icp, rough(points=150, edges=60, resolution=3e-4, blur=0.01), 20, distinct=True)
    poses = icp.refined(poses, flat(points=150, edges=100, resolution=3e-4, blur=0.01), rounds=10)
    poses = _best(poses, icp, flat(points=400, edges=400, resolution=1e-5, blur=0.003), 3, distinct=True)
    if near:
        hint = icp.refined(_matrix(near, centre), rough(points=150, edges=60, resolution=0.02, blur=0.03), rounds=10)
        poses = np.vstack([poses, icp.refined(hint, flat(points=150, edges=100, resolution=3e-4, blur=0.01), 10)])
    # Finer than a real part's form, a plain back would fit the most of a plate better than its chamfered front does.
    fine = bent(points=1500, edges=500, resolution=icp.form_error, blur=0.003)
    finalists = [icp.refined(pose[None], fine, rounds=6) for pose in poses]

    def cost(pose: Array, resolution: float = fine.resolution) -> float:
        return float(np.sum(icp.costs(pose, replace(fine, points=3000, edges=_EDGES, resolution=resolution))))

    best, *others = sorted(finalists, key=cost)
    unimportant = icp.form_error / _OF_TOLERANCE / 4
    tied = [best, *(pose for pose in others if cost(pose, unimportant) < cost(best, unimportant) + _TIE)]
    if near:
        tied = [min(tied, key=lambda pose: float(_apart(pose, _matrix(near, centre), icp.radius)[0]))]
    best = icp.refined(tied[0], _finest(nominal), rounds=8)
    rivals = [pose for pose in tied[1:] if _apart(pose, best, icp.radius)[0] > _DISTINCT]
    return [_pose(pose, centre) for pose in (best, *rivals)]


def refit(
    measurement: Measurement, nominal: Nominal, tolerance: float | None, start: Pose, among: Array, robust: bool = True
) -> Pose:
    """From a `start` close by, the fit of the points that an (N,) mask picks. The outline fixes the rest."""
    icp, centre, _ = _prepared(measurement, nominal, tolerance, np.flatnonzero(among))
    icp = icp if robust else replace(icp, kernel=np.inf)
    return _pose(icp.refined(_matrix(start, centre), _finest(nominal), rounds=8), centre)


def refit_sigma(measurement: Measurement, nominal: Nominal, tolerance: float | None, pose: Pose, among: Array) -> Array:
    """(N,) metres along the normals by which the `pose` of a least-squares `refit` may be off at each point."""
    icp, centre, chosen = _prepared(measurement, nominal, tolerance, np.flatnonzero(among))
    sigma, normals = rms(measurement.form_sigma[chosen]), measurement.normals @ pose.rotation
    covariance = replace(icp, kernel=np.inf).covariance(_matrix(pose, centre), _finest(nominal), sigma)
    motions = np.hstack([icp.radius * normals, np.cross((measurement.points - centre) @ pose.rotation, normals)])
    return np.sqrt(np.maximum(dot(motions @ covariance, motions), 0))


def _finest(nominal: Nominal) -> Level:
    return Level(partial(touch_faces, nominal, True), _POINTS, _EDGES, resolution=1e-6, blur=0)


def _prepared(
    measurement: Measurement, nominal: Nominal, tolerance: float | None, among: Array
) -> tuple[Icp, Array, Array]:
    """The problem for the points of these indices, the (3,) centre of the scan, and the indices of those it uses."""
    whole = measurement.points[spread(len(measurement.points), _POINTS)]
    chosen = np.random.default_rng(0).permutation(among[spread(len(among), _POINTS)])
    centre, outline = whole.mean(0), find_outline(measurement, _EDGES)
    points, outline = measurement.points[chosen] - centre, replace(outline, points=outline.points - centre)
    radius = rms(norm(whole - centre))
    form_error = min(_FORM_ERROR, _OF_TOLERANCE * (tolerance or np.inf) / radius)
    return Icp(points, measurement.normals[chosen], outline, radius, nominal.rims, form_error), centre, chosen


def _matrix(camera_from_nominal: Pose, centre: Array) -> Array:
    """(1, 3, 4) as `Icp` has it."""
    pose = camera_from_nominal.inverse() @ Pose(np.eye(3), centre)
    return np.column_stack([pose.rotation, pose.translation])[None]


def _pose(matrix: Array, centre: Array) -> Pose:
    return (Pose(matrix[0, :, :3], matrix[0, :, 3]) @ Pose(np.eye(3), -centre)).inverse()


def _apart(poses: Array, other: Array, radius: float) -> Array:
    """(H,) in radii and radians."""
    change = poses - other
    return norm(change[..., 3]) / radius + np.linalg.norm(change[..., :3], axis=(1, 2))


def _every_pose(icp: Icp, piece: Array, places: Samples) -> Array:
    """(H, 3, 4) poses that put a point in the middle of the scan's largest piece on each of the `places`."""
    main = np.flatnonzero(piece == np.bincount(piece).argmax())
    middle = main[np.argmin(norm(icp.points[main] - icp.points[main].mean(0)))]
    around = main[np.argsort(norm(icp.points[main] - icp.points[middle]))[:_AROUND]]
    own = tangent_frames(unit(np.median(icp.normals[around], 0)))
    turns = Rotation.from_rotvec(np.arange(_TURNS)[:, None] * [0, 0, 2 * np.pi / _TURNS]).as_matrix()
    rotations = tangent_frames(places.normals)[:, None] @ turns @ own.T
    translations = places.points[:, None] - rotations @ icp.points[middle]
    return np.concatenate([rotations, translations[..., None]], -1).reshape(-1, 3, 4)


def _best(poses: Array, icp: Icp, level: Level, most: int, *, distinct: bool = False) -> Array:
    """By turns the best with the outline and the best without it, since a clamp or a mask may have shaped the scan."""
    surface, outline = icp.costs(poses, level)
    costs = np.stack([surface + outline, surface])
    ranks = np.argsort(np.argsort(costs, kind="stable")) + np.array([[0], [0.5]])
    ranks[costs > costs.min(1, keepdims=True) + _FAR_WORSE] = np.inf
    poses = poses[np.argsort(ranks.min(0))[: np.isfinite(ranks).any(0).sum()]]
    if not distinct:
        return poses[:most]
    kept: list[Array] = []
    while len(poses) and len(kept) < most:
        kept.append(poses[0])
        poses = poses[_apart(poses, poses[0], icp.radius) > _DISTINCT]
    return np.stack(kept)
