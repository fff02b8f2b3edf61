"""The polygons in PLY and OBJ files. Trimesh cuts concave ones wrongly, and refuses mixed sizes in binary PLY.

Damage raises `ValueError` or `LookupError`.
"""

from __future__ import annotations

import struct
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from typing import NamedTuple

import numpy as np

from mirror_recon.arrays import Array

_NAMES = "char int8 uchar uint8 short int16 ushort uint16 int int32 uint uint32 float float32 double float64"
_CODES = dict(zip(_NAMES.split(), "bbBBhhHHiiIIffdd", strict=True)) | {"int64": "q", "uint64": "Q"}
_BYTE_ORDERS = {"binary_little_endian": "<", "binary_big_endian": ">"}


class Polygons(NamedTuple):
    """(V, 3) vertices, the (P,) number of corners of each polygon, and the indices of all those corners in a row."""

    vertices: Array
    sizes: Array
    indices: Array


class _Property(NamedTuple):
    """The `struct` codes of its values and, if it is a list, of its length."""

    name: str
    code: str
    length_code: str


_Table = dict[str, tuple[Array, Array]]
"""For each property of an element, its length in each row, and the values of all rows."""


def obj_polygons(lines: list[str]) -> Polygons:
    """From lines in lower case with single spaces."""
    vertices: list[list[str]] = []
    sizes, indices = [], []
    for line in lines:
        kind, *words = line.split(" ")
        if kind == "v":
            vertices.append(words[:3])
        elif kind == "f":
            numbers = [int(word.partition("/")[0]) for word in words]
            sizes.append(len(numbers))
            # A negative index counts back from its own line.
            indices += [number + len(vertices) if number < 0 else number - 1 for number in numbers]
    return Polygons(np.array(vertices, float).reshape(len(vertices), 3), np.array(sizes, int), np.array(indices, int))


def ply_polygons(data: bytes) -> Polygons:
    """From a binary file, or from a text file in lower-case ASCII."""
    body = data.index(b"\n", data.index(b"\nend_header") + 1) + 1
    header = [words for line in data[:body].decode("latin-1").lower().split("\n") if (words := line.split())]
    elements: list[tuple[str, int, list[_Property]]] = []
    for kind, *words in header:
        if kind == "element":
            elements.append((words[0], int(words[1]), []))
        elif kind == "property":
            elements[-1][2].append(_Property(words[-1], _CODES[words[-2]], _CODES[words[1]] if words[2:] else ""))
    encoding = {words[0]: words[1:] for words in header}["format"][0]
    tables, lines = {}, iter(data[body:].splitlines() if encoding == "ascii" else ())
    for name, count, properties in elements:
        if encoding == "ascii":
            tables[name] = _gathered((_text_row(line, properties) for line in islice(lines, count)), count, properties)
        else:
            tables[name], body = _binary_table(data, body, count, properties, _BYTE_ORDERS[encoding])
    if next(lines, None):
        raise ValueError("more rows than the header announces")
    vertices = np.stack([tables["vertex"][axis][1] for axis in "xyz"], -1).astype(float)
    if not (faces := tables.get("face")):
        return Polygons(vertices, np.empty(0, int), np.empty(0, int))
    sizes, indices = faces.get("vertex_index") or faces["vertex_indices"]
    if (indices % 1).any():
        raise ValueError("an index is no whole number")
    return Polygons(vertices, sizes, indices.astype(int))


def _gathered(rows: Iterable[Sequence[Sequence[float]]], count: int, properties: list[_Property]) -> _Table:
    columns: list[tuple[list[int], list[float]]] = [([], []) for _ in properties]
    for row in rows:
        for (sizes, column), values in zip(columns, row, strict=True):
            sizes.append(len(values))
            column += values
    if any(len(sizes) != count for sizes, _ in columns):
        raise ValueError("cut short")
    return {one.name: (np.array(a, int), np.array(b)) for one, (a, b) in zip(properties, columns, strict=True)}


def _text_row(line: bytes, properties: list[_Property]) -> list[list[float]]:
    """The values of each property. MeshLab writes more on a line than its header announces."""
    numbers, row, at = list(map(float, line.split())), [], 0
    for one in properties:
        start = at + bool(one.length_code)
        at = start + (int(numbers[at]) if one.length_code else 1)
        if not start <= at <= len(numbers):
            raise ValueError("cut short")
        row.append(numbers[start:at])
    return row


def _binary_table(data: bytes, start: int, count: int, properties: list[_Property], order: str) -> tuple[_Table, int]:
    """The table that begins at the byte `start`, and the byte after it."""
    if not 0 <= count <= len(data) - start:
        raise ValueError("cut short")
    if not count or not properties:
        return _gathered((), 0, properties), start
    first, end = _binary_row(data, start, properties, order)
    if start + count * (end - start) <= len(data):  # Most files have rows of one length, which NumPy reads at once.
        fields = [
            (f"{part} {one.name}", order + code, (length,))
            for one, values in zip(properties, first, strict=True)
            for part, code, length in (("length", one.length_code, 1), ("values", one.code, len(values)))
            if code
        ]
        rows = np.frombuffer(data, np.dtype(fields), count, start)
        lengths = {one.name: len(values) for one, values in zip(properties, first, strict=True)}
        if all((rows[f"length {one.name}"] == lengths[one.name]).all() for one in properties if one.length_code):
            table = {name: (np.full(count, size), rows[f"values {name}"].ravel()) for name, size in lengths.items()}
            return table, start + rows.nbytes

    def ragged_rows() -> Iterator[list[tuple[float, ...]]]:
        nonlocal start
        for _ in range(count):
            row, start = _binary_row(data, start, properties, order)
            yield row

    return _gathered(ragged_rows(), count, properties), start


def _binary_row(data: bytes, at: int, properties: list[_Property], order: str) -> tuple[list[tuple[float, ...]], int]:
    """The values of each property, and the byte after them."""
    row = []
    try:
        for _, code, length_code in properties:
            length = 1
            if length_code:
                length = int(struct.unpack_from(order + length_code, data, at)[0])
                at += struct.calcsize(order + length_code)
            row.append(struct.unpack_from(layout := f"{order}{length}{code}", data, at))
            at += struct.calcsize(layout)
    except struct.error as problem:
        raise ValueError("cut short") from problem
    return row, at
