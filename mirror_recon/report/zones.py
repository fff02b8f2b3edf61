"""What a recipe adds to the report: the record, the plan of the zones, and the orange peel."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.raster import Raster
from mirror_recon.inspection.recipe.recipe import ELSEWHERE, IGNORED, MARGIN, Limits
from mirror_recon.inspection.recipe.zoning import IN_IGNORED, IN_MARGIN, is_ignored
from mirror_recon.inspection.verdict import Inspection
from mirror_recon.inspection.wording import length, number, percent
from mirror_recon.report.charts import chart_url, new_chart, plan_axes
from mirror_recon.report.maps import length_map
from mirror_recon.report.pictures import Map

_ZONE_COLOURS = ("#8ec3ec", "#f6c177", "#97d5a8", "#cdb0e6", "#f2a9b0", "#e9e084", "#86d5d5", "#cbb193")
_OTHER_COLOURS = {ELSEWHERE: "#e3e7ec", MARGIN: "#aab2bc", IGNORED: "#6d7783"}
_MOST_DOTS, _MOST_NUMBERS = 60_000, 50


@dataclass(frozen=True)
class Plan:
    """The picture as a data URL, and for each zone its colour, name, limits, coverage, deviation and defects."""

    source: str
    rows: list[tuple[str, ...]]
    has_datums: bool


def record_facts(inspection: Inspection) -> list[tuple[str, str, str]]:
    """A title, a text and a hash for each thing that is known."""
    record, comparison = inspection.record, inspection.comparison
    facts = [
        ("Serial", record.serial, ""),
        ("Inspected", f"{record.time[:19].replace('T', ' ')} UTC", ""),
        ("Recipe", record.recipe, record.recipe_sha256),
        ("Nominal", comparison.name if comparison else "", record.nominal_sha256),
        ("Calibration", "calibration.yaml" if record.calibration_sha256 else "", record.calibration_sha256),
    ]
    return [fact for fact in facts if any(fact[1:])]


def plan_of(measurement: Measurement, inspection: Inspection) -> Plan | None:
    """The measured points in the part's frame, coloured by zone. None without a recipe that gives that frame."""
    recipe, pose = inspection.recipe, inspection.record.camera_from_part
    if not (pose and (recipe.name or inspection.zones)):
        return None
    names = (*recipe.zone_names, MARGIN, IGNORED)
    colours = [_OTHER_COLOURS.get(name, _ZONE_COLOURS[(at - 1) % len(_ZONE_COLOURS)]) for at, name in enumerate(names)]
    raster = Raster.of(measurement, _MOST_DOTS)
    some = raster.index[raster.filled]
    points = pose.inverse().apply(measurement.points[some])
    labels = 0 * some if inspection.zone_labels is None else inspection.zone_labels[some]
    axes = new_chart(6.4, 4.6)
    shown = plan_axes(axes, np.ptp(points, axis=0))
    dot = float(np.clip(600 / np.sqrt(len(some)), 2, 8))
    for label in np.unique(labels):
        axes.plot(*1e3 * points[labels == label][:, shown].T, "s", ms=dot, mew=0, color=colours[label])
    for area in recipe.datums:
        axes.plot(*1e3 * points[area.holds(points)][::5, shown].T, ".", ms=dot / 1.5, mew=0, color="#1b2430")
    for count, defect in enumerate(inspection.defects[:_MOST_NUMBERS], 1):
        place = 1e3 * pose.inverse().apply(defect.position)[shown]
        colour = "#b3202c" if defect.rejects else "#1b2430"
        axes.plot(*place, "o", ms=9, mfc="none", mew=1.5, color=colour)
        axes.annotate(str(count), tuple(place), (6, 5), textcoords="offset points", color=colour, weight="bold")
    rows = list(_rows(inspection, colours))
    for label, text in ((IN_MARGIN, f"{length(recipe.edge_margin)} wide"), (IN_IGNORED, "")):
        if (labels == label).any():
            count = sum(is_ignored(one) and names[label] in one.zones for one in inspection.defects)
            text = text or ", ".join(area.name for area in recipe.ignore)
            rows.append((colours[label], names[label], text, "", "", str(count)))
    return Plan(chart_url(axes), rows, bool(recipe.datums))


def _rows(inspection: Inspection, colours: list[str]) -> Iterator[tuple[str, ...]]:
    if not inspection.zones:
        yield colours[0], "the part", _describe(inspection.recipe.limits), "", "", str(len(inspection.defects))
    for zone, colour in zip(inspection.zones, colours, strict=False):
        summary = zone.summary
        yield (
            colour,
            zone.name,
            _describe(inspection.recipe.layers(zone.name)[0]),
            "" if zone.coverage is None else percent(zone.coverage),
            f"{length(summary.lowest, 2)} to {length(summary.highest, 2)}" if summary and summary.judged else "",
            str(sum(zone.name in defect.zones for defect in inspection.defects)),
        )


def _describe(limits: Limits) -> str:
    general = (("form ±", limits.tolerance), ("height ", limits.defect_height), ("size ", limits.defect_size))
    texts = [f"{words}{length(limit)}" for words, limit in general if limit]
    for kind, (height, size, most) in limits.kinds.items():
        own = [f"{length(limit)} {words}" for limit, words in ((height, "high"), (size, "long")) if limit]
        counts = [] if most is None else [f"at most {most}" if most else "none"]
        texts.append(f"{kind}: {', '.join([*counts, *own])}")
    return "\n".join(texts)


def peel_rows(inspection: Inspection) -> list[list[str]]:
    """Zone, band, height and its limit, slope and its limit."""
    rows = []
    for finish in inspection.orange_peel:
        zone = finish.zone if len(inspection.orange_peel) > 1 or finish.zone != ELSEWHERE else "the part"
        for band in finish.peel.bands:
            height, slope = finish.limits[band.name]
            figures = length(band.height, 2), length(height) if height else "", _mrad(band.slope, 2), _mrad(slope, 3)
            rows.append([zone, f"{band.name.replace('-', ' to ')} mm", *figures])
    return rows


def _mrad(radians: float | None, digits: int) -> str:
    return "" if radians is None else f"{number(1e3 * radians, digits)} mrad"


def peel_maps(inspection: Inspection, raster: Raster) -> list[Map]:
    """One for each band, over all zones."""
    images: dict[str, np.ndarray] = {}
    for band in (band for finish in inspection.orange_peel for band in finish.peel.bands):
        images[band.name] = np.fmax(images.get(band.name, np.nan), raster.image(band.local_height))
    meaning = "RMS height nearby, less the noise"
    return [length_map(f"peel-{name}", f"{name.replace('-', ' to ')} mm", meaning, of) for name, of in images.items()]
