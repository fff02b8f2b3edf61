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
from mirror_recon.geometry.lines import homogeneous
from mirror_recon.geometry.pose import Pose

MIN_PIXELS = 18
"""The poses need 12 rays, and the line projection matrix 17."""


def relative_poses(data: Correspondences) -> tuple[Pose, ...]:
    """`first_from_display` for each pose, or their mirror twin, from pixels that see three poses or more.

    The closed form solves the three poses that share the most pixels. Further poses are placed on the known rays.
    """
    triple = _best_triple(data.seen)
    three = data.at_poses(triple)
    placed = dict(zip(triple, _three_poses(three.select(three.seen.all(0))), strict=True))
    while len(placed) < data.pose_count:
        _place_one_more(data, placed)
    poses = tuple(placed[0].inverse() @ placed[index] for index in range(data.pose_count))
    for _ in range(2):
        poses = polish(thinned(in_line(data, poses), 10_000), poses)
    return poses


def in_line(data: Correspondences, poses: tuple[Pose, ...]) -> Correspondences:
    """Without the pixels whose points are far out of line, such as inter-reflections."""
    return data.select(typical(fit_rays(data, poses).scatter, 1e-5 * max(data.display_size)))


def typical(misses: Array, negligible: float) -> Array:
    """(N,) whether each of (N,) distances is no gross outlier."""
    return misses <= 6 * np.nanmedian(misses) + negligible


def thinned(data: Correspondences, count: int) -> Correspondences:
    """At most `count` of the pixels, drawn repeatably."""
    return data.select(np.sort(np.random.default_rng(0).permutation(len(data.pixels))[:count]))


def _best_triple(seen: Array) -> list[int]:
    busiest = np.argsort(-seen.sum(1), kind="stable")[:12]
    return list(max(combinations(sorted(busiest.tolist()), 3), key=lambda triple: seen[list(triple)].all(0).sum()))


def _three_poses(data: Correspondences) -> tuple[Pose, ...]:
    """The root of the closed form that is the most collinear after a short polish."""
    if len(data.pixels) < MIN_PIXELS:
        raise _no_overlap()
    data = data.select(_nearly_affine(data.display_xy))
    few = thinned(data, 400)
    roots = [polish(few, (Pose.identity(), *root), steps=25) for root in closed_form(data.display_xy)]
    misses = [rms(Collinearity(few, root).residuals(root)) for root in roots]
    if not np.isfinite(misses).any():
        raise UndeterminedError(
            "The paper's closed form finds no display poses: the display moved without turning, or the part is flat "
            "or one ball. Tilt the display between poses, give --display-poses, or use --method surface."
        )
    return roots[int(np.nanargmin(misses))]


def _nearly_affine(xy: Array) -> Array:
    """(N,) false for gross outliers, which wreck a linear solve. Two points of a ray fix its third, almost affinely."""
    design = homogeneous(np.hstack([xy[0], xy[2]]))
    keep = np.ones(len(design), bool)
    for _ in range(5):
        keep = typical(norm(design @ np.linalg.lstsq(design[keep], xy[1, keep], rcond=None)[0] - xy[1]), 1e-6)
    return keep


def _place_one_more(data: Correspondences, placed: dict[int, Pose]) -> None:
    known = data.at_poses(list(placed))
    on_known_rays = data.seen & (known.seen.sum(0) >= 2)
    on_known_rays[list(placed)] = False
    index = int(on_known_rays.sum(1).argmax())
    shared = on_known_rays[index]
    if shared.sum() < MIN_PIXELS:
        raise _no_overlap()
    rays, xy = fit_rays(known.select(shared), list(placed.values())), data.display_xy[index, shared]
    keep = _nearly_affine(np.stack([rays.points[0, :, :2], xy, rays.points[2, :, :2]]))
    placed[index] = pose_from_rays(rays.points[1, keep], rays.directions[keep], xy[keep])


def _no_overlap() -> UndeterminedError:
    return UndeterminedError(
        "The display poses share too few pixels to be tied together, and the paper's method handles one station "
        "only. Give --display-poses, or use --method surface."
    )
