"""What every part of the benchmark is given, and how it writes tables."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path


@dataclass(frozen=True)
class Context:
    """One run of the benchmark.

    Attributes:
        data: The folder with the public hood and bunny, if there is one.
        figures: Where plots go. The page links them as `figures/NAME.png`.
        scratch: An empty folder that is deleted afterwards.
        quick: Make few and small trials, only to check that the benchmark runs.
    """

    data: Path | None
    figures: Path
    scratch: Path
    quick: bool


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    """A Markdown table. Floats get three significant digits."""
    lines = [header, ["---"] * len(header), *([_cell(value) for value in row] for row in rows)]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value: object) -> str:
    if not isinstance(value, float):
        return str(value)
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
