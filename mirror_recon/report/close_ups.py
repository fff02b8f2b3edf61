"""Each defect as the camera saw it, pixel by pixel."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.raster import Raster
from mirror_recon.report.maps import mean_curvature
from mirror_recon.report.pictures import Map, extent_px, round_up, scale_top
from mirror_recon.report.pixels import ClassMap, PixelImages, Window

_MOST_CLOSE_UPS, _MOST_CELLS = 24, 160 * 160
"""These bound the page's size."""
_LEAST_REACH_PX = 10
"""From the middle to the edge, so that even a flaw of one pixel has sound surface around it to be compared with."""


@dataclass(frozen=True, eq=False)
class CloseUp:
    """The defect with this number in the table, and its maps, which show `across` metres."""

    number: int
    defect: Defect
    across: float
    maps: list[Map | ClassMap]


def close_ups(measurement: Measurement, defects: Sequence[Defect], images: PixelImages | None) -> list[CloseUp]:
    """In the order of `defects`. Where there are too many, those that reject the part are preferred."""
    if not (defects and measurement.dense):
        return []
    camera, found = measurement.calibration.camera, []
    index = np.full(camera.size[::-1], -1, np.int32)
    u, v = measurement.pixels.astype(np.intp).T
    index[v, u] = np.arange(len(u))
    for number in sorted(sorted(range(len(defects)), key=lambda at: not defects[at].rejects)[:_MOST_CLOSE_UPS]):
        defect = defects[number]
        middle, reach = camera.project(defect.position), max(extent_px(defect, camera), _LEAST_REACH_PX)
        window = Window.about(middle - reach, middle + reach, camera.size, _MOST_CELLS)
        maps: list[Map | ClassMap | None] = [_curvature_map(measurement, index, window)]
        maps += [images.contrast_map(window), images.status_map(window)] if images else []
        across = (window.columns.stop - window.columns.start) * defect.position[2] / camera.fx
        found.append(CloseUp(number + 1, defect, across, [drawn for drawn in maps if drawn]))
    return found


def _curvature_map(measurement: Measurement, index: Array, window: Window) -> Map:
    """`index` is the (H, W) point of each pixel, -1 for none."""
    cells = index[window.rows, window.columns][:: window.step, :: window.step]
    image = mean_curvature(measurement, Raster(cells, window.origin, window.step))
    if np.isfinite(image).any():
        image -= np.nanmedian(image)
    top = round_up(scale_top(image, 100))
    return Map("curvature", "Curvature", "Against the surface around it; red is convex", image, "1/m", -top, top)
