"""Choosing a monitor, and judging what it says of its own size."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from mirror_recon.errors import BadInputError

_PLACEHOLDERS_MM = ((16, 9), (16, 10), (160, 90), (160, 100), (1600, 900), (1600, 1000))
"""Projectors and some televisions state their aspect ratio in place of a size."""


@dataclass(frozen=True)
class Monitor:
    """A monitor's name, and its (width, height) in real pixels and, as it reports them, in millimetres."""

    name: str
    size_px: tuple[int, int]
    size_mm: tuple[int, int]

    def __str__(self) -> str:
        return f"{self.name} ({self.size_px[0]}x{self.size_px[1]})"

    @property
    def size_m(self) -> tuple[float, float] | None:
        """The reported size in metres, or None where it cannot be a measurement."""
        (width, height), (columns, rows) = self.size_mm, self.size_px
        if min(width, height) <= 0 or (max(width, height), min(width, height)) in _PLACEHOLDERS_MM:
            return None
        # Where the monitor says nothing, X and GLFW make up a size from 96 pixels to the inch.
        made_up = all(-1 < mm - px * 25.4 / 96 <= 0.5 for mm, px in zip(self.size_mm, self.size_px, strict=True))
        square_pixels = abs(width * rows / (height * columns) - 1) < 0.03
        return (width / 1000, height / 1000) if square_pixels and not made_up else None


def choose(monitors: Sequence[Monitor], wanted: str) -> int:
    """The index of the monitor with this name or number. The first is the primary one, which "" stands for."""
    for index, monitor in enumerate(monitors):
        if wanted.strip().lower() in ("", str(index), monitor.name.lower()):
            return index
    present = ", ".join(f"{index}: {monitor}" for index, monitor in enumerate(monitors)) or "none"
    raise BadInputError(f"There is no monitor {wanted!r}. Set `monitor` to a name or number. Connected: {present}.")
