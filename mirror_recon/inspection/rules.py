"""What a part's defects, and the pixels that it lacks, mean for its verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.inspection.defects.defect import WRONG_HOLES, Defect
from mirror_recon.inspection.defects.search import Search
from mirror_recon.inspection.defects.sorting import MOST_DEFECTS
from mirror_recon.inspection.form.tolerance import WORST_FIRST, Finding, Verdict
from mirror_recon.inspection.recipe.recipe import ANY, ELSEWHERE, LIMITED_KINDS, KindLimits, Recipe, first_given
from mirror_recon.inspection.recipe.zoning import is_ignored
from mirror_recon.inspection.wording import length, percent

_MOST_STRAYS = 0.002
"""The share of the expected pixels that may be lost one by one. Noise alone takes a hundredth of that."""
_NOTABLY_MARGINAL, _MOST_MARGINAL = 0.05, 0.5
"""Shares of the points at which nothing is expected. From the first the verdict says so. The second prevents a pass."""
_LIGHT_IT = "Move the display so that it lights the part well."


@dataclass(frozen=True)
class DefectLimits:
    """Metres: the `height` of relief, the `size` of a flaw that has no height, and the `longest` that has one.

    None where none was given.
    """

    height: float | None
    size: float | None
    longest: float | None = None

    @classmethod
    def of(cls, recipe: Recipe, zone: str, kind: str) -> DefectLimits:
        """A zone's limit comes before the part's, and in each a kind's before the general one."""
        heights, sizes, lengths = [], [], []
        for limits in recipe.layers(zone):
            own, every = (limits.kinds.get(key, KindLimits()) for key in (kind, ANY))
            heights += [own.height, every.height, limits.defect_height]
            sizes += [own.size, every.size, limits.defect_size]
            lengths += [own.size, every.size]
        return cls(first_given([*heights, recipe.tolerance(zone)]), first_given(sizes), first_given(lengths))

    def ruling(self, defect: Defect, outline_known: bool) -> tuple[Verdict, str]:
        """What one defect makes of the part, and the rule by which. `outline_known` says that there is a nominal."""
        if self.height and abs(defect.height) > self.height:
            return "fail", f"Over the limit of {length(self.height)}"
        if self.height and defect.steep:
            return "fail", "Too steep to be held to a limit"
        if defect.kind in WRONG_HOLES:
            return "fail", "Not as in the nominal"
        if defect.disputed:
            return "undecided", "The poses disagree, as when the part changed, or light was blocked or reflected twice"
        if self.longest and defect.height_known and defect.length > self.longest:
            return "fail", f"Over the size limit of {length(self.longest)}"
        if defect.height and not self.height:
            return "undecided", "No limit on the height was given (--defect-height-mm)"
        small = bool(self.size and defect.length <= self.size)
        if small and defect.blind and self.height:
            return "undecided", "Within the size limit, but it could hide relief of any height"
        if defect.height_known or small:
            return "pass", ""
        if defect.kind == "gap" and not outline_known:
            return "undecided", "Without a nominal, a designed hole cannot be told from a flaw"
        if self.size:
            return "fail", f"Over the size limit of {length(self.size)}"
        return "undecided", "No size limit was given for a flaw without a measured height (--defect-size-mm)"


def judge_defects(search: Search, recipe: Recipe, outline_known: bool) -> tuple[tuple[Defect, ...], list[Finding]]:
    """The search's defects, each marked if it rejects the part, and what they and the search make of it."""
    rulings: dict[tuple[Verdict, str], list[Defect]] = {}
    counted = [defect for defect in search.defects if not is_ignored(defect)]
    for defect in counted:
        rulings.setdefault(_worst_ruling(defect, recipe, outline_known), []).append(defect)
    rulings |= dict(_too_many(counted, recipe, outline_known))
    rejecting = {defect for (verdict, _), defects in rulings.items() if verdict != "pass" for defect in defects}
    marked = tuple(replace(defect, rejects=defect in rejecting) for defect in search.defects)
    findings = [
        Finding(verdict, f"{rule}: {defects[0].describe()}{f', and {len(defects) - 1} more' * (len(defects) > 1)}.")
        for (verdict, rule), defects in rulings.items()
        if verdict != "pass"
    ]
    if len(search.defects) >= MOST_DEFECTS:
        findings.append(Finding("undecided", f"The search stopped at {MOST_DEFECTS} defects. There may be more."))
    if search.marginal_share > _MOST_MARGINAL:
        findings.append(Finding("undecided", f"{_marginal(search.marginal_share)} {_LIGHT_IT}"))
    if search.stray_share > _MOST_STRAYS:
        findings.append(Finding("undecided", _strays(search)))
    limits = [(zone, DefectLimits.of(recipe, zone, kind)) for zone in recipe.zone_names for kind in LIMITED_KINDS]
    least = min((one.height for _, one in limits if one.height), default=None)
    if search.least_height > (least or np.finfo(float).max):
        wanted = f" of {length(least)}" if least else ""
        reason = f"The scan is too noisy or too sparse to show a defect{wanted}. Use a denser or cleaner one."
        # The check of the form catches a defect that is higher than the tolerance.
        form_suffices = outline_known and all(
            (recipe.tolerance(zone) or np.inf) <= (one.height or 0)
            and not (one.size or any(layer.kinds for layer in recipe.layers(zone)))
            for zone, one in limits
        )
        return marked, findings if form_suffices else [*findings, Finding("undecided", reason)]
    return marked, findings or [Finding("pass", _all_within(len(counted), len(marked) - len(counted)))]


