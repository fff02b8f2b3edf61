"""What a part's defects, and the pixels that it lacks, mean for its verdict."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.inspection.defects.defect import WRONG_HOLES, Defect
from mirror_recon.inspection.defects.search import Search
from mirror_recon.inspection.defects.sorting import MOST_DEFECTS
from mirror_recon.inspection.form.tolerance import Finding, Verdict
from mirror_recon.inspection.wording import length, percent

_MOST_STRAYS = 0.002
"""The share of the expected pixels that may be lost one by one. Noise alone takes a hundredth of that."""
_NOTABLY_MARGINAL, _MOST_MARGINAL = 0.05, 0.5
"""Shares of the points at which nothing is expected. From the first the verdict says so. The second prevents a pass."""


@dataclass(frozen=True)
class DefectLimits:
    """Metres: the `height` of relief, and the `size` of a flaw that has no height. None where none was given."""

    height: float | None
    size: float | None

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


def judge_defects(search: Search, limits: DefectLimits, outline_known: bool, form_suffices: bool) -> list[Finding]:
    """`form_suffices` says that the check of the form would catch a defect beyond the height's limit too."""
    rulings: dict[tuple[Verdict, str], list[Defect]] = {}
    for defect in search.defects:
        rulings.setdefault(limits.ruling(defect, outline_known), []).append(defect)
    findings = [
        Finding(verdict, f"{rule}: {defects[0].describe()}{f', and {len(defects) - 1} more' * (len(defects) > 1)}.")
        for (verdict, rule), defects in rulings.items()
        if verdict != "pass"
    ]
    if len(search.defects) >= MOST_DEFECTS:
        findings.append(Finding("undecided", f"The search stopped at {MOST_DEFECTS} defects. There may be more."))
    if search.marginal_share > _MOST_MARGINAL:
        findings.append(Finding("undecided", f"{_marginal(search)} Move the display so that it lights the part well."))
    if search.stray_share > _MOST_STRAYS:
        findings.append(Finding("undecided", _strays(search)))
    if search.least_height > (limits.height or np.finfo(float).max):
        wanted = f" of {length(limits.height)}" if limits.height else ""
        reason = f"The scan is too noisy or too sparse to show a defect{wanted}. Use a denser or cleaner one."
        return findings if form_suffices and not limits.size else [*findings, Finding("undecided", reason)]
    count = len(search.defects)
    within = (
        "The one defect stays within its limit." if count == 1 else f"All {count} defects stay within their limits."
    )
    return findings or [Finding("pass", within if count else "No defect was found.")]


def unchecked(measurement: Measurement, search: Search, outline_known: bool) -> Iterator[str]:
    """What a pass of this scan says nothing about."""
    if search.missing is None:
        yield "The points are scattered or too few, so they were not searched for defects or gaps."
        return
    if measurement.record is None or measurement.record.contrast is None:
        yield "The correspondences came without brightness and contrast, so scratches and matt spots were not sought."
    if search.marginal_share > _NOTABLY_MARGINAL:
        yield _marginal(search)
    if not outline_known:
        yield "There is no nominal, so the outline and the holes were not checked."
    if len(measurement.calibration.display_poses) < 2:
        yield "There is one pose, so dust on the display cannot be told from a flaw."


def _marginal(search: Search) -> str:
    return (
        f"{percent(search.marginal_share)} of the points lie where the rig only just sees the display, so that a gap "
        "or lost gloss would go unnoticed there."
    )


def _strays(search: Search) -> str:
    assert search.status is not None
    reason = Status(int(np.bincount(search.status[search.missing]).argmax()))
    return (
        f"{percent(search.stray_share)} of the pixels that this rig should have measured are missing here and there "
        f"(mostly: {reason.meaning}). See the report's map of the status."
    )
