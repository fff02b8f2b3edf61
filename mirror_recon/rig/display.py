"""The display's model: where in its frame the point of the picture at x, y is, and where it seems to be.

The picture lies on a cylinder with a vertical axis, which is a plane on most displays, and x is the arc length on it.
All other terms move a point in its local frame: along the arc, down, and along the normal into the screen.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.pose import Pose
from mirror_recon.kernels.library import Kernel
from mirror_recon.rig.blocks import Block, ordered, present
from mirror_recon.rig.polynomials import Series

Bow = tuple[float, float, float]
"""Metres. The screen stands at z = bow . (a^2, b^2, a b), where a and b run from -1 to 1 across the picture."""

FLAT: Bow = (0.0, 0.0, 0.0)
GLASS_INDEX = 1.5
"""Of the layers in front of the pixels. Another index looks nearly like another thickness."""
PANEL_SERIES = Series(3, 8)
"""A plate is stiff: what it has beyond these degrees is a few thousandths of its warp."""

_meet_screen = Kernel("meet_screen")


@dataclass(frozen=True, kw_only=True)
class DisplayBlock(Block):
    """Each parameter moves the picture along `axis`, by its value times its shape at a, b from -1 to 1.

    `Screen` itself knows the blocks without `shapes`. The natural unit of length is the picture's longer side.
    """

    shapes: Callable[[Array, Array], Sequence[Array] | Array] | None = None
    axis: tuple[float, float, float] = (0.0, 0.0, 1.0)
    unit: str = "m"


def bow_shapes(a: Array, b: Array) -> tuple[Array, Array, Array]:
    """The factors of a `Bow`."""
    return a * a, b * b, a * b


BOW = DisplayBlock(
    name="bow",
    parameters=("bow_xx", "bow_yy", "bow_xy"),
    title="Display",
    shapes=bow_shapes,
    prior_sigma=0.003,  # 1.6 mm on a 24-inch monitor
    estimated="if dense",
)
PANEL = DisplayBlock(
    name="panel",
    parameters=PANEL_SERIES.names("panel"),
    title="Panel",
    shapes=PANEL_SERIES.shapes,
    spectra=PANEL_SERIES.spectra(),
    prior_sigma=2e-4,  # 0.1 mm on a 24-inch monitor
    estimated="as a flaw",
)
CURVATURE = DisplayBlock(
    name="curvature", parameters=("curvature",), title="Display", unit="1/m", estimated="if curved"
)
DISPLAY_BLOCKS = [
    BOW,
    CURVATURE,
    # The true width over height is the stated one times 1 plus this, at the same diagonal. A tape gives 0.1 %.
    DisplayBlock(
        name="picture_aspect",
        parameters=("picture_aspect",),
        title="Display",
        unit="",
        prior_sigma=1e-3,
        estimated="as a flaw",
    ),
    DisplayBlock(name="glass", parameters=("glass",), title="Cover", prior_sigma=2e-3, estimated="as a flaw"),
    PANEL,
]


def display_parameters(bow: Bow, terms: Mapping[str, float]) -> dict[str, float]:
    """The bow and the further `terms` by name, in the order of `DISPLAY_BLOCKS`."""
    return ordered(DISPLAY_BLOCKS, {**dict(zip(BOW.parameters, bow, strict=True)), **terms})


def bow_terms(xy: Array, size_m: tuple[float, float]) -> Array:
    """The (..., 3) factors of a `Bow` at (..., 2) display points in metres."""
    return np.stack(bow_shapes(*np.moveaxis(2 * xy / size_m - 1, -1, 0)), -1)


def glass_lift(cosine: Array | float) -> Array | float:
    """The share of the glass's thickness by which a pixel seems nearer, to a ray with this cosine of incidence."""
    return 1 - cosine / np.sqrt(GLASS_INDEX**2 - 1 + np.square(cosine))