def _all_within(count: int, ignored: int) -> str:
    where = " outside the ignored areas" if ignored else ""
    if count > 1:
        return f"All {count} defects{where} stay within their limits."
    return f"The one defect{where} stays within its limit." if count else f"No defect was found{where}."


def _worst_ruling(defect: Defect, recipe: Recipe, outline_known: bool) -> tuple[Verdict, str]:
    """A defect must meet the limits of every zone that it touches."""
    rulings = {
        zone: DefectLimits.of(recipe, zone, defect.kind).ruling(defect, outline_known)
        for zone in defect.zones or (ELSEWHERE,)
    }
    zone = min(rulings, key=lambda name: WORST_FIRST.index(rulings[name][0]))
    return rulings[zone][0], rulings[zone][1] + _in(zone)


def _too_many(
    defects: list[Defect], recipe: Recipe, outline_known: bool
) -> Iterator[tuple[tuple[Verdict, str], list[Defect]]]:
    """The recipe's own counts are of the whole part, and a zone's of what touches it."""
    certain = [one for one in defects if not one.disputed and (outline_known or one.kind != "gap")]
    for zone in recipe.zone_names:
        for kind, limits in recipe.layers(zone)[0].kinds.items():
            alike = [one for one in certain if kind in (ANY, one.kind) and (zone == ELSEWHERE or zone in one.zones)]
            if limits.most is not None and len(alike) > limits.most:
                what = "defects" if kind == ANY else f"of the kind `{kind}`"
                yield ("fail", f"Too many {what}{_in(zone)}, {len(alike)} against a limit of {limits.most}"), alike


def _in(zone: str) -> str:
    return "" if zone == ELSEWHERE else f" in zone {zone}"


def unchecked(measurement: Measurement, search: Search, outline_known: bool) -> Iterator[str]:
    """What a pass of this scan says nothing about."""
    if search.missing is None:
        yield "The points are scattered or too few, so they were not searched for defects or gaps."
        return
    if measurement.record is None or measurement.record.contrast is None:
        yield "The correspondences came without brightness and contrast, so scratches and matt spots were not sought."
    if search.marginal_share > _NOTABLY_MARGINAL:
        yield _marginal(search.marginal_share)
    if not outline_known:
        yield "There is no nominal, so the outline and the holes were not checked."
    if len(measurement.calibration.display_poses) < 2:
        yield "There is one pose, so dust on the display cannot be told from a flaw."


def marginal_zones(search: Search, recipe: Recipe, labels: Array) -> tuple[list[Finding], list[str]]:
    """What speaks against a pass, and what was not checked, in each zone by itself. The points have (N,) `labels`."""
    findings, notes = [], []
    marginal = labels[:0] if search.marginal is None else labels[search.marginal]
    for label, name in enumerate(recipe.zone_names[1:], 1):
        share = int(np.sum(marginal == label)) / max(int(np.sum(labels == label)), 1)
        if share > _MOST_MARGINAL:
            findings.append(Finding("undecided", f"Zone {name}: {_marginal(share)} {_LIGHT_IT}"))
        elif share > _NOTABLY_MARGINAL:
            notes.append(f"Zone {name}: {_marginal(share)}")
    return findings, notes


def _marginal(share: float) -> str:
    return (
        f"{percent(share)} of the points lie where the rig only just sees the display, so that a gap "
        "or lost gloss would go unnoticed there."
    )


def _strays(search: Search) -> str:
    assert search.status is not None
    reason = Status(int(np.bincount(search.status[search.missing]).argmax()))
    return (
        f"{percent(search.stray_share)} of the pixels that this rig should have measured are missing here and there "
        f"(mostly: {reason.meaning}). See the report's map of the status."
    )
