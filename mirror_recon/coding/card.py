"""A test card, which shows whether a display crops, scales or mirrors its picture."""

from __future__ import annotations

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.display import Display

_GROUND, _WHITE = 48, 255
_INSETS = (0.0, 0.01, 0.025, 0.05)  # of each side: the edge itself, and the usual overscans
_FONT, _FONT_PX = cv2.FONT_HERSHEY_SIMPLEX, 22  # the height of its capitals at a scale of 1
_RULER = 0.6  # of each side, at the most


def draw_card(display: Display) -> Array:
    """The (height, width) uint8 image to show."""
    width, height = display.size_px
    card, letter = np.full((height, width), _GROUND, np.uint8), min(width / 90, height / 50)

    def write(text: str, x: float, y: float, size: float = 1.0) -> None:
        """Centred on shares of the picture."""
        scale, stroke = size * letter / _FONT_PX, max(round(size * letter / 12), 1)
        half = cv2.getTextSize(text, _FONT, scale, stroke)[0][0] // 2
        cv2.putText(card, text, (round(x * width) - half, round(y * height)), _FONT, scale, _WHITE, stroke, cv2.LINE_AA)

    for inset in _INSETS:
        x, y = round(inset * width), round(inset * height)
        cv2.rectangle(card, (x, y), (width - 1 - x, height - 1 - y), _WHITE)
    write("TOP LEFT", 0.2, 0.14, 2.5)
    write("Cropped, unless you see four frames on every side: at 0, 1, 2.5 and 5 %.", 0.56, 0.22)
    write("Mirrored by the display, unless this reads normally on it.", 0.56, 0.27)
    write("Mirrored by the camera, unless print reads normally in its picture.", 0.56, 0.32)
    write("Scaled, if these patches show bands.", 0.56, 0.37)
    rows = slice(round(0.42 * height), round(0.72 * height))
    v, u = np.ogrid[:height, :width]
    for left, lines in ((0.3, u + 0 * v), (0.58, v + 0 * u)):
        columns = slice(round(left * width), round((left + 0.24) * width))
        card[rows, columns] = lines[rows, columns] % 2 * _WHITE
    across, down = (int(_RULER * side) for side in display.size_px)
    x, y, thick = round(0.14 * width), round(0.8 * height), max(round(letter / 3), 1)
    card[y : y + thick, round(0.26 * width) :][:, :across] = _WHITE
    card[round(0.25 * height) :, x : x + thick][:down] = _WHITE
    across_mm, down_mm = 1e3 * display.pitch * (across, down)
    write(
        f"The size is right if this bar is {across_mm:.1f} mm long, and the upright one {down_mm:.1f} mm.", 0.56, 0.87
    )
    return card
