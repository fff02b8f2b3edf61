"""The tables on the rig: its geometry, and its calibration with error bars."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mirror_recon.arrays import Array, dot, norm, unit
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.wording import length, number, percent
from mirror_recon.report.hardware import error_budget, hardware_maps
from mirror_recon.report.scene import display_centre
from mirror_recon.rig.model import POSE_PARAMETERS, Calibration


class ErrorBar(NamedTuple):
    """A cell with a standard deviation, and its share of the largest of its kind."""

    text: str
    share: float


Row = tuple[str | ErrorBar, ...]


def geometry_tables(measurement: Measurement, part: Array) -> dict[str, Any]:
    """The camera, the part, whose centre is at (3,) `part`, and the display's poses."""
    rig, rows = measurement.calibration, []
    for count, pose in enumerate(rig.display_poses):
        arm = display_centre(rig, pose) - part
        angles = (_degrees(arm, -part), _degrees(arm, pose.rotation[:, 2]))
        rows.append((f"Pose {count}", length(float(norm(arm))), *(f"{angle:.1f}°" for angle in angles)))
    width, height = rig.display_size or (np.nan, np.nan)
    facts = [
        ("Camera", f"{rig.camera.size[0]} \u00d7 {rig.camera.size[1]} px"),
        ("Camera to part", length(float(norm(part)))),
        ("Display", f"{length(width, 5)} \u00d7 {length(height, 5)}"),
    ]
    return {"facts": facts, "poses": rows}


def calibration_tables(measurement: Measurement) -> dict[str, Any]:
    """The parameters with their standard deviations. Those of a field are shown as a map, and not listed."""
    rig = measurement.calibration
    count = len(rig.parameters) + len(POSE_PARAMETERS) * len(rig.display_poses)
    sigmas = np.zeros(count) if rig.covariance is None else np.sqrt(np.maximum(np.diag(rig.covariance), 0))
    return {
        "exact": rig.covariance is None,
        "shared": _shared_rows(rig, sigmas),
        "poses": _pose_rows(rig, sigmas),
        "maps": hardware_maps(rig),
        "budget": error_budget(measurement),
        "statistics": [*_statistics("Calibration", rig.statistics), *_statistics("Surface", measurement.statistics)],
    }


def _degrees(a: Array, b: Array) -> float:
    return float(np.degrees(np.arccos(np.clip(dot(unit(a), unit(b)), -1, 1))))


def _shared_rows(rig: Calibration, sigmas: Array) -> list[Row]:
    rows: list[Row] = []
    blocks = {name: block for block in rig.blocks for name in block.parameters}
    units = np.array([blocks[name].unit for name in rig.parameters])
    for (name, value), symbol, sigma in zip(rig.parameters.items(), units, sigmas, strict=False):
        largest = sigmas[: len(units)][units == symbol].max()
        factor, symbol = (1e3, "mm") if symbol == "m" else (1, symbol)
        if (value or sigma) and blocks[name].spectra is None and name not in rig.capture_terms:
            bar = _error_bar(sigma, largest, f"{number(factor * sigma, 2)} {symbol}")
            title = f"{blocks[name].title} {name.replace('_', ' ')}"
            rows.append((title, f"{_rounded(factor * value, factor * sigma)} {symbol}", bar))
    return rows


def _pose_rows(rig: Calibration, sigmas: Array) -> list[Row]:
    errors = sigmas[len(rig.parameters) :].reshape(-1, 2, 3)
    turns, shifts = norm(errors).T
    return [
        (
            f"Pose {index}",
            *map(_rounded, 1e3 * pose.translation, 1e3 * errors[index, 1]),
            _error_bar(shifts[index], shifts.max(), length(shifts[index], 2)),
            _error_bar(turns[index], turns.max(), f"{number(1e3 * turns[index], 2)} mrad"),
        )
        for index, pose in enumerate(rig.display_poses)
    ]


def _rounded(value: float, sigma: float) -> str:
    """To the second digit of its error."""
    return f"{value:.{int(np.clip(1 - np.floor(np.log10(sigma)), 0, 7))}f}" if 0 < sigma < np.inf else number(value, 6)


def _error_bar(sigma: float, largest: float, text: str) -> str | ErrorBar:
    """Drawn to scale with the others of its kind."""
    return ErrorBar(text, sigma / largest) if 0 < sigma < np.inf else "\u2013"


def _statistics(stage: str, statistics: dict[str, Any]) -> list[tuple[str, str]]:
    rows = []
    for key, value in statistics.items():
        if key in ("error_budget", "scale_sigma"):
            continue
        name, text = str(key), ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        if isinstance(value, float):
            text = (
                length(value) if name.endswith("_m") else percent(value) if name.endswith("_share") else number(value)
            )
        rows.append((f"{stage}: {name.removesuffix('_m').replace('_', ' ')}", text))
    return rows