class Screen:
    """A picture of (width, height) metres with the model's `parameters`. Display points are (2, N) metres."""

    def __init__(self, size: tuple[float, float], bow: Bow = FLAT, terms: Mapping[str, float] | None = None) -> None:
        self.size, self.parameters = size, display_parameters(bow, terms or {})
        self.curvature, self.glass = (self.parameters.get(name, 0.0) for name in ("curvature", "glass"))
        self._blocks = present(DISPLAY_BLOCKS, self.parameters)
        self._stretch = np.array([size[1] ** 2 * size[0], -(size[0] ** 2) * size[1]]) / (2 * np.hypot(*size) ** 2)

    def offsets(self, xy: Array) -> Array:
        """(3, N) metres in the local frame from the cylinder to the pixels."""
        (a, b), offsets = self._centred(xy), np.zeros((3, *xy.shape[1:]))
        for block in self._blocks:
            values = [self.parameters[name] for name in block.parameters]
            if block.shapes and any(values):
                moved = PANEL_SERIES.field(values, a, b) if block is PANEL else np.dot(values, block.shapes(a, b))
                for offset, share in zip(offsets, block.axis, strict=True):
                    if share:
                        offset += share * moved
        if aspect := self.parameters.get("picture_aspect"):
            offsets[0] += aspect * self._stretch[0] * a
            offsets[1] += aspect * self._stretch[1] * b
        return offsets

    def seen_at(self, xy: Array, cosine: Array | float = 1.0) -> Array:
        """(3, N) in the display's frame: where rays with these cosines of incidence must aim, through the glass."""
        points = self.offsets(xy)
        if self.glass:
            points[2] -= self.glass * glass_lift(cosine)
        points[:2] += xy
        if self.curvature:
            arc, height = points[0] - self.size[0] / 2, points[2].copy()
            sine, half = np.sin(self.curvature * arc), np.sin(self.curvature * arc / 2)
            points[0] = self.size[0] / 2 + sine * (1 / self.curvature + height)
            points[2] = height - 2 * half * half * (1 / self.curvature + height)
        return points

    def points(self, xy: Array, frame_from_display: Pose, cosine: Array | float = 1.0) -> Array:
        """`seen_at`, in that frame."""
        return frame_from_display.rotation @ self.seen_at(xy, cosine) + frame_from_display.translation[:, None]

    def met_by(self, origins: Array, headings: Array, frame_from_display: Pose) -> tuple[Array, Array]:
        """(..., 2) display points where (..., 3) rays of that frame meet the cylinder, and after how many headings.

        It is in single precision and without the small terms, to tell what a pixel should see.
        """
        origins, headings = np.broadcast_arrays(origins, headings)
        xy, length = np.empty((*origins.shape[:-1], 2), np.float32), np.empty(origins.shape[:-1], np.float32)
        axes, corner = frame_from_display.rotation.T, frame_from_display.translation
        _meet_screen(origins, headings, length.size, axes, corner, self.size[0] / 2, self.curvature, xy, length)
        return xy, length

    def local(self, vectors: Array, xy: Array) -> Array:
        """(3, ..., N or 1) vectors of the display's frame, in the local frames of the display points."""
        if not self.curvature:
            return vectors
        turn, (x, y, z) = self.curvature * (xy[0] - self.size[0] / 2), vectors
        sine, cosine = np.sin(turn), np.cos(turn)
        return np.stack(np.broadcast_arrays(cosine * x - sine * z, y, sine * x + cosine * z))

    def by_parameters(self, names: Sequence[str], xy: Array, slant: Array, cosine: Array, result: Array) -> None:
        """Fill (M, 2, N) `result` with the derivatives by M parameters of where rays land.

        They have these (N,) cosines of incidence, and move by (2, N) `slant` per unit of the screen's height.
        """
        (a, b), rows = self._centred(xy), {name: row for row, name in enumerate(names)}
        for block in self._blocks:
            if block.shapes and any(name in rows for name in block.parameters):
                along = block.axis[2] * slant - np.array(block.axis[:2])[:, None]
                for name, shape in zip(block.parameters, block.shapes(a, b), strict=True):
                    if name in rows:
                        np.multiply(shape, along, out=result[rows[name]])
        if "picture_aspect" in rows:
            result[rows["picture_aspect"]] = -self._stretch[:, None] * (a, b)
        if "glass" in rows:
            result[rows["glass"]] = -glass_lift(cosine) * slant
        if "curvature" in rows:
            arc = xy[0] - self.size[0] / 2
            turn = self.curvature * arc
            result[rows["curvature"]] = -(arc**2) / 2 * np.sinc(turn / (2 * np.pi)) ** 2 * slant
            result[rows["curvature"], 0] -= arc**2 * turn / 6 * (1 - turn**2 / 20)

    def _centred(self, xy: Array) -> tuple[Array, Array]:
        return xy[0] * (2 / self.size[0]) - 1, xy[1] * (2 / self.size[1]) - 1
