"""Read a recipe, and check all of it before any part is judged by it."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon import limits
from mirror_recon.coding.patterns import KINDS
from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.calibration import pose_from
from mirror_recon.files.recipe import keys
from mirror_recon.files.recipe.nominal import read_nominal
from mirror_recon.files.text import sha256
from mirror_recon.files.yaml_file import Fields, read_yaml
from mirror_recon.geometry.mesh import UNITS
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.recipe.areas import AXES, Area, first_holding
from mirror_recon.inspection.recipe.recipe import ALIGNMENTS, ELSEWHERE, IGNORED, MARGIN, MIN_COVERAGE, Recipe, Zone
from mirror_recon.inspection.wording import length

NominalReader = Callable[[Path, str, float | None], Nominal]

_KEYS = (
    *("format", "nominal", "nominal_unit", *keys.LIMIT_KEYS, "alignment", "datums", "camera_from_part"),
    *("zones", "ignore", "edge_margin_mm", "patterns", "joint_names", "joint_positions", "waypoints"),
)
_MOST_AREAS = 200


def read_recipe(path: Path | str) -> Recipe:
    """The recipe in a YAML file, with its nominal prepared. An error names the key."""
    return load_recipe(Path(path), str(path), read_nominal)


def load_recipe(path: Path, name: str, reader: NominalReader | None) -> Recipe:
    """As `read_recipe`, under a `name`. Without a `reader` the nominal is left out, which is quick."""
    fields = read_yaml(path)
    keys.check_keys(fields, _KEYS)
    coverage = keys.coverage(fields)
    recipe = Recipe(
        name=name,
        sha256=sha256(path),
        limits=keys.limits_from(fields),
        min_coverage=MIN_COVERAGE if coverage is None else coverage,
        alignment=keys.choice(fields, "alignment", ALIGNMENTS, "datums" if "datums" in fields else "best_fit"),
        datums=_areas(fields, "datums"),
        camera_from_part=pose_from(fields.section("camera_from_part")) if "camera_from_part" in fields else None,
        zones=_zones(fields),
        ignore=_areas(fields, "ignore"),
        edge_margin=keys.metres(fields, "edge_margin_mm") or 0.0,
        orange_peel=fields.content.get("orange_peel", False) is not False,
        capture=_capture(fields),
    )
    unit, nominal = keys.choice(fields, "nominal_unit", UNITS, "mm"), _nominal_path(fields, path.parent)
    _check_frames(fields, recipe, nominal)
    if not (nominal and reader):
        return recipe
    try:
        prepared = reader(nominal, unit, recipe.finest_tolerance)
    except BadInputError as problem:
        raise fields.error("nominal", f"cannot be used. {problem}") from problem
    _check_areas(fields, recipe, prepared)
    return replace(recipe, nominal=prepared)


def _entries(fields: Fields, key: str, known: Sequence[str]) -> list[Fields]:
    entries = fields.sections(key) if fields.content.get(key, []) != [] else []
    limits.check_count(len(entries), _MOST_AREAS, f"areas in `{key}`", fields.source)
    for entry in entries:
        keys.check_keys(entry, known)
    return entries


def _areas(fields: Fields, key: str) -> tuple[Area, ...]:
    return tuple(map(keys.area_from, _entries(fields, key, keys.AREA_KEYS)))


def _zones(fields: Fields) -> tuple[Zone, ...]:
    zones: list[Zone] = []
    for entry in _entries(fields, "zones", (*keys.AREA_KEYS, *keys.LIMIT_KEYS)):
        area = keys.area_from(entry)
        if area.name in (ELSEWHERE, IGNORED, MARGIN, *(zone.area.name for zone in zones)):
            raise entry.error("name", f"is {area.name!r}, which is taken. Choose another.")
        zones.append(Zone(area, keys.limits_from(entry), keys.coverage(entry)))
    return tuple(zones)


def _capture(fields: Fields) -> dict[str, Any]:
    capture: dict[str, Any] = {"patterns": keys.choice(fields, "patterns", KINDS, "")} if "patterns" in fields else {}
    if not any(key in fields for key in ("joint_names", "joint_positions", "waypoints")):
        return capture
    # Positions without their names would move whichever joints the cell happens to list.
    names, positions = fields.content.get("joint_names"), fields.numbers("joint_positions")
    if not (isinstance(names, list) and names and all(isinstance(name, str) and name for name in names)):
        raise fields.error("joint_names", "is no list of names. Give the joints that `joint_positions` moves.")
    if len(set(names)) < len(names):
        raise fields.error("joint_names", "names a joint twice. Give each once.")
    rows = fields.content["joint_positions"]
    uneven = any(isinstance(row, list) for row in rows) and any(np.size(row) != len(names) for row in rows)
    if uneven or not len(positions) or len(positions) % len(names):
        raise fields.error(
            "joint_positions", f"needs a list for each pose, with a number for each of {len(names)} joints."
        )
    count, waypoints = len(positions) // len(names), fields.content.get("waypoints", [])
    if not (isinstance(waypoints, list) and all(type(row) is int and 0 <= row < count for row in waypoints)):
        raise fields.error("waypoints", f"is no list of rows of `joint_positions`. Give numbers from 0 to {count - 1}.")
    limits.check_count(count - len(set(waypoints)), limits.MAX_POSES, "poses", fields.source)
    capture |= {"waypoints": waypoints} if waypoints else {}
    return capture | {"joint_names": names, "joint_positions": positions.tolist()}


def _nominal_path(fields: Fields, folder: Path) -> Path | None:
    text = fields.text("nominal") if "nominal" in fields else ""
    return folder / Path(text.replace("\\", "/")).expanduser() if text else None


def _check_frames(fields: Fields, recipe: Recipe, nominal: Path | None) -> None:
    """The keys that need each other."""
    if (recipe.alignment == "datums") != bool(recipe.datums):
        raise fields.error("datums", "and `alignment: datums` belong together. Give both, or neither.")
    if recipe.alignment == "fixture" and not (recipe.camera_from_part or (nominal and nominal.is_dir())):
        raise fields.error("camera_from_part", "is missing. Copy it from the inspection.json of a good part.")
    for key, given in (("datums", recipe.datums), ("edge_margin_mm", recipe.edge_margin)):
        if given and not nominal:
            raise fields.error(key, "needs a `nominal`. Give a CAD file, or the result folder of a good part.")
    for key, areas in (("zones", recipe.zones), ("ignore", recipe.ignore)):
        if areas and not (nominal or recipe.camera_from_part):
            raise fields.error(key, "needs the part's frame. Give a `nominal`, or `camera_from_part`.")


def _check_areas(fields: Fields, recipe: Recipe, nominal: Nominal) -> None:
    """An area in the wrong unit or frame mostly misses the part."""
    points, ignored = nominal.samples.points, first_holding(recipe.ignore, nominal.samples.points) > 0
    if ignored.all():
        raise fields.error("ignore", "leaves nothing of the nominal. Make its areas smaller.")
    spans = 1e3 * np.transpose([nominal.mesh.vertices.min(0), nominal.mesh.vertices.max(0)])
    extent = ", ".join(f"{axis} from {low:.1f} to {high:.1f}" for axis, (low, high) in zip(AXES, spans, strict=True))
    zones = [zone.area for zone in recipe.zones]
    shown = first_holding(zones, points)
    for key, areas in (("zones", zones), ("datums", list(recipe.datums))):
        for index, area in enumerate(areas):
            held = area.holds(points)
            if not held.any():
                least = length(nominal.samples.spacing, 1)
                problem = f"holds none of the nominal, or under {least} of it. The nominal has {extent} mm."
                raise fields.error(f"{key}[{index}]", problem)
            if not (held & ~ignored & (key == "datums" or shown == index + 1)).any():
                raise fields.error(
                    f"{key}[{index}]", "is hidden by `ignore` or by earlier zones. List small zones first."
                )
