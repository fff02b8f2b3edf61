"""Each pixel's path of light alone: from the display, over one surface point, into the camera."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.vectors import direction, inner
from mirror_recon.rig.display import Screen
from mirror_recon.rig.model import Calibration


class LineFit:
    """The incident rays through (3, K, ...) display points with (K, ...) inverse variances.

    The points are regressed on their coordinate along the (3, ...) `axis`. The noise lies within the screens, so the
    distance into them is exact.

    Attributes:
        weight: (...) the inverse variance of `centre`.
        centre: (3, ...) the points' weighted mean.
        offsets: (3, K, ...) from there to the points.
        heading: (3, ...) unit vectors that point the way of `axis`.
        along: (K, ...) the offsets along `heading`.
        spread: (...) the inverse variance of `heading`.
    """

    def __init__(self, points: Array, weights: Array, axis: Array) -> None:
        self.weight = weights.sum(0)
        self.centre = np.einsum("ik...,k...->i...", points, weights) / self.weight
        self.offsets = points - self.centre[:, None]
        self._weighted = self.offsets * weights
        self.heading = direction(np.einsum("ik...,k...->i...", self._weighted, inner(self.offsets, axis)))
        self.along = inner(self.offsets, self.heading)
        self.spread = np.einsum("k...,k...,k...->...", self.along, self.along, weights)

    @property
    def chi2(self) -> Array:
        """(...) the weighted sum of the points' squared distances from the line."""
        return np.einsum("ik...,ik...->...", self._weighted, self.offsets) - self.spread


@dataclass(frozen=True, eq=False)
class PathFit:
    """The line through each pixel's display points, and where it meets the pixel's ray. Weights are inverse variances.

    Attributes:
        depth: (N,) NaN with fewer than two views.
        depth_weight: (N,) zero with fewer than two views.
        target: (3, N) the point of the line that stays put when the depth changes.
        target_weight: (N,) across the line.
        chi2: (N,) the weighted sum of the squared residuals at `depth`.
    """

    depth: Array
    depth_weight: Array
    target: Array
    target_weight: Array
    chi2: Array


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
        rays = np.ones((3, len(seen.pixels)))
        rays[0], rays[1] = rig.camera.normalised(seen.pixels)
        targets, weights = np.empty((3, *seen.display_xy.shape[:2])), np.ones(seen.display_xy.shape[:2])
        if seen.sigma is not None:
            with np.errstate(divide="ignore"):
                weights /= np.square(seen.sigma, dtype=float)
        screen, xy = Screen(seen.display_size, rig.bow, rig.display_terms), np.empty((2, len(seen.pixels)))
        for k, pose in enumerate(rig.display_poses):
            xy[0], xy[1] = seen.display_xy[k].T
            hidden = ~np.isfinite(xy[0] + xy[1] + rays[0])
            np.copyto(xy, 0, where=hidden)
            np.copyto(weights[k], 0, where=hidden)
            targets[:, k] = screen.points(xy, pose)
        return cls(rays, targets, weights, np.array([pose.rotation[:, 2] for pose in rig.display_poses]).T)

    def fit(self) -> PathFit:
        """Triangulate each pixel."""
        weights = self.weights
        with np.errstate(all="ignore"):
            line = LineFit(self.targets, weights, self.into_screens @ weights)
            total, centre, heading = line.weight, line.centre, line.heading
            ahead, behind, cosine = inner(centre, self.rays), inner(centre, heading), inner(self.rays, heading)
            sideways = inner(self.rays, self.rays) - cosine * cosine
            depth = (ahead - cosine * behind) / sideways
            distance = behind - depth * cosine
            gap = centre - self.rays * depth - heading * distance
            lever = line.spread / (total * distance)
            share = lever / (lever + distance)
            chi2 = line.chi2 + inner(gap, gap) * total * share
            fit = PathFit(depth, total * share * sideways, centre + heading * lever, total * (1 - share), chi2)
            alone = (np.count_nonzero(weights, axis=0) < 2) | ~np.isfinite(chi2)
        for values, instead in zip(vars(fit).values(), (np.nan, 0, centre, total, 0), strict=True):
            np.copyto(values, instead, where=alone)
        np.maximum(chi2, 0, out=chi2)
        return fit

    def residuals(self, depth: Array) -> Array:
        """(3, K, N) from the best lines through the points at (N,) depths to each display point. Zero if unseen."""
        with np.errstate(all="ignore"):
            arms = self.targets - (self.rays * depth)[:, None]
            heading = direction(np.einsum("ikn,kn->in", arms, self.weights * np.sqrt(inner(arms, arms))))
            return (arms - inner(arms, heading) * heading[:, None]) * (self.weights > 0)
