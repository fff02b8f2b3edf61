"""Errors that all of a pixel's observations share, such as an error in the pixel's own place."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.optimize import nnls

from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration
from mirror_recon.robust.scale import robust_scale

_GROUPS = 10  # of samples, by how firmly the displays fix their rays
_FEWEST = 100  # in a group, which gives its variance to about a fifth


def with_shared_noise(samples: Samples, rig: Calibration) -> Samples | None:
    """`samples` with sigmas that allow for such errors, or None if the residuals in `rig` show none.

    They move the incident ray against the pixel's ray however well the displays fix it. Left out of the weights, they
    let the few best-fixed rays decide the rig.
    """
    paths = LightPaths.of(samples.seen, rig)
    fit, dof = paths.fit(), 2 * samples.seen.visible.sum(0) - 3
    firmness = (paths.weights.sum(0) - fit.target_weight) / dof
    known = np.flatnonzero(np.isfinite(fit.depth))
    if len(known) < _FEWEST * _GROUPS:
        return None
    groups = np.array_split(known[np.argsort(firmness[known])], _GROUPS)
    variances = np.array([robust_scale(fit.chi2[group], dof[group]) ** 2 for group in groups])
    if not variances[-1] > 2 * variances[0] > 0:
        return None
    terms = np.array([(1, np.median(firmness[group])) for group in groups])
    own, shared = nnls(terms / variances[:, None], np.ones(_GROUPS))[0]
    variance = np.maximum(own + shared * firmness, variances[0] / 2)
    return replace(samples, seen=replace(samples.seen, sigma=samples.sigma * np.sqrt(variance / np.median(variance))))
