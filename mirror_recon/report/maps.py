"""Values over the part, drawn as the camera saw it."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.fits import Fit
from mirror_recon.inspection.raster import Raster, curvature
from mirror_recon.inspection.verdict import Inspection
from mirror_recon.inspection.wording import length_unit
from mirror_recon.report.pictures import Map, round_up, scale_top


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
        least = max(
            [inspection.tolerance or 0, *(abs(one.height) / 2 for one in inspection.defects if one.height_known)]
        )
        deviation = np.where(comparison.judged[shown], comparison.deviation[shown], np.nan)
        maps += _form_maps(raster, "nominal", deviation, normals - comparison.normals[shown], least)
    elif fits:
        shape = min(fits, key=lambda fit: fit.rms).shape
        maps += _form_maps(raster, f"best-fit {shape}", departures[shape][0], normals - departures[shape][1], 0)
    if measurement.dense:
        top = round_up(scale_top(mean := mean_curvature(measurement, raster)))
        maps.append(Map("curvature", "Curvature", "Mean curvature; red is convex", mean, "1/m", -top, top))
    poses = len(measurement.calibration.display_poses)
    views, residual, sigma = map(raster.image, (measurement.views, measurement.residual, measurement.form_sigma))
    maps += [
        Map("coverage", "Coverage", "Display poses that measured the point", views, "poses", 0, poses),
        length_map("residuals", "Residuals", "On the display, between what was seen and the model", residual),
        length_map("uncertainty", "Uncertainty", "Of the form, one standard deviation", sigma),
    ]
    for shape, (heights, _) in departures.items():
        maps.append(length_map(shape, shape.title(), f"Height above the best-fit {shape}", raster.placed(heights), 0))
    return maps


def _form_maps(raster: Raster, ideal: str, heights: Array, turns: Array, least: float) -> list[Map]:
    slopes = raster.placed(np.where(np.isnan(heights), np.nan, 1e3 * norm(turns)))
    return [
        length_map(
            "deviation", "Deviation", f"From the {ideal}; red is excess material", raster.placed(heights), least
        ),
        Map("slope", "Slope", f"Angle to the normal of the {ideal}", slopes, "mrad", 0, round_up(scale_top(slopes))),
    ]


def mean_curvature(measurement: Measurement, raster: Raster) -> Array:
    """(H, W) in 1/m over the raster's cells, positive where the surface is convex, NaN next to an edge."""
    with np.errstate(invalid="ignore", divide="ignore"):
        return curvature(*map(raster.image, (measurement.points, measurement.normals, measurement.piece)))[0]


def length_map(key: str, title: str, meaning: str, metres: Array, least: float | None = None) -> Map:
    """On a scale from zero or, if the `least` that it must show is given, about zero."""
    top = max(scale_top(metres), least or 0, 1e-9)
    size, symbol = length_unit(top)
    high = round_up(top / size)
    return Map(key, title, meaning, metres / size, symbol, 0 if least is None else -high, high)
