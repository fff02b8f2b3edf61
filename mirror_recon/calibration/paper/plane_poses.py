"""The display's relative poses in closed form: the points that one pixel sees lie on a line.

The names are the paper's. M and N are [r1 r2 T] of the second and third pose in the frame of the first, m3 and n3
their last rows, and W = (A, B, n3, m3) with A = n3 m1' - n1 m3' and B = n3 m2' - n2 m3'.
"""

from __future__ import annotations

import numpy as np
from numpy.polynomial import Polynomial

from mirror_recon.arrays import Array, rms
from mirror_recon.geometry.lines import homogeneous
from mirror_recon.geometry.pose import Pose, cross_matrix, nearest_rotation

_TRIVIAL = np.eye(24)[20] + np.eye(24)[23]
"""Adding the same amount to n33 and m33 leaves E W unchanged."""


def closed_form(xy: Array) -> list[tuple[Pose, Pose]]:
    """`first_from_second` and `first_from_third` for each root, from (3, N, 2) display points in metres, N >= 12.

    Each root has a mirror twin (z to -z) that fits as well, and is not listed. Where two planes are parallel the
    third can hinge freely, and there is no root.
    """
    centres = xy.mean(1)
    scale = rms(xy - centres[:, None])
    matrix = constraint_matrix((xy - centres[:, None]) / scale)
    basis = np.insert(np.linalg.svd(np.delete(matrix, 20, 1), full_matrices=False)[2][-1], 20, 0.0)
    roots = [_make_rigid(*_affine_motions(basis + beta * _TRIVIAL)) for beta in _betas(basis)]
    return [
        (_in_metres(root[0], scale, centres[0], centres[1]), _in_metres(root[1], scale, centres[0], centres[2]))
        for root in roots
        if root is not None
    ]


def constraint_matrix(xy: Array) -> Array:
    """(2 N, 24) E, such that E W = 0, of (3, N, 2) display points."""
    second, third = homogeneous(xy[1]), homogeneous(xy[2])
    products = (third[:, :, None] * second[:, None, :]).reshape(-1, 9)
    zero, x, y = np.zeros_like(products), xy[0, :, :1], xy[0, :, 1:]
    # The paper prints a minus in the last block. Its own constraints give a plus.
    return np.block([[products, zero, -x * third, x * second], [zero, products, -y * third, y * second]])


def pose_from_rays(origins: Array, directions: Array, xy: Array) -> Pose:
    """A further pose, from (N, 2) display points on known rays with (N, 3) origins and unit directions."""
    across = cross_matrix(directions)
    design = (across[..., None] * homogeneous(xy)[:, None, None, :]).reshape(-1, 9)
    motion = np.linalg.lstsq(design, np.cross(directions, origins).ravel(), rcond=None)[0].reshape(3, 3)
    rotation, centre = _rotation(motion), xy.mean(0)
    return Pose(rotation, motion @ homogeneous(centre) - rotation[:, :2] @ centre)


def _betas(basis: Array) -> Array:
    """How much of the trivial null vector to add, so that [n3]x A [m3]x and [n3]x B [m3]x vanish.

    The supplement solves one element of these, which is void where m31 = n31 = 0. This takes the sum of all squares.
    """

    def violation(beta: float) -> float:
        w = basis + beta * _TRIVIAL
        return float(np.square(cross_matrix(w[18:21]) @ w[:18].reshape(2, 3, 3) @ cross_matrix(w[21:])).sum())

    samples = np.linspace(-2, 2, 5)
    quartic = Polynomial.fit(samples, [violation(beta) for beta in samples], 4)
    return np.unique(quartic.deriv().roots().real)


def _affine_motions(w: Array) -> tuple[Array, Array]:
    """(3, 3) M and N, up to a shear along the first plane and the scale alpha of z.

    Least squares takes the place of the supplement's divisions by m31, so m31 = 0 needs no care.
    """
    n3, m3 = w[18:21], w[21:]
    design = np.hstack([np.kron(n3[:, None], np.eye(3)), -np.kron(np.eye(3), m3[:, None])])
    rows = np.linalg.lstsq(design, w[:18].reshape(2, 9).T, rcond=1e-10)[0].T
    return np.vstack([rows[:, :3], m3]), np.vstack([rows[:, 3:], n3])


def _make_rigid(m: Array, n: Array) -> tuple[Array, Array] | None:
    """Find the shear s and alpha from the six orthonormality constraints, linear in s and |s|^2 + alpha^2."""
    design, wanted = [], []
    for motion in (m, n):
        for i, j in ((0, 0), (1, 1), (0, 1)):
            a, b = motion[:, i], motion[:, j]
            design.append([*(a[:2] * b[2] + a[2] * b[:2]), a[2] * b[2]])
            wanted.append((i == j) - a[:2] @ b[:2])
    solution, _, rank, _ = np.linalg.lstsq(np.array(design), np.array(wanted), rcond=1e-8)
    if rank < 3:
        return None
    # Noise can make alpha^2 negative. Its magnitude still gives a start for the refinement.
    alpha = np.sqrt(abs(solution[2] - solution[:2] @ solution[:2]))
    upgrade = np.array([[1, 0, solution[0]], [0, 1, solution[1]], [0, 0, alpha]])
    return upgrade @ m, upgrade @ n


def _rotation(motion: Array) -> Array:
    return nearest_rotation(np.column_stack([motion[:, :2], np.cross(motion[:, 0], motion[:, 1])]))


def _in_metres(motion: Array, scale: float, first_centre: Array, own_centre: Array) -> Pose:
    rotation = _rotation(motion)
    return Pose(rotation, scale * motion[:, 2] + np.append(first_centre, 0) - rotation[:, :2] @ own_centre)
