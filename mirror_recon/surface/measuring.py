"""From correspondences in a known rig to points with normals and error bars."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, rms, side_by_side
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import Grid, regions, spread
from mirror_recon.geometry.light_paths import inner
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.noise import noise_floor, scatter, typical_sigma
from mirror_recon.geometry.rig import Calibration
from mirror_recon.geometry.second_reflections import suspects
from mirror_recon.progress import Progress
from mirror_recon.surface.fusion import Fused, fuse
from mirror_recon.surface.misfit import systematic_misses
from mirror_recon.surface.triangulation import Rays, depth_bias, drop_outliers, residual_noise, triangulate, with_views
from mirror_recon.surface.uncertainty import Effect, Miniature, modes_of, pose_wobble, representatives

Anchor = tuple[float, float, float]
"""A pixel's u and v, and its depth in metres."""

_NO_DEPTH = (
    "No part of the surface has a known depth: too few pixels see the display at two poses that agree with the "
    "calibration. Check that the calibration belongs to these poses, and that their reflections overlap."
)


@dataclass(frozen=True, eq=False)
class _Surface:
    """M measured pixels, before their error bars. `kept` indexes the input, and `noise` scales the weights.

    With `fused`, the `depth` is still its outline.
    """

    kept: Array
    rays: Rays
    depth: Array
    noise: float
    fused: Fused | None
    warnings: list[str]


def measure_surface(seen: Correspondences, rig: Calibration, anchor: Anchor | None, progress: Progress) -> Measurement:
    """Fuse depths and normals of a dense capture. A part that is too rough for that is measured ray by ray."""
    rays = triangulate(seen, rig)
    noise = residual_noise(seen, rays) or _single_view_noise(seen)
    wanted = np.count_nonzero(rays.views >= 3)
    warnings = _drop_wrong_paths(seen, rig, rays, noise) if rays.views.max() > 1 else []
    progress("measuring", 0.2)
    anchored = (_anchor_index(seen, rays, anchor), anchor[2]) if anchor else None
    fused = fuse(seen.pixels, rays, noise, depth_bias(seen, rig, rays, noise), rig.camera.fx, anchored, progress)
    del rays
    if wanted and (fused is None or np.count_nonzero(fused.rays.views >= 2) < 0.4 * wanted):
        warning = "The part is too rough or broken up to fuse its normals, so each pixel was measured alone."
        return measure_rays(seen, rig, dense=True, progress=progress, warnings=[warning])
    if fused is None:
        raise UndeterminedError(_NO_DEPTH)
    if fused.stepped:
        warnings.append("The surface has a step. The pixels along it were left out.")
    if anchor:
        warnings.append("One pose cannot check the anchor or the calibration. The error bars take the anchor as exact.")
    surface = _Surface(fused.kept, fused.rays, fused.outline, noise, fused, warnings)
    return _finished(seen, rig, surface, True, progress)


def measure_rays(
    seen: Correspondences, rig: Calibration, *, dense: bool, progress: Progress, warnings: list[str] | None = None
) -> Measurement:
    """Triangulate each pixel that sees two poses or more."""
    rays = triangulate(seen, rig)
    noise, before = residual_noise(seen, rays), rays.views.copy()
    if noise is None:
        raise UndeterminedError(_NO_DEPTH)
    drop_outliers(seen, rig, rays, noise, fewest_views=3)
    progress("measuring", 0.5)
    # A wrong pair of views passes its one test now and then, and no neighbour is asked here.
    doubtful = np.mean(rays.views[before >= 2] < before[before >= 2]) > 0.01 and rays.views.max() > 2
    with np.errstate(invalid="ignore"):
        kept = np.flatnonzero((rays.views >= 2 + doubtful) & (rays.depth_weight * (0.2 * rays.depth) ** 2 > noise**2))
    if len(kept) < 4:
        raise UndeterminedError(_NO_DEPTH)
    rays = rays.select(kept)
    return _finished(seen, rig, _Surface(kept, rays, rays.depth, noise, None, warnings or []), dense, progress)


def _drop_wrong_paths(seen: Correspondences, rig: Calibration, rays: Rays, noise: float) -> list[str]:
    """Change `rays` so that outliers and the pixels around whole areas of them are not used. Return warnings."""
    tested = rays.views >= 2
    drop_outliers(seen, rig, rays, noise, fewest_views=2)
    near = suspects(seen.pixels, tested & (rays.views == 0), rays.views)
    if not near.any():
        return []
    rays.views[near], rays.used[:, near] = 0, False
    return [
        "In an area of the part the light does not come straight from the display, as when it is reflected twice. "
        "It was left out, with the pixels around it that see too few poses to be checked."
    ]


def _single_view_noise(seen: Correspondences) -> float:
    """With no residuals to ask, the stated sigmas stand. Without those, the scatter between neighbours does."""
    return 1.0 if seen.sigma is not None else scatter(seen, Grid.of(seen.pixels))


