"""Refuse inputs that do not belong together, before any work is done on them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import is_dense
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration

METHODS = ("surface", "rays", "paper")


def chosen_method(seen: Correspondences, method: str | None) -> tuple[str, bool]:
    """The method to use, and whether the capture is dense. Scattered pixels have no neighbours to fuse with."""
    if method not in (None, *METHODS):
        raise BadInputError(f"There is no method {method!r}. Choose one of {', '.join(METHODS)}.")
    if not seen.visible.any():
        raise UndeterminedError(
            "No pixel sees the display. Turn the part or the display until the camera sees the patterns in the part."
        )
    dense = is_dense(seen.pixels)
    return method if method in ("rays", "paper") else "surface" if dense else "rays", dense


def check_known(seen: Correspondences, camera: Camera | None, display_poses: Sequence[Pose] | None) -> None:
    """What the user knows must be of this capture."""
    if camera and tuple(camera.size) != tuple(seen.image_size):
        raise BadInputError(
            "The camera was calibrated at {}x{} pixels, but the images have {}x{}. Use a calibration made with the "
            "same resolution, binning and region of interest.".format(*camera.size, *seen.image_size)
        )
    if display_poses is not None and len(display_poses) != seen.pose_count:
        raise BadInputError(
            f"{len(display_poses)} display poses are given, but the capture has {seen.pose_count}. "
            "Give one for each pose of the capture, in the same order."
        )


def check_calibratable(seen: Correspondences, poses_known: bool) -> None:
    """A ray needs two points, and unknown poses a third to test it."""
    if seen.pose_count < (2 if poses_known else 3):
        raise UndeterminedError(
            f"{seen.pose_count} display pose{'s do' if seen.pose_count > 1 else ' does'} not determine the camera and "
            "the display's poses. Capture three or more, or give a calibration of the rig (--calibration)."
        )


def anchors_of(anchor: ArrayLike | None) -> Array | None:
    """(A, 3) u, v and depth from one triple, several, or a flat list of them. None if there are none."""
    if anchor is None:
        return None
    malformed = BadInputError("An anchor is three numbers. Give u, v and the depth in metres for each.")
    try:
        values = np.asarray(anchor, float)
    except (TypeError, ValueError) as problem:
        raise malformed from problem
    if values.size % 3 or values.shape[1:] not in ((), (3,)):
        raise malformed
    anchors = values.reshape(-1, 3)
    if not (np.isfinite(anchors).all() and (anchors[:, 2] > 0).all()):
        raise BadInputError("The anchor's depth is not a positive number. Give u, v and the depth in metres.")
    if len(np.unique(np.rint(anchors[:, :2]), axis=0)) < len(anchors):
        raise BadInputError("Two anchors are at the same pixel. Give each pixel one depth.")
    return anchors if len(anchors) else None


def check_measurable(seen: Correspondences, rig: Calibration, method: str, anchor: Array | None) -> None:
    """The rig must be this capture's, and something must give the depth."""
    check_known(seen, rig.camera, rig.display_poses)
    stated = np.divide(rig.display_size or np.nan, rig.scale.factor)
    if rig.display_size and not np.allclose(stated, seen.display_size, rtol=1e-5, atol=0):
        raise BadInputError(
            "The calibration is for a display of {:g}x{:g} m, but the capture's is {:g}x{:g} m. "
            "Correct the size, or calibrate again.".format(*stated, *seen.display_size)
        )
    if anchor is None and seen.pose_count == 1:
        raise UndeterminedError(
            "One display pose does not determine the depth. Give the depth of one pixel (--anchor U V Z), "
            "or capture more poses."
        )
    if anchor is None:
        return
    if seen.pose_count > 1:
        raise BadInputError(f"An anchor is for a single pose, and {seen.pose_count} give the depth. Leave it out.")
    if method != "surface":
        raise BadInputError("An anchor needs --method surface and a dense capture, as it integrates the normals.")
