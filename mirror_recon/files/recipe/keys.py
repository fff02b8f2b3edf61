"""The groups of keys that occur at several places in a recipe: limits and areas. Files are in mm, and the rest in m."""

from __future__ import annotations

from collections.abc import Collection
from difflib import get_close_matches

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.files.yaml_file import Fields
from mirror_recon.inspection.peel import BANDS
from mirror_recon.inspection.recipe.areas import AXES, Area
from mirror_recon.inspection.recipe.recipe import LIMITED_KINDS, KindLimits, Limits, PeelLimits

_LENGTHS = ("tolerance_mm", "defect_height_mm", "defect_size_mm")
LIMIT_KEYS = (*_LENGTHS, "defects", "orange_peel", "min_coverage")
_RANGES = tuple(f"{axis}_mm" for axis in AXES)
_SHAPES = (*_RANGES, "centre_mm", "diameter_mm", "polygon_mm")
AREA_KEYS = ("name", *_SHAPES, "along")
_LONGEST_MM = 1000.0


def check_keys(fields: Fields, known: Collection[str]) -> None:
    """Refuse a key that is unknown or has no value. Either would silently drop a limit."""
    for key, value in fields.content.items():
        if key not in known:
            close = get_close_matches(str(key).lower(), known, 1)
            remedy = f"Did you mean `{close[0]}`?" if close else f"The keys here are {', '.join(known)}."
            raise fields.error(str(key), f"is not known. {remedy}")
        if value is None:
            raise fields.error(key, "has no value. Give one, or remove the key.")


def choice(fields: Fields, key: str, choices: Collection[str], default: str) -> str:
    """One of the `choices`, in any case."""
    value = fields.text(key).lower() if key in fields else default
    if value not in choices:
        raise fields.error(key, f"is {value!r}. Give one of {', '.join(choices)}.")
    return value


def metres(fields: Fields, key: str) -> float | None:
    """Of a length in mm. As for the inspector's parameters, 0 sets none."""
    value = fields.number(key, 0.0)
    if not 0 <= value <= _LONGEST_MM:
        raise fields.error(key, f"is {value:g}. Give a length from 0 to {_LONGEST_MM:g} mm.")
    return value / 1e3 or None


def coverage(fields: Fields) -> float | None:
    """`min_coverage`, if it is given."""
    if "min_coverage" in fields and not 0 <= fields.number("min_coverage") <= 1:
        raise fields.error("min_coverage", "is no share. Give a number from 0 to 1, such as 0.8.")
    return fields.number("min_coverage") if "min_coverage" in fields else None


def limits_from(fields: Fields) -> Limits:
    """Of the part, or of a zone."""
    kinds = {kind: _kind_limits(one) for kind, one in _entries(fields, "defects", LIMITED_KINDS).items()}
    switched = isinstance(fields.content.get("orange_peel"), bool) and not fields.prefix
    bands = {} if switched else _entries(fields, "orange_peel", BANDS)
    tolerance, height, size = (metres(fields, key) for key in _LENGTHS)
    return Limits(tolerance, height, size, kinds, {band: _peel_limits(one) for band, one in bands.items()})


def _entries(fields: Fields, key: str, names: Collection[str]) -> dict[str, Fields]:
    if key not in fields:
        return {}
    section = fields.section(key)
    check_keys(section, names)
    entries = {name: section.section(name) for name in section.content}
    for name, entry in entries.items():
        if not entry.content:
            raise section.error(name, "has no limit. Give one, or remove the key.")
    return entries


def _kind_limits(fields: Fields) -> KindLimits:
    check_keys(fields, ("height_mm", "size_mm", "count"))
    count = fields.number("count", 0.0)
    if count < 0 or not count.is_integer():
        raise fields.error("count", f"is {count:g}. Give a whole number, or 0 to allow none.")
    height, size = (_scaled(fields, key, 1e-3) for key in ("height_mm", "size_mm"))
    return KindLimits(height, size, int(count) if "count" in fields else None)


def _peel_limits(fields: Fields) -> PeelLimits:
    check_keys(fields, ("height_um", "slope_mrad"))
    return PeelLimits(_scaled(fields, "height_um", 1e-6), _scaled(fields, "slope_mrad", 1e-3))


def _scaled(fields: Fields, key: str, unit: float) -> float | None:
    return fields.positive(key) * unit if key in fields else None


def area_from(fields: Fields) -> Area:
    """Without a `name`, it is called after its place in the file."""
    if not any(key in fields for key in _SHAPES):
        raise fields.error("x_mm", f"is missing. An area needs one or more of {', '.join(_SHAPES)}.")
    name = fields.content.get("name", fields.prefix.rstrip("."))
    name = str(name) if type(name) is int or "name" not in fields else fields.text("name")
    if not name:
        raise fields.error("name", "is empty. Give a name, or remove the key.")
    box = np.transpose([_range(fields, key) for key in _RANGES])
    centre, diameter = None, 0.0
    if "centre_mm" in fields or "diameter_mm" in fields:
        centre, diameter = fields.numbers("centre_mm") / 1e3, fields.positive("diameter_mm") / 1e3
        if len(centre) not in (2, 3):
            raise fields.error("centre_mm", f"has {len(centre)} numbers. Give two for a circle, or three for a ball.")
    along = AXES.index(choice(fields, "along", tuple(AXES), "z"))
    return Area(name, box, centre, diameter, _polygon(fields) if "polygon_mm" in fields else None, along)


def _range(fields: Fields, key: str) -> Array:
    low, high = fields.numbers(key, 2) if key in fields else (-np.inf, np.inf)
    if not low < high:
        raise fields.error(key, f"runs from {low:g} to {high:g}. Give the lower bound first.")
    return np.array([low, high]) / 1e3


def _polygon(fields: Fields) -> Array:
    values, rows = fields.numbers("polygon_mm"), fields.content["polygon_mm"]
    pairs = isinstance(rows, list) and all(isinstance(row, list) and len(row) == 2 for row in rows)
    if not pairs or len(rows) < 3 or np.linalg.matrix_rank(np.diff(values.reshape(-1, 2), axis=0)) < 2:
        raise fields.error("polygon_mm", "encloses nothing. Give three corners or more, as [[0, 0], [9, 0], [0, 9]].")
    return values.reshape(-1, 2) / 1e3
