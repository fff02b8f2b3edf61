"""What viewer.js draws: the surface on a coarse grid, the defects and the rig, about the surface's centre."""

from __future__ import annotations

import base64
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from mirror_recon.arrays import Array, norm, unit
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.raster import Raster
from mirror_recon.rig.model import Calibration

_MOST_CELLS = 70_000
_FULL_SCALE = 32_000
_CORNERS = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]])
_NUDGE = np.array([1e-9, 1e-9, 0])
"""Gives a direction to the cross product of parallel vectors."""


def scene_data(measurement: Measurement, raster: Raster, defects: Sequence[Defect]) -> dict[str, Any]:
    """The scene, ready for JSON. Lengths are in radii of the surface."""
    stride = int(np.ceil(np.sqrt(raster.index.size / _MOST_CELLS)))
    index = raster.index[::stride, ::stride]
    shown = raster.index[raster.filled][::stride]
    low, high = measurement.points[shown].min(0), measurement.points[shown].max(0)
    centre, radius = (low + high) / 2, max(float(norm(high - low)) / 2, 1e-6)
    normal = unit(measurement.normals[shown].mean(0))

    def placed(points: Array) -> list[Any]:
        return np.round((points - centre) / radius, 4).tolist()

    rig = measurement.calibration
    lines = _rig_lines(rig, centre)
    return {
        "columns": index.shape[1],
        "stride": stride,
        "points": _packed((measurement.points[index] - centre) / radius * _FULL_SCALE),
        "normals": _packed(measurement.normals[index] * _FULL_SCALE),
        "pieces": _packed(np.where(index < 0, -1, measurement.piece[index] % _FULL_SCALE)),
        "fullScale": _FULL_SCALE,
        "defects": [
            {"at": placed(defect.position), "size": max(defect.diameter, defect.length) / radius} for defect in defects
        ],
        "rig": [{"label": label, "kind": kind, "points": placed(points)} for label, kind, points in lines],
        "surfaceView": _surface_view(normal).tolist(),
        "rigView": _rig_view(rig, centre).tolist(),
    }


def _packed(values: Array) -> str:
    return base64.b64encode(np.clip(np.rint(values), -32767, 32767).astype("<i2").tobytes()).decode()


def _rig_lines(rig: Calibration, part: Array) -> list[tuple[str, str, Array]]:
    """A label, a kind and (M, 3) points in the camera frame for each polyline."""
    frame = rig.camera.rays(_CORNERS * rig.camera.size - 0.5) * 0.2 * part[2]
    lines = [("Camera", "camera", np.vstack([[np.zeros(3), a, b] for a, b in pairwise(frame)]))]
    lines.append(("", "ray", np.array([np.zeros(3), part])))
    outline = np.column_stack([_CORNERS * (rig.display_size or (0, 0)), np.zeros(len(_CORNERS))])
    for count, pose in enumerate(rig.display_poses):
        lines.append((f"Pose {count}", "display", pose.apply(outline)))
        lines.append(("", "ray", np.array([part, display_centre(rig, pose)])))
    return lines


def display_centre(rig: Calibration, pose: Pose) -> Array:
    """(3,) the middle of the picture in the camera frame."""
    return pose.apply(np.array([*(rig.display_size or (0, 0)), 0]) / 2)


def _looking(forward: Array, right: Array) -> Array:
    """(3, 3) rows right, down and forward of a view."""
    down = unit(np.cross(forward, right) + _NUDGE)
    return np.array([np.cross(down, forward), down, forward])


def _surface_view(normal: Array) -> Array:
    """The same way up as the maps, and from a little below, so that the shape shows."""
    turn = Pose.from_rotvec([-0.6, 0, 0]) @ Pose.from_rotvec([0, 0, -0.18])
    return turn.rotation @ _looking(-normal, np.array([1.0, 0, 0]))


def _rig_view(rig: Calibration, part: Array) -> Array:
    """From beside the plane in which the light travels."""
    towards_display = display_centre(rig, rig.display_poses[0]) - part
    side = unit(np.cross(part, towards_display) + _NUDGE)
    return Pose.from_rotvec([0.3, 0.3, 0]).rotation @ _looking(side, unit(part))
