"""The paper's method, with the error bars that it does not give itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from mirror_recon.arrays import dot, norm
from mirror_recon.calibration import paper
from mirror_recon.calibration.solver import solve
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.geometry.pose import Pose
from mirror_recon.progress import Progress
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import difference, largest_turn
from mirror_recon.surface.ledger import Ledger
from mirror_recon.surface.measuring import measure_rays

_FARTHEST_TURN, _FARTHEST_FOCAL = 0.5, 2.0  # radians and a factor, beyond which a linearised error bar means nothing


def solve_as_paper(
    seen: Correspondences, camera: Camera | None, display_poses: Sequence[Pose] | None, progress: Progress
) -> Calibration:
    """The paper's rig. Its covariance is that of the most likely rig, plus the difference between the two."""
    likeliest = solve(seen, smooth=True, camera=camera, display_poses=display_poses, flawed=False, progress=progress)
    rig = paper.calibrate(seen, camera=camera, display_poses=display_poses, second_start=likeliest, progress=progress)
    assert likeliest.covariance is not None
    rig = rig.including(likeliest.parameters)
    gap = difference(rig, likeliest)
    turn = largest_turn(rig, likeliest)
    if turn > _FARTHEST_TURN or not 1 / _FARTHEST_FOCAL < rig.camera.fx / likeliest.camera.fx < _FARTHEST_FOCAL:
        raise UndeterminedError(
            f"The paper's closed forms do not determine this rig: their answer is {np.degrees(turn):.0f} degrees and "
            f"{100 * abs(rig.camera.fx / likeliest.camera.fx - 1):.0f} % in focal length from the most likely one. "
            "Use --method surface or --method rays."
        )
    return replace(rig, covariance=likeliest.covariance + np.outer(gap, gap), display_size=seen.display_size)


def measure_as_paper(
    seen: Correspondences, rig: Calibration, ledger: Ledger, dense: bool, progress: Progress
) -> Measurement:
    """The cross-ratio's points. Their error bars are those of the most likely points, plus the distance to them."""
    likeliest = measure_rays(seen, rig, ledger, dense=dense, progress=progress)
    index = KDTree(seen.pixels, balanced_tree=False).query(likeliest.pixels)[1]
    points, normals = paper.surface_points(seen.select(index), rig)
    gap = points - likeliest.points
    # A pixel that lost a view had an outlier, which the paper's formula cannot leave out.
    whole = likeliest.views == seen.visible[:, index].sum(0)
    kept = np.isfinite(gap + normals).all(1) & (points[:, 2] > 0) & whole
    ledger.drop(index[~whole], Status.POSES_DISAGREE)
    ledger.drop(index[~kept], Status.TOO_FEW_POSES)
    if not kept.any():
        raise UndeterminedError("No pixel sees three poses, as the paper's cross-ratio needs. Use --method rays.")
    unchanged = ("pixels", "slope_sigma", "residual", "views", "piece")
    return replace(
        likeliest,
        **{name: getattr(likeliest, name)[kept] for name in unchanged},
        points=points[kept],
        normals=normals[kept],
        sigma=np.hypot(likeliest.sigma, norm(gap))[kept],
        form_sigma=np.hypot(likeliest.form_sigma, dot(gap, normals))[kept],
        method="paper",
    )
