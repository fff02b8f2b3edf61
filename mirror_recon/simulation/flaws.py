"""Flaws as they occur on parts, as functions of x and y in metres on a sheet."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array

RELIEF_KINDS = ("dent", "bump", "crater", "inclusion", "crease", "run")
GLOSS_KINDS = ("scratch", "matt spot", "gap")
OUTLINE_KINDS = ("missing hole", "extra hole", "shifted hole", "broken outline")


@dataclass(frozen=True)
class Flaw:
    """One flaw. A profile's width is where it has fallen to 13.5 %.

    Attributes:
        kind: One of `RELIEF_KINDS`, `GLOSS_KINDS` or `OUTLINE_KINDS`.
        place: Its middle.
        width: Across it.
        strength: For relief, the height's magnitude in metres. For gloss, the share of it that is lost. For a
            shifted hole, the shift in metres.
        length: Along it, if it is not round.
        angle: Radians from x to its length, or to the shift.
    """

    kind: str
    place: tuple[float, float]
    width: float
    strength: float = 1.0
    length: float = 0.0
    angle: float = 0.0

    def height(self, x: Array, y: Array) -> Array | float:
        """What it adds to the sheet's height."""
        if self.kind not in RELIEF_KINDS:
            return 0.0
        along, square = self._from_axis(x, y)
        bell = np.exp(-np.minimum(2 * square, 60))
        if self.kind == "crater":  # the paint that has left the middle stands around it
            return self.strength * (1.6 * square - 1) * np.exp(-np.minimum(0.8 * square, 60))
        if self.kind == "run":  # it thickens towards the drop at its end
            return self.strength * bell * np.clip(0.7 + 0.6 * along / (self.length - self.width + 1e-12), 0.4, 1)
        return self.strength * bell * (-1 if self.kind in ("dent", "crease") else 1)

    def gloss(self, x: Array, y: Array) -> Array | float:
        """The share of the light that is still mirrored. The rest is scattered."""
        return 1 - self.strength * self._covers(x, y) if self.kind in ("scratch", "matt spot") else 1.0

    def absent(self, x: Array, y: Array) -> Array | bool:
        """Where no light comes back: the material is gone, or covered."""
        if self.kind == "shifted hole":
            return self._covers(x - self.strength * np.cos(self.angle), y - self.strength * np.sin(self.angle))
        return self._covers(x, y) if self.kind in ("gap", "extra hole", "broken outline") else False

    @property
    def planned_holes(self) -> list[tuple[float, float, float]]:
        """The x, y and diameter of the nominal's hole that the part lacks, if any."""
        return [(*self.place, self.width)] if self.kind in ("missing hole", "shifted hole") else []

    def _covers(self, x: Array, y: Array) -> Array:
        return self._from_axis(x, y)[1] < 1

    def _from_axis(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Metres along the flaw, and the squared distance from its axis in half widths."""
        cosine, sine, dx, dy = np.cos(self.angle), np.sin(self.angle), x - self.place[0], y - self.place[1]
        along, across = cosine * dx + sine * dy, cosine * dy - sine * dx
        beyond = np.maximum(np.abs(along) - max(self.length - self.width, 0) / 2, 0)
        return along, (beyond**2 + across**2) / (self.width / 2) ** 2
