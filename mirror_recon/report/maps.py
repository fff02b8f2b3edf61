"""Values over the part, drawn as the camera saw it, each with its colour bar."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.colours import LEVELS, levels, palette
from mirror_recon.inspection.fits import Fit
from mirror_recon.inspection.raster import Raster, curvature
from mirror_recon.inspection.verdict import Inspection
from mirror_recon.inspection.wording import length_unit, number
from mirror_recon.report.markup import Html, note, tag

_MOST_RINGS = 50


@dataclass(frozen=True, eq=False)
class Map:
    """An (H, W) image in `unit`, NaN for no value, on a scale from `low` to `high`. `key` is its id in the page."""

    key: str
    title: str
    meaning: str
    image: Array
    unit: str
    low: float
    high: float

    @property
    def colours(self) -> Array:
        """The palette, which is white in the middle for a scale about zero."""
        return palette(signed=self.low == -self.high)


def surface_maps(
    measurement: Measurement, raster: Raster, fits: Sequence[Fit], inspection: Inspection | None
) -> list[Map]:
    """Deviation, slope, curvature, coverage, residuals and uncertainty, then each fit's residuals."""
    shown = raster.index[raster.filled]
    points, normals = measurement.points[shown], measurement.normals[shown]
    departures = {fit.shape: fit.surface.departure(points) for fit in fits}
    maps = []
    if inspection and inspection.comparison:
        comparison = inspection.comparison
        least = max([inspection.tolerance or 0, *(abs(defect.height) / 2 for defect in inspection.defects)])
        maps += _form_maps(raster, "nominal", comparison.deviation[shown], normals - comparison.normals[shown], least)
    elif fits:
        shape = min(fits, key=lambda fit: fit.rms).shape
        maps += _form_maps(raster, f"best-fit {shape}", departures[shape][0], normals - departures[shape][1], 0)
    if measurement.dense:
        maps += _curvature_maps(measurement, raster)
    poses = len(measurement.calibration.display_poses)
    views, residual, sigma = map(raster.image, (measurement.views, measurement.residual, measurement.form_sigma))
    maps += [
        Map("coverage", "Coverage", "Display poses that measured the point", views, "poses", 0, poses),
        _length_map("residuals", "Residuals", "On the display, between what was seen and the model", residual),
        _length_map("uncertainty", "Uncertainty", "Of the form, one standard deviation", sigma),
    ]
    for shape, (heights, _) in departures.items():
        maps.append(_length_map(shape, shape.title(), f"Height above the best-fit {shape}", raster.placed(heights), 0))
    return maps


def rings(measurement: Measurement, raster: Raster, inspection: Inspection | None) -> Html:
    """An overlay for a map that rings and numbers the defects."""
    camera, (height, width) = measurement.calibration.camera, raster.index.shape
    marks, size = [], max(width, height) / 30
    for count, defect in enumerate(inspection.defects[:_MOST_RINGS] if inspection else (), 1):
        x, y = (camera.project(defect.position) - raster.origin) / raster.step + 0.5
        radius = max(0.6 * defect.diameter * camera.fx / defect.position[2] / raster.step, 0.6 * size)
        marks.append(tag("circle", cx=f"{x:.1f}", cy=f"{y:.1f}", r=f"{radius:.1f}"))
        marks.append(tag("text", str(count), x=f"{x + radius:.1f}", y=f"{y - radius / 2:.1f}", font_size=f"{size:.1f}"))
    return tag("svg", *marks, viewBox=f"0 0 {width} {height}", aria_hidden="true")


def figure(drawn: Map, overlay: Html) -> Html:
    """The map with its title and colour bar."""
    source = "data:image/png;base64," + base64.b64encode(_png(drawn)).decode()
    picture = tag("div", tag("img", src=source, alt=drawn.meaning), overlay, class_="picture")
    caption = tag("figcaption", tag("h3", drawn.title), note(drawn.meaning))
    return tag("figure", caption, picture, _colour_bar(drawn), id=f"map-{drawn.key}", class_="map")


def _form_maps(raster: Raster, ideal: str, heights: Array, turns: Array, least: float) -> list[Map]:
    slopes = raster.placed(np.where(np.isnan(heights), np.nan, 1e3 * norm(turns)))
    return [
        _length_map(
            "deviation", "Deviation", f"From the {ideal}; red is excess material", raster.placed(heights), least
        ),
        Map("slope", "Slope", f"Angle to the normal of the {ideal}", slopes, "mrad", 0, _round_up(_top(slopes))),
    ]


def _curvature_maps(measurement: Measurement, raster: Raster) -> list[Map]:
    with np.errstate(invalid="ignore", divide="ignore"):
        mean, _ = curvature(*map(raster.image, (measurement.points, measurement.normals, measurement.piece)))
    top = _round_up(_top(mean))
    return [Map("curvature", "Curvature", "Mean curvature; red is convex", mean, "1/m", -top, top)]


def _length_map(key: str, title: str, meaning: str, metres: Array, least: float | None = None) -> Map:
    """On a scale from zero or, if the `least` that it must show is given, about zero."""
    top = max(_top(metres), least or 0, 1e-9)
    size, symbol = length_unit(top)
    high = _round_up(top / size)
    return Map(key, title, meaning, metres / size, symbol, 0 if least is None else -high, high)


def _top(image: Array) -> float:
    """The magnitude that all but a few values stay under."""
    values = image[np.isfinite(image)]
    return float(np.percentile(np.abs(values[:: 1 + len(values) // 20_000]), 99.5)) if len(values) else 0.0


def _round_up(value: float) -> float:
    value = max(value, 1e-6)
    decade = 10 ** np.floor(np.log10(value))
    return float(decade * next(step for step in (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10) if step * decade > 0.999 * value))


def _colour_bar(drawn: Map) -> Html:
    stops = ",".join(f"#{bytes(colour).hex()}" for colour in drawn.colours[np.linspace(0, LEVELS - 1, 17).astype(int)])
    values = np.linspace(drawn.low, drawn.high, int(min(drawn.high, 10)) + 1 if drawn.unit == "poses" else 5)
    scale = tag(
        "div",
        tag("div", style=f"background:linear-gradient(90deg,{stops})", class_="ramp"),
        tag("div", *(tag("span", number(value)) for value in values), class_="ticks"),
    )
    return tag("div", scale, tag("span", drawn.unit, class_="unit"), class_="bar")


def _png(drawn: Map) -> bytes:
    """With a palette, which OpenCV cannot write: a byte a cell, and transparent where there is no value."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    height, width = drawn.image.shape
    rows = np.pad(levels(drawn.image, drawn.low, drawn.high), ((0, 0), (1, 0)))
    return b"".join(
        [
            b"\x89PNG\r\n\x1a\n",
            chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0)),
            chunk(b"PLTE", drawn.colours.tobytes()),
            chunk(b"tRNS", b"\xff" * LEVELS + b"\0"),
            chunk(b"IDAT", zlib.compress(rows.tobytes(), 1)),
            chunk(b"IEND", b""),
        ]
    )
