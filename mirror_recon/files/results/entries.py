"""Read what a summary needs from every result under a folder."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterator
from datetime import datetime, timezone
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.sequence import SEQUENCE_FILE
from mirror_recon.files.results.stored_verdict import INSPECTION, NO_VERDICT
from mirror_recon.files.text import check_format, read_text
from mirror_recon.inspection.form.tolerance import WORST_FIRST
from mirror_recon.inspection.series import DAMAGED, NOT_INSPECTED, Entry, Spot
from mirror_recon.progress import Progress, silent

_LARGEST = 1e6  # no length in metres, share or slope is larger
_NEVER = datetime.max.replace(tzinfo=timezone.utc)


def read_entries(folder: Path, progress: Progress = silent) -> list[Entry]:
    """Oldest first, and then those without a verdict. Links to folders, such as `latest`, are not followed."""
    if not folder.is_dir():
        raise BadInputError(f"{folder}: is not a folder. Give the folder that holds the results.")
    progress("Finding results", 0.0)
    unreadable: list[OSError] = []
    found, entries = list(_results(folder, unreadable)), []
    for count, path in enumerate(found, 1):
        entries.append(_entry(path, os.path.relpath(path, folder)))
        progress("Reading results", count / len(found))
    entries += [
        Entry(os.path.relpath(problem.filename, folder), DAMAGED, f"It cannot be read ({problem.strerror}).")
        for problem in unreadable
    ]
    if not entries:
        raise BadInputError(f"{folder}: holds no result. Give a folder with those that `reconstruct -o` wrote.")
    return sorted(entries, key=lambda entry: (entry.time or _NEVER, entry.folder))


def _results(folder: Path, unreadable: list[OSError]) -> Iterator[Path]:
    for path, folders, files in os.walk(folder, onerror=unreadable.append):
        is_result = bool({INSPECTION, "report.json", "cloud.ply"} & {*files, *folders})
        if is_result:
            yield Path(path)
        # Listing the photographs would take most of the time.
        skipped = (".", "pose_") if SEQUENCE_FILE in files else (".",)
        folders[:] = [name for name in folders if not name.startswith(skipped)]


def _entry(folder: Path, name: str) -> Entry:
    path = folder / INSPECTION
    if not os.path.lexists(path):
        return Entry(name, NOT_INSPECTED, "Run `mirror-recon inspect` on it.")
    try:
        content = json.loads(read_text(path))
        check_format(_number(content["format"]), INSPECTION)
        if content["verdict"] == NO_VERDICT:
            return Entry(name, NOT_INSPECTED, "Its verdict was withdrawn.")
        return _parsed(content, name, path)
    except BadInputError as problem:
        return Entry(name, DAMAGED, str(problem).replace(str(path), INSPECTION))
    except (ValueError, LookupError, TypeError, AttributeError, OverflowError, RecursionError, OSError) as problem:
        cause = f"{problem} is missing" if isinstance(problem, KeyError) else str(problem)[:100]
        return Entry(name, DAMAGED, f"{INSPECTION} is not what an inspection writes ({cause}). Inspect again.")


def _parsed(content: dict[str, Any], name: str, path: Path) -> Entry:
    """The first release wrote no time, serial, recipe, hashes or probes."""
    if content["verdict"] not in WORST_FIRST:
        raise ValueError(f"the verdict is {content['verdict']!r}")
    time = (
        datetime.fromisoformat(content["time"]) if "time" in content else datetime.fromtimestamp(path.stat().st_mtime)
    )
    nominal = content.get("nominal") or {}
    deviation, finishes = nominal.get("deviation_m"), content.get("orange_peel") or [{"bands": {}}]
    return Entry(
        folder=name,
        verdict=content["verdict"],
        reasons=" ".join(content["reasons"]),
        time=time.astimezone(timezone.utc),
        serial=_text(content.get("serial", "")),
        recipe=_text(content.get("recipe", "")),
        nominal=_text(nominal.get("name", "")),
        tolerance=None if content.get("tolerance_m") is None else _number(content["tolerance_m"]),
        deviation=tuple(_number(deviation[key]) for key in ("min", "max", "rms")) if deviation else None,
        coverage=_number(nominal["coverage"]) if nominal else None,
        defects=tuple(_spot(defect) for defect in content["defects"] if not defect.get("ignored")),
        peel={key: (_number(of["height_m"]), _number(of["slope_rad"])) for key, of in finishes[0]["bands"].items()},
        hashes={key: _text(value or "") for key, value in content.get("sha256", {}).items()},
        box=_rows(content["part_box_m"], 3, 3).reshape(2, 3) if content.get("part_box_m") else None,
        probes=_rows(content["probes"], 6, 5) if content.get("probes") else None,
    )


def _spot(defect: dict[str, Any]) -> Spot:
    x, y, z = map(_number, defect.get("position_part") or defect["position"])
    height, length = _number(defect["height_m"]), _number(defect.get("length_m") or defect["diameter_m"])
    return Spot(_text(defect["kind"]), bool(defect.get("rejects")), (x, y, z), height, length)


def _rows(rows: Any, width: int, needed: int) -> Array:
    """(N, width), of which the first `needed` columns are finite."""
    values = np.array(rows, float).reshape(len(rows), width)
    if not (np.abs(values[:, :needed]) < _LARGEST).all():
        raise ValueError("a table holds what is no number")
    return values


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or not math.fabs(value) < _LARGEST:
        raise ValueError(f"{value!r} is no plausible number")
    return value


def _text(value: Any) -> str:
    if not isinstance(value, str):
        raise ValueError(f"{value!r} is no text")
    return value
