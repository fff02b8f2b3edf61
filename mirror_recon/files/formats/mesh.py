"""Meshes from CAD and other programs: STL, PLY and OBJ, binary or text, and STEP."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.errors import BadInputError
from mirror_recon.files.formats import step
from mirror_recon.files.formats.polygon_files import Polygons, obj_polygons, ply_polygons
from mirror_recon.files.text import cannot_read, file_size, read_text, sha256
from mirror_recon.geometry.mesh import UNITS, Mesh
from mirror_recon.geometry.polygons import triangulated
from mirror_recon.limits import check_count

MAX_MESH_BYTES = 500_000_000
MAX_FACES = 5_000_000

_AGAIN = "Export it again as STL, PLY or OBJ."
_STL_HEADER = 84
_STL_FACE = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("attribute", "<u2")])
_SLACK = 1024
"""Bytes by which a binary STL may be padded, and within which a PLY names its encoding."""
_LARGEST = 1e12
"""No coordinate in any unit is larger."""
_SAME_PLACE, _NO_AREA = 1e-8, 1e-14
"""Shares of the mesh's size and of its square. Both lie below what single precision tells apart."""


def read_mesh(path: Path | str, unit: str = "mm", *, tolerance: float | None = None) -> Mesh:
    """The triangles of a file whose coordinates are in `unit`, scaled to metres, with equal vertices merged.

    A STEP file states its own unit. It is meshed finely enough for a form `tolerance` in metres.
    """
    path = Path(path)
    if unit not in UNITS:
        raise BadInputError(f"{path}: the unit {unit!r} is not known. Use one of {', '.join(UNITS)}.")
    check_count(file_size(path), MAX_MESH_BYTES, "bytes", str(path))
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("stl", "ply", "obj", *step.SUFFIXES):
        raise BadInputError(f"{path}: is not named .stl, .ply, .obj or .step. Export the part as one of these kinds.")
    normals = None
    try:
        if kind in step.SUFFIXES:
            corners, normals = step.step_triangles(path, step.chord_for(tolerance))
            (vertices, sizes, indices), unit = _triangles(corners), ""
        else:
            with np.errstate(invalid="ignore"):
                vertices, sizes, indices = _parse(path, kind)
    except (ValueError, LookupError, OverflowError) as problem:
        raise _invalid(path, kind) from problem
    if not len(sizes):
        raise BadInputError(f"{path}: holds no triangles. Export the part as a mesh, not as points or curves.")
    if sizes.min() < 3:
        raise BadInputError(f"{path}: has a face with under three corners, so it is damaged or cut short. {_AGAIN}")
    check_count(int((sizes - 2).sum()), MAX_FACES, "triangles", str(path))
    if not (np.abs(vertices) < _LARGEST).all():
        raise BadInputError(f"{path}: has coordinates that are not finite numbers. {_AGAIN}")
    if indices.min() < 0 or indices.max() >= len(vertices):
        raise BadInputError(f"{path}: has faces that refer to vertices it lacks. {_AGAIN}")
    faces = triangulated(vertices, sizes, indices)
    mesh = _tidied(Mesh(vertices * UNITS.get(unit, 1.0), faces, path.name, unit, sha256(path), normals))
    if not len(mesh.faces):
        raise BadInputError(f"{path}: has no triangle with an area. {_AGAIN}")
    return mesh


def _invalid(path: Path, kind: str) -> BadInputError:
    return BadInputError(f"{path}: is not a valid {kind.upper()} file, or is cut short. {_AGAIN}")


def _parse(path: Path, kind: str) -> Polygons:
    try:
        with path.open("rb") as file:
            start = file.read(_SLACK)
        stated = int.from_bytes(start[_STL_HEADER - 4 : _STL_HEADER], "little")
        # Some programs begin a binary STL with `solid` too, and some pad its end.
        if kind == "stl" and stated and 0 <= file_size(path) - _STL_HEADER - _STL_FACE.itemsize * stated < _SLACK:
            return _triangles(np.fromfile(path, _STL_FACE, stated, offset=_STL_HEADER)["corners"].astype(float))
        if kind == "ply" and b"format binary" in start:
            return ply_polygons(path.read_bytes())
    except OSError as problem:
        raise cannot_read(path, problem) from problem
    lines = _geometry_lines(path, kind)
    if kind == "stl":
        return _triangles(np.array([line.split(" ")[1:] for line in lines], float).reshape(len(lines) // 3, 3, 3))
    return obj_polygons(lines) if kind == "obj" else ply_polygons("\n".join([*lines, ""]).encode())


def _triangles(corners: Array) -> Polygons:
    """Of (F, 3, 3) corners."""
    return Polygons(corners.reshape(-1, 3), np.full(len(corners), 3), np.arange(3 * len(corners)))


def _geometry_lines(path: Path, kind: str) -> list[str]:
    """The lines of a text file that give the geometry, in lower-case ASCII with single spaces."""
    try:
        text = read_text(path, MAX_MESH_BYTES)
    except BadInputError as problem:
        raise _invalid(path, kind) from problem
    text = text.lower().replace("\u2212", "-").replace("\\\n", " ")
    lines = [" ".join(words) for line in text.split("\n") if (words := line.partition("#")[0].split())]
    if kind == "stl" and not any(line.startswith("endsolid") for line in lines[-1:]):
        raise BadInputError(f"{path}: does not end with `endsolid`, so it is cut short or no STL file. {_AGAIN}")
    if kind == "ply":
        lines = [line for line in lines if not line.startswith(("comment", "obj_info"))]
    else:
        lines = [line for line in lines if line.startswith(("v ", "f ") if kind == "obj" else "vertex ")]
    if odd := next((line for line in lines if "," in line or not line.isascii()), None):
        raise BadInputError(f"{path}: cannot read `{odd[:60]}`. Numbers need a decimal point and spaces between them.")
    return lines


def _tidied(mesh: Mesh) -> Mesh:
    """With one vertex for each place, as STL repeats them, and without faces that are repeated or have no area."""
    used, faces = np.unique(mesh.faces, return_inverse=True)
    vertices = mesh.vertices[used]
    size = float(norm(np.ptp(vertices, axis=0))) or 1.0
    kept, merged = _unique_rows(np.round((vertices - vertices[0]) / (_SAME_PLACE * size)))
    faces = merged[faces.reshape(-1, 3)]
    some = np.sort(_unique_rows(np.sort(faces, 1))[0])
    some = some[Mesh(vertices[kept], faces[some]).areas > _NO_AREA * size**2]
    normals = None if mesh.normals is None else mesh.normals[some]
    return replace(mesh, vertices=vertices[kept], faces=faces[some], normals=normals)


def _unique_rows(rows: Array) -> tuple[Array, Array]:
    """The index of one of each kind of row, and each row's kind. Several times as fast as `np.unique`."""
    order = np.lexsort(rows.T)
    first = np.append(True, np.diff(rows[order], axis=0).any(1))
    kinds = np.empty(len(rows), np.int64)
    kinds[order] = np.cumsum(first) - 1
    return order[first], kinds
