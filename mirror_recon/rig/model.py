"""A calibrated rig."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.display import FLAT, Bow

SHARED_PARAMETERS = ("fx", "fy", "cx", "cy", "k1", "k2", "p1", "p2", "k3", "bow_xx", "bow_yy", "bow_xy")
POSE_PARAMETERS = ("rx", "ry", "rz", "tx", "ty", "tz")


@dataclass(frozen=True, eq=False)
class Calibration:
    """The camera, and where the display stood.

    Attributes:
        camera: The intrinsics.
        display_poses: `camera_from_display` for each of K poses, in input order.
        bow: The screen's departure from a plane.
        covariance: (12 + 6 K, 12 + 6 K), over `SHARED_PARAMETERS` and then each pose's `POSE_PARAMETERS`.
            A pose's error (r, t) is in the camera frame: the rotation becomes exp(r) R, the translation T + t.
            None means that the calibration is taken as exact.
        display_size: The picture's (width, height) in metres that the calibration holds for, if recorded.
        warnings: What the solver noticed.
        statistics: Plain numbers and text about the fit, ready for JSON and YAML.
    """

    camera: Camera
    display_poses: tuple[Pose, ...]
    bow: Bow = FLAT
    covariance: Array | None = None
    display_size: tuple[float, float] | None = None
    warnings: tuple[str, ...] = ()
    statistics: dict[str, Any] = field(default_factory=dict)
