"""What one frame of a steady chequerboard says about the display's place, the exposure and the focus."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.geometry.display import Display

_SIDE = 480  # blocks along the image's longer side, at most
_WINDOWS = (40, 20, 10)  # to the longer side. A window must span a square, whose size the part's curvature sets
_WIDE_ENOUGH = 0.85  # of the dark squares that the next wider window finds
_CLIPPED = 0.98  # of full scale, which not every sensor reaches
_FAINTEST = 0.02  # of full scale: less is not told from a change in the room's light
_DARK = 0.15  # of full scale: a fifth of a good exposure, so over twice its noise
_BLURRED = 0.15  # contrast, at which the finest fringes keep under a third of theirs along each axis
_ROOM_QUANTILE = 0.1  # of the blocks: at least this many are unlit or on black squares
_ROOM_SPREAD = 1.3  # by which noise and the black level scatter their gain
_SOME, _MUCH = 0.1, 0.3  # of the lit area. Highlights and rims stay below the first
_FEWEST_LIT = 0.002  # of the image
_POSES = 3  # that a calibration needs on the same area
_SEEN_TWICE = 0.8  # of all that was lit, for the poses to be enough. A point needs two


class Light(IntEnum):
    """What a block of pixels shows."""

    UNLIT = 0
    GOOD = 1
    SATURATED = 2
    DARK = 3
    BLURRED = 4


@dataclass(frozen=True, eq=False)
class Aim:
    """One frame, judged in (h, w) blocks.

    Attributes:
        grey: The picture, from 0 to 1 of full scale.
        light: Each block's `Light`.
        taken: How many of the finished poses measured it.
        advice: What to do next, in a line.
    """

    grey: Array
    light: Array
    taken: Array
    advice: str


def chequerboard(display: Display) -> Array:
    """The (height, width) uint8 pattern. It has the finest fringes' period, and fades if either axis is blurred."""
    period = min(getattr(pattern, "period_px", np.inf) for pattern in make_sequence(display).patterns)
    columns, rows = ((np.arange(side) // round(period / 2) % 2).astype(np.uint8) for side in display.size_px)
    return (rows[:, None] ^ columns) * np.uint8(255)


def unjudged(frame: Array, advice: str) -> Aim:
    """An (H, W) frame as it is."""
    grey = _blocks(frame)[0] / _full_scale(frame)
    return Aim(grey, np.zeros(grey.shape, np.uint8), np.zeros(grey.shape, np.uint8), advice)


class Aimer:
    """Judges frames against the (H, W) frame of a black display, and the (H, W) masks of what each pose measured."""

    def __init__(self, black: Array, poses: Sequence[Array] = ()) -> None:
        self._room = _blocks(black)
        self._scale = _full_scale(black)
        masks = [_blocks(mask.astype(np.uint8))[0] > 0 for mask in poses if mask.shape == black.shape]
        self._poses, self._taken = len(masks), sum(masks, np.zeros(self._room[0].shape, np.uint8))

    def judge(self, frame: Array) -> Aim:
        """An (H, W) uint8 or uint16 frame of the chequerboard."""
        self._scale = scale = max(self._scale, _full_scale(frame))
        highest, lowest = _blocks(frame)
        gain = self._exposure_gain(lowest)
        top, bottom = (
            np.maximum(now - np.minimum(gain * room, scale), 0) / scale
            for now, room in zip((highest, lowest), self._room, strict=True)
        )
        window = _window(top)
        white = _closed(top, window)
        swing = _closed(np.maximum(white - bottom, 0), window)
        lit = _without_specks(white > _FAINTEST + 0.1 * gain * self._room[0] / scale)
        clipped = _closed((highest >= _CLIPPED * scale).astype(np.uint8), window) > 0
        conditions = [~lit, clipped, white < _DARK, swing < _BLURRED * (2 * white - swing)]
        light = np.select(conditions, [Light.UNLIT, Light.SATURATED, Light.DARK, Light.BLURRED], Light.GOOD)
        return Aim(highest / scale, light.astype(np.uint8), self._taken, _fault(light) or self._overlap(lit))

    def _exposure_gain(self, lowest: Array) -> float:
        """How much brighter the room has become, as when the aperture is opened. The display only ever adds to it."""
        now, before = (cv2.blur(image, (3, 3)) + 1 for image in (lowest, self._room[1]))
        ratio = now / before
        room = ratio <= _ROOM_SPREAD * np.quantile(ratio[::2, ::2], _ROOM_QUANTILE)
        return float(np.average(ratio[room], weights=np.square(before[room])))

    def _overlap(self, lit: Array) -> str:
        if not self._poses:
            return f"Good: {lit.mean():.0%} of the image is lit. Light all of the part, and call capture."
        ever = max(int(np.count_nonzero(self._taken)), 1)
        twice, thrice = (np.count_nonzero(self._taken >= count) / ever for count in (2, _POSES))
        taken = f"{self._poses} pose{'s' * (self._poses > 1)} taken"
        if twice >= _SEEN_TWICE and thrice >= _MUCH:
            return f"Enough: {taken}, and {twice:.0%} of their area is seen twice or more. Call solve."
        if (shared := float(np.mean(self._taken[lit] > 0))) < _MUCH:
            return (
                f"{taken}, and only {shared:.0%} of the lit area overlaps. Move the display along the reflected light."
            )
        return f"{taken}, and {shared:.0%} of the lit area overlaps. Call capture at a new distance and tilt."


def _fault(light: Array) -> str:
    lit = light[light != Light.UNLIT]
    if len(lit) < _FEWEST_LIT * light.size:
        return "No pattern is seen. Move the display until the part reflects it, or expose for longer."
    saturated, dark, blurred = (np.mean(lit == kind) for kind in (Light.SATURATED, Light.DARK, Light.BLURRED))
    if saturated > _SOME:
        return f"{saturated:.0%} of the lit area is saturated. Shorten the exposure, or close the aperture."
    if dark > _MUCH and dark >= blurred:
        return f"{dark:.0%} of the lit area is too dark. Expose for longer."
    if blurred > _MUCH:
        return f"{blurred:.0%} of the lit area is blurred, or veiled by paint. Close the aperture, or come nearer."
    return ""


def _blocks(image: Array) -> tuple[Array, Array]:
    """The (h, w) float32 highest and lowest value in each block. A mean would wash small squares out."""
    step = -(-max(image.shape) // _SIDE)
    kernel = np.ones((step, step), np.uint8)
    highest, lowest = (pick(image, kernel, anchor=(0, 0))[::step, ::step] for pick in (cv2.dilate, cv2.erode))
    return highest.astype(np.float32), lowest.astype(np.float32)


def _full_scale(frame: Array) -> float:
    """The sensor's highest value. 10, 12 or 14 bits may lie at either end of 16."""
    if frame.dtype == np.uint8:
        return 255.0
    bits = int(frame.max()).bit_length() if np.bitwise_or.reduce(frame[::4], axis=None) & 1 else 16
    return 2.0 ** max(bits + bits % 2, 10) - 1


def _window(top: Array) -> int:
    """The side of the smallest window that spans the black squares in an (h, w) picture."""
    sides = [max(top.shape) // count | 1 for count in _WINDOWS]
    filled = [float((_closed(top, side) - top).sum()) for side in sides]
    wide_enough = (
        side for side, own, wider in zip(sides, filled, filled[1:], strict=False) if own >= _WIDE_ENOUGH * wider
    )
    return next(wide_enough, sides[-1])


def _closed(image: Array, side: int) -> Array:
    return cv2.morphologyEx(image, cv2.MORPH_CLOSE, np.ones((side, side), np.uint8))


def _without_specks(mask: Array) -> Array:
    return cv2.morphologyEx(mask.astype(np.uint8), cv2.MORPH_OPEN, np.ones((3, 3), np.uint8)) > 0
