"""The summary of a folder of results, as a table or as a page."""

from __future__ import annotations

import csv
import io
import re
from collections.abc import Sequence
from pathlib import Path

from mirror_recon.errors import BadInputError
from mirror_recon.files.results.entries import read_entries
from mirror_recon.files.text import write_text
from mirror_recon.inspection.peel import BANDS
from mirror_recon.inspection.series import Entry, Repeatability, Series, all_series
from mirror_recon.progress import Progress, silent
from mirror_recon.report.summary import summary_page

_SUFFIXES = (".csv", ".html", ".htm")
_FORMULA = re.compile(r"\s*[-=+@\uff0d\uff1d\uff0b\uff20]|[\t\r\n]")
"""What a spreadsheet takes for the start of a formula, in either width."""


def write_summary(folder: Path, paths: Sequence[Path], progress: Progress = silent) -> tuple[list[Entry], list[Series]]:
    """Write each of the `paths` as its suffix says, and return what they show."""
    for path in paths:
        if path.suffix.lower() not in _SUFFIXES:
            raise BadInputError(f"{path}: is not named .csv or .html. Choose one, for a table or for a page.")
    entries = read_entries(folder, progress)
    series = all_series(entries)
    for path in paths:
        progress(f"Writing {path.name}", 0.0)
        is_table = path.suffix.lower() == ".csv"
        write_text(path, _table(entries, series) if is_table else summary_page(folder.resolve().name, entries, series))
    return entries, series


def _table(entries: Sequence[Entry], series: Sequence[Series]) -> str:
    repeats = {entry: one.repeats.get(entry.serial) for one in series for entry in one.entries}
    rows = [_row(entry, repeats.get(entry)) for entry in entries]
    text = io.StringIO()
    csv.writer(text).writerow(rows[0])
    csv.writer(text, quoting=csv.QUOTE_NONNUMERIC).writerows(map(_cell, row.values()) for row in rows)
    # Without the mark, Excel takes UTF-8 for the system's code page.
    return "\ufeff" * (not text.getvalue().isascii()) + text.getvalue()


def _row(entry: Entry, repeat: Repeatability | None) -> dict[str, object]:
    lowest, highest, rms = entry.deviation or (None, None, None)
    defects = entry.defects
    peel: dict[str, object] = {}
    for band in BANDS:
        height, slope = entry.peel.get(band, (None, None))
        peel |= {f"peel_{band}_height_um": _times(height, 1e6), f"peel_{band}_slope_mrad": _times(slope, 1e3)}
    return {
        "folder": entry.folder,
        "serial": entry.serial,
        "time": entry.time and entry.time.isoformat(timespec="seconds"),
        "recipe": entry.recipe,
        "verdict": entry.verdict,
        "defects": len(defects) if entry.judged else None,
        "rejecting_defects": sum(spot.rejects for spot in defects) if entry.judged else None,
        "highest_defect_um": _times(max((abs(spot.height) for spot in defects), default=None), 1e6),
        "longest_defect_mm": _times(max((spot.length for spot in defects), default=None), 1e3),
        "tolerance_um": _times(entry.tolerance, 1e6),
        "deviation_min_um": _times(lowest, 1e6),
        "deviation_max_um": _times(highest, 1e6),
        "deviation_rms_um": _times(rms, 1e6),
        "coverage": _times(entry.coverage, 1),
        **peel,
        "repeatability_um": repeat and _times(repeat.sigma, 1e6),
        "repeatability_of_tolerance": repeat and _times(repeat.of_tolerance, 1),
        "repeatability_of_error_bar": repeat and _times(repeat.of_error_bar, 1),
        "nominal": entry.nominal,
        **{f"{name}_sha256": entry.hashes.get(name) for name in ("recipe", "nominal", "calibration")},
        "reasons": entry.reasons,
    }


def _times(value: float | None, factor: float) -> float | None:
    return None if value is None else float(f"{value * factor:.4g}")


def _cell(value: object) -> object:
    if not isinstance(value, str):
        return value
    text = value.replace("\0", "\ufffd")
    return "'" + text if _FORMULA.match(text) else text