def _anchor_index(seen: Correspondences, rays: Rays, anchor: Anchor) -> int:
    found = np.flatnonzero((seen.pixels == np.rint(anchor[:2])).all(1) & (rays.views > 0))
    if not len(found):
        u, v = np.median(seen.pixels, axis=0)
        raise BadInputError(
            f"The anchor's pixel ({anchor[0]:g}, {anchor[1]:g}) does not see the display. "
            f"Choose one on the part, whose middle is near ({u:.0f}, {v:.0f})."
        )
    return int(found[0])


def _finished(
    seen: Correspondences, rig: Calibration, surface: _Surface, dense: bool, progress: Progress
) -> Measurement:
    """The final depths, with their error bars."""
    rays, fused, pixels = surface.rays, surface.fused, seen.pixels.take(surface.kept, 0)

    def observations(index: Array) -> Correspondences:
        return with_views(seen.select(surface.kept[index]), rays.used[:, index])

    def refine() -> tuple[Array, float, Array, Array]:
        depth, unsettled = fused.integration.refine(surface.depth, progress) if fused else (surface.depth, 0.0)
        return depth, unsettled, rays.rays * depth, rays.normals(depth)

    def in_miniature() -> tuple[Array, Miniature, Effect, Effect | None]:
        solver = fused.integration.solver if fused else None
        group = solver.ancestors(solver.coarsest) if solver else _groups(pixels, rays.views)
        chosen, network = (
            representatives(group, pixels, rays.views),
            solver.network(solver.coarsest) if solver else None,
        )
        small = Miniature(observations(chosen), rig, surface.depth[chosen], np.bincount(group), network)
        noisy = small.of_noise(fused.piece[chosen]) if fused else None
        return group, small, small.of_rig_errors(modes_of(rig.covariance)), noisy

    # SciPy leaks a factorisation that another thread frees, so the miniature is made on this one.
    (group, miniature, of_rig, noisy), (depth, unsettled, points, normals) = side_by_side(in_miniature, refine)
    tested = np.flatnonzero(rays.views >= 2)
    tested = tested[spread(len(tested), 20_000)]
    misfit, noise_m = systematic_misses(observations(tested), rig, depth[tested]), surface.noise * typical_sigma(seen)
    position, form, warnings = of_rig.position, of_rig.form, surface.warnings
    if misfit > max(2.5 * of_rig.misses**0.5, noise_floor(seen)):
        # Whatever is off, suppose that the displays are misplaced by enough to leave such residuals.
        wobble = miniature.of_rig_errors(noise_m * pose_wobble(rig))
        position, form = (
            position + wobble.position * misfit**2 / wobble.misses,
            form + wobble.form * misfit**2 / wobble.misses,
        )
        if misfit > max(0.25 * noise_m, 10 * noise_floor(seen)):
            warnings.append(
                f"The calibration does not match the data: the residuals on the display have a pattern of "
                f"{1e6 * misfit:.3g} um. The camera, the lens or a display pose may have changed since it was made, or "
                "the model does not fit this rig. The error bars were widened. Calibrate again."
            )
    if fused and noisy:
        position, form = position + noisy.position, form + noisy.form
        own = _fine_variance(fused, len(position)) + unsettled**2
    else:
        own = (surface.noise / depth) ** 2 / rays.depth_weight
    slope_noise = surface.noise
    if dense and misfit > 0.25 * noise_m:
        slope_noise = min(surface.noise, 1.2 * scatter(seen, Grid.of(seen.pixels)))
    chi2 = rays.chi2 + rays.depth_weight * np.nan_to_num(depth - rays.depth) ** 2
    return Measurement(
        pixels=pixels,
        points=points.T,
        normals=normals.T,
        sigma=np.sqrt(position[group] + own * inner(points, points)).astype(np.float32),
        form_sigma=np.sqrt(form[group] + own * inner(points, normals) ** 2).astype(np.float32),
        slope_sigma=(slope_noise / np.sqrt(rays.slope_weight(depth))).astype(np.float32),
        residual=np.sqrt(chi2 / rays.total_weight).astype(np.float32),
        views=rays.views,
        piece=fused.piece if fused else np.zeros(len(depth), np.int32),
        calibration=rig,
        method="surface" if fused else "rays",
        dense=dense,
        warnings=tuple(warnings),
        statistics={
            "noise_m": noise_m,
            "systematic_residual_m": misfit,
            "sampling_error_m": unsettled * rms(inner(points[:, ::7], normals[:, ::7])),
            "measured_share": len(depth) / int(seen.seen.any(0).sum()),
        },
    )


def _groups(pixels: Array, views: Array) -> Array:
    """(N,) labels of about a thousand groups of near pixels with the same number of views."""
    return np.unique(regions(pixels, 900) * (int(views.max()) + 1) + views, return_inverse=True)[1]


def _fine_variance(fused: Fused, nodes: int) -> Array:
    """(N,) variance of the log depth at scales that the miniature is too coarse for.

    A grid of unit resistors gains 1 / (4 pi) per factor e in area. The mean of two normals smooths the finest scale.
    """
    return np.log(len(fused.kept) / nodes) / (4 * np.pi) / fused.rise_weight
