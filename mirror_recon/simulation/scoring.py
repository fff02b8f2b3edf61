"""Compare a measurement with the simulator's truth."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from mirror_recon.arrays import Array, dot, norm, rms
from mirror_recon.geometry.pose import nearest_rotation
from mirror_recon.simulation.tracing import Truth


@dataclass(frozen=True)
class Errors:
    """RMS errors of a cloud.

    Attributes:
        position_m: Distance from the true points in the camera frame.
        form_m: Distance from the true surface after the best rigid alignment.
        coverage: The share of the truth's pixels that were measured.
        invented: The share of the measured pixels that the truth does not hold.
    """

    position_m: float
    form_m: float
    coverage: float
    invented: float


def matching(pixels: Array, truth: Truth) -> tuple[Array, Array]:
    """Indices into (N, 2) `pixels` and into the truth, of the pixels that both hold."""
    gap, index = KDTree(truth.correspondences.pixels, balanced_tree=False).query(pixels)
    shared = np.flatnonzero(gap < 0.01)
    return shared, index[shared]


def form_errors(points: Array, true_points: Array, true_normals: Array) -> Array:
    """(N,) signed distances of (N, 3) points from the true surface, after the best rigid alignment."""
    moving, fixed = points - points.mean(0), true_points - true_points.mean(0)
    distance = dot(moving @ nearest_rotation(fixed.T @ moving).T - fixed, true_normals)
    rigid = np.hstack([true_normals, np.cross(fixed, true_normals)])
    return distance - rigid @ np.linalg.lstsq(rigid, distance, rcond=1e-5)[0]


def errors(pixels: Array, points: Array, truth: Truth) -> Errors:
    """The errors of (N, 3) points measured at (N, 2) pixels."""
    mine, true = matching(pixels, truth)
    return Errors(
        position_m=rms(norm(points[mine] - truth.points[true])),
        form_m=rms(form_errors(points[mine], truth.points[true], truth.normals[true])),
        coverage=len(true) / len(truth.points),
        invented=1 - len(mine) / len(pixels),
    )
