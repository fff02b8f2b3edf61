"""Correspondences from other software, as CSV.

    # image_size: 1280x960
    # display_size: 0.5313x0.2988
    u,v,x0,y0,x1,y1,x2,y2

A row is a pixel. With the columns pose,u,v,x,y a row is a pixel at one pose instead. `sigma` columns are optional.
"""

from __future__ import annotations

import csv
import math
import re
from array import array
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.text import check_format, read_text
from mirror_recon.geometry.correspondences import Correspondences

_DELIMITERS = ",;\t| "
_NO_VALUE = {"", "na", "n/a", "#n/a", "null", "none", "-"}
_METRES = {"": 1.0, "m": 1.0, "mm": 1e-3}
_COLUMN = re.compile(r"(u|v|pose|x|y|sigma)[ _]?(\d{0,6})[ _]*[\[(]?(mm|m|px|)[\])]?")
_NUMBER = r"(\d+(?:[.,]\d+)?(?:e[-+]?\d+)?)"
_Key = tuple[str, int | None]
"""A column's quantity, and the number of its pose if it has one."""


def read_table(path: Path) -> Correspondences:
    """The table's correspondences. Their values are not yet checked."""
    lines = read_text(path, limits.MAX_CSV_BYTES).split("\n")
    start, delimiter = _find_header(lines, path)
    image_size, display_size = _sizes("\n".join(lines[:start]).lower(), path)
    try:
        columns = _read_columns(lines, start, delimiter, path)
    except csv.Error as problem:
        raise BadInputError(f"{path}: is not a valid table ({problem}). Export it again as CSV.") from problem
    pixels = np.stack([columns["u", None], columns["v", None]], -1)
    _check_pixels(pixels, image_size, path)
    pixels, values = (_by_rows if ("pose", None) in columns else _by_columns)(pixels, columns, path)
    sigma = values[..., 2].copy() if values.shape[-1] == 3 else None
    return Correspondences(image_size, display_size, pixels, np.ascontiguousarray(values[..., :2]), sigma)


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[list[str]]:
    trimmed = (line.strip() for line in lines) if delimiter == " " else lines
    return csv.reader(trimmed, delimiter=delimiter, skipinitialspace=True)


def _column(cell: str) -> tuple[_Key, str] | None:
    """What a cell of the header names, and its unit."""
    match = _COLUMN.fullmatch(cell.strip("# \xa0\t'").lower())
    return ((match[1], int(match[2]) if match[2] else None), match[3]) if match else None


def _find_header(lines: list[str], path: Path) -> tuple[int, str]:
    for index, line in enumerate(lines[:200]):
        for delimiter in _DELIMITERS:
            keys = [column[0] for cell in next(_rows([line[:20_000]], delimiter)) if (column := _column(cell))]
            if {("u", None), ("v", None)} <= set(keys) and any(name == "x" for name, _ in keys):
                return index, delimiter
    raise BadInputError(f"{path}: has no header line. Name the columns u,v,x0,y0,x1,y1 and so on, or pose,u,v,x,y.")


def _sizes(preamble: str, path: Path) -> tuple[tuple[int, int], tuple[float, float]]:
    if version := re.search(r"^\W*format\W+(\d+)", preamble, re.MULTILINE):
        check_format(float(version[1]), str(path))
    image = re.search(r"image[ _]size[^\w\n]+(\d{1,9})(?:[^\w\n.]|x)+(\d{1,9})(?!\.?\d)", preamble)
    display = re.search(rf"display[ _]size(_mm|_m|)[^\w\n]+{_NUMBER}(?:[^\w\n]|x)+{_NUMBER}[^\w\n]*([a-z]*)", preamble)
    unit = display[1].lstrip("_") or display[4] if display else None
    if not image or not display or unit not in _METRES:
        raise BadInputError(
            f"{path}: does not give the sizes of the image and the display. Put two lines such as "
            "`# image_size: 1280x960` (pixels) and `# display_size: 0.5313x0.2988` (metres) above the header."
        )
    width, height = (float(side.replace(",", ".")) * _METRES[unit] for side in display.group(2, 3))
    return (int(image[1]), int(image[2])), (width, height)


