"""Add up the sources of error at each point of a surface, which makes it a measurement."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel, rms
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.doubts import MISMATCH
from mirror_recon.geometry.grid import Grid, is_dense, spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.noise import noise_floor, scatter, typical_sigma
from mirror_recon.geometry.vectors import inner
from mirror_recon.rig.capture import WithFlow
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.scaling import scale_sigma
from mirror_recon.surface.budget import modes_by_source
from mirror_recon.surface.misfit import pixel_size_residual, systematic_residuals
from mirror_recon.surface.multigrid import Network
from mirror_recon.surface.triangulation import BLOCK, Rays, residual_noise, triangulate, with_views
from mirror_recon.surface.uncertainty import CoarseModel, Effect, pose_wobble, representatives

_EXPLAINED = 2.5
"""A pattern in the residuals may be this many times what the rig's covariance predicts."""
_NOTICEABLE = 0.25
"""Of the noise. A decoder's ripple leaves weaker patterns in a rig that is right."""
_ROUNDINGS = 10
"""Of the noise floor: the pattern that rounding leaves in data without noise."""
_DOMINANT = 0.7
"""Of the residuals: a pattern this strong is as large as the noise itself."""
_FINE_FLAWS = 1e-5
"""Of the picture's width: what ordinary hardware leaves beyond the model."""
_TESTED = 20_000
"""Pixels in which a pattern is sought."""
_WILD = 100
"""The chi^2 beyond which a pixel is an outlier, and no part of a pattern."""
_SCATTER_MARGIN = 1.2
"""On the scatter between neighbours, which misses the noise that they share."""


@dataclass(frozen=True, eq=False)
class Views:
    """The M pixels of `seen` that are measured: their (M,) indices `kept`, their (M, 2) `pixels` and their `rays`."""

    seen: Correspondences
    kept: Array
    pixels: Array
    rays: Rays

    @classmethod
    def of(cls, seen: Correspondences, kept: Array, rays: Rays) -> Views:
        """With the pixels looked up."""
        return cls(seen, kept, seen.pixels.take(kept, 0), rays)

    def observations(self, index: Array, *, flow: bool = False) -> Correspondences:
        """What was used of the measured pixels with these indices. With their `flow`, if the capture is dense."""
        seen, kept = self.seen, self.kept[index]
        some = WithFlow.of(seen, Grid.of(seen.pixels), 1, kept) if flow and is_dense(seen.pixels) else seen.select(kept)
        return with_views(some, self.rays.used[:, index])


@dataclass(frozen=True, eq=False)
class Surface:
    """The M points of `views`, in metres in the camera frame.

    Attributes:
        points: (3, M).
        normals: (3, M).
        own_variance: (M,) of the log depth, at scales that a `Prediction` is too coarse for.
        noise: The factor on the sigmas behind the rays' weights.
        piece: (M,) labels, 0 for the largest.
        unsettled: The relative error of the depths that the iteration and the pixels' size leave.
    """

    views: Views
    points: Array
    normals: Array
    own_variance: Array
    noise: float
    piece: Array
    unsettled: float

    @classmethod
    def at(cls, views: Views, depth: Array, own: Array, noise: float, piece: Array, unsettled: float = 0.0) -> Surface:
        """The surface at (M,) depths."""
        return cls(views, views.rays.rays * depth, views.rays.normals(depth), own, noise, piece, unsettled)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The errors that the rig's covariance and the noise cause at C nodes, by source. `group` is each pixel's node."""

    group: Array
    coarse_model: CoarseModel
    effects: dict[str, Effect]

    @classmethod
    def of(
        cls, views: Views, rig: Calibration, depth: Array, group: Array, joined: tuple[Network, Array] | None = None
    ) -> Prediction:
        """From (M,) nearly right depths. A fused surface is `joined` by the nodes' network, in (M,) pieces."""
        chosen = representatives(group, views.pixels, views.rays.views)
        network = joined[0] if joined else None
        seen = views.observations(chosen, flow=bool(rig.capture_terms))
        coarse_model = CoarseModel(seen, rig, depth[chosen], np.bincount(group), network)
        effects = {source: coarse_model.of_rig_errors(modes) for source, modes in modes_by_source(rig).items()}
        if joined:
            effects["noise"] = coarse_model.of_noise(joined[1][chosen])
        if len(rig.display_poses) == 1 and (sigma := scale_sigma(rig)):
            effects["scale"] = coarse_model.of_scale(sigma)
        return cls(group, coarse_model, effects)


