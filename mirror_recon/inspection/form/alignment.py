"""Find where a scan lies on its nominal, with no guess.

Smooth parts have no features to match. So one point of the scan is tried at every place on the nominal and at every
turn about its normal. Ever fewer of these poses are refined by ICP, ever more exactly.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array, norm, rms, unit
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
_AROUND = 7
"""The points whose median gives the normal at the one that is tried everywhere."""


def align(measurement: Measurement, nominal: Nominal, tolerance: float | None = None) -> Pose:
    """`camera_from_nominal` that brings the surfaces closest. The outline fixes what they leave open.

    The `tolerance` in metres bounds how far the surfaces part for the outline's sake.
    """
    chosen = np.random.default_rng(0).permutation(spread(len(measurement.points), _POINTS))
    centre, outline = measurement.points[chosen].mean(0), find_outline(measurement, _EDGES)
    points, outline = measurement.points[chosen] - centre, replace(outline, points=outline.points - centre)
    radius = rms(norm(points))
    form_error = min(_FORM_ERROR, _OF_TOLERANCE * (tolerance or np.inf) / radius)
    icp = Icp(points, measurement.normals[chosen], outline, radius, nominal.rims, form_error)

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
    # Finer than a real part's form, a plain back would fit the most of a plate better than its chamfered front does.
    fine = bent(points=1500, edges=500, resolution=icp.form_error, blur=0.003)
    finalists = [icp.refined(pose[None], fine, rounds=6) for pose in poses]
    best = min(finalists, key=lambda pose: np.sum(icp.costs(pose, replace(fine, points=3000, edges=_EDGES))))
    best = icp.refined(best, replace(fine, points=_POINTS, edges=_EDGES, blur=0), rounds=8)[0]
    return (Pose(best[:, :3], best[:, 3]) @ Pose(np.eye(3), -centre)).inverse()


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
        change = poses - poses[0]
        poses = poses[norm(change[..., 3]) / icp.radius + np.linalg.norm(change[..., :3], axis=(1, 2)) > _DISTINCT]
    return np.stack(kept)
