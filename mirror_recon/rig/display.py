"""The display's model: where in its frame the point of the picture at x, y really is."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.blocks import Block, ordered, present

Bow = tuple[float, float, float]
"""Metres. The screen stands at z = bow . (a^2, b^2, a b), where a and b run from -1 to 1 across the picture."""

FLAT: Bow = (0.0, 0.0, 0.0)


@dataclass(frozen=True, kw_only=True)
class DisplayBlock(Block):
    """Each parameter moves the picture along `axis`, by its value times its shape at a, b from -1 to 1.

    The natural unit is the picture's longer side.
    """

    shapes: Callable[[Array, Array], Sequence[Array]]
    axis: tuple[float, float, float] = (0.0, 0.0, 1.0)
    unit: str = "m"


BOW = DisplayBlock(
    name="bow",
    parameters=("bow_xx", "bow_yy", "bow_xy"),
    title="Display",
    shapes=lambda a, b: (a * a, b * b, a * b),
    prior_sigma=0.003,  # 1.6 mm on a 24-inch monitor
    estimated="if dense",
)
DISPLAY_BLOCKS = [BOW]


def display_parameters(bow: Bow, terms: Mapping[str, float]) -> dict[str, float]:
    """The bow and the further `terms` by name, in the order of `DISPLAY_BLOCKS`."""
    return ordered(DISPLAY_BLOCKS, {**dict(zip(BOW.parameters, bow, strict=True)), **terms})


def bow_terms(xy: Array, size_m: tuple[float, float]) -> Array:
    """The (..., 3) factors of a `Bow` at (..., 2) display points in metres."""
    return np.moveaxis(Screen(size_m).shapes(np.moveaxis(xy, -1, 0)), 0, -1)


class Screen:
    """A picture of (width, height) metres with the model's P `parameters`, which move it along (3, P) `axes`."""

    def __init__(self, size: tuple[float, float], bow: Bow = FLAT, terms: Mapping[str, float] | None = None) -> None:
        self.size, self.parameters = size, display_parameters(bow, terms or {})
        self._blocks = present(DISPLAY_BLOCKS, self.parameters)
        self.axes = np.array([block.axis for block in self._blocks for _ in block.parameters]).T
        self.amplitudes = self.axes * list(self.parameters.values())

    def shapes(self, xy: Array) -> Array:
        """(P, ...) at (2, ...) display points in metres. `amplitudes` times these is how far the points are moved."""
        a, b = xy[0] * (2 / self.size[0]) - 1, xy[1] * (2 / self.size[1]) - 1
        return np.array([shape for block in self._blocks for shape in block.shapes(a, b)])

    def points(self, xy: Array, frame_from_display: Pose) -> Array:
        """(3, N) points in metres in that frame, of (2, N) display points."""
        points = frame_from_display.rotation[:, :2] @ xy
        points += frame_from_display.translation[:, None]
        if self.amplitudes.any():
            points += frame_from_display.rotation @ self.amplitudes @ self.shapes(xy)
        return points
