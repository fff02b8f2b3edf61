"""Where the part lies, by the recipe's alignment: a best fit, a fit of its datums, or the fixture's pose."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.form.alignment import best_fits, refit, refit_sigma
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.recipe.areas import first_holding
from mirror_recon.inspection.recipe.recipe import Recipe
from mirror_recon.inspection.reference_scan import ReferenceScan
from mirror_recon.inspection.wording import length

_FEWEST_POINTS = 30  # in a datum, and outside the ignored areas
_ENOUGH = 20_000  # points to compare two poses by
_MOST_RELABELLED = 0.1
"""Of an area's points. Two poses that differ by more put it in different places, and not only its rim."""
_UNSEATED_PX = 2.0  # a part that has slid further in its fixture has its zones elsewhere


@dataclass(frozen=True, eq=False)
class Placement:
    """Each pose is `camera_from_part`.

    Attributes:
        pose: By which the form is judged and the zones are placed.
        best_fit: By which defects are sought, so that a part that sits badly has no false ones.
        sigma: (N,) metres of uncertainty in a deviation, under this alignment.
        doubts: Why the pose may not be the recipe's. Nothing can be concluded from it then.
    """

    pose: Pose
    best_fit: Pose
    sigma: Array
    doubts: tuple[str, ...]


def place(measurement: Measurement, nominal: Nominal, recipe: Recipe) -> Placement:
    """Align the scan as the recipe says."""
    reference, tolerance = nominal if isinstance(nominal, ReferenceScan) else None, recipe.finest_tolerance
    near = recipe.camera_from_part or (reference.camera_from_part if reference else None)
    best, *rivals = best_fits(measurement, nominal, tolerance, near)
    doubts = list(_ambiguity(measurement, recipe, best, rivals))
    if recipe.ignore:
        kept = first_holding(recipe.ignore, best.inverse().apply(measurement.points)) == 0
        best = refit(measurement, nominal, tolerance, best, kept) if kept.sum() >= _FEWEST_POINTS else best
    placement = Placement(best, best, measurement.form_sigma, ())
    if recipe.alignment == "datums":
        placement = _on_datums(measurement, nominal, recipe, placement)
    elif recipe.alignment == "fixture" and near:
        placement = Placement(near, best, measurement.sigma, tuple(_unseated(measurement, near, best, tolerance)))
    sigma = np.hypot(placement.sigma, reference.sigma(recipe.alignment == "fixture")) if reference else placement.sigma
    return replace(placement, sigma=sigma, doubts=(*doubts, *placement.doubts))


def _ambiguity(measurement: Measurement, recipe: Recipe, best: Pose, rivals: Sequence[Pose]) -> Iterator[str]:
    points = measurement.points[spread(len(measurement.points), _ENOUGH)]
    for area in (*(zone.area for zone in recipe.zones), *recipe.ignore, *recipe.datums):
        own, *others = (area.holds(pose.inverse().apply(points)) for pose in (best, *rivals))
        if any((own ^ other).sum() > _MOST_RELABELLED * (own | other).sum() for other in others):
            yield (
                f"The nominal fits the scan in several poses, which put `{area.name}` in different places. "
                "Give the recipe a rough `camera_from_part`."
            )
            return


def _on_datums(measurement: Measurement, nominal: Nominal, recipe: Recipe, start: Placement) -> Placement:
    pose = start.pose
    for _ in range(2):  # the first fit moves the areas to where they belong
        points = pose.inverse().apply(measurement.points)
        usable = (first_holding(recipe.ignore, points) == 0) & _on_part(measurement, nominal, points, pose)
        members = [area.holds(points) & usable for area in recipe.datums]
        unseen = [
            f"Datum `{area.name}` holds only {held.sum()} points. Add display poses that light it, or enlarge it."
            for area, held in zip(recipe.datums, members, strict=True)
            if held.sum() < _FEWEST_POINTS
        ]
        if unseen:
            return replace(start, doubts=tuple(unseen))
        among = np.any(members, 0)
        pose = refit(measurement, nominal, recipe.finest_tolerance, pose, among, robust=False)
    levered = refit_sigma(measurement, nominal, recipe.finest_tolerance, pose, among)
    return replace(start, pose=pose, sigma=np.hypot(measurement.form_sigma, levered))


def _on_part(measurement: Measurement, nominal: Nominal, points: Array, pose: Pose) -> Array:
    """(N,) the points of the pieces that lie on the nominal, and so of no fixture. `points` are in its frame."""
    piece = measurement.piece
    some = np.union1d(spread(len(piece), _ENOUGH), np.unique(piece, return_index=True)[1])
    footing = nominal.footing(points[some], measurement.normals[some] @ pose.rotation)
    on = (footing.overhang == 0) & (np.abs(footing.heights) < 0.05 * nominal.size)
    return (np.bincount(piece[some], on) > np.bincount(piece[some]) / 2)[piece]


def _unseated(measurement: Measurement, fixture: Pose, best: Pose, tolerance: float | None) -> Iterator[str]:
    some = spread(len(measurement.points), _ENOUGH)
    points, normals = measurement.points[some], measurement.normals[some]
    slid = float(norm(np.cross((fixture @ best.inverse()).apply(points) - points, normals)).max())
    if slid > _UNSEATED_PX * points[:, 2].mean() / measurement.calibration.camera.fx + (tolerance or 0):
        yield f"The part lies up to {length(slid, 2)} beside its place. Seat it again, or correct `camera_from_part`."
