"""What became of every camera pixel, so that no stage drops one without saying why."""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import IntEnum
from functools import cached_property

import numpy as np

from mirror_recon.arrays import Array


class Status(IntEnum):
    """A pixel's fate at one pose. The numbers are stored in files. A higher one got further before it was lost."""

    MEASURED = 0
    # The decoder's reasons.
    NOT_GIVEN = 1
    DARK = 2
    NO_CONTRAST = 3
    PERIODS_DISAGREE = 4
    DISPLAY_EDGE = 5
    PARTLY_LIT = 6
    OUT_OF_LINE = 7
    NO_ORDER = 8
    # Those of triangulation.
    POSES_DISAGREE = 16
    NEAR_SECOND_REFLECTION = 17
    TOO_FEW_POSES = 18
    # Those of fusion.
    UNSUPPORTED = 32
    AT_STEP = 33
    NO_ANCHOR = 34

    @property
    def meaning(self) -> str:
        """In a few words, for messages and legends."""
        return _MEANINGS[self]

    @property
    def colour(self) -> tuple[int, int, int]:
        """Red, green and blue from 0 to 255, for pictures of the status."""
        red, green, blue = bytes.fromhex(_COLOURS[self])
        return red, green, blue


_MEANINGS = {
    Status.MEASURED: "measured",
    Status.NOT_GIVEN: "no correspondence was given",
    Status.DARK: "no light from the display",
    Status.NO_CONTRAST: "lit, but the pattern is washed out",
    Status.PERIODS_DISAGREE: "the fringe periods disagree",
    Status.DISPLAY_EDGE: "at the display's edge",
    Status.PARTLY_LIT: "only partly lit",
    Status.OUT_OF_LINE: "out of line with its neighbours",
    Status.NO_ORDER: "no smooth path leads to the known point",
    Status.POSES_DISAGREE: "the poses disagree",
    Status.NEAR_SECOND_REFLECTION: "unchecked, beside poses that disagree",
    Status.TOO_FEW_POSES: "too few poses give a depth",
    Status.UNSUPPORTED: "it does not fit the surface around it",
    Status.AT_STEP: "along a step",
    Status.NO_ANCHOR: "on a piece without an anchor",
}
# Greys for what a sound part shows too, warm colours for the decoder's doubts, and cold ones for the later stages'.
_COLOURS = {
    Status.MEASURED: "d9d9d9",
    Status.NOT_GIVEN: "262626",
    Status.DARK: "000000",
    Status.NO_CONTRAST: "e69f00",
    Status.PERIODS_DISAGREE: "d55e00",
    Status.DISPLAY_EDGE: "595959",
    Status.PARTLY_LIT: "8c8c8c",
    Status.OUT_OF_LINE: "f0e442",
    Status.NO_ORDER: "8c510a",
    Status.POSES_DISAGREE: "cc0066",
    Status.NEAR_SECOND_REFLECTION: "cc79a7",
    Status.TOO_FEW_POSES: "56b4e9",
    Status.UNSUPPORTED: "7a3db8",
    Status.AT_STEP: "009e73",
    Status.NO_ANCHOR: "0072b2",
}


def overall_status(status: Array) -> Array:
    """(...) uint8 from (K, ...): `MEASURED` if any pose measured the pixel, else the reason that got furthest."""
    return status.max(0) * (status.min(0) != Status.MEASURED)


@dataclass(frozen=True, eq=False)
class PixelRecord:
    """Images of the camera's size, H x W, for each of K poses.

    Attributes:
        status: (K, H, W) uint8 `Status`. `MEASURED` where the observation is still in use.
        brightness: (K, H, W) float16 light from the display that reaches the pixel, sharp or scattered, in the
            camera's counts. None if the correspondences came without it.
        contrast: (K, H, W) float16 amplitude of the finest pattern over that light. A sharp mirror gives a little
            under 0.5 everywhere, whatever its reflectance, and a matt spot less. 0 in the dark. None likewise.
    """

    status: Array
    brightness: Array | None = None
    contrast: Array | None = None

    @cached_property
    def overall(self) -> Array:
        """(H, W) uint8: `MEASURED` if any pose measured the pixel, else the reason of the pose that got furthest."""
        return overall_status(self.status)

    @property
    def counts(self) -> dict[Status, int]:
        """The number of pixels with each overall status."""
        return {status: int(np.count_nonzero(self.overall == np.uint8(status))) for status in Status}

    def at_poses(self, poses: Array | list[int]) -> PixelRecord:
        """The poses with these indices, in that order."""
        return replace(self, **{name: image[poses] for name in _IMAGES if (image := getattr(self, name)) is not None})


_IMAGES = ("status", "brightness", "contrast")
