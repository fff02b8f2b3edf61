"""What report.json and inspection.json hold."""

from __future__ import annotations

import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon import __version__
from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.calibration import pose_content
from mirror_recon.files.text import FORMAT, check_format, read_text, write_text
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.fits import Fit
from mirror_recon.inspection.form.comparison import Comparison
from mirror_recon.inspection.form.grades import Summary
from mirror_recon.inspection.recipe.finish import Finish
from mirror_recon.inspection.recipe.form import ZoneResult
from mirror_recon.inspection.recipe.zoning import is_ignored
from mirror_recon.inspection.record import Record
from mirror_recon.inspection.verdict import Inspection

_NEEDED = {"format": int | float, "method": str, "dense": bool, "points": int, "warnings": list, "statistics": dict}


def write_report_json(path: Path, measurement: Measurement, fits: Sequence[Fit]) -> None:
    """The figures of a measurement."""
    content = {
        "method": measurement.method,
        "dense": bool(measurement.dense),
        "points": len(measurement.points),
        "position_sigma_m": measurement.position_sigma_m,
        "form_sigma_m": measurement.form_sigma_m,
        "warnings": measurement.warnings,
        "doubts": measurement.doubts,
        "pixel_status": measurement.record and {key.name.lower(): n for key, n in measurement.record.counts.items()},
        "statistics": measurement.statistics,
        "fits": _fits(fits),
    }
    _write_json(path, content)


def read_report_json(path: Path) -> dict[str, Any]:
    """The content, once the keys that a measurement needs are known to be there."""
    remedy = "Restore it, or run `reconstruct` again."
    try:
        content = json.loads(read_text(path))
    except (ValueError, RecursionError) as problem:
        raise BadInputError(f"{path}: is not valid JSON ({problem}). {remedy}") from problem
    for key, kind in _NEEDED.items():
        if not isinstance(content, dict) or not isinstance(content.get(key), kind):  # type: ignore[arg-type]
            raise BadInputError(f"{path}: `{key}` is missing, or is not what `reconstruct` wrote. {remedy}")
        check_format(content["format"], str(path))
    if not isinstance(content.get("doubts", []), list):
        raise BadInputError(f"{path}: `doubts` is not what `reconstruct` wrote. {remedy}")
    return content


def write_inspection_json(path: Path, inspection: Inspection, measurement_warnings: Sequence[str] = ()) -> None:
    """The verdict and all that led to it."""
    record = inspection.record
    content = {
        "serial": record.serial,
        "time": record.time,
        "recipe": record.recipe,
        "sha256": {name: getattr(record, f"{name}_sha256") or None for name in ("recipe", "nominal", "calibration")},
        "verdict": inspection.verdict,
        "reasons": inspection.reasons,
        "warnings": list(dict.fromkeys([*measurement_warnings, *inspection.warnings])),
        "tolerance_m": inspection.tolerance,
        "defect_height_m": inspection.defect_height,
        "defect_size_m": inspection.defect_size,
        "unchecked": inspection.unchecked,
        "missing_pixels": None if inspection.missing is None else inspection.missing.sum(),
        "least_defect_height_m": inspection.least_defect_height,
        "defects": [_defect(defect, record) for defect in inspection.defects],
        "nominal": inspection.comparison and _comparison(inspection.comparison),
        "fits": _fits(inspection.fits),
        "alignment": record.alignment or None,
        "deviation_sigma_m": inspection.deviation_sigma,
        "camera_from_part": record.camera_from_part and pose_content(record.camera_from_part),
        "base_from_camera": record.base_from_camera and pose_content(record.base_from_camera),
        "part_box_m": record.box,
        "zones": [_zone(zone) for zone in inspection.zones],
        "orange_peel": [_finish(finish) for finish in inspection.orange_peel],
        "probes": record.probes,
    }
    _write_json(path, content)


def _defect(defect: Defect, record: Record) -> dict[str, Any]:
    content: dict[str, Any] = {
        "kind": defect.kind,
        "position": defect.position,
        "height_m": defect.height,
        "diameter_m": defect.diameter,
        "length_m": defect.length,
        "width_m": defect.width,
        "height_known": defect.height_known,
        "steep": defect.steep,
        "disputed": defect.disputed,
        "blind": defect.blind,
        "rejects": defect.rejects,
        "normal": defect.normal,
        "zones": defect.zones,
        "ignored": is_ignored(defect),
    }
    part_from_camera = record.camera_from_part and record.camera_from_part.inverse()
    for frame, pose in (("part", part_from_camera), ("base", record.base_from_camera)):
        content[f"position_{frame}"] = pose.apply(defect.position) if pose else None
        content[f"normal_{frame}"] = pose.rotation @ defect.normal if pose else None
    return content | ({"wavelength_m": defect.wavelength} if defect.wavelength else {})


def _comparison(comparison: Comparison) -> dict[str, Any]:
    summary = comparison.summary
    return {
        "name": comparison.name,
        "camera_from_nominal": pose_content(comparison.camera_from_nominal),
        "coverage": comparison.coverage,
        "deviation_m": _deviations(summary),
        "points_judged": summary.judged,
        "points_not_judged": {grade.name.lower(): count for grade, count in summary.unjudged.items()},
    }


def _deviations(summary: Summary | None) -> dict[str, float] | None:
    return {"min": summary.lowest, "max": summary.highest, "rms": summary.rms} if summary and summary.judged else None


def _zone(zone: ZoneResult) -> dict[str, Any]:
    figures = {"points": zone.points, "coverage": zone.coverage, "deviation_m": _deviations(zone.summary)}
    return {"name": zone.name, "tolerance_m": zone.tolerance, **figures}


def _finish(finish: Finish) -> dict[str, Any]:
    bands = {
        band.name: {
            "height_m": band.height,
            "slope_rad": band.slope,
            "height_range_m": band.height_range,
            "slope_range_rad": band.slope_range,
            "height_limit_m": finish.limits[band.name].height,
            "slope_limit_rad": finish.limits[band.name].slope,
        }
        for band in finish.peel.bands
    }
    return {"zone": finish.zone, "bands": bands, "left_out": finish.peel.left_out}


def _fits(fits: Sequence[Fit]) -> dict[str, Any]:
    content = {}
    for fit in fits:
        figures = {
            "rms_m": fit.rms,
            "slope_rms_rad": fit.slope_rms,
            "radius_m": fit.radius,
            "focal_lengths_m": fit.focal_lengths,
            "edge_focal_lengths_m": fit.edge_focal_lengths,
        }
        content[fit.shape] = {key: value for key, value in figures.items() if value is not None}
    return content


def _write_json(path: Path, content: dict[str, Any]) -> None:
    write_text(path, json.dumps(_plain({"format": FORMAT, "version": __version__} | content), indent=2) + "\n")


def _plain(value: Any) -> Any:
    """With Python's own types, and null for the numbers that JSON lacks."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
