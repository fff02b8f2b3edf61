"""Measure every pixel alone, and leave out the observations that do not fit."""

from __future__ import annotations

from dataclasses import dataclass, fields, replace

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.noise import noise_floor, typical_sigma
from mirror_recon.kernels.library import Kernel
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration
from mirror_recon.robust.scale import outlier_limit, robust_scale

BLOCK = 131_072
"""Pixels to a job. With fewer, the threads spend their time handing over the interpreter lock."""
_PATHS = 32_768
"""The same for light paths, whose many arrays would outgrow the cache."""
VAGUEST_DEPTH = 0.1
"""The relative sigma beyond which a pixel's own depth is of no use to a fused surface."""

_normals_at = Kernel("normals_at")
_slope_weights = Kernel("slope_weights")


@dataclass(frozen=True, eq=False)
class Rays:
    """N pixels, each measured alone, in the camera frame. The last axis of every array is the pixel.

    Weights are inverse variances on the scale of the stated sigmas, or of a sigma of 1 m if there are none.

    Attributes:
        rays: (3, N) with z = 1.
        depth: (N,) NaN with fewer than two views.
        depth_weight: (N,) zero with fewer than two views.
        target: (3, N) the point of the incident ray that stays put when the depth changes.
        target_weight: (N,) across the ray.
        total_weight: (N,) of all display points.
        chi2: (N,) at `depth`.
        used: (K, N) the observations that were kept.
        views: (N,) their number.
    """

    rays: Array
    depth: Array
    depth_weight: Array
    target: Array
    target_weight: Array
    total_weight: Array
    chi2: Array
    used: Array
    views: Array

    def select(self, index: Array) -> Rays:
        """The pixels with these indices."""
        return Rays(*(np.take(getattr(self, field.name), index, axis=-1) for field in fields(self)))

    def block(self, at: slice) -> Rays:
        """A run of the pixels, which shares their memory."""
        return Rays(*(values[..., at] for values in vars(self).values()))

    def normals(self, depth: Array) -> Array:
        """(3, N) unit normals if the surface lies at (N,) depths."""
        normals, count = np.empty(self.rays.shape), len(depth)
        rays, target, depth = (np.ascontiguousarray(each, float) for each in (self.rays, self.target, depth))
        in_parallel(
            lambda at: _normals_at(rays, target, depth, count, at.start, at.stop, normals), blocks(count, BLOCK)
        )
        return normals

    def slope_weight(self, depth: Array) -> Array:
        """(N,) inverse variance of the normals about each axis. A normal turns half as far as the reflected ray."""
        weight = np.empty(len(depth))
        _slope_weights(self.rays, self.target, self.target_weight, depth, len(depth), weight)
        return weight


def triangulate(seen: Correspondences, rig: Calibration, depth: Array | None = None) -> Rays:
    """All observations of `seen` as they are. A nearly right (N,) `depth` tells at which angles they pass the glass."""

    def block(at: slice) -> Rays:
        return _triangulate_block(seen.select(at), rig, None if depth is None else depth[at])

    count = len(seen.pixels)
    if count <= _PATHS:
        return _triangulate_block(seen, rig, depth)
    whole = Rays(*(np.empty((*part.shape[:-1], count), part.dtype) for part in vars(block(slice(0, 1))).values()))
    in_parallel(lambda at: _assign(whole, at, block(at)), blocks(count, _PATHS))
    return whole


def aim_through_glass(seen: Correspondences, rig: Calibration, kept: Array, rays: Rays, depth: Array) -> None:
    """Change the `rays` of the pixels with the indices `kept` where only their (M,) `depth` tells their direction."""
    alone = np.flatnonzero(rays.views < 2)
    if rig.screen.glass and len(alone):
        own = with_views(seen.select(kept[alone]), rays.used[:, alone])
        rays.target[:, alone] = triangulate(own, rig, depth[alone]).target


def with_views(seen: Correspondences, used: Array) -> Correspondences:
    """`seen` with only the (K, N) observations in `used`."""
    return replace(seen, display_xy=np.where(used[..., None], seen.display_xy, np.nan))


def residual_noise(seen: Correspondences, rays: Rays) -> float | None:
    """The factor from the stated sigma, or from 1 m, to the noise in the residuals. None with single views alone."""
    tested = np.flatnonzero(rays.views >= min(max(rays.views.max(), 2), 3))
    if not len(tested):
        return None
    tested = tested[spread(len(tested), 50_000)]
    scale = robust_scale(rays.chi2[tested], 2 * rays.views[tested] - 3)
    return max(scale, noise_floor(seen) / typical_sigma(seen))


