"""Each pixel's peak of brightness over a sweep, in memory that does not depend on the sweep's length."""

from __future__ import annotations

import cv2
import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.images import on_grid, rounding_noise, row_blocks
from mirror_recon.robust.scale import robust_sigma

_PROMINENCE = 4.5  # standard deviations of the frames away from the peak
_FLOOR = 0.02  # of the peak: below this, a logarithm would be all noise
_SATURATED = 1e-4  # of the pixels: if more share the highest value, that is the sensor's ceiling
_QUIETEST = 3  # times the variance of rounding: a background that never changes still hides a count or so
_FEWEST_AWAY = 3  # frames beside the peak, for a background and its scatter
_FEWEST_PLACES, _FEWEST_STEPS = 2000, 12  # with less, true places are not spread evenly between the steps
_QUANTILES = 17  # over half a step: enough for a pull that has one smooth lobe there
_NEGLIGIBLE_PULL = 0.006  # steps: about the noise of a bright pixel
_SAMPLED_ROWS = 100  # thousands of pixels, which give a median to about a percent


class Peaks:
    """The highest value so far, the steps at which it began and ended, and the values on either side of it."""

    def __init__(self, like: Array) -> None:
        self._least_noise = rounding_noise(like)
        self._peak, self._before, self._after, self._previous = np.full((4, *like.shape), -np.inf, np.float32)
        self._first, self._last = np.full((2, *like.shape), -2, np.int16)
        self._sum, self._squares = np.zeros((2, *like.shape))
        self._step, self._steps = -1, 0

    def add(self, step: int, image: Array) -> None:
        """Take the (height, width) brightness at a step. Steps must rise, and may leave gaps."""

        def update(rows: slice) -> None:
            value, peak, last = image[rows].astype(np.float32), self._peak[rows], self._last[rows]
            falling, higher = last == self._step, value > peak
            np.copyto(self._after[rows], value, where=falling)
            np.copyto(self._before[rows], self._previous[rows], where=higher)
            np.copyto(self._first[rows], step, where=higher)
            np.copyto(last, step, where=higher | (falling & (value == peak)))  # saturation makes a plateau
            np.maximum(peak, value, out=peak)
            cv2.accumulate(value, self._sum[rows])
            cv2.accumulateSquare(value, self._squares[rows])
            self._previous[rows] = value

        in_parallel(update, row_blocks(image.shape, 2))
        self._step, self._steps = step, self._steps + 1

    def fit(self) -> tuple[Array, Array, Array]:
        """(height, width) each: the peak's place in steps, a multiple of its sigma, and the amplitude.

        The sigma is infinite where there is no peak. The amplitude is about that of a fringe.
        """
        place, sigma, amplitude = np.empty((3, *self._peak.shape), np.float32)
        top = self._peak.max()
        ceiling = top if np.mean(self._peak == top) > _SATURATED else np.inf

        def fill(rows: slice) -> None:
            with np.errstate(all="ignore"):
                place[rows], sigma[rows], amplitude[rows] = self._fit(rows, ceiling)

        in_parallel(fill, row_blocks(place.shape))
        return place, sigma, amplitude

    def _fit(self, rows: slice, ceiling: float) -> tuple[Array, Array, Array]:
        first, last = self._first[rows], self._last[rows]
        length = (last - first + 1).astype(float)
        values = np.stack([self._before[rows], self._peak[rows], self._after[rows]]).astype(float)
        weights, away = np.stack([np.ones_like(length), length, np.ones_like(length)]), self._steps - length - 2
        background = (self._sum[rows] - (weights * values).sum(0)) / away
        scatter = (self._squares[rows] - (weights * values**2).sum(0)) / away - background**2
        before, peak, after = lifted = values - background
        found = peak > _PROMINENCE * np.sqrt(np.maximum(scatter, _QUIETEST * self._least_noise))
        found &= (last < self._step) & np.isfinite(before) & (away >= _FEWEST_AWAY)
        # A Gaussian is a parabola in the logarithm. A clipped one is not, and gets the centroid.
        left, middle, right = np.log(np.maximum(lifted, _FLOOR * peak))
        area, bend = (weights * lifted).sum(0), 2 * middle - left - right
        shift = np.where(values[1] >= ceiling, (after - before) / area, (right - left) / (2 * bend))
        place = (first + last) / 2 + shift * (length + 1) / 2
        found &= np.isfinite(place)
        sigma = 1 / (np.sqrt(peak) * (1 - np.minimum(before, after).clip(0) / peak))
        return np.where(found, place, 0), np.where(found, sigma, np.inf), np.where(found, area / 4, 0)


def evened(place: Array, found: Array) -> Array:
    """(height, width) places without the pull towards whole steps that a stripe of another shape gives the fit.

    Over many steps, true places are as likely to lie anywhere between two of them.
    """
    some = on_grid(place)[on_grid(found) > 0]
    if len(some) < _FEWEST_PLACES or np.ptp(np.quantile(some, [0.1, 0.9])) < _FEWEST_STEPS:
        return place
    even = np.linspace(0, 0.5, _QUANTILES)
    seen = np.r_[0, np.quantile(np.abs(some - np.rint(some)), 2 * even[1:-1]), 0.5]
    if np.abs(seen - even).max() < max(_NEGLIGIBLE_PULL, 1 / np.sqrt(len(some))):
        return place
    whole = np.rint(place)
    return whole + np.copysign(np.interp(np.abs(place - whole), seen, even), place - whole).astype(np.float32)


def noise_scale(values: Array, sigma: Array) -> float:
    """The factor on (height, width) `sigma` that matches the scatter of `values` about a smooth curve."""
    rows = slice(None, None, 1 + len(values) // _SAMPLED_ROWS)
    kernel = np.array([[1, -4, 6, -4, 1]], np.float32)
    scatter = np.abs(cv2.filter2D(values[rows], -1, kernel / np.linalg.norm(kernel)))
    found = np.isfinite(cv2.dilate(sigma[rows], np.ones(kernel.shape, np.uint8)))
    return max(robust_sigma(scatter[found] / sigma[rows][found]), 1e-6) if found.any() else 1.0
