"""A rig as a vector, in the order of its covariance: S shared parameters, then six for each of K poses."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag, expm

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose, cross_matrix
from mirror_recon.rig.camera import CameraBlock
from mirror_recon.rig.model import Calibration, all_blocks


def moved(rig: Calibration, change: Array) -> Calibration:
    """`rig` after a (S + 6 K,) change, in which each pose has a twist (turn, shift) about the camera's origin.

    Equal twists move the displays as one rigid body, so the long valleys of the cost stay nearly straight.
    """
    rig, per_pose = _with_shared_change(rig, change)
    motions = (expm(np.block([[cross_matrix(twist[:3]), twist[3:, None]], [np.zeros((1, 4))]])) for twist in per_pose)
    poses = (
        Pose(motion[:3, :3], motion[:3, 3]) @ pose for motion, pose in zip(motions, rig.display_poses, strict=True)
    )
    return replace(rig, display_poses=tuple(poses))


def with_errors(rig: Calibration, errors: Array) -> Calibration:
    """`rig` plus (S + 6 K,) errors as `Calibration.covariance` describes them."""
    rig, per_pose = _with_shared_change(rig, errors)
    poses = tuple(
        Pose(Pose.from_rotvec(error[:3]).rotation @ pose.rotation, pose.translation + error[3:])
        for pose, error in zip(rig.display_poses, per_pose, strict=True)
    )
    return replace(rig, display_poses=poses)


def _with_shared_change(rig: Calibration, change: Array) -> tuple[Calibration, Array]:
    """`rig` with the first S of `change` added, and the (K, 6) rest."""
    values = rig.parameters
    changed = {name: value + step for (name, value), step in zip(values.items(), change.tolist(), strict=False)}
    return rig.with_parameters(changed), change[len(values) :].reshape(-1, 6)


def errors_from_twists(rig: Calibration) -> Array:
    """The square matrix from a change as `moved` takes it to the errors that `with_errors` takes."""
    eye, zero = np.eye(3), np.zeros((3, 3))
    poses = (np.block([[eye, zero], [-cross_matrix(pose.translation), eye]]) for pose in rig.display_poses)
    return block_diag(np.eye(len(rig.parameters)), *poses)


def difference(rig: Calibration, reference: Calibration) -> Array:
    """(S + 6 K,) the errors of `rig` if `reference` is right. A term that `reference` lacks is zero there."""
    right, pairs = reference.parameters, zip(rig.display_poses, reference.display_poses, strict=True)
    poses = (np.r_[(mine @ other.inverse()).rotvec, mine.translation - other.translation] for mine, other in pairs)
    return np.concatenate([[value - right.get(name, 0.0) for name, value in rig.parameters.items()], *poses])


def largest_turn(rig: Calibration, other: Calibration) -> float:
    """Radians between the display's orientations in two rigs, at the pose where they differ most."""
    return max((a @ b.inverse()).angle for a, b in zip(rig.display_poses, other.display_poses, strict=True))


@dataclass(frozen=True)
class Unknowns:
    """The names of the blocks that are estimated, and whether the display poses are known relative to each other."""

    blocks: frozenset[str]
    rigid_poses: bool = False

    def plus(self, *blocks: str) -> Unknowns:
        """With these blocks unknown too."""
        return replace(self, blocks=self.blocks | set(blocks))

    @property
    def parameters(self) -> set[str]:
        """The shared parameters that may change."""
        return {name for block in all_blocks() if block.name in self.blocks for name in block.parameters}

    def basis(self, rig: Calibration) -> Array:
        """(S + 6 K, P) the change of the rig per unknown, each in its natural unit."""
        units = _priors(rig)[0]
        length = max(*rig.screen.size, *(np.linalg.norm(pose.translation) for pose in rig.display_poses))
        changes = np.diag([*units, *([1.0] * 3 + [length] * 3) * len(rig.display_poses)])
        by_name, poses, shared = dict(zip(rig.parameters, changes, strict=False)), changes[len(units) :], []
        for block in rig.blocks:
            if block.name in self.blocks:
                own = [by_name[name] for name in block.parameters]
                shared += [np.sum(own, 0)] if block.tied else own
        return np.array([*shared, *(poses.reshape(-1, 6, len(changes)).sum(0) if self.rigid_poses else poses)]).T


def prior(rig: Calibration) -> tuple[Array, Array]:
    """Loose expectations of real lenses and screens: (S,) residuals, and their (S, S + 6 K) derivatives.

    They keep terms that the data hardly see from running away, and say nothing of the focal length or the poses.
    """
    _, usual, sigmas = _priors(rig)
    derivatives = np.eye(len(usual), len(usual) + 6 * len(rig.display_poses)) / sigmas[:, None]
    return (list(rig.parameters.values()) - usual) / sigmas, derivatives


def _priors(rig: Calibration) -> Array:
    """(3, S) each shared parameter's natural unit, usual value and prior sigma."""
    rows = {}
    for block in rig.blocks:
        lens = isinstance(block, CameraBlock) and (block.natural_unit(rig.camera), block.usual(rig.camera))
        for name, unit, usual in np.broadcast(block.parameters, *(lens or (max(rig.screen.size), 0.0))):
            rows[name] = unit, usual, block.prior_sigma * unit
    return np.array(list(rows.values())).T
