"""What ties a verdict to its part, and lets it be compared with another scan of it."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import datetime, timezone

import numpy as np

from mirror_recon.arrays import Array, dot, norm
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.raster import Raster
from mirror_recon.inspection.recipe.form import Form
from mirror_recon.inspection.recipe.recipe import Recipe

_TRIED, _MOST_PROBES = 400, 32
_SAME_PLACE_PX = 3


def _now() -> str:
    return datetime.now(timezone.utc).isoformat(timespec="milliseconds")


@dataclass(frozen=True, eq=False)
class Record:
    """A text that is not known is empty, and a pose None.

    Attributes:
        serial, recipe: As they were given.
        time: Of the inspection, in ISO 8601 and UTC.
        recipe_sha256, nominal_sha256, calibration_sha256: Of their files. The last is known once that is written.
        alignment: The recipe's.
        camera_from_part: The part's frame.
        base_from_camera: The robot's.
        box: (2, 3) the least and the greatest coordinates of the points in the part's frame.
        probes: (P, 6) at places that depend on the nominal alone: x, y and z in the part's frame, the deviation, its
            uncertainty and its tolerance or NaN, in metres.
    """

    serial: str = ""
    recipe: str = ""
    time: str = field(default_factory=_now)
    recipe_sha256: str = ""
    nominal_sha256: str = ""
    calibration_sha256: str = ""
    alignment: str = ""
    camera_from_part: Pose | None = None
    base_from_camera: Pose | None = None
    box: Array | None = None
    probes: Array | None = None

    @property
    def shows_part_frame(self) -> bool:
        """Whether people are told places in the part's frame, in which they wrote the recipe, or in the camera's."""
        return bool(self.recipe and self.camera_from_part)

    def shown(self, position: Array) -> Array:
        """A (3,) position of the camera frame in that frame."""
        return self.camera_from_part.inverse().apply(position) if self.recipe and self.camera_from_part else position

    @classmethod
    def of(
        cls, measurement: Measurement, recipe: Recipe, form: Form, serial: str, base_from_camera: Pose | None
    ) -> Record:
        """Of an inspection that is made now."""
        pose = form.comparison.camera_from_nominal if form.comparison else recipe.camera_from_part
        points = pose.inverse().apply(measurement.points[:: 1 + len(measurement.points) // 50_000]) if pose else None
        return cls(
            serial,
            recipe.name,
            recipe_sha256=recipe.sha256,
            nominal_sha256=recipe.nominal.mesh.sha256 if recipe.nominal else "",
            alignment=recipe.alignment if form.comparison else "fixture" if pose else "",
            camera_from_part=pose,
            base_from_camera=base_from_camera,
            box=None if points is None else np.array([points.min(0), points.max(0)]),
            probes=_probes(measurement, recipe, form),
        )


def _probes(measurement: Measurement, recipe: Recipe, form: Form) -> Array | None:
    comparison, camera = form.comparison, measurement.calibration.camera
    if not (comparison and recipe.nominal and measurement.dense and form.sigma is not None):
        return None
    samples, pose, raster = recipe.nominal.samples, comparison.camera_from_nominal, Raster.of(measurement)
    places, normals = samples.points[:_TRIED], samples.normals[:_TRIED] @ pose.rotation.T
    points = pose.apply(places)
    cells = np.nan_to_num(np.rint(camera.project(points) - raster.origin))[:, ::-1]
    index = raster.index[tuple(np.clip(cells, 0, np.subtract(raster.index.shape, 1)).astype(int).T)]
    near = norm(np.cross(measurement.points[index] - points, normals)) < _SAME_PLACE_PX * points[:, 2] / camera.fx
    found = (index >= 0) & near & (dot(normals, measurement.normals[index]) > 0.9) & comparison.judged[index]
    places, index = places[found][:_MOST_PROBES], index[found][:_MOST_PROBES]
    tolerances = np.array([recipe.tolerance(name) or np.nan for name in recipe.zone_names])
    limits = tolerances[0 * index if form.labels is None else form.labels[index]]
    return np.column_stack([places, comparison.deviation[index], form.sigma[index], limits])
