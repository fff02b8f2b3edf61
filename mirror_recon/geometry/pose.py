"""Rigid motions."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array


@dataclass(frozen=True, eq=False)
class Pose:
    """`a_from_b`: a (3, 3) rotation and a (3,) translation in metres that map coordinates in b to a."""

    rotation: Array
    translation: Array

    @classmethod
    def identity(cls) -> Pose:
        """The pose that moves nothing."""
        return cls(np.eye(3), np.zeros(3))

    @classmethod
    def from_quaternion(cls, rotation_xyzw: ArrayLike, translation: ArrayLike) -> Pose:
        """From a quaternion in ROS order and a translation in metres."""
        return cls(Rotation.from_quat(np.array(rotation_xyzw, float)).as_matrix(), np.array(translation, float))

    @classmethod
    def from_rotvec(cls, rotvec: ArrayLike, translation: ArrayLike = (0.0, 0.0, 0.0)) -> Pose:
        """From an axis times its angle in radians, and a translation in metres."""
        return cls(Rotation.from_rotvec(np.array(rotvec, float)).as_matrix(), np.array(translation, float))

    @property
    def quaternion(self) -> Array:
        """The rotation as (x, y, z, w)."""
        return Rotation.from_matrix(self.rotation).as_quat()

    @property
    def rotvec(self) -> Array:
        """The rotation as its axis times its angle in radians."""
        return Rotation.from_matrix(self.rotation).as_rotvec()

    @property
    def angle(self) -> float:
        """The angle of the rotation in radians."""
        return float(np.linalg.norm(self.rotvec))

    def apply(self, points: Array) -> Array:
        """Map (..., 3) points from b to a."""
        return points @ self.rotation.T + self.translation

    def inverse(self) -> Pose:
        """`b_from_a`."""
        return Pose(self.rotation.T, -self.rotation.T @ self.translation)

    def __matmul__(self, other: Pose) -> Pose:
        """`a_from_b @ b_from_c` is `a_from_c`."""
        return Pose(self.rotation @ other.rotation, self.apply(other.translation))


def cross_matrix(vectors: Array) -> Array:
    """(..., 3, 3) matrices M of (..., 3) vectors v, such that M @ w is the cross product of v and w."""
    x, y, z = np.moveaxis(vectors, -1, 0)
    zero = np.zeros_like(x)
    return np.stack([zero, -z, y, z, zero, -x, -y, x, zero], -1).reshape(*vectors.shape, 3)


def nearest_rotation(matrices: Array) -> Array:
    """The proper rotations closest to (..., 3, 3) matrices."""
    left, _, right = np.linalg.svd(matrices)
    left[..., 2] *= np.sign(np.linalg.det(left @ right))[..., None]
    return left @ right
