"""Meshes from CAD and other programs: STL, PLY and OBJ, binary or text."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.errors import BadInputError
from mirror_recon.files.text import cannot_read, file_size, read_text
from mirror_recon.geometry.mesh import UNITS, Mesh
from mirror_recon.limits import check_count

MAX_MESH_BYTES = 500_000_000
MAX_FACES = 5_000_000

_AGAIN = "Export it again as STL, PLY or OBJ."
_STL_HEADER, _STL_FACE = 84, 50


def read_mesh(path: Path | str, unit: str = "mm") -> Mesh:
    """The triangles of a file whose coordinates are in `unit`, scaled to metres, with equal vertices merged."""
    path = Path(path)
    if unit not in UNITS:
        raise BadInputError(f"{path}: the unit {unit!r} is not known. Use one of {', '.join(UNITS)}.")
    check_count(file_size(path), MAX_MESH_BYTES, "bytes", str(path))
    kind = path.suffix.lower().lstrip(".")
    if kind not in ("stl", "ply", "obj"):
        raise BadInputError(
            f"{path}: is not named .stl, .ply or .obj. Export the part as a mesh of one of these kinds."
        )
    vertices, faces = _parse(path, kind)
    check_count(len(faces), MAX_FACES, "triangles", str(path))
    if not np.isfinite(vertices).all() or np.abs(vertices).max() > 1e12:
        raise BadInputError(f"{path}: has coordinates that are not finite numbers. {_AGAIN}")
    if faces.min() < 0 or faces.max() >= len(vertices):
        raise BadInputError(f"{path}: has faces that refer to vertices it lacks. {_AGAIN}")
    mesh = _tidied(Mesh(vertices * UNITS[unit], faces, path.name, unit))
    if not len(mesh.faces):
        raise BadInputError(f"{path}: has no triangle with an area. {_AGAIN}")
    return mesh


def _parse(path: Path, kind: str) -> tuple[Array, Array]:
    """(V, 3) vertices and (F, 3) faces. Trimesh gets the bytes alone, so it opens no material or texture file."""
    try:
        import trimesh
    except ImportError as problem:
        raise BadInputError(f"{path}: reading a mesh needs trimesh. Run `pip install trimesh`.") from problem
    data, face_count = _content(path, kind)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            mesh: Any = trimesh.load(io.BytesIO(data), kind, force="mesh", process=False, skip_materials=True)
        vertices, faces = np.array(mesh.vertices, np.float64), np.array(getattr(mesh, "faces", ()), np.int64)
    except MemoryError:
        raise
    except Exception as problem:  # trimesh has no error class of its own
        raise BadInputError(f"{path}: is not a valid {kind.upper()} file, or is cut short. {_AGAIN}") from problem
    if not faces.size or vertices.shape[1:] != (3,):
        raise BadInputError(f"{path}: holds no triangles. Export the part as a mesh, not as points or curves.")
    if len(faces) < face_count:
        raise BadInputError(f"{path}: only {len(faces)} of its {face_count} faces can be read. {_AGAIN}")
    return vertices, faces


def _content(path: Path, kind: str) -> tuple[bytes, int]:
    """The file in the plain form that trimesh reads rightly, and the number of faces that it says it holds."""
    try:
        with path.open("rb") as file:
            start = file.read(1024)
        stated = int.from_bytes(start[_STL_HEADER - 4 : _STL_HEADER], "little")
        length = _STL_HEADER + _STL_FACE * stated
        # Some programs begin a binary STL with `solid` too, and some pad its end.
        if kind == "stl" and stated and 0 <= file_size(path) - length < 1024:
            return bytes(_STL_HEADER - 4) + path.read_bytes()[_STL_HEADER - 4 : length], stated
        if kind == "ply" and b"format binary" in start:
            return path.read_bytes(), 0
    except OSError as problem:
        raise cannot_read(path, problem) from problem
    try:
        text = read_text(path, MAX_MESH_BYTES)
    except BadInputError as problem:
        raise BadInputError(f"{path}: is not a valid {kind.upper()} file, or is cut short. {_AGAIN}") from problem
    return _plain(text, kind, path)


def _plain(text: str, kind: str, path: Path) -> tuple[bytes, int]:
    """Lower-case ASCII with single spaces, and with only the lines that give the geometry."""
    text = text.lower().replace("\u2212", "-").replace("\\\n", " ")
    lines = [" ".join(words) for line in text.split("\n") if (words := line.partition("#")[0].split())]
    if kind == "obj":
        lines = list(_obj_geometry(lines))
        face_count = sum(line[0] == "f" for line in lines)
    elif kind == "stl":
        if not any(line.startswith("endsolid") for line in lines[-1:]):
            raise BadInputError(f"{path}: does not end with `endsolid`, so it is cut short or no STL file. {_AGAIN}")
        lines = ["solid", *(line for line in lines if line.startswith("vertex ")), "endsolid"]
        face_count = (len(lines) - 2) // 3
    else:
        lines = [line for line in lines if not line.startswith(("comment", "obj_info"))]
        face_count = sum(int(count) for count in re.findall(r"^element face (\d+)", "\n".join(lines[:100]), re.M))
    if odd := next((line for line in lines if "," in line or not line.isascii()), None):
        raise BadInputError(f"{path}: cannot read `{odd[:60]}`. Numbers need a decimal point and spaces between them.")
    return "\n".join([*lines, ""]).encode(), face_count


def _obj_geometry(lines: list[str]) -> Iterator[str]:
    """Vertices, and faces with plain indices. A negative one counts back from its own line, which trimesh ignores."""
    count = 0
    for line in lines:
        if line.startswith("v "):
            count += 1
            yield " ".join(line.split()[:4])
        elif line.startswith("f "):
            words = (word.partition("/")[0] for word in line.split())
            yield " ".join(str(count + 1 + int(word)) if re.fullmatch(r"-[0-9]{1,9}", word) else word for word in words)


def _tidied(mesh: Mesh) -> Mesh:
    """With one vertex for each place, as STL repeats them, and without faces that are repeated or have no area."""
    used, faces = np.unique(mesh.faces, return_inverse=True)
    vertices = mesh.vertices[used]
    size = float(norm(np.ptp(vertices, axis=0))) or 1.0
    kept, merged = _unique_rows(np.round((vertices - vertices[0]) / (1e-8 * size)))
    faces = merged[faces.reshape(-1, 3)]
    faces = faces[np.sort(_unique_rows(np.sort(faces, 1))[0])]
    solid = Mesh(vertices[kept], faces).areas > 1e-14 * size**2
    return Mesh(vertices[kept], faces[solid], mesh.name, mesh.unit)


def _unique_rows(rows: Array) -> tuple[Array, Array]:
    """The index of one of each kind of row, and each row's kind. Several times as fast as `np.unique`."""
    order = np.lexsort(rows.T)
    first = np.append(True, np.diff(rows[order], axis=0).any(1))
    kinds = np.empty(len(rows), np.int64)
    kinds[order] = np.cumsum(first) - 1
    return order[first], kinds