def with_error_bars(
    surface: Surface, prediction: Prediction, method: str, dense: bool, warnings: list[str]
) -> Measurement:
    """The measurement. Its error bars are wider than predicted if the residuals show that something is off."""
    views, rig, effects = surface.views, prediction.coarse_model.rig, dict(prediction.effects)
    nothing = prediction.coarse_model.of_rig_errors(np.zeros((0, 0)))
    seen, tested = views.seen, np.flatnonzero(views.rays.views >= 2)
    tested = tested[spread(len(tested), _TESTED)]
    misfit, widespread = systematic_residuals(views.observations(tested), rig, surface.points[2, tested])
    noise_m, slope_noise = surface.noise * typical_sigma(seen), surface.noise
    explained = _EXPLAINED * sum(effect.residual for effect in effects.values()) ** 0.5
    if rig.capture_terms:
        # Such a rig was fitted to these data, and its covariance has grown with their pattern.
        explained = min(explained, max(_DOMINANT * noise_m, _FINE_FLAWS * max(seen.display_size)))
    if misfit > max(explained, noise_floor(seen)):
        # Whatever is off, suppose that the displays are misplaced by enough to leave such residuals.
        wobble = prediction.coarse_model.of_rig_errors(noise_m * pose_wobble(rig))
        effects["misfit"] = nothing.plus(wobble, misfit**2 / wobble.residual)
        if widespread > max(explained, _harmless(seen, noise_m)):
            warnings = [*warnings, _mismatch(misfit)]
    if dense and misfit > _NOTICEABLE * noise_m:
        slope_noise = min(surface.noise, _SCATTER_MARGIN * scatter(seen, Grid.of(seen.pixels)))
    effect = reduce(Effect.plus, effects.values(), nothing)
    sigma, form_sigma, slope_sigma, residual = _per_point(surface, effect, prediction.group, slope_noise)
    return Measurement(
        pixels=views.pixels,
        points=surface.points.T,
        normals=surface.normals.T,
        sigma=sigma,
        form_sigma=form_sigma,
        slope_sigma=slope_sigma,
        residual=residual,
        views=views.rays.views,
        piece=surface.piece,
        calibration=rig,
        method=method,
        dense=dense,
        warnings=tuple(warnings),
        statistics={
            "noise_m": noise_m,
            "systematic_residual_m": misfit,
            "sampling_error_m": surface.unsettled * rms(inner(surface.points[:, ::7], surface.normals[:, ::7])),
            "measured_share": len(views.kept) / int(seen.visible.any(0).sum()),
            "scale_sigma": scale_sigma(rig),
            "error_budget": _budget(surface, effects, prediction.group),
        },
    )


def _budget(surface: Surface, effects: dict[str, Effect], group: Array) -> dict[str, dict[str, float]]:
    """By source, the RMS errors of position and form. Their squares add up to those of the whole."""
    some, share = spread(len(group), _TESTED), np.bincount(group) / len(group)
    points, normals = surface.points[:, some], surface.normals[:, some]
    levers = np.array([inner(points, points), inner(points, normals) ** 2])
    variances = {source: np.array([effect.position, effect.form]) @ share for source, effect in effects.items()}
    own = np.maximum(surface.own_variance[some] - surface.unsettled**2, 0)
    variances["noise"] = variances.get("noise", 0) + (levers * own).mean(1)
    if surface.unsettled:
        variances["sampling"] = levers.mean(1) * surface.unsettled**2
    keys = ("position_m", "form_m")
    return {source: dict(zip(keys, np.sqrt(both).tolist(), strict=True)) for source, both in variances.items()}


def contradicts(seen: Correspondences, rig: Calibration) -> bool:
    """Whether single rays leave a pattern all over the part that neither the pixels' size nor the decoder explains."""
    some = seen.select(spread(len(seen.pixels), _TESTED))
    rays = triangulate(some, rig)
    if (noise := residual_noise(some, rays)) is None:
        return False
    tested = np.flatnonzero((rays.views >= 2) & (rays.chi2 < _WILD * noise**2) & np.isfinite(rays.depth))
    widespread = systematic_residuals(some.select(tested), rig, rays.depth[tested])[1]
    return widespread > _harmless(seen, noise * typical_sigma(seen))


def _harmless(seen: Correspondences, noise_m: float) -> float:
    """Metres on the display: the pattern that a right rig can leave."""
    return max(_NOTICEABLE * noise_m, _ROUNDINGS * noise_floor(seen), pixel_size_residual(seen))


def _per_point(surface: Surface, effect: Effect, group: Array, slope_noise: float) -> Array:
    """(4, M) sigmas of position, form and slope, and the residuals."""
    result = np.empty((4, len(group)), np.float32)

    def fill(at: slice) -> None:
        rays, points, own = surface.views.rays.block(at), surface.points[:, at], surface.own_variance[at]
        result[0, at] = effect.position.take(group[at]) + own * inner(points, points)
        result[1, at] = effect.form.take(group[at]) + own * inner(points, surface.normals[:, at]) ** 2
        result[2, at] = slope_noise**2 / rays.slope_weight(points[2])
        result[3, at] = (rays.chi2 + rays.depth_weight * np.nan_to_num(points[2] - rays.depth) ** 2) / rays.total_weight
        np.sqrt(result[:, at], out=result[:, at])

    in_parallel(fill, blocks(len(group), BLOCK))
    return result


def _mismatch(misfit_m: float) -> str:
    return (
        f"{MISMATCH}: the residuals on the display have a pattern of {1e6 * misfit_m:.3g} um all over the part. They "
        "do not tell why: the part may have moved between poses, the display may have missed a calibrated pose, the "
        "camera or its lens may have changed, or the model may not fit this rig. The error bars were widened. Hold "
        "the part still and scan again. If the pattern stays, calibrate again."
    )
