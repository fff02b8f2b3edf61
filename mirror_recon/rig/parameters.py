"""A rig as a vector, in the order of its covariance: S shared parameters, then six for each of K poses."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from scipy.linalg import block_diag, expm

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose, cross_matrix
from mirror_recon.rig.blocks import Block
from mirror_recon.rig.camera import CameraBlock
from mirror_recon.rig.model import Calibration, all_blocks
from mirror_recon.robust.evidence import Group, in_sigmas, root_of

_FLAW_UNIT = 30
"""A flaw's unknowns are in this many of their prior's sigmas, so that neither the damping nor a narrow prior swamps
the equations."""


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


def modes_of(covariance: Array | None) -> Array:
    """(M, P) independent errors of one sigma each, whose squares add up to a (P, P) covariance."""
    if covariance is None:
        return np.zeros((0, 0))
    sigmas = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / sigmas / sigmas[:, None])
    real = values > 1e-15 * values.max()
    return (vectors[:, real] * np.sqrt(values[real])).T * sigmas


def largest_turn(rig: Calibration, other: Calibration) -> float:
    """Radians between the display's orientations in two rigs, at the pose where they differ most."""
    return max((a @ b.inverse()).angle for a, b in zip(rig.display_poses, other.display_poses, strict=True))


@dataclass(frozen=True)
class Unknowns:
    """The names of the blocks that are estimated, and whether the display poses are known relative to each other.

    `sigmas` holds, by a flaw's name, the spread of its prior. Without that it has the usual one. The `watched`
    blocks are held, but get their equations too, so that it costs nothing to ask what they would gain.
    """

    blocks: frozenset[str]
    rigid_poses: bool = False
    sigmas: Mapping[str, Array] = field(default_factory=dict, compare=False)
    watched: frozenset[str] = frozenset()

    def plus(self, *blocks: str) -> Unknowns:
        """With these blocks unknown too."""
        return replace(self, blocks=self.blocks | set(blocks))

    def parameters(self, rig: Calibration) -> set[str]:
        """The shared parameters that get equations."""
        blocks = all_blocks(len(rig.display_poses))
        return {name for block in blocks if block.name in self.blocks | self.watched for name in block.parameters}

    def basis(self, rig: Calibration) -> Array:
        """(S + 6 K, P) the change of the rig per unknown, each in its natural unit."""
        length = max(*rig.screen.size, *(np.linalg.norm(pose.translation) for pose in rig.display_poses))
        changes, shared = np.eye(len(rig.parameters) + 6 * len(rig.display_poses)), []
        for block, group in self.expectations(rig).items():
            flaw = block.estimated == "as a flaw"
            own = root_of(_FLAW_UNIT * self._sigmas(block, group) if flaw else _units(block, rig)).T @ group.rows
            shared += [own.sum(0)] if block.tied else list(own)
        poses = changes[len(rig.parameters) :].reshape(-1, 6, len(changes)) * np.repeat([1.0, length], 3)[:, None]
        return np.array([*shared, *(poses.sum(0) if self.rigid_poses else np.concatenate(poses))]).T

    def expectations(self, rig: Calibration) -> dict[Block, Group]:
        """For each unknown block, how far it is from its usual values, by the rig's S + 6 K parameters."""
        values, groups = rig.parameters, {}
        rows = dict(zip(values, np.eye(len(values), len(values) + 6 * len(rig.display_poses)), strict=True))
        for block in (block for block in rig.blocks if block.name in self.blocks):
            usual = block.usual(rig.camera) if isinstance(block, CameraBlock) else 0.0
            sigmas = block.prior_sigma * _units(block, rig)
            groups[block] = Group(
                np.array([rows[name] for name in block.parameters]),
                np.array([values[name] for name in block.parameters]) - usual,
                sigmas[None] if block.spectra is None else sigmas[:, None] * block.spectra,
            )
        return groups

    def prior(self, rig: Calibration) -> tuple[Array, Array]:
        """What is expected of real lenses and screens: (M,) residuals, and their (M, S + 6 K) derivatives.

        It keeps terms that the data hardly see from running away, and says nothing of the focal length or the poses.
        """
        residuals, derivatives = [np.zeros(0)], [np.zeros((0, len(rig.parameters) + 6 * len(rig.display_poses)))]
        for block, group in self.expectations(rig).items():
            sigmas = self._sigmas(block, group)
            residuals.append(in_sigmas(group.values, sigmas))
            derivatives.append(in_sigmas(group.rows, sigmas))
        return np.concatenate(residuals), np.concatenate(derivatives)

    def _sigmas(self, block: Block, group: Group) -> Array:
        return self.sigmas.get(block.name, group.usual)


def _units(block: Block, rig: Calibration) -> Array:
    """(M,) the natural unit of each of the block's parameters."""
    if isinstance(block, CameraBlock):
        return np.broadcast_to(block.natural_unit(rig.camera), len(block.parameters)).astype(float)
    size = max(rig.screen.size)
    return np.full(len(block.parameters), {"m": size, "1/m": 1 / size, "px": max(rig.camera.size)}.get(block.unit, 1.0))
