"""Draw the set-up view: the camera's picture, tinted by what it shows, with a legend and the advice."""

from __future__ import annotations

import textwrap

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.cell.aiming import Aim, Light

_WIDTH, _LINE, _MARGIN = 720, 22, 8
_FONT, _FONT_SCALE, _LINE_CHARACTERS = cv2.FONT_HERSHEY_SIMPLEX, 0.5, 78
_TINT = 0.7  # the rest is the picture, by which one aims and focuses

LEGEND = {
    "lit, new": (86, 180, 233),
    "lit, overlaps": (0, 178, 115),
    "saturated": (225, 50, 30),
    "too dark": (50, 60, 200),
    "blurred": (240, 228, 66),
    "unlit, taken once": (204, 121, 167),
    "unlit, taken twice": (0, 80, 50),
}
"""RGB."""


def draw(aim: Aim) -> Array:
    """The (H, W, 3) uint8 RGB picture."""
    good, unlit = aim.light == Light.GOOD, aim.light == Light.UNLIT
    areas = [
        good & (aim.taken == 0),
        good,
        *(aim.light == kind for kind in (Light.SATURATED, Light.DARK, Light.BLURRED)),
    ]
    areas += [unlit & (aim.taken == 1), unlit & (aim.taken > 1)]
    entry = np.select(areas, list(range(len(LEGEND))), -1)
    grey = 255 * np.sqrt(aim.grey)[..., None]
    tinted = _TINT * np.array(list(LEGEND.values()), np.float32)[entry] + (1 - _TINT) * grey
    picture = np.where(entry[..., None] < 0, grey, tinted).astype(np.uint8)
    height = max(round(_WIDTH * len(picture) / picture.shape[1]), 1)
    return np.vstack([cv2.resize(picture, (_WIDTH, height), interpolation=cv2.INTER_LINEAR), _caption(aim.advice)])


def _caption(advice: str) -> Array:
    strip = np.zeros((4 * _LINE + 2 * _MARGIN, _WIDTH, 3), np.uint8)
    for row, line in enumerate(textwrap.wrap(advice, _LINE_CHARACTERS, max_lines=2, placeholder=" ...")):
        _write(strip, line, _MARGIN, (row + 1) * _LINE, 255)
    for number, (name, colour) in enumerate(LEGEND.items()):
        left, bottom = _MARGIN + number % 4 * _WIDTH // 4, (number // 4 + 3) * _LINE + _MARGIN
        cv2.rectangle(strip, (left, bottom - 11), (left + 12, bottom + 1), colour, cv2.FILLED)
        _write(strip, name, left + 18, bottom, 190)
    return strip


def _write(image: Array, text: str, left: int, bottom: int, grey: int) -> None:
    plain = text.encode("ascii", "replace").decode()  # the font has nothing else
    cv2.putText(image, plain, (left, bottom), _FONT, _FONT_SCALE, (grey,) * 3, 1, cv2.LINE_AA)
