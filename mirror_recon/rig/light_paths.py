"""Each pixel's path of light alone: from the display, over one surface point, into the camera."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.vectors import direction, inner
from mirror_recon.rig.display import bow_terms
from mirror_recon.rig.model import Calibration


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
        terms = np.ones((6 if any(rig.bow) else 3, len(seen.pixels)))
        for k, pose in enumerate(rig.display_poses):
            terms[1], terms[2] = seen.display_xy[k].T
            hidden = ~np.isfinite(terms[1] + terms[2] + rays[0])
            np.copyto(terms[1:3], 0, where=hidden)
            np.copyto(weights[k], 0, where=hidden)
            if any(rig.bow):
                terms[3:] = bow_terms(terms[1:3].T, seen.display_size).T
            factors = np.column_stack([pose.translation, pose.rotation[:, :2], np.outer(pose.rotation[:, 2], rig.bow)])
            targets[:, k] = factors[:, : len(terms)] @ terms
        return cls(rays, targets, weights, np.array([pose.rotation[:, 2] for pose in rig.display_poses]).T)

    def fit(self) -> PathFit:
        """Triangulate each pixel."""
        weights = self.weights
        with np.errstate(all="ignore"):
            total = weights.sum(0)
            centre = np.einsum("ikn,kn->in", self.targets, weights) / total
            offsets = self.targets - centre[:, None]
            weighted = offsets * weights
            # The noise lies within the screens, so the distance into them is the exact coordinate to regress on.
            heading = direction(np.einsum("ikn,kn->in", weighted, inner(offsets, self.into_screens @ weights)))
            along = inner(offsets, heading)
            spread = np.einsum("kn,kn,kn->n", along, along, weights)
            ahead, behind, cosine = inner(centre, self.rays), inner(centre, heading), inner(self.rays, heading)
            sideways = inner(self.rays, self.rays) - cosine * cosine
            depth = (ahead - cosine * behind) / sideways
            distance = behind - depth * cosine
            gap = centre - self.rays * depth - heading * distance
            lever = spread / (total * distance)
            share = lever / (lever + distance)
            chi2 = np.einsum("ikn,ikn->n", weighted, offsets) - spread + inner(gap, gap) * total * share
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
