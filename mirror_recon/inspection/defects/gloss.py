"""What brightness and fringe contrast tell: where the part is dull, and where the display is dusty.

A flaw of the part stays at one camera pixel through all poses. A speck on the display wanders.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.defects.expectation import Expectation, footprint, reflections
from mirror_recon.inspection.defects.masks import grown, joined_to
from mirror_recon.inspection.defects.pyramid import Level
from mirror_recon.inspection.raster import blur
from mirror_recon.rig.display import Screen
from mirror_recon.robust.reweighting import robust_fit
from mirror_recon.robust.scale import robust_sigma

_SIGMAS = 6.0  # of the part's own texture, which a million pixels do not reach by chance
_LEAST_THIN_LOSS, _LEAST_BROAD_LOSS, _LEAST_DARKENING = 0.04, 0.2, 0.3
"""Logarithms. Focus changes the contrast slowly across a sound part, and its colour changes the brightness."""

_THIN = 15  # pixels: the side of the window in which a thin flaw is a minority
_LOG_STEP = 0.01  # OpenCV's wide median takes bytes, and this resolves the noise
_FAINTEST = 0.02  # of the usual value, below which a logarithm is all noise
_WASHOUT = 2 * (60 * np.pi) ** 2 / 6
"""Log contrast lost for each squared footprint, in the display's longer sides. It is twice what a square pixel loses
of the finest default period, to allow for a lens's blur."""

_MOST_WASHOUT = 0.5
_LEAST_DIMMING = 0.02  # by a speck. Less moves the decoded point by no more than noise.
_SPECK_CELLS = 300  # along the display's longer side
_SPECK_REACH = 2


@dataclass(frozen=True, eq=False)
class Gloss:
    """Images in the box of an `Expectation`.

    Attributes:
        dull: (H, W) pixels that have lost contrast or light at every pose.
        loss: (H, W) the share of that which is lost.
        dull_at: (K, H, W) those that have lost much contrast at this pose.
        dark: (H, W) where next to no light comes from the display at any pose.
        specked: (K, H, W) where the pixel looks at or past a speck on the display.
    """

    dull: Array
    loss: Array
    dull_at: Array
    dark: Array
    specked: Array

    @classmethod
    def of(
        cls,
        expected: Expectation,
        surface: Level,
        brightness: Array,
        contrast: Array,
        poses: tuple[Pose, ...],
        screen: Screen,
    ) -> Gloss:
        """From the measured `surface`, and (K, H, W) images."""
        judged = expected.lit & expected.raster.filled
        scores, losses, dips, dull_at = np.full((4, *judged.shape), np.nan, np.float32)
        dark = np.ones(judged.shape[1:], bool)
        for k, (pose, lit) in enumerate(zip(poses, expected.lit, strict=True)):
            if np.count_nonzero(judged[k]) < _THIN**2:
                continue
            usual = np.median(brightness[k][judged[k]])
            dark &= brightness[k] < 5 * _FAINTEST * usual
            light = np.log(np.maximum(brightness[k] / usual, _FAINTEST))
            dips[k] = np.where(lit, _thin_loss(light, judged[k], 2 * _THIN + 1), np.nan)
            spans = reflections(surface.points, surface.normals, screen, pose), expected.display_xy[k]
            actual, designed = (np.square(footprint(xy) / max(screen.size)) for xy in spans)
            loss = _contrast_loss(contrast[k], designed, lit, judged[k])
            # Relief that is measured washes the fringes out too, and is judged by its height.
            allowed = np.clip(_WASHOUT * (actual - designed), 0, _MOST_WASHOUT)
            noisiness = np.exp(-np.minimum(light, 0))
            thin = _thin_loss(-loss, judged[k], _THIN)
            broad = _score(loss, allowed, noisiness, judged[k], _LEAST_BROAD_LOSS)
            evidence = [
                broad,
                _score(thin, allowed, noisiness, judged[k], _LEAST_THIN_LOSS),
                _score(_pooled(thin, lit), _pooled(allowed, lit), noisiness, judged[k], _LEAST_THIN_LOSS / 2),
            ]
            scores[k], dull_at[k] = np.where(lit, reduce(np.maximum, evidence), np.nan), broad > 1
            losses[k] = np.where(lit, np.maximum(np.where(broad > 0.5, loss, thin), dips[k]), np.nan)
        specked = _specked(expected, dips, screen.size)
        lasting = np.fmax(np.fmin.reduce(scores), _dark_lines(brightness, judged, specked))
        dull = joined_to(lasting > 0.6, lasting > 1)
        return cls(dull, 1 - np.exp(-np.nan_to_num(np.fmin.reduce(losses))), (dull_at == 1) & judged, dark, specked)


