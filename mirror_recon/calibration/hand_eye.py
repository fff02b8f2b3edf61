"""A display on a robot's flange, watched by a camera that is fixed in the robot's base frame.

At each pose, camera_from_display = inverse(base_from_camera) @ base_from_flange @ flange_from_display.
Both sides are uncertain: the left as its calibration says, and the right by the robot's own scatter,
which is estimated from how well the two agree.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag, eigh, null_space

from mirror_recon.arrays import Array, rms
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.geometry.pose import Pose, cross_matrix, nearest_rotation
from mirror_recon.geometry.scale import Scale
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.display import FLAT, Bow
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import difference, with_errors

_LEAST_TURN = np.radians(1.0)  # RMS; less is within what a robot's own error can be
_WORST_TURN_SIGMA = np.radians(2.0)  # beyond it, the linearised error bars do not hold
_WORST_MISFIT = (np.radians(1.0), 0.01)  # radians and metres: no robot is this far off
_WARN_SHIFT_SIGMA = 0.005  # metres: a ruler places a mount as well
_WARN_SCALE = 0.002  # a millimetre on a monitor, which a tape measure resolves
_ADVICE = "Use five poses or more that tilt the display by 10 degrees or more about two different axes."


@dataclass(frozen=True, eq=False)
class HandEye:
    """What turns flange poses into a calibration.

    Attributes:
        flange_from_display: Where the display is mounted.
        base_from_camera: Where the camera's optical frame stands.
        camera, bow, display_size, display_terms, scale, repeatability: As in `Calibration`.
        covariance: Over `Calibration.parameters` and the errors of the two poses above, in that order.
            An error (r, t) is in the flange or the base frame: the rotation becomes exp(r) R, the translation T + t.
        robot_sigma: The error of a flange pose that the robot reports, per axis, in radians and in metres.
        warnings: What the calibration and this solver noticed.
        statistics: Plain numbers about the fit.
    """

    flange_from_display: Pose
    base_from_camera: Pose
    camera: Camera
    bow: Bow = FLAT
    display_size: tuple[float, float] | None = None
    covariance: Array = field(default_factory=lambda: np.zeros((24, 24)))
    robot_sigma: tuple[float, float] = (0.0, 0.0)
    warnings: tuple[str, ...] = ()
    statistics: dict[str, Any] = field(default_factory=dict)
    display_terms: Mapping[str, float] = field(default_factory=dict)
    scale: Scale = field(default_factory=Scale)
    repeatability: tuple[float, float] | None = None

    @classmethod
    def of(cls, mounts: Calibration, robot_sigma: tuple[float, float] = (0.0, 0.0)) -> HandEye:
        """The inverse of `mounts`. No covariance counts as zero."""
        mounts = mounts.lasting()
        shared, size = vars(mounts).copy(), len(mounts.parameters) + 12
        del shared["capture"], shared["capture_terms"]
        shared["covariance"] = np.zeros((size, size)) if mounts.covariance is None else mounts.covariance
        display, camera = shared.pop("display_poses")
        return cls(display, camera, robot_sigma=robot_sigma, **shared)

    @property
    def mounts(self) -> Calibration:
        """A calibration with the two mounts in place of display poses."""
        shared = {name: value for name, value in vars(self).items() if name in Calibration.__annotations__}
        return Calibration(display_poses=(self.flange_from_display, self.base_from_camera), **shared)

    def calibration(self, base_from_flange: Sequence[Pose]) -> Calibration:
        """The rig with the flange at these poses. Its covariance includes the robot's scatter."""
        (poses, by_mounts, by_robot), shared = _predict(self, base_from_flange), len(self.mounts.parameters)
        spread = block_diag(np.eye(shared), by_mounts)
        covariance = spread @ self.covariance @ spread.T
        covariance[shared:, shared:] += _robot_covariance(by_robot, self.robot_sigma)
        return replace(self.mounts, display_poses=poses, covariance=covariance, statistics={})


