"""The result folder: a measurement, its report and, once the part is judged, its inspection."""

from __future__ import annotations

import os
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.calibration import read_calibration, write_calibration
from mirror_recon.files.formats.pixel_record import read_record, write_record, write_status_picture
from mirror_recon.files.formats.ply import Columns, read_cloud, write_cloud, write_mesh
from mirror_recon.files.results.replacing import recover, replacing
from mirror_recon.files.results.stored_verdict import INSPECTION, REPORT_PAGE
from mirror_recon.files.results.summaries import read_report_json, write_inspection_json, write_report_json
from mirror_recon.files.text import sha256, write_text
from mirror_recon.geometry.doubts import doubts_among
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pixel_status import PixelRecord, Status
from mirror_recon.inspection.fits import fit_shapes
from mirror_recon.inspection.verdict import Inspection
from mirror_recon.report.page import report_page
from mirror_recon.rig.model import Calibration
from mirror_recon.surface.meshing import triangles

_SEAL = "report.json"
_RECORD, _STATUS_PICTURE = "pixels.npz", "status.png"
RESULT_FILES = ("cloud.ply", "mesh.ply", _RECORD, _STATUS_PICTURE, "calibration.yaml", REPORT_PAGE, INSPECTION, _SEAL)
"""All that a result consists of. report.json arrives last, so a folder without it holds no whole result."""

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
    recover(folder)
    for name in RESULT_FILES:
        if (folder / name).is_dir():
            raise BadInputError(f"{folder / name}: is a folder, where the result needs a file. Move it away.")
        if (folder / name).exists() and not overwrite:
            raise BadInputError(f"{folder}: already holds {name}. Choose another folder, or add --overwrite.")


def write_result(
    folder: Path | str,
    measurement: Measurement,
    *,
    overwrite: bool = False,
    inspection: Inspection | None = None,
    page: bool = True,
) -> None:
    """Write all of the result or nothing. Files in the folder other than `RESULT_FILES` are left alone.

    Without `page`, report.html is left out, for an inspection to write it.
    """
    folder = Path(folder)
    check_result_folder(folder, overwrite=overwrite)
    fits = inspection.fits if inspection else fit_shapes(measurement)

    def write_surface() -> None:
        write_cloud(draft / "cloud.ply", _columns(measurement))
        write_mesh(draft / "mesh.ply", measurement.points, triangles(measurement))
        if measurement.record:
            write_record(draft / _RECORD, measurement.record)
            write_status_picture(draft / _STATUS_PICTURE, measurement.record)

    def write_reports() -> None:
        write_calibration(draft / "calibration.yaml", measurement.calibration)
        judged = inspection and _with_calibration(inspection, draft)
        if page:
            write_text(draft / REPORT_PAGE, report_page(folder.resolve().name, measurement, fits, judged))
        write_report_json(draft / _SEAL, measurement, fits)
        if judged:
            write_inspection_json(draft / INSPECTION, judged, measurement.warnings)

    with replacing(folder, RESULT_FILES) as draft:
        in_parallel(lambda write: write(), (write_surface, write_reports))


def write_inspection(folder: Path | str, measurement: Measurement, inspection: Inspection) -> None:
    """Add inspection.json to the measurement's result, and its verdict to report.html: both or neither."""
    folder = Path(folder)
    inspection = _with_calibration(inspection, folder)
    page = report_page(folder.resolve().name, measurement, inspection.fits, inspection)
    with replacing(folder, (REPORT_PAGE, INSPECTION)) as draft:
        write_text(draft / REPORT_PAGE, page)
        write_inspection_json(draft / INSPECTION, inspection, measurement.warnings)


