"""All that is fixed for one type of part."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.recipe.areas import Area

MIN_COVERAGE = 0.5
ALIGNMENTS = ("best_fit", "datums", "fixture")
ANY, MISSING_MARK = "any", "missing mark"
LIMITED_KINDS = (
    *("dent", "bump", "crater", "inclusion", "crease", "run", "waviness", "scratch", "matt spot", "gap"),
    *("extra hole", "broken outline", "excess material", MISSING_MARK, ANY),
)
"""The others cannot be allowed: a missing or shifted hole always fails, and poses that disagree never pass."""
ELSEWHERE, IGNORED, MARGIN = "elsewhere", "ignored", "edge margin"
"""The names of what lies in no zone."""


class KindLimits(NamedTuple):
    """For one kind of defect: the most metres of `height` and of length (`size`), and the `most` of them."""

    height: float | None = None
    size: float | None = None
    most: int | None = None


class PeelLimits(NamedTuple):
    """For one band of wavelengths: the most RMS `height` in metres, and RMS `slope` in radians."""

    height: float | None = None
    slope: float | None = None


@dataclass(frozen=True)
class Limits:
    """Of a part or of a zone, in metres. None is no limit. `kinds` and `peel` are keyed by kind and by band."""

    tolerance: float | None = None
    defect_height: float | None = None
    defect_size: float | None = None
    kinds: Mapping[str, KindLimits] = field(default_factory=dict)
    peel: Mapping[str, PeelLimits] = field(default_factory=dict)


@dataclass(frozen=True)
class Zone:
    """An area with limits of its own. It has the part's where it gives none."""

    area: Area
    limits: Limits = Limits()
    min_coverage: float | None = None


@dataclass(frozen=True, eq=False)
class Recipe:
    """How one type of part is scanned and judged. `read_recipe` makes it, once for any number of parts.

    Lengths are metres, and areas are in the part's frame, which is the nominal's.

    Attributes:
        name, sha256: For the record.
        nominal: The intended shape, or a scan of a good part.
        limits: For all that lies in no zone, and for what a zone leaves open.
        min_coverage: The share of the nominal, and of each zone, that a pass needs measured.
        alignment: `best_fit`, `datums` or `fixture`.
        datums: The areas that `datums` fits.
        camera_from_part: Where the fixture holds the part. In a fit, it chooses among the poses of a symmetric one.
        zones: Where two overlap, the first applies.
        ignore: The areas that are not judged.
        edge_margin: Form and finish are not judged so near to an edge of the nominal.
        orange_peel: Whether to measure it, even without a limit.
        capture: Values for the capture node's `patterns`, `joint_names`, `joint_positions` and `waypoints`.
    """

    name: str = ""
    sha256: str = ""
    nominal: Nominal | None = None
    limits: Limits = Limits()
    min_coverage: float = MIN_COVERAGE
    alignment: str = "best_fit"
    datums: tuple[Area, ...] = ()
    camera_from_part: Pose | None = None
    zones: tuple[Zone, ...] = ()
    ignore: tuple[Area, ...] = ()
    edge_margin: float = 0.0
    orange_peel: bool = False
    capture: Mapping[str, Any] = field(default_factory=dict)

    @property
    def limited(self) -> bool:
        """Whether there is any limit to judge by."""
        return any(limits != Limits() for limits in (self.limits, *(zone.limits for zone in self.zones)))

    @property
    def zone_names(self) -> tuple[str, ...]:
        """`elsewhere`, and then those of the zones."""
        return ELSEWHERE, *(zone.area.name for zone in self.zones)

    def layers(self, zone: str) -> list[Limits]:
        """The limits that apply in the zone of this name. Of two that are given, the first counts."""
        return [*(one.limits for one in self.zones if one.area.name == zone), self.limits]

    def tolerance(self, zone: str) -> float | None:
        """On the form, in the zone of this name."""
        return first_given(limits.tolerance for limits in self.layers(zone))

    @property
    def finest_tolerance(self) -> float | None:
        """The least of any zone."""
        return min(filter(None, map(self.tolerance, self.zone_names)), default=None)


def first_given(values: Iterable[float | None]) -> float | None:
    """The first limit that is set."""
    return next(filter(None, values), None)
