"""Which zone each point and each defect lies in."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mirror_recon.arrays import Array, norm
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.defects.defect import WRONG_HOLES, Defect
from mirror_recon.inspection.defects.search import Search
from mirror_recon.inspection.form.sight import first_hits, visible_edges
from mirror_recon.inspection.recipe.areas import first_holding
from mirror_recon.inspection.recipe.recipe import IGNORED, MARGIN, Recipe

IN_IGNORED, IN_MARGIN = -1, -2
"""Labels. 0 is elsewhere, and the zones count from 1."""

_OF_OUTLINE = (*WRONG_HOLES, "extra hole", "broken outline", "excess material")
"""The kinds that an edge margin does not excuse. A hole or a tab may be narrower than two margins."""
_EDGE_STEPS = 4  # to a margin, which is then exact to 1 %


class Zoning:
    """A recipe's areas, on a part that lies at `camera_from_part`.

    Attributes:
        names: Indexed by label.
    """

    def __init__(self, recipe: Recipe, camera_from_part: Pose) -> None:
        self.recipe, self.camera_from_part = recipe, camera_from_part
        self.names = (*recipe.zone_names, MARGIN, IGNORED)
        self._inverse, self._edges = camera_from_part.inverse(), None
        if recipe.edge_margin and recipe.nominal:
            spacing = recipe.edge_margin / _EDGE_STEPS
            self._edges = KDTree(visible_edges(recipe.nominal, self._inverse.translation, spacing))

    def labels(self, points: Array, margin: bool = True) -> Array:
        """(N,) of (N, 3) points in the camera frame."""
        recipe, points = self.recipe, self._inverse.apply(points)
        labels = first_holding([zone.area for zone in recipe.zones], points)
        if margin and self._edges:
            labels[np.isfinite(self._edges.query(points, distance_upper_bound=recipe.edge_margin)[0])] = IN_MARGIN
        labels[first_holding(recipe.ignore, points) > 0] = IN_IGNORED
        return labels

    def applied(self, search: Search, measurement: Measurement, judged: int) -> Search:
        """With each defect's zones, and without the stray losses in ignored areas. So many points are `judged`."""
        defects = tuple(self._placed(defect, measurement) for defect in search.defects)
        if not (search.stray_share and search.missing is not None and self.recipe.nominal):
            return search._replace(defects=defects)
        rays = measurement.calibration.camera.rays(np.argwhere(search.missing)[:, ::-1])
        depths = first_hits(self.recipe.nominal, self._inverse.translation, rays @ self.camera_from_part.rotation)
        known = np.isfinite(depths)
        counting = len(rays) - int(np.sum(self.labels(rays[known] * depths[known, None]) < 0))
        # It is not known which of the losses are strays. So all of them are taken to lie where they count.
        strays = min(search.stray_share * (len(measurement.points) + len(rays)), counting)
        return search._replace(defects=defects, stray_share=strays / max(judged + counting, 1))

    def _placed(self, defect: Defect, measurement: Measurement) -> Defect:
        places = np.vstack([defect.position, places_of(defect, measurement)])
        labels = np.unique(self.labels(places, margin=defect.kind not in _OF_OUTLINE))
        counting = labels[labels >= 0] if labels.max() >= 0 else labels
        return replace(defect, zones=tuple(self.names[label] for label in counting))


def places_of(defect: Defect, measurement: Measurement) -> Array:
    """(M, 3) all that it may cover. A wavy patch need not be round, so it is given twice its diameter."""
    if defect.places is not None:
        return defect.places
    return measurement.points[norm(measurement.points - defect.position) < max(defect.diameter, defect.length)]


def is_ignored(defect: Defect) -> bool:
    """Whether none of it lies where the part is judged."""
    return bool(defect.zones) and set(defect.zones) <= {IGNORED, MARGIN}
