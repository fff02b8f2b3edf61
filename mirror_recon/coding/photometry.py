"""How much of the display's light reaches each pixel, and how much of the finest pattern survives in it."""

from __future__ import annotations

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.images import as_float16, on_grid

_LIT_SIGMAS = 6.0
"""Light is this far above the amplitudes' noise. That is about five times its own, so no dark pixel passes."""
_WHITE_SHARE = 0.4
"""The white frame's weight against the finest fringes' mean, which gives the least shot noise with 18 of those."""
_MOST_CONTRAST = 2.0
"""Four times a perfect mirror's. Only noise, or something that crosses the view, gives more."""
_MOSTLY = 0.9
"""The share of the decoded pixels at which the flat frames must differ by more than the fringes' amplitude."""


class Photometry:
    """Gathers (height, width) images in the camera's counts from both axes, as their periods are unwrapped.

    Attributes:
        strength: The sum of the longest periods' amplitudes. Defocus hardly lowers it, so it is about white less
            black. It is zero away from the decoded pixels, unless no black frame had come.
        strength_noise: Its usual standard deviation.
        finest: The product of the finest periods' amplitudes.
        mean: The sum of the finest fringes' means.
        means: The number of axes in that sum. A sweep gives none.
    """

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.strength, self.mean = np.zeros(shape, np.float32), np.zeros(shape, np.float32)
        self.finest = np.ones(shape, np.float32)
        self.strength_noise, self.means = 0.0, 0
        self._terms: list[tuple[Array, float]] = [(self.strength, 1.0)]

    def choose_sources(self, black: Array | None, white: Array | None, decoded: Array, banded: bool) -> None:
        """Settle which images make up the brightness. `decoded` is a mask over the grid of `on_grid`.

        The fringes' mean is quiet, and free of the bands of a `banded` light. The white frame gives its scale, which
        gamma changes. Without a black frame, only an amplitude tells the display's light from the room's.
        """
        if black is None or not decoded.any():
            return
        dark, strength = on_grid(black)[decoded], on_grid(self.strength)[decoded]
        swing = None if white is None else on_grid(white)[decoded] - dark
        if swing is not None and np.mean(swing > strength / 2) < _MOSTLY:
            white = swing = None
        share = 0.0 if white is None or (banded and self.means) else _WHITE_SHARE if self.means else 1.0
        terms = [(white, share)] if white is not None and share else []
        of_black = share
        if self.means:
            above = float(np.median(on_grid(self.mean)[decoded] / self.means - dark))
            if above <= 0:
                return
            factor = (1 - share) * float(np.median(strength if swing is None else swing)) / above
            terms.append((self.mean, factor / self.means))
            of_black += factor
        if terms:
            self._terms = [*terms, (black, -of_black)]

    def of_rows(self, rows: slice, decoded: Array) -> tuple[Array, Array, Array]:
        """(rows, width) each: float16 brightness and contrast, and whether it is lit, as all `decoded` pixels are."""
        brightness = np.zeros(decoded.shape, np.float32)
        for image, factor in self._terms:
            cv2.scaleAdd(image[rows].astype(np.float32, copy=False), factor, brightness, brightness)
        np.clip(brightness, 0, np.finfo(np.float16).max, out=brightness)
        np.abs(brightness, out=brightness)  # no minus zero
        least = _LIT_SIGMAS * self.strength_noise / 2**0.5 + 1e-20
        lit = (brightness > least) | decoded
        contrast = np.sqrt(np.abs(self.finest[rows])) / np.maximum(brightness, np.float32(least))
        contrast *= lit
        return as_float16(brightness), as_float16(np.minimum(contrast, _MOST_CONTRAST, out=contrast)), lit
