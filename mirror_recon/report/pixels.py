"""Maps of every camera pixel, the lost ones too: its status, its brightness and its contrast."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.inspection.verdict import Inspection
from mirror_recon.report.pictures import Map, css_colour, png_url, round_up, scale_top
from mirror_recon.surface.viewing import best_of_poses, status_colours

_MARGIN = 0.04
"""Around the part, as a share of its size, so that its outline shows."""
_MISSING_COLOURS = np.array([(217, 217, 217), (0, 0, 0), (255, 45, 45)], np.uint8)
_MISSING_MEANINGS = ("measured", "not expected", "missing")


@dataclass(frozen=True)
class Window:
    """A box of camera pixels, shown with `step` by `step` of them in a cell."""

    rows: slice
    columns: slice
    step: int

    @classmethod
    def about(cls, low: Array, high: Array, size: tuple[int, int], most_cells: float) -> Window:
        """From the (2,) pixel `low` to `high`, as far as an image of `size` reaches."""
        low = np.clip(np.floor(low), 0, np.subtract(size, 1)).astype(int)
        end = np.clip(np.ceil(high) + 1, low + 1, size).astype(int)
        step = int(np.ceil(np.sqrt(np.prod(end - low) / most_cells)))
        return cls(slice(low[1], end[1]), slice(low[0], end[0]), step)

    @property
    def origin(self) -> Array:
        """(2,) u, v of the first cell's middle."""
        return np.array([self.columns.start, self.rows.start]) + (self.step - 1) / 2

    def cells(self, image: Array, worst: np.ufunc) -> Array:
        """Of each cell, the `worst` pixel of an (H, W) image. Sampling would lose a flaw of a single pixel."""
        box, step = image[self.rows, self.columns], self.step
        box = np.pad(box, [(0, -side % step) for side in box.shape], "edge")
        return reduce(worst, (box[row::step, column::step] for row, column in np.ndindex(step, step)))


@dataclass(frozen=True, eq=False)
class ClassMap:
    """An (H, W) uint8 image of indices into (N, 3) `colours`. `legend` has each class's colour, meaning and pixels."""

    key: str
    title: str
    meaning: str
    image: Array
    colours: Array
    legend: list[tuple[str, str, int]]

    @property
    def source(self) -> str:
        """The picture as a data URL."""
        return png_url(self.image, self.colours)


@dataclass(frozen=True, eq=False)
class PixelImages:
    """(H, W) images of the camera's size. Those that the measurement or the inspection lacks are None."""

    status: Array
    missing: Array | None
    brightness: Array | None
    contrast: Array | None

    @classmethod
    def of(cls, measurement: Measurement, inspection: Inspection | None) -> PixelImages | None:
        """None if nothing is known of the lost pixels."""
        record = measurement.record
        status, missing = (inspection.status, inspection.missing) if inspection else (None, None)
        if record is None:
            return None if status is None else cls(status, missing, None, None)
        brightness, contrast = (
            None if of is None else best_of_poses(of) for of in (record.brightness, record.contrast)
        )
        return cls(record.overall if status is None else status, missing, brightness, contrast)

    def whole(self, most_cells: float) -> Window:
        """Around all that is lit or missing."""
        shown = (self.status != Status.DARK) & (self.status != Status.NOT_GIVEN)
        if self.missing is not None:
            shown |= self.missing
        low, high = np.transpose([np.flatnonzero(shown.any(axis))[[0, -1]] for axis in (0, 1)])
        margin = _MARGIN * np.max(high - low)
        return Window.about(low - margin, high + margin, self.status.shape[::-1], most_cells)

    def maps(self, window: Window) -> list[Map | ClassMap]:
        """All that there are images for."""
        maps = [self.status_map(window), self._missing_map(window), self._brightness_map(window)]
        return [drawn for drawn in (*maps, self.contrast_map(window)) if drawn]

    def status_map(self, window: Window) -> ClassMap:
        """A cell has the reason that got furthest."""
        colours, counts = status_colours(), np.bincount(self.status[window.rows, window.columns].ravel(), None, 256)
        legend = [(css_colour(colours[one]), one.meaning, int(counts[one])) for one in Status if counts[one]]
        image = window.cells(self.status, np.maximum)
        return ClassMap("status", "Status", "Why a pixel has no point", image, colours, legend)

    def contrast_map(self, window: Window) -> Map | None:
        """None without a record of the contrast."""
        meaning = "Of the finest fringes, at the best pose; low where it is matt or steep"
        return _light_map("contrast", meaning, self.contrast, "", window)

    def _brightness_map(self, window: Window) -> Map | None:
        return _light_map("brightness", "Light from the display, at the best pose", self.brightness, "counts", window)

    def _missing_map(self, window: Window) -> ClassMap | None:
        if self.missing is None:
            return None
        classes = np.where(self.missing, np.uint8(2), self.status != Status.MEASURED)
        counts = np.bincount(classes[window.rows, window.columns].ravel(), None, 3).tolist()
        legend = list(zip(map(css_colour, _MISSING_COLOURS), _MISSING_MEANINGS, counts, strict=True))
        meaning = "What this rig should have measured, and did not"
        return ClassMap("missing", "Missing", meaning, window.cells(classes, np.maximum), _MISSING_COLOURS, legend)


def _light_map(key: str, meaning: str, image: Array | None, unit: str, window: Window) -> Map | None:
    if image is None:
        return None
    cells = window.cells(image, np.fmin)
    return Map(key, key.title(), meaning, cells, unit, 0, round_up(scale_top(cells)))
