"""The display: origin at the picture's top-left corner, x right, y down, z into the screen."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array


@dataclass(frozen=True)
class Display:
    """The picture's (width, height) in pixels and in metres. Pixel i has its centre at i + 0.5."""

    size_px: tuple[int, int]
    size_m: tuple[float, float]

    @property
    def pitch(self) -> Array:
        """(2,) metres per pixel along x and y."""
        return np.divide(self.size_m, self.size_px)
