"""The page as a whole. Its layout is in templates/, where every value is escaped."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from functools import cache
from importlib.resources import files

import numpy as np
from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from mirror_recon import __version__
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.fits import Fit
from mirror_recon.inspection.raster import Raster
from mirror_recon.inspection.recipe.zoning import is_ignored
from mirror_recon.inspection.verdict import Inspection
from mirror_recon.inspection.wording import length, number, percent
from mirror_recon.report.close_ups import close_ups
from mirror_recon.report.maps import surface_maps
from mirror_recon.report.pictures import Overlay
from mirror_recon.report.pixels import PixelImages
from mirror_recon.report.rig import calibration_tables, geometry_tables
from mirror_recon.report.scene import scene_data
from mirror_recon.report.zones import peel_maps, peel_rows, plan_of, record_facts

_MOST_CELLS = 400_000
"""Of a map. This bounds the page's size and the time that it takes, however many points there are."""


def report_page(name: str, measurement: Measurement, fits: Sequence[Fit], inspection: Inspection | None) -> str:
    """The HTML for the part of this name."""
    camera, defects = measurement.calibration.camera, inspection.defects if inspection else ()
    raster, images = Raster.of(measurement, _MOST_CELLS), PixelImages.of(measurement, inspection)
    maps, pixel_maps, pixel_overlay = surface_maps(measurement, raster, fits, inspection), [], None
    if images:
        pixel_maps = images.maps(window := images.whole(_MOST_CELLS))
        pixel_overlay = Overlay.of(defects, camera, window.origin, window.step, pixel_maps[0].image.shape)
    return template("page.html").render(
        name=name,
        inspection=inspection,
        warnings=list(dict.fromkeys([*measurement.warnings, *(inspection.warnings if inspection else ())])),
        facts=_facts(measurement, inspection),
        record=record_facts(inspection) if inspection else [],
        plan=plan_of(measurement, inspection) if inspection else None,
        peel_rows=peel_rows(inspection) if inspection else [],
        peel_maps=peel_maps(inspection, raster) if inspection else [],
        close_ups=close_ups(measurement, defects, images),
        pixel_maps=pixel_maps,
        pixel_overlay=pixel_overlay,
        maps=maps[: len(maps) - len(fits)],
        overlay=Overlay.of(defects, camera, raster.origin, raster.step, raster.index.shape),
        fits=fits,
        fit_maps=maps[len(maps) - len(fits) :],
        geometry=geometry_tables(measurement, measurement.points[raster.index[raster.filled]].mean(0)),
        calibration=calibration_tables(measurement),
        scene=scene_data(measurement, raster, defects),
    )


@cache
def template(name: str) -> Template:
    """One of templates/, with the filters, the style and the script."""
    environment = Environment(
        loader=PackageLoader("mirror_recon.report"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(metres=length, digits=number, share=percent)
    environment.tests.update(finite=lambda value: bool(np.isfinite(value)), ignored=is_ignored)
    style, script = (files("mirror_recon.report").joinpath(n).read_text("utf-8") for n in ("style.css", "viewer.js"))
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    environment.globals.update(version=__version__, style=style, script=script, script_digest=digest)
    return environment.get_template(name)


def _facts(measurement: Measurement, inspection: Inspection | None) -> list[tuple[str, str]]:
    facts = []
    if inspection and (comparison := inspection.comparison):
        facts.append(("Nominal", comparison.name or "unnamed"))
        if inspection.recipe.name:
            facts.append(("Alignment", inspection.record.alignment.replace("_", " ")))
        if inspection.tolerance:
            facts.append(("Tolerance", f"±{length(inspection.tolerance)}"))
        if (summary := comparison.summary).judged:
            facts.append(("Deviation", f"{length(summary.lowest)} to {length(summary.highest)}"))
            facts.append(("RMS deviation", length(summary.rms)))
        if (inspection.deviation_sigma or 0) > 1.01 * measurement.form_sigma_m:
            facts.append(("Uncertainty of a deviation", f"{length(inspection.deviation_sigma or 0, 2)} RMS"))
        facts.append(("Points not judged", summary.describe_unjudged()))
        facts.append(("Coverage of the nominal", percent(comparison.coverage)))
    return [
        *facts,
        ("Uncertainty of form", f"{length(measurement.form_sigma_m, 2)} RMS"),
        ("Uncertainty of position", f"{length(measurement.position_sigma_m, 2)} RMS"),
        ("Points", f"{len(measurement.points):,}, by the {measurement.method} method"),
    ]