def own_residuals(seen: Correspondences, rig: Calibration, used: Array, noise: float, index: Array) -> Array:
    """(3 K, M) in sigmas: what the pixels with these indices leave of their (K, N) `used` observations, each alone."""

    def block(at: slice) -> Array:
        paths = LightPaths.of(with_views(seen.select(index[at]), used[:, index[at]]), rig)
        residuals = paths.residuals(paths.fit().depth) * np.sqrt(paths.weights) / noise
        return np.nan_to_num(residuals.reshape(3 * len(used), -1)).astype(np.float32)

    return np.concatenate(in_parallel(block, blocks(len(index), BLOCK)), 1)


def depth_bias(seen: Correspondences, rig: Calibration, rays: Rays, noise: float) -> float:
    """By how many of its own variances the weighted mean of triangulated log depths lies too high.

    Noise enters the depth and its weight nonlinearly. The bias is far below one pixel's noise, but does not average
    out. It is found by adding a little more noise to some pixels, once with each sign.
    """
    some = spread(len(rays.depth), 8000)
    some = some[rays.views[some] >= 2]
    some = some[rays.depth_weight[some] * (VAGUEST_DEPTH * rays.depth[some]) ** 2 > noise**2]
    if not len(some):
        return 0.0
    few, share, total = with_views(seen.select(some), rays.used[:, some]), 0.1, np.zeros(len(some))
    sigma = noise * (1 if few.sigma is None else few.sigma[..., None])
    nudge = share * sigma * np.random.default_rng(0).standard_normal(few.display_xy.shape)
    for sign in (1, -1):
        fit = LightPaths.of(replace(few, display_xy=few.display_xy + sign * nudge), rig).fit()
        with np.errstate(invalid="ignore"):
            total += fit.depth_weight * (fit.depth / noise) ** 2 * np.log(fit.depth / rays.depth[some])
    # Without noise the rounding would pass for a bias, which is then too small to matter.
    return float(np.clip(np.nan_to_num(total).mean() / (2 * share**2), -50, 50))


def drop_outliers(seen: Correspondences, rig: Calibration, rays: Rays, noise: float, fewest_views: int) -> Array:
    """Change `rays` so that a pixel whose light path does not fit loses its worst view, or else all of them.

    Returns the (N,) chi^2 over its limit of the pixels that lost all, 1 where one view was lost, and else 0.
    """
    several = np.flatnonzero(rays.views >= 2)
    several = several[spread(len(several), 20_000)]
    limits = outlier_limit(rays.chi2[several] / noise**2, np.maximum(2 * np.arange(len(rays.used) + 1) - 3, 0))

    def wrong(some: Rays) -> Array:
        return (some.views >= 2) & ~((some.chi2 < limits[some.views] * noise**2) & (some.depth > 0))

    suspects = np.flatnonzero(wrong(rays))
    views, used = rays.views[suspects], rays.used[:, suspects]
    excess, ratio = np.zeros(len(rays.views), np.float32), rays.chi2[suspects] / (limits[views] * noise**2)
    excess[suspects] = np.where(rays.depth[suspects] > 0, np.fmin(ratio, 1e9), np.inf)
    rays.views[suspects], rays.chi2[suspects], rays.used[:, suspects] = 0, np.inf, False
    for pose in range(len(used)):
        able = used[pose] & (views > fewest_views)
        if able.any():
            others = used[:, able] & (np.arange(len(used)) != pose)[:, None]
            trial = triangulate(with_views(seen.select(suspects[able]), others), rig)
            better = np.flatnonzero(~wrong(trial) & (trial.chi2 < rays.chi2[suspects[able]]))
            _assign(rays, suspects[able][better], trial.select(better))
            excess[suspects[able][better]] = 1
    return excess


def _assign(whole: Rays, at: Array | slice, part: Rays) -> None:
    for name, values in vars(part).items():
        getattr(whole, name)[..., at] = values


def _triangulate_block(seen: Correspondences, rig: Calibration, depth: Array | None) -> Rays:
    paths = LightPaths.of(seen, rig, depth)
    fit, used = paths.fit(), paths.weights > 0
    total, views = paths.weights.sum(0).astype(np.float32), used.sum(0, dtype=np.int16)
    target_weight = fit.target_weight.astype(np.float32)
    return Rays(paths.rays, fit.depth, fit.depth_weight, fit.target, target_weight, total, fit.chi2, used, views)
