"""A dense scan at ever coarser resolutions, so that one small filter finds defects of every size."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from mirror_recon.arrays import Array, unit
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.defects.masks import Cells
from mirror_recon.inspection.defects.relief import WIDTH, cut_off, relief
from mirror_recon.inspection.raster import Raster, blur, curvature
from mirror_recon.robust.scale import robust_sigma

_FEWEST_CELLS = 300
_FEWEST_KNOWN = 50
_RIM_QUANTILE, _RIM_SIGMAS = 0.85, 1.44  # of the magnitudes of Gaussian values
_SPECK_SURROUNDINGS = 2.0  # cells
_NOISE_GAIN = 0.2  # the least that the relief filter makes of the stated noise
_LEAST_NOISE = 1e-6
"""Radians. Even exact data is rounded."""
_WINDOW = np.argwhere(np.ones((4, 4))) - 1.5


@dataclass(frozen=True, eq=False)
class Level:
    """Images of H x W cells, NaN where there is no surface.

    Attributes:
        points: (H, W, 3) in the camera frame.
        normals: (H, W, 3).
        noise: (H, W) standard deviation of the normals in radians.
        piece: (H, W) labels.
        compared: Whether a nominal will tell form from flaws. The relief may then hold some form in the corners,
            which it must if it is to hold a dent there.
    """

    points: Array
    normals: Array
    noise: Array
    piece: Array
    compared: bool = False

    @cached_property
    def relief(self) -> Array:
        """(H, W) the mean curvature, in 1/m, of the features that are a few cells wide."""
        return relief(self._derivatives[0], (0 if self.compared else 2, 2))

    @cached_property
    def even_relief(self) -> Array:
        """(H, W) the same with one degree everywhere, so that a wave keeps its strength up to the edge."""
        return relief(self._derivatives[0], (None, 4), self.relief)

    @cached_property
    def relief_heights(self) -> Array:
        """(H, W) metres: the height of a bump of the level's size that would have this relief."""
        return self.relief * self.pitch[..., 0] * self.pitch[..., 1] * WIDTH**2

    @cached_property
    def scatter(self) -> Array:
        """(H, W) the usual size of `relief_heights`, infinite if too few are known.

        It is taken from the part itself, so its texture and the decoder's ripple count as noise. Texture is the same
        everywhere, so the quietest pixels are given no less than the typical one.
        """
        scale = self.noise * np.sqrt(self.pitch[..., 0] * self.pitch[..., 1])
        known = np.isfinite(self.relief_heights) & np.isfinite(scale)
        if known.sum() < _FEWEST_KNOWN:
            return np.full_like(scale, np.inf)
        some = slice(None, None, 1 + known.sum() // 50_000)
        factor = max(robust_sigma((self.relief_heights / scale)[known][some]), _NOISE_GAIN)
        scatter = factor * np.maximum(scale, np.median(scale[known][some]))
        if (rim := cut_off(np.isfinite(self._derivatives[0])) & known).any():
            # The form shows along some stretches of the edge and not along others, so the median would miss it.
            usual = np.quantile(np.abs(self.relief_heights / scatter)[rim], _RIM_QUANTILE) / _RIM_SIGMAS
            scatter[rim] *= max(usual, 1)
        return scatter

    @cached_property
    def scores(self) -> Array:
        """(H, W) float32 magnitudes of the relief over its scatter, 0 where there is none."""
        return np.nan_to_num(np.abs(self.relief_heights) / self.scatter).astype(np.float32)

    @property
    def pitch(self) -> Array:
        """(H, W, 2) metres from cell to cell, along the rows and down the columns."""
        return self._derivatives[1]

    @cached_property
    def _derivatives(self) -> tuple[Array, Array]:
        """The mean curvature and the pitch, with pinholes filled in."""
        mean, pitch = curvature(self.points, self.normals, self.piece)
        known = np.isfinite(mean).astype(np.uint8)
        pinholes = cv2.morphologyEx(known, cv2.MORPH_CLOSE, np.ones((5, 5)), borderValue=0) > known
        if pinholes.any():
            for image in (mean, pitch[..., 0], pitch[..., 1]):
                image[pinholes] = blur(image, 1.0)[pinholes]
        return mean, pitch

    def without(self, mask: Array) -> Level:
        """With no normals at the cells of an (H, W) mask."""
        return replace(self, normals=np.where(mask[..., None], np.float32(np.nan), self.normals))

    def halved(self) -> Level:
        """The mean of every four cells, of those that belong to the largest piece among them."""
        height, width = (side // 2 * 2 for side in self.piece.shape)
        even = np.s_[:height, :width]
        piece = np.fmin.reduce([self.piece[row:height:2, column:width:2] for row in (0, 1) for column in (0, 1)])
        members = (self.piece[even] == piece.repeat(2, 0).repeat(2, 1)) & np.isfinite(self.normals[even][..., 0])

        def quarter_sum(image: Array) -> Array:
            own = cv2.copyTo(image[even], members.view(np.uint8), np.zeros_like(image[even]))
            return cv2.resize(own, piece.shape[::-1], interpolation=cv2.INTER_AREA)

        share = quarter_sum(np.ones_like(self.noise))
        share[share == 0] = np.nan
        points, normals = (quarter_sum(image) / share[..., None] for image in (self.points, self.normals))
        partial = np.nonzero(share < 1)
        own = _windows(self.piece + 0 * self.normals[..., 0], partial) == piece[partial][:, None]
        weights = _to_middle(own)
        for coarse, fine in ((points, self.points), (normals, self.normals)):
            coarse[partial] += np.einsum("nm,nmc->nc", weights, np.where(own[..., None], _windows(fine, partial), 0))
        noise = np.sqrt(quarter_sum(np.square(self.noise))) / (2 * share)
        return Level(points, unit(normals), np.maximum(noise, _LEAST_NOISE), piece, self.compared)


def finest_level(measurement: Measurement, raster: Raster) -> Level:
    """One cell a pixel, without specks."""
    noise, normals = raster.image(np.maximum(measurement.slope_sigma, _LEAST_NOISE)), raster.image(measurement.normals)
    noise *= _understatement(normals[..., 0], noise)
    normals[_specks(normals[..., 0], noise) | _specks(normals[..., 1], noise)] = np.nan
    return Level(raster.image(measurement.points), normals, noise, raster.image(measurement.piece))


def pyramid(finest: Level) -> list[Level]:
    """From this level down to a few hundred cells."""
    levels = [finest]
    while np.isfinite(levels[-1].piece).sum() > 4 * _FEWEST_CELLS and min(levels[-1].piece.shape) > 16:
        levels.append(levels[-1].halved())
    return levels


def _windows(image: Array, coarse: Cells) -> Array:
    """(N, 16, ...) the cells of an image that make up N cells of the next level, and those around them."""
    rows, columns = (
        np.clip(2 * axis[:, None] + (steps + 0.5).astype(int), 0, side - 1)
        for axis, steps, side in zip(coarse, _WINDOW.T, image.shape, strict=False)
    )
    return image[rows, columns]


def _to_middle(own: Array) -> Array:
    """(N, 16) weights of those `_windows`, that carry the mean of a cell's `own` members along the slope to its middle.

    Off the grid, the part's curvature would pass for relief along every edge.
    """
    members = own & (np.abs(_WINDOW) < 1).all(1)
    offsets = own[..., None] * (_WINDOW - (own @ _WINDOW / own.sum(1)[:, None])[:, None])
    slopes = np.linalg.solve(offsets.swapaxes(1, 2) @ offsets + 1e-6 * np.eye(2), offsets.swapaxes(1, 2))
    return -np.einsum("nk,nkm->nm", members @ _WINDOW / members.sum(1)[:, None], slopes)


def _understatement(image: Array, noise: Array) -> float:
    """How many times noisier than stated an (H, W) image is, 1 or more. No shape resembles a chequerboard."""
    line = np.array([1, -2, 1]) / np.sqrt(6)
    ratios = (cv2.sepFilter2D(image, -1, line, line) / noise)[::2, ::2]
    ratios = ratios[np.isfinite(ratios)]
    return max(robust_sigma(ratios), 1.0) if len(ratios) else 1.0


def _specks(image: Array, noise: Array) -> Array:
    """(H, W) cells far outside the range of their neighbours: dust or a wrong correspondence, but not a shape."""
    image = image - blur(image, _SPECK_SURROUNDINGS)  # or the part's curvature would widen that range
    ring = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]], np.uint8)
    high, low = cv2.dilate(np.nan_to_num(image, nan=-2), ring), cv2.erode(np.nan_to_num(image, nan=2), ring)
    return np.abs(image - (high + low) / 2) > 1.5 * (high - low) + 5 * noise
