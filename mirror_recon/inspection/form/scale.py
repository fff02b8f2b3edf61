"""What the scale's uncertainty does to a part's form: one that is too large is also too flat."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, dot, rms
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import cross_matrix
from mirror_recon.inspection.wording import percent
from mirror_recon.rig.scaling import scale_sigma

_POINTS = 5000
_UNSEEN = 1e-3
"""A motion that shows this much less than others, such as a flat's slide, is the normals' noise."""


def scale_form_sigma(measurement: Measurement) -> Array:
    """(N,) metres along the normal that the scale's uncertainty adds to the form's, after a rigid alignment.

    With a single pose it is zero, since the anchor's error bar holds it.
    """
    points, normals, rig = measurement.points, measurement.normals, measurement.calibration
    if len(rig.display_poses) == 1 or not (sigma := scale_sigma(rig)):
        return np.zeros(len(points), np.float32)
    some = spread(len(points), _POINTS)
    arms = points - points[some].mean(0)
    size = rms(arms[some]) + 1e-12
    rigid = np.hstack([normals[some], np.cross(arms[some], normals[some]) / size])
    shift, turn = np.linalg.lstsq(rigid, dot(arms[some], normals[some]), rcond=_UNSEEN)[0].reshape(2, 3)
    return (sigma * np.abs(dot(arms @ (np.eye(3) - cross_matrix(turn / size)).T - shift, normals))).astype(np.float32)


def scale_remedy(scan: Measurement, of_scale: Array) -> str:
    """A sentence, if the (N,) sigmas `of_scale` make up most of the `form_sigma` of `scan`. Otherwise empty."""
    if 2 * rms(of_scale) ** 2 <= scan.form_sigma_m**2:
        return ""
    return (
        f"Most of that is because the scale is only known to {percent(scale_sigma(scan.calibration))}: set it on a "
        "ball of known diameter."
    )