def write_verdict(folder: Path, measurement: Measurement, inspection: Inspection) -> Callable[[], None]:
    """As `write_inspection`, but report.html is removed, and the function that is returned writes the new one.

    That takes longer. It leaves no page if the verdict has been withdrawn or replaced by then.
    """
    inspection = _with_calibration(inspection, folder)
    with replacing(folder, (REPORT_PAGE, INSPECTION)) as draft:
        write_inspection_json(draft / INSPECTION, inspection, measurement.warnings)
        written = (draft / INSPECTION).read_bytes()

    def stands() -> bool:
        with suppress(OSError):
            return (folder / INSPECTION).read_bytes() == written
        return False

    def write_page() -> None:
        page = report_page(folder.resolve().name, measurement, inspection.fits, inspection)
        if stands():
            write_text(folder / REPORT_PAGE, page)
            if not stands():
                (folder / REPORT_PAGE).unlink(missing_ok=True)

    return write_page


def write_plain_page(folder: Path, measurement: Measurement) -> None:
    """report.html for a result that was written without it, and could not be judged."""
    if not (folder / REPORT_PAGE).exists():
        write_text(folder / REPORT_PAGE, report_page(folder.resolve().name, measurement, fit_shapes(measurement), None))


def _with_calibration(inspection: Inspection, folder: Path) -> Inspection:
    path = folder / "calibration.yaml"
    digest = sha256(path) if path.is_file() else ""
    return replace(inspection, record=replace(inspection.record, calibration_sha256=digest))


def read_result(folder: Path | str) -> Measurement:
    """The measurement that `write_result` wrote. All but the points have the precision of float32."""
    folder = Path(folder)
    if not (folder / _SEAL).exists():
        cause = f"holds no finished result, as {_SEAL} is missing" if folder.is_dir() else "is not a folder"
        raise BadInputError(f"{folder}: {cause}. Give the folder that `reconstruct -o` wrote.")
    summary = read_report_json(folder / _SEAL)
    arrays = _read_arrays(folder / "cloud.ply", summary["points"], summary["dense"])
    rig, warnings = read_calibration(folder / "calibration.yaml"), tuple(map(str, summary["warnings"]))
    return Measurement(
        **arrays,
        calibration=rig,
        method=summary["method"],
        dense=summary["dense"],
        warnings=warnings,
        statistics=summary["statistics"],
        record=_read_record(folder / _RECORD, rig, arrays["pixels"]) if summary.get("pixel_status") else None,
        doubts=tuple(map(str, summary.get("doubts", ()))) or doubts_among(warnings),
    )


def _read_record(path: Path, rig: Calibration, pixels: Array) -> PixelRecord:
    """The record, which must call exactly the cloud's (N, 2) pixels measured."""
    record = read_record(path, len(rig.display_poses), rig.camera.size)
    measured, (u, v) = record.overall == Status.MEASURED, pixels.astype(np.intp).T
    inside = pixels.min() >= 0 and u.max() < measured.shape[1] and v.max() < measured.shape[0]
    if not (inside and np.count_nonzero(measured) == len(pixels) and measured[v, u].all()):
        raise BadInputError(f"{path}: does not belong to the cloud beside it. Run `reconstruct` again.")
    return record


def _read_arrays(path: Path, count: int, dense: bool) -> dict[str, Array]:
    cloud = read_cloud(path)
    names = [*(axis for _, axes in _VECTORS.values() for axis in axes.split()), *_SCALARS]
    whole = len(cloud) == count > 0 and set(names) <= set(cloud.dtype.names or ())
    if not (whole and all(np.isfinite(cloud[name]).all() for name in names)):
        raise BadInputError(f"{path}: is not the cloud that {_SEAL} describes. Run `reconstruct` again.")
    arrays = {name: np.stack([cloud[axis] for axis in axes.split()], -1) for name, (_, axes) in _VECTORS.items()}
    arrays |= {name: cloud[name].copy() for name in _SCALARS}
    pixels = arrays["pixels"].astype(np.int32 if dense else float)
    return arrays | {"pixels": pixels, "normals": arrays["normals"].astype(float)}


def _columns(measurement: Measurement) -> Columns:
    vectors = {
        axis: (kind, values)
        for name, (kind, axes) in _VECTORS.items()
        for axis, values in zip(axes.split(), getattr(measurement, name).T, strict=True)
    }
    return vectors | {name: (kind, getattr(measurement, name)) for name, kind in _SCALARS.items()}
