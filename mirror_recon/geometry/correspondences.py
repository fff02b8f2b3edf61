"""Which display point each camera pixel sees."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.pixel_status import PixelRecord


@dataclass(frozen=True, eq=False)
class Correspondences:
    """N camera pixels, each observed at K display poses.

    Attributes:
        image_size: The camera's (width, height) in pixels.
        display_size: The picture's (width, height) in metres.
        pixels: (N, 2) u, v. Whole numbers on a dense capture; scattered real values are allowed.
        display_xy: (K, N, 2) metres in the display's frame, NaN where the pixel sees no display.
        sigma: (K, N) standard deviation of each coordinate of `display_xy` in metres, if known.
        warnings: What the decoder noticed. They pass on to the result.
        record: Why the other pixels see nothing, and each pixel's brightness and contrast, if known.
        doubts: Those of the warnings that say that the part or the camera moved.
    """

    image_size: tuple[int, int]
    display_size: tuple[float, float]
    pixels: Array
    display_xy: Array
    sigma: Array | None = None
    warnings: tuple[str, ...] = ()
    record: PixelRecord | None = None
    doubts: tuple[str, ...] = ()

    @property
    def pose_count(self) -> int:
        """K."""
        return len(self.display_xy)

    @property
    def visible(self) -> Array:
        """(K, N) whether the pixel sees the display at the pose."""
        return np.isfinite(self.display_xy[..., 0]) & np.isfinite(self.display_xy[..., 1])

    @property
    def seen(self) -> Array:
        """Another name for `visible`."""
        return self.visible

    def select(self, index: Array | slice) -> Correspondences:
        """The pixels that `index` picks."""
        sigma = None if self.sigma is None else self.sigma[:, index]
        return replace(self, pixels=self.pixels[index], display_xy=self.display_xy[:, index], sigma=sigma)

    def at_poses(self, poses: Array | list[int]) -> Correspondences:
        """The poses with these indices, in that order."""
        sigma = None if self.sigma is None else self.sigma[poses]
        return replace(
            self, display_xy=self.display_xy[poses], sigma=sigma, record=self.record and self.record.at_poses(poses)
        )