def _read_columns(lines: list[str], start: int, delimiter: str, path: Path) -> dict[_Key, Array]:
    """The known columns, with lengths in metres. Others are ignored."""
    rows = _rows(lines[start:], delimiter)
    header = next(rows)
    if delimiter == " " and header[0] == "#":
        del header[0]
    known = {index: column for index, cell in enumerate(header) if (column := _column(cell))}
    if len({key for key, _ in known.values()}) < len(known):
        raise BadInputError(f"{path}: line {start + 1} names a column twice. Keep one of them.")
    values = array("d")
    for line, row in enumerate(rows, start + 2):
        if not "".join(row).strip() or row[0].startswith("#") or row == header:
            continue
        if len(row) <= max(known) or "".join(row[len(header) :]).strip():
            raise BadInputError(
                f"{path}: line {line} has {len(row)} values, and the header has {len(header)}. Give every column, "
                "empty where a pixel sees no display, and write decimals with a point."
            )
        values.extend([_number(row[index], path, line) for index in known])
    table = np.frombuffer(values).reshape(-1, len(known))
    return {key: table[:, index] * _scale(key, unit, path) for index, (key, unit) in enumerate(known.values())}


def _number(cell: str, path: Path, line: int) -> float:
    try:
        return float(cell)
    except ValueError:
        plain = cell.strip().lower().replace(",", ".").replace("\u2212", "-")
    try:
        return math.nan if plain in _NO_VALUE else float(plain)
    except ValueError:
        raise BadInputError(
            f"{path}: line {line} has {cell[:30]!r} where a number belongs. Give a plain number, or nothing where a "
            "pixel sees no display."
        ) from None


def _scale(key: _Key, unit: str, path: Path) -> float:
    scales = _METRES if key[0] in ("x", "y", "sigma") else {"": 1.0, "px": 1.0}
    if unit not in scales:
        raise BadInputError(f"{path}: column {key[0]} is in {unit}. Give u and v in pixels, and lengths in m or mm.")
    return scales[unit]


def _check_pixels(pixels: Array, image_size: tuple[int, int], path: Path) -> None:
    if not np.isfinite(pixels).all():
        raise BadInputError(f"{path}: a row lacks its u or v. Give both in every row below the header.")
    # A spreadsheet writes 1204 as 1,204 or 1.204, which looks like a fraction among whole numbers.
    for name, values, side in zip("uv", pixels.T, image_size, strict=True):
        fractions = values[values != np.rint(values)]
        if 0 < len(fractions) < len(values) and fractions.min() > 1 and fractions.max() < side / 1000:
            raise BadInputError(
                f"{path}: column {name} has {fractions[0]:g} among whole numbers. Export it without separators of "
                "thousands."
            )


def _of_pose(columns: dict[_Key, Array], pose: int | None, path: Path) -> Array:
    """(rows, 2 or 3) x, y and, if any pose has it, sigma."""
    names = ["x", "y", "sigma"] if any(name == "sigma" for name, _ in columns) else ["x", "y"]
    for name in names:
        if (name, pose) not in columns:
            raise BadInputError(f"{path}: has no column {name}{'' if pose is None else pose}. Add it to the header.")
    return np.stack([columns[name, pose] for name in names], -1)


def _by_columns(pixels: Array, columns: dict[_Key, Array], path: Path) -> tuple[Array, Array]:
    """(N, 2) pixels and (K, N, 2 or 3) values from a table with columns for each pose."""
    poses = sorted({pose for name, pose in columns if name in ("x", "y")}, key=lambda pose: pose or 0)
    limits.check_count(len(poses), limits.MAX_POSES, "poses", str(path))
    return pixels, np.stack([_of_pose(columns, pose, path) for pose in poses])


def _by_rows(pixels: Array, columns: dict[_Key, Array], path: Path) -> tuple[Array, Array]:
    """(N, 2) pixels and (K, N, 2 or 3) values from a table with a `pose` column."""
    if not np.isfinite(columns["pose", None]).all():
        raise BadInputError(f"{path}: a row lacks its pose. Give it in every row.")
    poses, pose = np.unique(columns["pose", None], return_inverse=True)
    places, place = np.unique(pixels[:, 1] + 1j * pixels[:, 0], return_inverse=True)
    limits.check_count(len(poses), limits.MAX_POSES, "poses", str(path))
    limits.check_count(len(poses) * len(places), limits.MAX_OBSERVATIONS, "pixels over all poses", str(path))
    if len(np.unique(pose * len(places) + place)) < len(pose):
        raise BadInputError(f"{path}: a pixel is listed twice for the same pose. List it once.")
    rows = _of_pose(columns, None, path)
    values = np.full((len(poses), len(places), rows.shape[1]), np.nan)
    values[pose, place] = rows
    return np.stack([places.imag, places.real], -1), values
