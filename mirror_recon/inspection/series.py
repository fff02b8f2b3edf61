"""What the verdicts of many parts say together: yield and repeatability."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import PureWindowsPath
from typing import NamedTuple

import numpy as np

from mirror_recon.arrays import Array

DAMAGED, NOT_INSPECTED = "damaged", "not inspected"

_SIGMAS = 6  # the spread of a gauge, as the ratio of precision to tolerance has it
_SAME_PLACE = 1e-6


class Spot(NamedTuple):
    """A defect that is not ignored. Its `position` is in the part's frame if that is known, else in the camera's."""

    kind: str
    rejects: bool
    position: tuple[float, float, float]
    height: float
    length: float


@dataclass(frozen=True, eq=False)
class Entry:
    """One result. Lengths are in metres, and what it does not have is None or empty.

    Attributes:
        folder: Relative to the summarised one.
        verdict: `pass`, `fail`, `undecided`, `DAMAGED` or `NOT_INSPECTED`.
        deviation: The lowest, the highest and the RMS.
        peel: The RMS height and slope by band.
        hashes: Of `recipe`, `nominal` and `calibration`.
        box, probes: As in `Record`.
    """

    folder: str
    verdict: str
    reasons: str
    time: datetime | None = None
    serial: str = ""
    recipe: str = ""
    nominal: str = ""
    tolerance: float | None = None
    deviation: tuple[float, ...] | None = None
    coverage: float | None = None
    defects: tuple[Spot, ...] = ()
    peel: dict[str, tuple[float, float]] = field(default_factory=dict)
    hashes: dict[str, str] = field(default_factory=dict)
    box: Array | None = None
    probes: Array | None = None

    @property
    def judged(self) -> bool:
        """Whether it has a verdict."""
        return self.verdict not in (DAMAGED, NOT_INSPECTED)


@dataclass(frozen=True)
class Repeatability:
    """Of the deviation at fixed places, over the `scans` of the part with this `serial`.

    Attributes:
        verdicts: Those that it got.
        sigma: The pooled standard deviation in metres. None if no two scans share a place.
        of_tolerance: Six of those, over the width of the tolerance.
        of_error_bar: One of those, over the uncertainty that the scans stated.
    """

    serial: str
    scans: int
    verdicts: tuple[str, ...]
    sigma: float | None = None
    of_tolerance: float | None = None
    of_error_bar: float | None = None

    @classmethod
    def of(cls, scans: Sequence[Entry]) -> Repeatability:
        """From two or more. Deviations are compared only under one recipe and nominal, those of the last scan."""
        facts = scans[0].serial, len(scans), tuple(sorted({scan.verdict for scan in scans}))
        alike = [
            one for one in scans if all(one.hashes.get(k) == scans[-1].hashes.get(k) for k in ("recipe", "nominal"))
        ]
        rows = np.vstack([np.empty((0, 6)), *(one.probes for one in alike if one.probes is not None)])
        _, place, counts = np.unique(
            np.rint(rows[:, :3] / _SAME_PLACE), axis=0, return_inverse=True, return_counts=True
        )
        place, (deviation, stated, tolerance) = place.ravel(), rows[:, 3:].T
        freedom = (1 - 1 / counts)[place]
        if not freedom.any():
            return cls(*facts)
        squares, limited = np.square(deviation - (np.bincount(place, deviation) / counts)[place]), tolerance > 0
        expected, of_tolerance = freedom @ np.square(stated), None
        if freedom[limited].any():
            spread = np.sqrt(np.sum(squares[limited] / np.square(tolerance[limited])) / freedom[limited].sum())
            of_tolerance = float(_SIGMAS * spread / 2)
        of_error_bar = float(np.sqrt(squares.sum() / expected)) if expected else None
        return cls(*facts, float(np.sqrt(squares.sum() / freedom.sum())), of_tolerance, of_error_bar)


@dataclass(frozen=True, eq=False)
class Series:
    """The results of one type of part, oldest first. Those with the same serial are scans of one part.

    Attributes:
        recipe, nominal: Their names.
        first, last: How many parts got each verdict at their first scan, and at their last.
        repeats: By serial, for the parts with several scans.
    """

    recipe: str
    nominal: str
    entries: list[Entry]
    first: Counter[str]
    last: Counter[str]
    repeats: dict[str, Repeatability]

    @property
    def parts(self) -> int:
        """Their number."""
        return sum(self.first.values())


def all_series(entries: Sequence[Entry]) -> list[Series]:
    """Of entries in the order of time, the longest first. A recipe is the same one by whatever path it was named."""
    stems = {recipe: _stem(recipe) for recipe in {entry.recipe for entry in entries}}
    types: dict[tuple[str, str], list[Entry]] = defaultdict(list)
    for entry in entries:
        if entry.judged:
            types[stems[entry.recipe], entry.nominal].append(entry)
    return sorted((_series(*names, own) for names, own in types.items()), key=lambda one: -len(one.entries))


def _stem(recipe: str) -> str:
    return PureWindowsPath(recipe).name.removesuffix(".yaml").removesuffix(".yml")


def _series(recipe: str, nominal: str, entries: list[Entry]) -> Series:
    parts: dict[object, list[Entry]] = defaultdict(list)
    for entry in entries:
        parts[entry.serial or entry].append(entry)
    first, last = (Counter(scans[at].verdict for scans in parts.values()) for at in (0, -1))
    repeats = {scans[0].serial: Repeatability.of(scans) for scans in parts.values() if len(scans) > 1}
    return Series(recipe, nominal, entries, first, last, repeats)
