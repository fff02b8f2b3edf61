"""Each pixel's path of light alone: from the display, over one surface point, into the camera."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.vectors import direction, inner
from mirror_recon.kernels.library import Kernel
from mirror_recon.rig.capture import display_points
from mirror_recon.rig.display import glass_lift
from mirror_recon.rig.model import Calibration

_STEEPEST = 0.1  # the cosine of incidence beyond which a display is dark, so that the ray is a wrong one

_line_headings = Kernel("line_headings")
_fit_paths = Kernel("fit_paths")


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
    def of(
        cls, seen: Correspondences, rig: Calibration, depth: Array | None = None, poses: Sequence[int] | None = None
    ) -> LightPaths:
        """The paths of `seen`, which holds these `poses` of `rig` or all. Without a sigma, every weight is 1.

        The glass needs each ray's direction. It is taken from the (N,) `depth`, or else from the pixel's views. A pixel
        with neither is taken to look straight at the display.
        """
        rays = np.ones((3, len(seen.pixels)))
        rays[0], rays[1] = rig.camera.normalised(seen.pixels)
        targets, weights = np.empty((3, *seen.display_xy.shape[:2])), np.ones(seen.display_xy.shape[:2])
        if seen.sigma is not None:
            with np.errstate(divide="ignore"):
                weights /= np.square(seen.sigma, dtype=float)
        poses, drifts = range(len(rig.display_poses)) if poses is None else poses, rig.drifts
        screens, points = [rig.screen_at(k, seen.display_size) for k in poses], []
        frames = [rig.display_poses[k] for k in poses]
        for row, k in enumerate(poses):
            xy = display_points(seen, row, drifts[k])
            hidden = ~np.isfinite(xy[0] + xy[1] + rays[0])
            np.copyto(xy, 0, where=hidden)
            np.copyto(weights[row], 0, where=hidden)
            targets[:, row] = screens[row].points(xy, frames[row])
            points.append(xy)
        paths = cls(rays, targets, weights, np.array([frame.rotation[:, 2] for frame in frames]).T)
        if screens[0].glass:
            heading = paths._headings(depth)
            for row, (screen, frame, xy) in enumerate(zip(screens, frames, points, strict=True)):
                normal = screen.local(frame.rotation.T[..., None], xy)[2]
                cosine = np.maximum(np.fmin(inner(normal, heading), 1), _STEEPEST)  # which makes 1 of NaN
                targets[:, row] -= screen.glass * (glass_lift(cosine) - glass_lift(1.0)) * normal
        return paths

    def _headings(self, depth: Array | None) -> Array:
        """(3, N) rough unit directions of the incident rays, towards the display. NaN where nothing tells."""
        if depth is None:
            headings = np.empty(self.rays.shape)
            _line_headings(self.targets, self.weights, self.into_screens, *self.weights.shape, headings)
            return headings
        with np.errstate(all="ignore"):
            arms = self.targets - (self.rays * depth)[:, None]
            return direction(np.einsum("ikn,kn->in", arms, self.weights))

    def fit(self) -> PathFit:
        """Triangulate each pixel, with the line of `LineFit`."""
        poses, count = self.weights.shape
        fit = PathFit(*(np.empty(shape) for shape in (count, count, (3, count), count, count)))
        _fit_paths(self.rays, self.targets, self.weights, self.into_screens, poses, count, *vars(fit).values())
        return fit

    def residuals(self, depth: Array) -> Array:
        """(3, K, N) from the best lines through the points at (N,) depths to each display point. Zero if unseen."""
        with np.errstate(all="ignore"):
            arms = self.targets - (self.rays * depth)[:, None]
            heading = direction(np.einsum("ikn,kn->in", arms, self.weights * np.sqrt(inner(arms, arms))))
            return (arms - inner(arms, heading) * heading[:, None]) * (self.weights > 0)
