"""Tell whether a pose that was photographed again shows the same part in the same place."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.decoded import DecodedPose
from mirror_recon.robust.scale import robust_sigma

_SIGNIFICANT = 7.0
"""Standard deviations. Gaussian noise passes this once in some thousand images of 12 MP."""
_SAME_POINT_M = 5e-6
"""On the display. Averaging would otherwise find any drift. At 0.25 m, this is a slope of 0.01 mrad."""
_SAME_LIGHT = 0.05
"""The share by which brightness and contrast may vary over the image: what is left of flicker and banding."""
_FEWEST_LOST = 2
"""Neighbouring pixels. The decoder's screens drop a single one by chance."""


def poses_to_repeat(seen: Sequence[Array]) -> list[int]:
    """Few poses, in order, that between them see all that any of the (H, W) masks sees, but for the rims."""
    unseen = _inner(np.logical_or.reduce(seen))
    chosen: list[int] = []
    while unseen.any() or not chosen:
        chosen.append(int(np.argmax([np.count_nonzero(unseen & mask) for mask in seen])))
        unseen &= ~seen[chosen[-1]]
    return sorted(chosen)


def difference(before: DecodedPose, after: DecodedPose) -> str | None:
    """In words, how two takes of one pose differ beyond noise. None if they do not. Their order does not matter."""
    if before.image.shape != after.image.shape:
        return "the camera's images have another size"
    # Noise decides over the pixels at a rim, and over what they read.
    inner_before, inner_after = _inner(before.seen), _inner(after.seen)
    if (lost := _largest_patch((inner_before & ~after.seen) | (inner_after & ~before.seen))) >= _FEWEST_LOST:
        return f"a patch of {lost:,} pixels sees the display only once"
    sigma = np.where(inner_before | inner_after, np.hypot(before.image[..., 2], after.image[..., 2]), np.nan)
    if np.isnan(sigma).all():
        return "too few pixels see the display to tell"
    moved = after.image - before.image
    if shift := max(_largest_change(moved[..., axis], sigma, _SAME_POINT_M) for axis in (0, 1)):
        return f"the reflection has moved by up to {1e3 * shift:.2g} mm on the display"
    light = {"contrast": (before.contrast, after.contrast), "brightness": (before.brightness, after.brightness)}
    for name, (old, new) in light.items():
        # Both have noise in proportion to that of the phase.
        if old is not None and new is not None and (change := _largest_change(_ratio(old, new), sigma, _SAME_LIGHT)):
            return f"the {name} differs in places by a factor of {np.exp(change):.3g}"
    return None


def _inner(mask: Array) -> Array:
    return cv2.erode(mask.astype(np.uint8), np.ones((3, 3), np.uint8)).astype(bool)


def _largest_patch(mask: Array) -> int:
    statistics = cv2.connectedComponentsWithStats(mask.astype(np.uint8))[2]
    return int(statistics[1:, cv2.CC_STAT_AREA].max(initial=0))


def _ratio(old: Array, new: Array) -> Array:
    """The (H, W) logarithm of their ratio, less its median: a change of exposure is no change of the part."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.log(new.astype(np.float32) / old)
    known = np.isfinite(ratio)
    return ratio - np.median(ratio[known]) if known.any() else ratio


def _largest_change(change: Array, sigma: Array, floor: float) -> float:
    """The largest mean of an (H, W) change, over blocks of every size, that exceeds noise and `floor`. Else 0.

    `sigma` is the (H, W) noise up to a common factor, NaN for pixels to leave out. The factor comes from the
    differences between neighbours, to which a change of the part adds next to nothing.
    """
    known = np.isfinite(change) & np.isfinite(sigma)
    steps = np.diff(np.where(known, change, np.nan)) / np.hypot(sigma[:, 1:], sigma[:, :-1])
    steps = steps[np.isfinite(steps)]
    factor = robust_sigma(steps) if len(steps) else 0.0
    weight = np.where(known, 1 / np.square(sigma), 0)
    total, largest = weight * np.where(known, change, 0), 0.0
    while True:
        beyond = np.abs(total) > floor * weight + _SIGNIFICANT * factor * np.sqrt(weight)
        largest = max(largest, float(np.abs(total[beyond] / weight[beyond]).max(initial=0)))
        if total.size == 1:
            return largest
        total, weight = _halved(total), _halved(weight)


def _halved(image: Array) -> Array:
    """The sums over blocks of 2 x 2."""
    even = np.pad(image, [(0, side % 2) for side in image.shape])
    return even[::2, ::2] + even[1::2, ::2] + even[::2, 1::2] + even[1::2, 1::2]
