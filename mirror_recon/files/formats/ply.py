"""Binary PLY files: clouds with any properties, and triangle meshes."""

from __future__ import annotations

from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mirror_recon.arrays import Array, blocks
from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import atomic_file

_TYPES = {"double": "<f8", "float": "<f4", "int": "<i4", "ushort": "<u2"}
_START = "ply\nformat binary_little_endian 1.0\n"
_BLOCK = 1 << 14

Columns = Mapping[str, tuple[str, Array]]
"""For each property's name, its PLY type and its (N,) values."""


def write_cloud(path: Path, columns: Columns) -> None:
    """Write vertices with these properties."""
    with atomic_file(path) as file:
        _write_vertices(file, columns, "")


def write_mesh(path: Path | str, vertices: Array, faces: Array) -> None:
    """Write (V, 3) vertices, as doubles, and (F, 3) indices into them."""
    columns = {name: ("double", values) for name, values in zip("xyz", vertices.T, strict=True)}
    with atomic_file(Path(path)) as file:
        _write_vertices(file, columns, f"element face {len(faces)}\nproperty list uchar int vertex_indices\n")
        rows = np.full(_BLOCK, 3, [("count", "u1"), ("indices", "<i4", 3)])
        for block in blocks(len(faces), _BLOCK):
            filled = rows[: block.stop - block.start]
            filled["indices"] = faces[block]
            file.write(filled.data)


def read_cloud(path: Path) -> Array:
    """The (N,) records of a file that `write_cloud` wrote."""
    try:
        with path.open("rb") as file:
            header, end, _ = file.read(4096).partition(b"end_header\n")
            lines = [line.split() for line in header.decode("ascii").splitlines()]
            (count,) = (int(words[2]) for words in lines if words[:1] == ["element"])
            record = np.dtype([(words[2], _TYPES[words[1]]) for words in lines if words[:1] == ["property"]])
            file.seek(len(header + end))
            if not header.startswith(_START.encode()) or path.stat().st_size - file.tell() != count * record.itemsize:
                raise ValueError
            return np.fromfile(file, record, count)
    except OSError as problem:
        raise BadInputError(f"{path}: cannot be read ({problem.strerror}). Run `reconstruct` again.") from problem
    except (ValueError, KeyError, IndexError) as problem:
        raise BadInputError(
            f"{path}: is cut short, or another program has saved over it. Run `reconstruct` again."
        ) from problem


def _write_vertices(file: BinaryIO, columns: Columns, more_header: str) -> None:
    (count,) = {len(values) for _, values in columns.values()}
    properties = "".join(f"property {kind} {name}\n" for name, (kind, _) in columns.items())
    file.write(f"{_START}element vertex {count}\n{properties}{more_header}end_header\n".encode())
    rows = np.empty(_BLOCK, [(name, _TYPES[kind]) for name, (kind, _) in columns.items()])
    for block in blocks(count, _BLOCK):
        filled = rows[: block.stop - block.start]
        for name, (_, values) in columns.items():
            filled[name] = values[block]
        file.write(filled.data)
