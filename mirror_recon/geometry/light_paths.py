"""Each pixel's path of light alone: from the display, over one surface point, into the camera.

Vectors lie along the first axis here, (3, N), which is several times faster than (N, 3).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.display import bow_terms
from mirror_recon.geometry.rig import Calibration


def inner(a: Array, b: Array) -> Array:
    """Scalar products of (3, ...) vectors."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def outer(a: Array, b: Array) -> Array:
    """Cross products of (3, ...) vectors."""
    return np.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def direction(vectors: Array) -> Array:
    """(3, ...) vectors scaled to length 1."""
    return vectors / np.sqrt(inner(vectors, vectors))


def mirror_normals(rays: Array, towards_display: Array) -> Array:
    """(3, N) unit normals, facing the camera, that reflect (3, N) camera rays into (3, N) directions."""
    return direction(direction(towards_display) - direction(rays))


def closest_approach(origin: Array, heading: Array, view: Array) -> tuple[Array, Array]:
    """How far along unit `view` from 0, and along unit `heading` from `origin`, the two lines come closest."""
    cosine, ahead, behind = inner(heading, view), inner(origin, view), inner(origin, heading)
    along_view = (ahead - cosine * behind) / (1 - cosine * cosine)
    return along_view, along_view * cosine - behind


@dataclass(frozen=True, eq=False)
class PathFit:
    """The best incident rays through given surface points.

    Attributes:
        heading: (3, N) unit vectors from the surface to the display.
        reach: (N,) distance to the point of the ray that stays put when the depth changes.
        misses: (3, K, N) from the ray to each display point, in metres. Zero where the pose is not seen.
        chi2: (N,) the weighted sum of the squared misses.
        depth_step: (N,) what to add to the depth to fit best. Zero with one view.
        depth_weight: (N,) inverse variance of the best depth. Zero with one view.
        heading_weight: (N,) inverse variance of the heading about each axis, in 1 / rad^2.
    """

    heading: Array
    reach: Array
    misses: Array
    chi2: Array
    depth_step: Array
    depth_weight: Array
    heading_weight: Array


@dataclass(frozen=True, eq=False)
class LightPaths:
    """What N pixels see, in metres in the camera frame.

    Attributes:
        rays: (3, N) with z = 1.
        targets: (3, K, N) display points. Finite but meaningless where the weight is zero.
        weights: (K, N) inverse variances, zero where the pose is not seen.
        into_screens: (3, K) each display's z axis.
    """

    rays: Array
    targets: Array
    weights: Array
    into_screens: Array

    @classmethod
    def of(cls, seen: Correspondences, rig: Calibration) -> LightPaths:
        """The paths of `seen` in `rig`. Without a sigma, every weight is 1."""
        x, y = rig.camera.normalised(seen.pixels)
        visible = seen.seen & np.isfinite(x)
        targets = np.empty((3, *visible.shape))
        for k, pose in enumerate(rig.display_poses):
            flat = np.where(visible[k], seen.display_xy[k].T, 0.0).astype(float, order="C")
            targets[:, k] = pose.rotation[:, :2] @ flat + pose.translation[:, None]
            if any(rig.bow):
                targets[:, k] += pose.rotation[:, 2:] * (bow_terms(flat.T, seen.display_size) @ np.array(rig.bow))
        weights = visible.astype(float) if seen.sigma is None else np.where(visible, seen.sigma, np.inf) ** -2.0
        into_screens = np.array([pose.rotation[:, 2] for pose in rig.display_poses]).T
        return cls(np.stack([x, y, np.ones_like(x)]), targets, weights.astype(float, copy=False), into_screens)

    def triangulate(self) -> Array:
        """(N,) depths at which the line through the display points meets the pixel's ray. NaN with one view."""
        with np.errstate(all="ignore"):
            centre = np.einsum("ikn,kn->in", self.targets, self.weights) / self.weights.sum(0)
            offsets = self.targets - centre[:, None]
            along = inner(offsets, (self.into_screens @ self.weights)[:, None])
            heading = direction(np.einsum("ikn,kn->in", offsets, self.weights * along))
            length = np.sqrt(inner(self.rays, self.rays))
            depth = closest_approach(centre, heading, self.rays / length)[0] / length
        return np.where(np.count_nonzero(self.weights, axis=0) >= 2, depth, np.nan)

    def fit(self, depth: Array) -> PathFit:
        """The incident rays through the points at (N,) depths."""
        with np.errstate(all="ignore"):
            arms = self.targets - (self.rays * depth)[:, None]
            lengths = np.sqrt(inner(arms, arms))
            pull = self.weights * lengths
            heading = direction(np.einsum("ikn,kn->in", arms, pull))
            misses = (arms - inner(arms, heading[:, None]) * heading[:, None]) * (self.weights > 0)
            first, second = pull.sum(0), (pull * lengths).sum(0)
            sideways = inner(self.rays, self.rays) - inner(self.rays, heading) ** 2
            weight = sideways * (self.weights * (1 - lengths * (first / second)) ** 2).sum(0)
            weight[np.count_nonzero(self.weights, axis=0) < 2] = 0
            drift = inner(self.rays, np.einsum("ikn,kn->in", misses, self.weights))
            step = np.where(weight > 0, drift / weight, 0)
            chi2 = (self.weights * inner(misses, misses)).sum(0)
            return PathFit(heading, second / first, misses, chi2, step, weight, second)
