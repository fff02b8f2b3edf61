"""Add up the sources of error at each point of a surface, which makes it a measurement."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel, rms
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.doubts import MISMATCH
from mirror_recon.geometry.grid import Grid, spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.noise import noise_floor, scatter, typical_sigma
from mirror_recon.geometry.vectors import inner
from mirror_recon.rig.model import Calibration
from mirror_recon.surface.misfit import pixel_size_residual, systematic_residuals
from mirror_recon.surface.multigrid import Network
from mirror_recon.surface.triangulation import BLOCK, Rays, with_views
from mirror_recon.surface.uncertainty import CoarseModel, Effect, modes_of, pose_wobble, representatives

_EXPLAINED = 2.5
"""A pattern in the residuals may be this many times what the rig's covariance predicts."""
_NOTICEABLE = 0.25
"""Of the noise. A decoder's ripple leaves weaker patterns in a rig that is right."""
_ROUNDINGS = 10
"""Of the noise floor: the pattern that rounding leaves in data without noise."""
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

    def observations(self, index: Array) -> Correspondences:
        """What was used of the measured pixels with these indices."""
        return with_views(self.seen.select(self.kept[index]), self.rays.used[:, index])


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
    """The errors that the rig's covariance and the noise cause at C nodes. `group` is each pixel's node."""

    group: Array
    coarse_model: CoarseModel
    effect: Effect

    @classmethod
    def of(
        cls, views: Views, rig: Calibration, depth: Array, group: Array, joined: tuple[Network, Array] | None = None
    ) -> Prediction:
        """From (M,) nearly right depths. A fused surface is `joined` by the nodes' network, in (M,) pieces."""
        chosen = representatives(group, views.pixels, views.rays.views)
        network = joined[0] if joined else None
        coarse_model = CoarseModel(views.observations(chosen), rig, depth[chosen], np.bincount(group), network)
        effect = coarse_model.of_rig_errors(modes_of(rig.covariance))
        return cls(group, coarse_model, effect.plus(coarse_model.of_noise(joined[1][chosen])) if joined else effect)


def with_error_bars(
    surface: Surface, prediction: Prediction, method: str, dense: bool, warnings: list[str]
) -> Measurement:
    """The measurement. Its error bars are wider than predicted if the residuals show that something is off."""
    views, rig, effect = surface.views, prediction.coarse_model.rig, prediction.effect
    seen, tested = views.seen, np.flatnonzero(views.rays.views >= 2)
    tested = tested[spread(len(tested), 20_000)]
    misfit, widespread = systematic_residuals(views.observations(tested), rig, surface.points[2, tested])
    noise_m, slope_noise = surface.noise * typical_sigma(seen), surface.noise
    explained = _EXPLAINED * effect.residual**0.5
    if misfit > max(explained, noise_floor(seen)):
        # Whatever is off, suppose that the displays are misplaced by enough to leave such residuals.
        wobble = prediction.coarse_model.of_rig_errors(noise_m * pose_wobble(rig))
        effect = effect.plus(wobble, misfit**2 / wobble.residual)
        if widespread > max(
            explained, _NOTICEABLE * noise_m, _ROUNDINGS * noise_floor(seen), pixel_size_residual(seen)
        ):
            warnings = [*warnings, _mismatch(misfit)]
    if dense and misfit > _NOTICEABLE * noise_m:
        slope_noise = min(surface.noise, _SCATTER_MARGIN * scatter(seen, Grid.of(seen.pixels)))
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
        },
    )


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
