"""The page as a whole, with its sections on the part."""

from __future__ import annotations

import base64
import hashlib
from collections.abc import Sequence
from importlib.resources import files

import numpy as np

from mirror_recon import __version__
from mirror_recon.arrays import rms
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.fits import Fit
from mirror_recon.inspection.raster import Raster
from mirror_recon.inspection.verdict import Inspection
from mirror_recon.inspection.wording import length, number, percent
from mirror_recon.report.maps import Map, figure, rings, surface_maps
from mirror_recon.report.markup import Html, join, note, section, table, tag
from mirror_recon.report.rig import calibration_section, geometry_section
from mirror_recon.report.scene import scene_data

_MOST_CELLS = 400_000
"""Of a map. This bounds the page's size and the time that it takes, however many points there are."""


def report_page(name: str, measurement: Measurement, fits: Sequence[Fit], inspection: Inspection | None) -> str:
    """The HTML for the part of this name."""
    raster = Raster.of(measurement, _MOST_CELLS)
    maps, overlay = surface_maps(measurement, raster, fits, inspection), rings(measurement, raster, inspection)
    general, residuals = maps[: len(maps) - len(fits)], maps[len(maps) - len(fits) :]
    script = _resource("viewer.js")
    main = tag(
        "main",
        _verdict(inspection),
        _warnings([*measurement.warnings, *(inspection.warnings if inspection else ())]),
        _surface(measurement, general, inspection),
        section("maps", "Maps", note("As the camera sees the part."), _figures(general, overlay)),
        section("fits", "Fitted shapes", _fit_table(fits), _figures(residuals, overlay)) if fits else "",
        geometry_section(measurement, measurement.points[raster.index[raster.filled]].mean(0)),
        calibration_section(measurement),
    )
    body = tag(
        "body",
        tag("header", tag("h1", name), tag("span", f"Measurement report · mirror_recon {__version__}")),
        main,
        scene_data(measurement, raster, inspection.defects if inspection else ()),
        tag("script", script),
    )
    return "<!DOCTYPE html>\n" + tag("html", _head(name, script), body, lang="en")


def _resource(name: str) -> Html:
    return Html(files("mirror_recon.report").joinpath(name).read_text("utf-8"))


def _head(name: str, script: str) -> Html:
    """The policy lets the page run its own script, and load nothing."""
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; script-src 'sha256-{digest}'"
    return tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=policy),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("title", f"{name} · Measurement report"),
        tag("style", _resource("style.css")),
    )


def _verdict(inspection: Inspection | None) -> Html:
    reasons = inspection.reasons if inspection else ("Run mirror-recon inspect on this folder for a verdict.",)
    word = tag("strong", inspection.verdict if inspection else "Not inspected")
    why = tag("div", *(tag("p", reason) for reason in reasons))
    return tag("section", word, why, id="verdict", class_=inspection.verdict if inspection else "none")


def _warnings(warnings: Sequence[str]) -> str:
    return section("warnings", "Warnings", tag("ul", *(tag("li", text) for text in warnings))) if warnings else ""


def _surface(measurement: Measurement, maps: Sequence[Map], inspection: Inspection | None) -> Html:
    buttons = (tag("button", drawn.title, type="button", data_map=drawn.key) for drawn in maps)
    view = tag(
        "div",
        tag("div", *buttons, class_="choices"),
        tag("canvas", id="surface-view", tabindex="0", role="img", aria_label="The surface. Drag to turn it."),
        tag("div", id="legend"),
        note("Drag or use the arrow keys to turn. Ctrl and the wheel zoom, and a double click resets."),
    )
    facts = tag("div", tag("h2", "Summary"), table((), _facts(measurement, inspection)), _defects(inspection))
    return tag("section", tag("div", view, facts, class_="split"), id="surface")


def _facts(measurement: Measurement, inspection: Inspection | None) -> list[tuple[str, str]]:
    facts = []
    if inspection and (comparison := inspection.comparison):
        facts.append(("Nominal", comparison.name or "unnamed"))
        if inspection.tolerance:
            facts.append(("Tolerance", f"±{length(inspection.tolerance)}"))
        if len(deviation := comparison.deviation[np.isfinite(comparison.deviation)]):
            facts.append(("Deviation", f"{length(deviation.min())} to {length(deviation.max())}"))
            facts.append(("RMS deviation", length(rms(deviation))))
        facts.append(("Coverage of the nominal", percent(comparison.coverage)))
    return [
        *facts,
        ("Uncertainty of form", f"{length(measurement.form_sigma_m, 2)} RMS"),
        ("Uncertainty of position", f"{length(measurement.position_sigma_m, 2)} RMS"),
        ("Points", f"{len(measurement.points):,}, by the {measurement.method} method"),
    ]


def _defects(inspection: Inspection | None) -> str:
    if inspection is None or np.isinf(inspection.least_defect_height):
        return ""
    rows = [
        (
            tag(
                "span",
                f"{count} {defect.kind}",
                title=defect.describe(),
                class_="over" if abs(defect.height) > (inspection.defect_height or np.inf) else "",
            ),
            length(defect.height),
            length(defect.diameter, 2),
            ", ".join(f"{1e3 * value:.1f}" for value in defect.position),
        )
        for count, defect in enumerate(inspection.defects, 1)
    ]
    limit = f" The limit is {length(inspection.defect_height)}." if inspection.defect_height else ""
    reach = f"The search finds small dents and bumps from about {length(inspection.least_defect_height, 1)}.{limit}"
    listed = table(("Defect", "Height", "Diameter", "x, y, z (mm)"), rows) if rows else tag("p", "None found.")
    return tag("div", tag("h2", "Defects"), listed, note(reach), id="defects")


def _figures(maps: Sequence[Map], overlay: Html) -> Html:
    return tag("div", *(figure(drawn, overlay) for drawn in maps), class_="maps")


def _fit_table(fits: Sequence[Fit]) -> Html:
    rows = [(fit.shape.title(), fit.describe(), length(fit.rms), f"{number(1e3 * fit.slope_rms)} mrad") for fit in fits]
    signs = note("Radii and focal lengths are positive for a concave mirror.")
    return join([table(("Shape", "Size", "RMS height", "RMS slope"), rows), signs])
