"""Noise that the stated sigmas leave out: that of an area, and that which all of a pixel's observations share."""

from __future__ import annotations

from dataclasses import replace

import cv2
import numpy as np
from scipy.ndimage import convolve1d
from scipy.optimize import nnls

from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.grid import Grid
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration
from mirror_recon.robust.scale import robust_scale

_GROUPS = 10  # of samples, by how firmly the displays fix their rays
_FEWEST = 100  # in a group, which gives its variance to about a fifth
_FOURTH_DIFFERENCE = np.array([1, -4, 6, -4, 1]) / 70**0.5  # cancels a smooth part's shape, and keeps the variance
_WINDOW, _FEWEST_IN_WINDOW = (13, 13), 150  # cells, and differences among them: a variance to about a tenth
_MOST_SQUARE = 25.0  # in variances: the most that one difference counts, as it may lie across an edge or a dent
_NOISIER = 1.5  # in variance: more than chance gives


def with_local_noise(samples: Samples) -> Samples:
    """`samples` with larger sigmas in areas where they scatter more than elsewhere, as under moire.

    Such an area would fit no tile, and the noise of its single rays would outweigh what the tiles tell of the rig.
    Where the scatter is the part's own shape or roughness, nothing changes.
    """
    if samples.cells is None or not len(samples):
        return samples
    grid, sums, counts = Grid.of(samples.cells), np.zeros(1), np.zeros(1)
    for xy, sigma in zip(samples.seen.display_xy, samples.sigma, strict=True):
        image, sigmas = grid.image(xy, np.nan), grid.image(sigma, np.nan)
        for axis in (0, 1):
            square = np.square(convolve1d(image, _FOURTH_DIFFERENCE, axis, cval=np.nan, mode="constant")).mean(-1)
            square /= sigmas**2
            sums, counts = sums + np.nan_to_num(square.clip(max=_MOST_SQUARE)), counts + np.isfinite(square)
    sums, counts = (grid.values(cv2.boxFilter(x, -1, _WINDOW, normalize=False)) for x in (sums, counts))
    known = counts >= _FEWEST_IN_WINDOW
    variance = sums / np.maximum(counts, 1)
    if not known.any() or not 0 < (usual := np.median(variance[known])) < _NOISIER:
        return samples
    factor = np.where(known & (variance > _NOISIER * usual), variance / usual, 1)
    return replace(samples, seen=replace(samples.seen, sigma=samples.sigma * np.sqrt(factor)))


def with_shared_noise(samples: Samples, rig: Calibration) -> Samples | None:
    """`samples` with sigmas that allow for shared errors, or None if the residuals in `rig` show none.

    Such errors, as of the pixel's own place, move the incident ray against the pixel's ray however well the displays
    fix it. Left out of the weights, they let the few best-fixed rays decide the rig.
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
