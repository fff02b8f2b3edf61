"""From correspondences in a known rig to the depths and normals of a surface."""

from __future__ import annotations

from functools import partial

import numpy as np

from mirror_recon.arrays import Array, side_by_side
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import Grid, regions
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.noise import scatter
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.progress import Progress
from mirror_recon.rig.model import Calibration
from mirror_recon.surface.anchors import Anchors
from mirror_recon.surface.error_bars import Prediction, Surface, Views, with_error_bars
from mirror_recon.surface.fusion import Fused, fuse
from mirror_recon.surface.ledger import Ledger
from mirror_recon.surface.screening import screen
from mirror_recon.surface.triangulation import aim_through_glass, depth_bias, own_residuals, residual_noise, triangulate

_LEAST_FUSED = 0.4
"""Of the pixels with three views. If fusion keeps fewer, the part is better measured ray by ray."""
_MANY_OUTLIERS = 0.01
"""With this share of outliers, too many wrong pairs of views pass their one test."""
_VAGUEST_RAY = 0.2
"""The relative sigma of a depth beyond which its error is no longer linear in the noise."""
_FEWEST_RAYS = 4
"""The error bars align the cloud rigidly, which fewer points do not allow."""
_NODES = 900
"""At which the errors of single rays are worked out. They vary slowly over the part."""
_NO_DEPTH = (
    "No part of the surface has a known depth: too few pixels see the display at two poses that agree with the "
    "calibration. Check that the calibration belongs to these poses, and that their reflections overlap."
)


def measure_surface(
    seen: Correspondences, rig: Calibration, anchor: Array | None, ledger: Ledger, progress: Progress
) -> Measurement:
    """Fuse depths and normals of a dense capture. A part that is too rough for that is measured ray by ray.

    `anchor` is (A, 3) u, v and the depth in metres, for a single pose.
    """
    rays = triangulate(seen, rig)
    noise = residual_noise(seen, rays) or _single_view_noise(seen)
    wanted = np.count_nonzero(rays.views >= 3)
    warnings = screen(seen, rig, rays, noise, ledger, dense=True, fewest_views=2)
    progress("measuring", 0.2)
    anchors = None if anchor is None else Anchors.among(seen.pixels, rays.views > 0, anchor)
    bias = depth_bias(seen, rig, rays, noise)
    fused = fuse(
        seen.pixels,
        rays,
        noise,
        bias,
        rig.camera.fx,
        partial(own_residuals, seen, rig, rays.used, noise),
        anchors,
        ledger,
        progress,
    )
    del rays
    if wanted and (fused is None or np.count_nonzero(fused.rays.views >= 2) < _LEAST_FUSED * wanted):
        warning = "The part is too rough or broken up to fuse its normals, so each pixel was measured alone."
        return measure_rays(seen, rig, ledger, dense=True, progress=progress, warnings=[warning])
    if fused is None:
        raise UndeterminedError(_NO_DEPTH)
    if fused.stepped:
        warnings.append(
            "The surface has a step, or a fold too sharp for the pixels to follow. The pixels along it were left out."
        )
    if fused.steps_left:
        warnings.append(
            "The search for steps ended while depths and normals still contradicted each other in places. The surface "
            "may be smoothed over a step there, by more than its error bars. Measure it with `--method rays` too."
        )
    aim_through_glass(seen, rig, fused.kept, fused.rays, fused.outline)
    surface, prediction = _refined(seen, rig, fused, noise, progress)
    if anchors:
        warnings += anchors.warnings(fused.kept, surface.points[2], fused.piece)
    del fused  # its equations take as much memory as the rest
    return with_error_bars(surface, prediction, "surface", True, warnings)


def measure_rays(
    seen: Correspondences,
    rig: Calibration,
    ledger: Ledger,
    *,
    dense: bool,
    progress: Progress,
    warnings: list[str] | None = None,
) -> Measurement:
    """Triangulate each pixel that sees two poses or more."""
    rays = triangulate(seen, rig)
    noise, before = residual_noise(seen, rays), rays.views.copy()
    if noise is None:
        raise UndeterminedError(_NO_DEPTH)
    warnings = [*(warnings or []), *screen(seen, rig, rays, noise, ledger, dense=dense, fewest_views=3)]
    progress("measuring", 0.5)
    # A wrong pair of views passes its one test now and then, and no neighbour is asked here.
    doubtful = np.mean(rays.views[before >= 2] < before[before >= 2]) > _MANY_OUTLIERS and rays.views.max() > 2
    with np.errstate(invalid="ignore"):
        known = (rays.views >= 2 + doubtful) & (rays.depth_weight * (_VAGUEST_RAY * rays.depth) ** 2 > noise**2)
    ledger.drop(np.flatnonzero(~known), Status.TOO_FEW_POSES)
    kept = np.flatnonzero(known)
    if len(kept) < _FEWEST_RAYS:
        raise UndeterminedError(_NO_DEPTH)
    rays = rays.select(kept)
    views, own = Views.of(seen, kept, rays), (noise / rays.depth) ** 2 / rays.depth_weight
    prediction = Prediction.of(views, rig, rays.depth, _groups(views.pixels, rays.views))
    surface = Surface.at(views, rays.depth, own, noise, np.zeros(len(kept), np.int32))
    return with_error_bars(surface, prediction, "rays", dense, warnings)


def _single_view_noise(seen: Correspondences) -> float:
    """With no residuals to ask, the stated sigmas stand. Without those, the scatter between neighbours does."""
    return 1.0 if seen.sigma is not None else scatter(seen, Grid.of(seen.pixels))


def _refined(
    seen: Correspondences, rig: Calibration, fused: Fused, noise: float, progress: Progress
) -> tuple[Surface, Prediction]:
    """The final depths of `fused`, and meanwhile their errors from its outline."""
    views, solver = Views.of(seen, fused.kept, fused.rays), fused.integration.solver

    def predict() -> Prediction:
        group, network = solver.ancestors(solver.coarsest), solver.network(solver.coarsest)
        return Prediction.of(views, rig, fused.outline, group, (network, fused.piece))

    def refine() -> Surface:
        depth, unsettled = fused.integration.refine(fused.outline, progress)
        own = _fine_variance(fused, len(solver.network(solver.coarsest).precision)) + unsettled**2
        return Surface.at(views, depth, own, noise, fused.piece, unsettled)

    # SciPy leaks a factorisation that another thread frees, so the prediction is made on this one.
    prediction, surface = side_by_side(predict, refine)
    return surface, prediction


def _groups(pixels: Array, views: Array) -> Array:
    """(N,) labels of groups of near pixels with the same number of views."""
    return np.unique(regions(pixels, _NODES) * (int(views.max()) + 1) + views, return_inverse=True)[1]


def _fine_variance(fused: Fused, nodes: int) -> Array:
    """(N,) variance of the log depth at scales that the coarse_model is too coarse for.

    A grid of unit resistors gains 1 / (4 pi) per factor e in area. The mean of two normals smooths the finest scale.
    """
    return np.log(len(fused.kept) / nodes) / (4 * np.pi) / fused.rise_weight
