"""The rig in which the part is a flat mirror. If that fits, other fits are no more than accidents."""

from __future__ import annotations

import cv2
import numpy as np

from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration

_BENT = 2e-3  # of the screen: what a lens and a bow bend the picture in a flat mirror by
_LEAST_SHARE = 0.7  # of the samples that must fit a homography; the rest may be outliers


def flat_rig(samples: Samples, camera: Camera | None) -> Calibration | None:
    """One of the many rigs with a flat mirror, or None if the pictures of the display are plainly not flat ones.

    In a flat mirror the camera sees the display's mirror image, so this is an ordinary camera calibration.
    """
    seen, tolerance = samples.seen, 3 * float(np.nanmedian(samples.sigma)) + _BENT * max(samples.seen.display_size)
    screens, pictures = [], []
    for xy, visible in zip(seen.display_xy, seen.visible, strict=True):
        some = np.flatnonzero(visible)[spread(int(visible.sum()), 60)]
        homography = cv2.findHomography(seen.pixels[some], xy[some], cv2.LMEDS)[0] if len(some) >= 8 else None
        if homography is None:
            return None
        close = (
            np.linalg.norm(cv2.perspectiveTransform(seen.pixels[None, some], homography)[0] - xy[some], axis=1)
            < tolerance
        )
        if close.mean() < _LEAST_SHARE:
            return None
        screens.append(np.pad(xy[some[close]], ((0, 0), (0, 1))).astype(np.float32))
        pictures.append(seen.pixels[some[close]].astype(np.float32))
    guess = camera or Camera.centred(seen.image_size, 2.0 * max(seen.image_size))
    flags = cv2.CALIB_USE_INTRINSIC_GUESS | cv2.CALIB_FIX_ASPECT_RATIO | cv2.CALIB_ZERO_TANGENT_DIST
    flags |= cv2.CALIB_FIX_K1 | cv2.CALIB_FIX_K2 | cv2.CALIB_FIX_K3 | cv2.CALIB_FIX_PRINCIPAL_POINT
    flags |= cv2.CALIB_FIX_FOCAL_LENGTH if camera else 0
    try:
        _, matrix, _, turns, shifts = cv2.calibrateCamera(
            screens, pictures, seen.image_size, guess.matrix, np.zeros(5), flags=flags
        )
    except cv2.error:
        return None
    images = [Pose.from_rotvec(np.ravel(turn), np.ravel(shift)) for turn, shift in zip(turns, shifts, strict=True)]
    # Any mirror between the camera and the images will do.
    nearest = min(float(image.apply(screen)[:, 2].min()) for image, screen in zip(images, screens, strict=True))
    normal = np.array([0.4, 0, 0.84**0.5])
    mirror, shift = np.eye(3) - 2 * np.outer(normal, normal), 1.2 * nearest * normal[2] * normal
    poses = tuple(Pose(mirror @ image.rotation * [1, 1, -1], mirror @ image.translation + shift) for image in images)
    return Calibration(
        camera or Camera.centred(seen.image_size, float(matrix[0, 0])), poses, display_size=seen.display_size
    )