def solve_hand_eye(calibration: Calibration, base_from_flange: Sequence[Pose]) -> HandEye:
    """Generalised least squares, from a calibration and the flange's pose at each of its display poses.

    Raises:
        UndeterminedError: The flange did not turn about two axes.
        BadInputError: The flange poses do not belong to the display poses.
    """
    _check_motions(calibration, base_from_flange)
    calibration = calibration.lasting()
    shared = len(calibration.parameters)
    size = shared + 6 * len(base_from_flange)
    measured = np.zeros((size, size)) if calibration.covariance is None else calibration.covariance
    mounts = _closed_form(calibration.display_poses, base_from_flange)
    result = HandEye.of(replace(calibration, display_poses=mounts, covariance=None))
    for _ in range(3):
        poses, by_mounts, by_robot = _predict(result, base_from_flange)
        misfit = difference(calibration, replace(calibration, display_poses=poses))[shared:]
        sigma = _robot_sigma(misfit, by_mounts, measured[shared:, shared:], by_robot)
        noise = measured + block_diag(np.zeros((shared, shared)), _robot_covariance(by_robot, sigma))
        weight = np.linalg.inv(noise[shared:, shared:])
        gain = np.linalg.solve(by_mounts.T @ weight @ by_mounts, by_mounts.T @ weight)
        result = HandEye.of(with_errors(result.mounts, np.r_[np.zeros(shared), gain @ misfit]))
    # What the mounts cannot explain also tells of the camera's error, as far as the two are correlated.
    unexplained = weight - weight @ by_mounts @ gain
    update = np.vstack([-noise[:shared, shared:] @ unexplained, gain])
    response = np.hstack([np.eye(shared + 12, shared), update])
    result = HandEye.of(with_errors(result.mounts, np.r_[update[:shared] @ misfit, np.zeros(12)]))
    result = replace(result, covariance=response @ noise @ response.T, robot_sigma=sigma)
    return _judged(result, calibration, misfit, unexplained)


def _check_motions(calibration: Calibration, base_from_flange: Sequence[Pose]) -> None:
    count = len(calibration.display_poses)
    if len(base_from_flange) != count:
        raise BadInputError(f"There are {count} display poses and {len(base_from_flange)} flange poses. Give one each.")
    rotations = np.array([pose.rotation for pose in base_from_flange])
    # How far each direction of the flange swings, RMS. A shift along one that never does fits either mount.
    swings = np.linalg.svd((rotations - rotations.mean(0)).reshape(-1, 3), compute_uv=False) / np.sqrt(count)
    if count < 3:
        cause = f"it takes three poses, and there are {count}"
    elif swings[0] < _LEAST_TURN:
        cause = "the flange hardly turned, so the display could sit anywhere on it"
    elif swings[2] < _LEAST_TURN:
        cause = "the flange turned about one axis only, so the display could sit anywhere along that axis"
    else:
        return
    raise UndeterminedError(f"The robot's motions do not determine the hand-eye calibration: {cause}. {_ADVICE}")


def _closed_form(camera_from_display: Sequence[Pose], base_from_flange: Sequence[Pose]) -> tuple[Pose, Pose]:
    """X and Z of B X = Z C: the rotations from a Kronecker product (Shah 2013), then the translations."""
    pairs = list(zip(base_from_flange, camera_from_display, strict=True))
    left, _, right = np.linalg.svd(sum(np.kron(flange.rotation, display.rotation) for flange, display in pairs))
    estimates = np.stack([right[0], left[:, 0]]).reshape(2, 3, 3)
    x, z = nearest_rotation(estimates * np.sign(np.linalg.det(estimates[0])))
    system = np.vstack([np.hstack([flange.rotation, -np.eye(3)]) for flange, _ in pairs])
    gaps = np.concatenate([z @ display.translation - flange.translation for flange, display in pairs])
    shifts = np.linalg.lstsq(system, gaps, rcond=None)[0]
    return Pose(x, shifts[:3]), Pose(z, shifts[3:])


def _predict(hand_eye: HandEye, base_from_flange: Sequence[Pose]) -> tuple[tuple[Pose, ...], Array, Array]:
    """K display poses, and their derivatives: (6 K, 12) by the mounts' errors and (6 K, 6 K) by the robot's."""
    camera_from_base = hand_eye.base_from_camera.inverse()
    poses, by_mounts, by_robot = [], [], []
    for reported in base_from_flange:
        flange = camera_from_base @ reported
        display = flange @ hand_eye.flange_from_display
        poses.append(display)
        by_mounts.append(
            [_lever(flange.rotation, np.zeros(3)), -_lever(camera_from_base.rotation, display.translation)]
        )
        by_robot.append(_lever(np.eye(3), display.translation - flange.translation))
    return tuple(poses), np.block(by_mounts), block_diag(*by_robot)


def _lever(camera_from_frame: Array, arm: Array) -> Array:
    """(6, 6) a display's error per small turn and shift along a frame's axes, about a pivot that is `arm` from it."""
    return np.block(
        [[camera_from_frame, np.zeros((3, 3))], [-cross_matrix(arm) @ camera_from_frame, camera_from_frame]]
    )


