"""All of the display's poses in the frame of one of them, from the correspondences alone."""

from __future__ import annotations

from itertools import combinations

import numpy as np

from mirror_recon.arrays import Array, norm, rms
from mirror_recon.calibration.paper.collinearity import Collinearity, polish
from mirror_recon.calibration.paper.incident_rays import fit_rays
from mirror_recon.calibration.paper.plane_poses import closed_form, pose_from_rays
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.lines import homogeneous
from mirror_recon.geometry.pose import Pose

MIN_PIXELS = 18
"""The poses need 12 rays, and the line projection matrix 17."""


def relative_poses(data: Correspondences, start: tuple[Pose, ...] | None = None) -> tuple[Pose, ...]:
    """`first_from_display` for each pose, or their mirror twin, from pixels that see three poses or more.

    The closed form solves the three poses that share the most pixels. Further poses are placed on the known rays.
    A `start`, in any frame, takes the place of both steps. Then all poses are polished together.
    """
    order = _placing_order(data.visible)
    if start is None:
        ordered = data.at_poses(order)
        placed = _three_poses(ordered.at_poses([0, 1, 2]))
        while len(placed) < len(order):
            placed += (_next_pose(ordered, placed),)
        start = tuple(placed[index] for index in np.argsort(order))
    poses = tuple(start[0].inverse() @ pose for pose in start)
    for count, steps in ((1000, 30), (10_000, 6)):
        poses = polish(thinned(in_line(data, poses), count), poses, steps)
    return poses


def in_line(data: Correspondences, poses: tuple[Pose, ...]) -> Correspondences:
    """Without the pixels whose points are far out of line, such as inter-reflections."""
    return data.select(typical(fit_rays(data, poses).scatter, 1e-5 * max(data.display_size)))


def typical(residuals: Array, negligible: float) -> Array:
    """(N,) whether each of (N,) distances is no gross outlier."""
    return residuals <= 6 * np.nanmedian(residuals) + negligible


def thinned(data: Correspondences, count: int) -> Correspondences:
    """At most `count` of the pixels."""
    return data.select(spread(len(data.pixels), count))


def _placing_order(seen: Array) -> list[int]:
    """The three poses that share the most pixels, then always the one that the most known rays reach."""
    busiest = sorted(np.argsort(-seen.sum(1), kind="stable")[:12].tolist())
    order = list(max(combinations(busiest, 3), key=lambda triple: seen[list(triple)].all(0).sum()))
    fewest = seen[order].all(0).sum()
    while len(order) < len(seen):
        shared = (seen & (seen[order].sum(0) >= 2)).sum(1)
        shared[order] = -1
        order.append(int(shared.argmax()))
        fewest = min(fewest, shared.max())
    if fewest < MIN_PIXELS:
        raise UndeterminedError(
            "Some display poses share too few pixels with the rest, and the paper's method cannot tie several "
            "stations together. Give --display-poses, or use --method surface."
        )
    return order


def _three_poses(data: Correspondences) -> tuple[Pose, ...]:
    """The root of the closed form that is the most collinear after a short polish."""
    data = data.select(np.flatnonzero(data.visible.all(0)))
    data = data.select(_consistent(data.display_xy))
    few = thinned(data, 400)
    roots = [polish(few, (Pose.identity(), *root), steps=25) for root in closed_form(data.display_xy)]
    residuals = [rms(Collinearity(few, root).residuals(root)) for root in roots]
    if not np.isfinite(residuals).any():
        raise UndeterminedError(
            "The paper's closed form finds no display poses: two of them are parallel, or the part is flat "
            "or one ball. Tilt the display between poses, give --display-poses, or use --method surface."
        )
    return roots[int(np.nanargmin(residuals))]


def _consistent(xy: Array) -> Array:
    """(N,) false for gross outliers among (3, N, 2) points, which would wreck a linear solve.

    Two points of a ray fix its third: nearly as an affine function, and very nearly as a quadratic one.
    """
    affine = homogeneous(np.hstack([xy[0], xy[2]]))
    rows, columns = np.triu_indices(5)
    keep = np.ones(len(affine), bool)
    for design in [affine] * 3 + [affine[:, rows] * affine[:, columns]] * 3:
        keep = typical(norm(design @ np.linalg.lstsq(design[keep], xy[1, keep], rcond=None)[0] - xy[1]), 1e-6)
    return keep if keep.sum() >= MIN_PIXELS else np.ones_like(keep)


def _next_pose(data: Correspondences, placed: tuple[Pose, ...]) -> Pose:
    """The pose of `data` that follows those already placed."""
    known = data.at_poses(list(range(len(placed))))
    shared = data.visible[len(placed)] & (known.visible.sum(0) >= 2)
    rays, xy = fit_rays(known.select(shared), placed), data.display_xy[len(placed), shared]
    keep = _consistent(np.stack([rays.points[0, :, :2], xy, rays.points[2, :, :2]]))
    return pose_from_rays(rays.points[1, keep], rays.directions[keep], xy[keep])
