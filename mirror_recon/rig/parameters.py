"""Which of a rig's parameters an adjustment may change, and how a change is applied."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, expm

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose, cross_matrix
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import SHARED_PARAMETERS, Calibration

SHARED = len(SHARED_PARAMETERS)
INTRINSICS = SHARED_PARAMETERS.index("bow_xx")

TERMS: dict[str, tuple[tuple[str, ...], ...]] = {
    "focal": (("fx", "fy"),),
    "centre": (("cx",), ("cy",)),
    "aspect": (("fy",),),
    "k1": (("k1",),),
    "k2": (("k2",),),
    "tangential": (("p1",), ("p2",)),
    "bow": (("bow_xx",), ("bow_yy",), ("bow_xy",)),
}
"""Terms of the model. Each has one unknown per tuple, which moves the named parameters together."""


def shared_values(rig: Calibration) -> Array:
    """(12,) the values of `SHARED_PARAMETERS`."""
    return np.r_[_intrinsics(rig.camera), rig.bow]


def _intrinsics(camera: Camera) -> Array:
    return np.array([camera.fx, camera.fy, camera.cx, camera.cy, *camera.distortion[:5]])


def moved_camera(camera: Camera, change: Array) -> Camera:
    """`camera` with a (9,) change of fx, fy, cx, cy, k1, k2, p1, p2, k3."""
    fx, fy, cx, cy, *lens = (_intrinsics(camera) + change).tolist()
    return Camera(camera.size, fx, fy, cx, cy, (*lens, *camera.distortion[5:]))


def moved(rig: Calibration, change: Array) -> Calibration:
    """`rig` after a (12 + 6 K,) change, in which each pose has a twist (turn, shift) about the camera's origin.

    Equal twists move the displays as one rigid body, so the long valleys of the cost stay nearly straight.
    """
    poses = []
    for pose, twist in zip(rig.display_poses, change[SHARED:].reshape(-1, 6), strict=True):
        motion = expm(np.block([[cross_matrix(twist[:3]), twist[3:, None]], [np.zeros((1, 4))]]))
        poses.append(Pose(motion[:3, :3], motion[:3, 3]) @ pose)
    bow = tuple((rig.bow + change[INTRINSICS:SHARED]).tolist())
    return replace(rig, camera=moved_camera(rig.camera, change[:INTRINSICS]), bow=bow, display_poses=tuple(poses))


def errors_from_twists(rig: Calibration) -> Array:
    """The square matrix from a change as `moved` takes it to the errors that `Calibration.covariance` describes."""
    eye, zero = np.eye(3), np.zeros((3, 3))
    poses = (np.block([[eye, zero], [-cross_matrix(pose.translation), eye]]) for pose in rig.display_poses)
    return block_diag(np.eye(SHARED), *poses)


def difference(rig: Calibration, reference: Calibration) -> Array:
    """(12 + 6 K,) the errors of `rig` if `reference` is right, in the order of `Calibration.covariance`."""
    poses = (
        np.r_[(mine @ other.inverse()).rotvec, mine.translation - other.translation]
        for mine, other in zip(rig.display_poses, reference.display_poses, strict=True)
    )
    return np.concatenate([shared_values(rig) - shared_values(reference), *poses])


def with_errors(rig: Calibration, errors: Array) -> Calibration:
    """`rig` plus (12 + 6 K,) errors in the order of `Calibration.covariance`."""
    poses = tuple(
        Pose(Pose.from_rotvec(error[:3]).rotation @ pose.rotation, pose.translation + error[3:])
        for pose, error in zip(rig.display_poses, errors[SHARED:].reshape(-1, 6), strict=True)
    )
    bow = tuple((rig.bow + errors[INTRINSICS:SHARED]).tolist())
    return replace(rig, camera=moved_camera(rig.camera, errors[:INTRINSICS]), bow=bow, display_poses=poses)


@dataclass(frozen=True)
class Freedom:
    """The keys of `TERMS` that are unknown, and whether the display poses are known relative to each other."""

    terms: frozenset[str]
    rigid_poses: bool = False

    def plus(self, *terms: str) -> Freedom:
        """With these terms unknown too."""
        return replace(self, terms=self.terms | set(terms))

    def basis(self, rig: Calibration) -> Array:
        """(12 + 6 K, P) the change of the rig per unknown. Each unknown is scaled so that 1 is a huge change."""
        units = np.diag(_natural_units(rig))
        shared = [
            sum(units[SHARED_PARAMETERS.index(name)] for name in names)
            for term, unknowns in TERMS.items()
            if term in self.terms
            for names in unknowns
        ]
        poses = units[SHARED:].reshape(-1, 6, len(units))
        return np.array([*shared, *(poses.sum(0) if self.rigid_poses else units[SHARED:])]).T


def prior(rig: Calibration) -> tuple[Array, Array]:
    """Loose expectations of real lenses and screens: (M,) residuals, and their (M, 12 + 6 K) derivatives.

    They keep terms that the data hardly see from running away, and say nothing of the focal length or the poses.
    """
    camera, units = rig.camera, _natural_units(rig)
    usual = np.zeros(SHARED)
    usual[2:4] = np.subtract(camera.size, 1) / 2
    leeway = np.array([np.inf, np.inf, 0.2, 0.2, 0.05, 0.05, 0.005, 0.005, 0.05, 0.003, 0.003, 0.003]) * units[:SHARED]
    return (shared_values(rig) - usual) / leeway, np.eye(SHARED, len(units)) / leeway[:, None]


def _natural_units(rig: Calibration) -> Array:
    """(12 + 6 K,) for each parameter, a change that would alter the rig beyond recognition."""
    assert rig.display_size is not None
    camera, screen = rig.camera, max(rig.display_size)
    corner = np.hypot(*camera.size) / 2 / abs(camera.fx)
    lens = [corner**-2, corner**-4, 1 / corner, 1 / corner, corner**-6]
    distance = max(float(np.linalg.norm(pose.translation)) for pose in rig.display_poses)
    pose = [1.0] * 3 + [max(distance, screen)] * 3
    return np.array([camera.fx, camera.fy, *camera.size, *lens, *[screen] * 3, *pose * len(rig.display_poses)])
