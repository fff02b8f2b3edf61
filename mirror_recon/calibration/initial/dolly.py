"""Starts along the valley in which a gently curved part leaves the focal length and its own distance."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from mirror_recon.arrays import Array, unit
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.display import FLAT
from mirror_recon.rig.model import Calibration

_FOCAL_LENGTHS = (0.9, 2.0, 4.5)  # in image widths: wide, normal and long


def dolly_rigs(rig: Calibration, points: Array) -> list[Calibration]:
    """`rig` with other lenses, each from as far as shows the part's (N, 3) points at the same size and place."""
    middle = np.median(points[np.isfinite(points).all(1)], axis=0)
    pixel, rigs = rig.camera.project(middle), []
    for widths in _FOCAL_LENGTHS:
        camera = Camera.centred(rig.camera.size, widths * max(rig.camera.size))
        ray = camera.rays(pixel)
        turn = Pose.from_rotvec(np.cross(unit(middle), unit(ray)))
        move = Pose(turn.rotation, ray * middle[2] * camera.fx / rig.camera.fx - turn.apply(middle))
        rigs.append(replace(rig, camera=camera, bow=FLAT, display_poses=tuple(move @ p for p in rig.display_poses)))
    return rigs
