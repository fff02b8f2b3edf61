"""A robot as a ruler: the display's measured moves must be as long as those that the robot reports."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.optimize import least_squares

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.geometry.pose import Pose, nearest_rotation
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.scaling import rescaled

ROBOT_ACCURACY_M = 5e-5
"""The least that a reported position is taken to be off by. More is assumed if the moves disagree by more."""
_ARM_M = 0.5
"""The ratio of a robot's error in position to that in orientation."""
_LOOSE = 1.0
"""Metres and radians: a prior that only holds what the moves leave free, such as the mount on a rail."""
_MOST_STEPS = 20
"""The scale settles in a few. What the moves leave free would creep on for hundreds."""
_WORST_SIGMA = 0.01
"""A guess at the picture's size is as good."""
_WORST_MISFIT_M = 0.01
"""No robot is this far off."""


def scale_by_robot(
    calibration: Calibration, base_from_flange: Sequence[Pose], accuracy: float = ROBOT_ACCURACY_M
) -> Calibration:
    """The calibration with the scale that a robot's travel gives it.

    Args:
        calibration: A rig whose display poses were estimated, and not given.
        base_from_flange: For each display pose, that of anything to which the display is fixed, in any one frame.
        accuracy: Metres by which such a pose is off along each axis, at least.

    Raises:
        BadInputError: The poses do not belong to the display's.
        UndeterminedError: The display hardly travelled.
    """
    measured, count = calibration.display_poses, 6 * len(calibration.display_poses)
    if len(base_from_flange) != len(measured):
        raise BadInputError(
            f"There are {len(measured)} display poses and {len(base_from_flange)} of the robot. Give one each."
        )
    noise = np.diag(np.resize(np.repeat([accuracy / _ARM_M, accuracy], 3), count) ** 2)
    if calibration.covariance is not None:
        noise += calibration.covariance[-count:, -count:]
    whiten = np.linalg.inv(np.linalg.cholesky(noise))
    camera_from_base = _rough_base(calibration, base_from_flange)
    mount = (camera_from_base @ base_from_flange[0]).inverse() @ measured[0]

    def misfit(x: Array) -> Array:
        """Of the log of the scale, and of a turn and a shift of the base and of the mount."""
        base, held = Pose.from_rotvec(x[1:4], x[4:7]) @ camera_from_base, mount @ Pose.from_rotvec(x[7:10], x[10:])
        reported = (base @ flange @ held for flange in base_from_flange)
        gaps = [
            np.r_[(seen @ said.inverse()).rotvec, seen.translation - said.translation / np.exp(x[0])]
            for seen, said in zip(measured, reported, strict=True)
        ]
        return np.r_[whiten @ np.concatenate(gaps), x / _LOOSE]

    best = least_squares(misfit, np.zeros(13), ftol=1e-4, max_nfev=_MOST_STEPS)
    excess = max(2 * best.cost / max(count - len(best.x), 1), 1) ** 0.5
    if excess * accuracy > _WORST_MISFIT_M:
        raise BadInputError(
            "The robot's poses and the measured display poses disagree at any scale. Check their order and their unit, "
            "and that neither display nor camera came loose."
        )
    sigma = excess * float(np.linalg.norm(np.linalg.pinv(best.jac)[0]))
    if sigma > _WORST_SIGMA:
        raise UndeterminedError(
            f"The robot's travel gives the scale only to {100 * sigma:.2g} %. Add poses that move the display far "
            "without turning it, or set the scale on a ball."
        )
    return rescaled(calibration, float(np.exp(best.x[0])), "robot", sigma)


def _rough_base(rig: Calibration, base_from_flange: Sequence[Pose]) -> Pose:
    """`camera_from_base`, from the axes of the turns, and from the moves as if the flange held the display's middle."""
    middle = np.array([*rig.screen.size, 0]) / 2
    held = [replace(pose, translation=pose.apply(middle)) for pose in rig.display_poses]

    def motions(poses: Sequence[Pose]) -> Array:
        turns = [_ARM_M * (pose @ poses[0].inverse()).rotvec for pose in poses]
        return np.array([*turns, *(pose.translation - poses[0].translation for pose in poses)])

    rotation = nearest_rotation(motions(held).T @ motions(base_from_flange))
    return Pose(rotation, held[0].translation - rotation @ base_from_flange[0].translation)
