"""A measured surface."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from mirror_recon.arrays import Array, rms
from mirror_recon.geometry.pixel_status import PixelRecord
from mirror_recon.rig.model import Calibration


@dataclass(frozen=True, eq=False)
class Measurement:
    """N surface points, one per camera pixel, in metres in the camera frame. All values are finite.

    Attributes:
        pixels: (N, 2) u, v.
        points: (N, 3).
        normals: (N, 3) unit vectors that face the camera. Each comes from its own pixel's reflection, unsmoothed.
        sigma: (N,) predicted RMS distance from the true position, the calibration's error included.
        form_sigma: (N,) predicted error along the normal that a rigid alignment of the cloud leaves.
        slope_sigma: (N,) noise of the normal about each axis in radians, independent from pixel to pixel.
        residual: (N,) RMS distance on the display between the points seen and those that the surface predicts.
        views: (N,) number of poses that measured the point.
        piece: (N,) label of the unbroken piece of surface that holds the point, 0 for the largest.
        calibration: The rig. Its `display_size` is set.
        method: `surface`, `rays` or `paper`.
        dense: Whether `pixels` are neighbours on the image grid, and not scattered samples.
        warnings: Everything noticed from decoding on.
        statistics: Plain numbers and text, ready for JSON.
        record: What became of every pixel at each pose. None for scattered pixels, and for a result stored without it.
        doubts: Those of the warnings that put the whole result in doubt: a wrong calibration, or a part that moved.
    """

    pixels: Array
    points: Array
    normals: Array
    sigma: Array
    form_sigma: Array
    slope_sigma: Array
    residual: Array
    views: Array
    piece: Array
    calibration: Calibration
    method: str
    dense: bool
    warnings: tuple[str, ...] = ()
    statistics: dict[str, Any] = field(default_factory=dict)
    record: PixelRecord | None = None
    doubts: tuple[str, ...] = ()

    @property
    def position_sigma_m(self) -> float:
        """Predicted RMS distance of the points from their true positions."""
        return rms(self.sigma)

    @property
    def form_sigma_m(self) -> float:
        """Predicted RMS distance from the true surface after the best rigid alignment."""
        return rms(self.form_sigma)