def _robot_covariance(by_robot: Array, sigma: tuple[float, float]) -> Array:
    scaled = by_robot * np.resize(np.repeat(sigma, 3), len(by_robot))
    return scaled @ scaled.T


def _robot_sigma(misfit: Array, by_mounts: Array, measured: Array, by_robot: Array) -> tuple[float, float]:
    """The robot's scatter in radians and metres: the posterior RMS, given the misfit that no mounts can remove.

    Three poses leave only six numbers, and the most likely scatter would often be far too small.
    The prior knows nothing of its size, and expects the ratio of shift to turn to be about an arm's length.
    """
    contrasts = null_space(by_mounts.T)
    turns = np.geomspace(1e-6, 1.0, 120)
    ratios = np.geomspace(0.03, 8.0, 9)
    log_posterior = []
    for ratio in ratios:
        robot = contrasts.T @ _robot_covariance(by_robot, (1.0, ratio)) @ contrasts
        own, axes = eigh(contrasts.T @ measured @ contrasts, robot)
        variances = np.maximum(own, 0) + turns[:, None] ** 2
        cost = (np.log(variances) + (misfit @ contrasts @ axes) ** 2 / variances).sum(1)
        log_posterior.append(-(cost + np.linalg.slogdet(robot)[1] + np.log(ratio / 0.5) ** 2) / 2)
    posterior = np.exp(np.array(log_posterior) - np.max(log_posterior))
    shares = posterior / posterior.sum() * turns**2
    return float(np.sqrt(shares.sum())), float(np.sqrt(shares.sum(1) @ ratios**2))


def _judged(result: HandEye, calibration: Calibration, misfit: Array, unexplained: Array) -> HandEye:
    """`result` with its statistics and warnings, unless it cannot be used."""
    turn, shift = result.robot_sigma
    disagreement = f"{np.degrees(turn):.2g} degrees and {1e3 * shift:.2g} mm"
    if turn > _WORST_MISFIT[0] or shift > _WORST_MISFIT[1]:
        raise BadInputError(
            f"The flange poses and the measured display poses disagree by {disagreement}. Check the base and flange "
            "frames, the order of the poses, the display's size, and that neither display nor camera came loose."
        )
    sigmas = np.sqrt(np.diag(result.covariance)[-12:].reshape(4, 3).sum(1)).tolist()
    if max(sigmas[::2]) > _WORST_TURN_SIGMA:
        raise UndeterminedError(
            "The robot's motions do not determine the hand-eye calibration: they are too small beside the "
            f"{disagreement} by which robot and measurement disagree. {_ADVICE}"
        )
    warnings = [*calibration.warnings, *_scale_warning(calibration, misfit, unexplained)]
    if calibration.covariance is None:
        warnings.append("The hand-eye calibration takes the camera as exact, so its error bars are too small.")
    if max(sigmas[1::2]) > _WARN_SHIFT_SIGMA:
        warnings.append(f"The hand-eye calibration is uncertain by {1e3 * max(sigmas[1::2]):.0f} mm. {_ADVICE}")
    names = ("display_sigma_rad", "display_sigma_m", "camera_sigma_rad", "camera_sigma_m")
    turns, shifts = misfit.reshape(-1, 2, 3).swapaxes(0, 1)
    statistics = {"poses": len(turns), "residual_rms_rad": rms(turns), "residual_rms_m": rms(shifts)}
    return replace(result, warnings=tuple(warnings), statistics=statistics | dict(zip(names, sigmas, strict=True)))


def _scale_warning(calibration: Calibration, misfit: Array, unexplained: Array) -> list[str]:
    """The robot is a ruler: a wrong display size makes every measured move too long or too short."""
    by_scale = np.concatenate([np.r_[0, 0, 0, pose.translation] for pose in calibration.display_poses])
    information = by_scale @ unexplained @ by_scale
    evidence = by_scale @ unexplained @ misfit
    explained = evidence**2 / max(information, 1e-12)
    # The robot's scatter was estimated with this error in it, so compare with what remains.
    remaining = (misfit @ unexplained @ misfit - explained) / (len(misfit) - 13)
    if explained < 5**2 * remaining or abs(evidence) <= _WARN_SCALE * information:
        return []
    return [
        f"The display's moves measure {100 * evidence / information:+.1f} % against the robot's. "
        "Its size in metres is probably off by as much, which scales every result: measure the picture again."
    ]