def _contrast_loss(contrast: Array, footprints: Array, lit: Array, measured: Array) -> Array:
    """(H, W) the logarithm of the contrast that focus and the design's squared `footprints` leave, over the actual."""
    actual = np.log(np.maximum(contrast[lit] / np.median(contrast[measured]), _FAINTEST))
    axes: tuple[Array, ...] = np.indices(lit.shape, np.float32, sparse=True)
    y, x = (np.broadcast_to(axis, lit.shape)[lit] for axis in axes)
    y, x = ((axis - axis.mean(dtype=float).item()) / max(np.ptp(axis), 1) for axis in (y, x))
    terms = np.array([np.ones_like(x), x, y, _WASHOUT * footprints[lit]]).T
    some = np.flatnonzero(measured[lit])
    some = some[spread(len(some), 5000)]
    # A matt area must not pull the fit its way, so the dullest pixels have no say.
    some = some[actual[some] >= np.quantile(actual[some], 0.75) - 2 * _LEAST_BROAD_LOSS]
    loss = np.zeros(lit.shape, np.float32)
    loss[lit] = terms @ robust_fit(terms[some].astype(float), actual[some], _LOG_STEP) - actual
    return loss


def _thin_loss(logarithm: Array, known: Array, side: int) -> Array:
    """(H, W) by how much an image lies under the median of its `known` pixels in a window of this side."""
    around = cv2.patchNaNs(blur(np.where(known, logarithm, np.float32(np.nan)), side / 6), 0)
    filled = np.where(known, logarithm, around)
    steps = np.clip(np.rint(filled / _LOG_STEP) + 128, 0, 255).astype(np.uint8)
    return (cv2.medianBlur(steps, side).astype(np.float32) - 128) * _LOG_STEP - logarithm


def _pooled(image: Array, known: Array) -> Array:
    """The mean of a few pixels, in which a faint line stands out from the noise."""
    return blur(np.where(known, image, np.nan), 1.0)


def _score(loss: Array, allowed: Array | float, noisiness: Array | float, judged: Array, least: float) -> Array:
    """(H, W) the loss beyond what is `allowed`, over the least that counts."""
    texture = robust_sigma((loss / noisiness)[judged][:: 1 + judged.size // 100_000])
    return (loss - allowed) / np.maximum(_SIGMAS * texture * noisiness, least)


def _dark_lines(brightness: Array, judged: Array, specked: Array) -> Array:
    """(H, W) scores of thin marks that swallow light. A border between two colours is not thin, so it has none."""
    scores = np.full(judged.shape, np.nan, np.float32)
    for score, light, known, dusty in zip(scores, brightness, judged, specked, strict=True):
        if known.any():
            logarithm = np.log(np.maximum(light, _FAINTEST * np.median(light[known])))
            groove = cv2.morphologyEx(logarithm, cv2.MORPH_BLACKHAT, np.ones((5, 5), np.uint8))
            score[known & ~dusty] = _score(groove, 0.0, 1.0, known, _LEAST_DARKENING)[known & ~dusty]
    return np.fmin.reduce(scores)


def _specked(expected: Expectation, dips: Array, display_size: tuple[float, float]) -> Array:
    """(K, H, W) from the (K, H, W) dips of log brightness, which are NaN where no light is expected.

    A dip that another pose lacks is the display's. Its place there also explains the pixels that only one pose lights.
    """
    left = np.exp(-dips)
    wandering = np.fmax.reduce(left) - left
    compared = expected.lit & (expected.lit.sum(0) > 1) & np.isfinite(wandering)
    if not compared.any():
        return np.zeros_like(compared)
    dimmed = wandering > max(_LEAST_DIMMING, _SIGMAS * robust_sigma(wandering[compared][::7]))
    dimmed &= np.fmax.reduce(left) > 0.5  # what is dark at every pose differs by chance
    cell = max(display_size) / _SPECK_CELLS
    specks = np.zeros((_SPECK_CELLS + 1,) * 2, bool)
    specks[tuple((expected.display_xy[dimmed] / cell).astype(int).T)] = True
    alone = expected.lit & ~compared
    dimmed[alone] = grown(specks, 1)[tuple((expected.display_xy[alone] / cell).astype(int).T)]
    return np.array([grown(pose, _SPECK_REACH) for pose in dimmed])
