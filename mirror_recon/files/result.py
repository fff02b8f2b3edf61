"""The result folder: a measurement, its report and, once the part is judged, its inspection."""

from __future__ import annotations

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon import __version__
from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import atomic_file
from mirror_recon.files.calibration import read_calibration, write_calibration
from mirror_recon.files.ply import Columns, read_cloud, write_cloud, write_mesh
from mirror_recon.files.replacing import recover, replacing
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.surface.meshing import triangles

REPORT_PAGE = "report.html"
RESULT_FILES = ("cloud.ply", "mesh.ply", "calibration.yaml", "inspection.json", REPORT_PAGE, "report.json")
"""All that a result consists of. `report.json` arrives last, so a folder without it holds no whole result."""

_VECTORS = {"points": ("double", "x y z"), "normals": ("float", "nx ny nz"), "pixels": ("float", "u v")}
_SCALARS = {
    "sigma": "float",
    "form_sigma": "float",
    "slope_sigma": "float",
    "residual": "float",
    "views": "ushort",
    "piece": "int",
}


def check_result_folder(folder: Path | str, *, overwrite: bool = False) -> None:
    """Refuse a folder that `write_result` would refuse. Cheap, so call it before any long work."""
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise BadInputError(f"{nearest}: is not a folder. Choose another place for the result.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise BadInputError(f"{nearest}: cannot be written (permission denied). Choose another place for the result.")
    recover(folder, RESULT_FILES)
    for name in RESULT_FILES:
        if (folder / name).is_dir():
            raise BadInputError(f"{folder / name}: is a folder, where the result needs a file. Move it away.")
        if (folder / name).exists() and not overwrite:
            raise BadInputError(f"{folder}: already holds {name}. Choose another folder, or add --overwrite.")


def write_result(
    folder: Path | str, measurement: Measurement, *, overwrite: bool = False, inspection: Any = None
) -> None:
    """Write all of the result or nothing. Files in the folder other than `RESULT_FILES` are left alone."""
    check_result_folder(folder, overwrite=overwrite)
    with replacing(Path(folder), RESULT_FILES) as draft:
        write_cloud(draft / "cloud.ply", _columns(measurement))
        write_mesh(draft / "mesh.ply", measurement.points, triangles(measurement))
        write_calibration(draft / "calibration.yaml", measurement.calibration)
        _write_json(draft / "report.json", _summary(measurement))


def read_result(folder: Path | str) -> Measurement:
    """The measurement that `write_result` wrote. All but the points have the precision of float32."""
    folder = Path(folder)
    summary, cloud = json.loads((folder / "report.json").read_bytes()), read_cloud(folder / "cloud.ply")
    arrays = {name: np.stack([cloud[axis] for axis in axes.split()], -1) for name, (_, axes) in _VECTORS.items()}
    arrays |= {name: cloud[name] for name in _SCALARS}
    return Measurement(
        **{name: values.astype(float if values.dtype.kind == "f" else int) for name, values in arrays.items()},
        calibration=read_calibration(folder / "calibration.yaml"),
        method=summary["method"],
        dense=summary["dense"],
        warnings=tuple(summary["warnings"]),
        statistics=summary["statistics"],
    )


def _columns(measurement: Measurement) -> Columns:
    vectors = {
        axis: (kind, values)
        for name, (kind, axes) in _VECTORS.items()
        for axis, values in zip(axes.split(), getattr(measurement, name).T, strict=True)
    }
    return vectors | {name: (kind, getattr(measurement, name)) for name, kind in _SCALARS.items()}


def _summary(measurement: Measurement) -> dict[str, Any]:
    return {
        "format": 1,
        "version": __version__,
        "method": measurement.method,
        "dense": bool(measurement.dense),
        "points": len(measurement.points),
        "position_sigma_m": measurement.position_sigma_m,
        "form_sigma_m": measurement.form_sigma_m,
        "warnings": list(measurement.warnings),
        "statistics": measurement.statistics,
    }


def _write_json(path: Path, content: dict[str, Any]) -> None:
    with atomic_file(path) as file:
        file.write(json.dumps(content, indent=2, default=lambda value: value.tolist()).encode() + b"\n")
