"""The verdict as a result folder holds it. Whatever tells a verdict reads it from here, so that all agree."""

from __future__ import annotations

import json
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import cannot_write
from mirror_recon.files.text import FORMAT, read_text

INSPECTION, REPORT_PAGE = "inspection.json", "report.html"
NO_VERDICT = "none"

_WITHDRAWN = "The verdict was withdrawn, and the folder could not be written."


@dataclass(frozen=True)
class StoredVerdict:
    """What inspection.json in `folder` says, with the number of its defects, and their entries as `findings`."""

    folder: Path
    verdict: str
    reasons: tuple[str, ...]
    warnings: tuple[str, ...]
    unchecked: tuple[str, ...]
    defects: int
    serial: str = ""
    recipe: str = ""
    findings: tuple[dict[str, Any], ...] = field(default=(), compare=False)


def read_verdict(folder: Path) -> StoredVerdict:
    """The verdict that `write_inspection` wrote."""
    path = folder / INSPECTION
    try:
        content = json.loads(read_text(path))
        reasons, warnings, unchecked = (tuple(content.get(key, ())) for key in ("reasons", "warnings", "unchecked"))
        verdict, findings = content["verdict"], tuple(content["defects"])
        serial, recipe = (str(content.get(key, "")) for key in ("serial", "recipe"))
        return StoredVerdict(folder, verdict, reasons, warnings, unchecked, len(findings), serial, recipe, findings)
    except (ValueError, KeyError, TypeError, AttributeError) as problem:
        raise BadInputError(f"{path}: is not what an inspection writes ({problem}). Inspect again.") from problem


def withdraw_verdict(folder: Path) -> None:
    """Remove inspection.json, and the page that shows its verdict. The measurement stays."""
    if not (folder / INSPECTION).exists():
        return
    try:
        for name in (REPORT_PAGE, INSPECTION, REPORT_PAGE):  # a page that follows its verdict may land in between
            (folder / name).unlink(missing_ok=True)
    except OSError as problem:
        # The files of a read-only folder cannot be removed, but can mostly still be overwritten.
        content = {"format": FORMAT, "verdict": NO_VERDICT, "reasons": [_WITHDRAWN], "warnings": [], "defects": []}
        with suppress(OSError):
            (folder / REPORT_PAGE).write_text(_WITHDRAWN)
        try:
            (folder / INSPECTION).write_text(json.dumps(content))
        except OSError:
            stale = f"Its {INSPECTION} is out of date, and cannot be removed: disregard it."
            raise BadInputError(f"{cannot_write(folder, problem)} {stale}") from problem
        raise cannot_write(folder, problem) from problem
