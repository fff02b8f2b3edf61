"""A nominal from whatever a user has: a mesh, a STEP file, or the result of a good part."""

from __future__ import annotations

from functools import lru_cache
from pathlib import Path

from mirror_recon.files.formats.mesh import read_mesh
from mirror_recon.files.formats.step import SUFFIXES
from mirror_recon.files.results.folder import read_result
from mirror_recon.files.text import file_size, named, sha256
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.reference_scan import ReferenceScan


def read_nominal(path: Path, unit: str, tolerance: float | None) -> Nominal:
    """`unit` is that of a mesh, and the `tolerance` in metres sets how finely STEP is meshed."""
    if not path.is_dir():
        return Nominal(read_mesh(path, unit, tolerance=tolerance))
    scan, digest = read_result(path), sha256(_shape_file(path))
    with named(path):
        return ReferenceScan(scan, path.resolve().name, digest)


def read_kept_nominal(path: Path, unit: str, tolerance: float | None) -> Nominal:
    """As `read_nominal`, for a program that runs on. The last few are prepared again only if their files change."""
    is_step, file = path.suffix.lower().lstrip(".") in SUFFIXES, _shape_file(path)
    return _kept(path, unit, tolerance if is_step else None, file_size(file), file.stat().st_mtime_ns)


@lru_cache(maxsize=4)
def _kept(path: Path, unit: str, tolerance: float | None, *_version: int) -> Nominal:
    return read_nominal(path, unit, tolerance)


def _shape_file(nominal: Path) -> Path:
    """The file that holds a nominal's shape."""
    return nominal / "cloud.ply" if nominal.is_dir() else nominal
