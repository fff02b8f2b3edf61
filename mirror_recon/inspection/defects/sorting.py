"""Gather the evidence that belongs to one flaw, give the flaw its kind, and measure its length and width."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import cv2
import numpy as np

from mirror_recon.arrays import Array, norm, unit
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.inspection.defects.defect import DISAGREEMENT, Defect
from mirror_recon.inspection.defects.expectation import EDGE, Expectation
from mirror_recon.inspection.defects.ledger import UNLIT, Ledger
from mirror_recon.inspection.defects.marks import COLLAR, Mark
from mirror_recon.inspection.defects.masks import Cells, around, cells_of, enclosed, grown, joined_to, labelled
from mirror_recon.inspection.defects.profile import REACH, Profile
from mirror_recon.inspection.defects.pyramid import Level
from mirror_recon.inspection.fits import tangent_frames

MOST_DEFECTS = 300
SURE_HEIGHT = 1.5e-6
"""Lower relief can be faked by a pixel that is only partly glossy, or that looks past a speck on the display."""

_JOIN = 2  # pixels: a scratch comes in dashes
_FEWEST_CELLS = 4  # fewer lost pixels are noise, unless the photographs show why
_LINE = 3.5  # length over width
_WIDEST_INCLUSION = 2e-3
_FLANK = 3  # pixels
_STEEP_FLANK, _STEEP_OVER_ROUGHNESS = 3e-3, 3.0
"""Radians, and a ratio. The rim of a hole is partly lit, which turns its normals by a milliradian or so."""

_NOTABLE = 0.25  # of the highest relief in a flaw, or of its area or its rim: less is an echo
_ROUND = 0.7  # of the circle around it, that a drilled hole fills
_SMALLEST_HOLE = 25  # pixels: fewer have no shape that could be called round


@dataclass
class _Evidence:
    """All that touches: the pixels that are missing, dull or disputed, and the relief."""

    cells: Cells
    marks: list[Mark] = field(default_factory=list)


class Sorter:
    """Turns a part's evidence into one defect for each flaw.

    Attributes:
        strays: The number of missing pixels that belong to no defect, once `defects` has run.
        missing: (H, W) those and the defects' own.
    """

    def __init__(self, expected: Expectation, surface: Level, ledger: Ledger) -> None:
        self._expected, self._surface, self._ledger = expected, surface, ledger
        self._shape = ledger.missing.shape
        self.missing = ledger.missing.copy()
        self.strays = 0
        self._washed_out = ledger.loss > _NOTABLE
        # A glint that saturates one pixel costs its point too, but not its contrast.
        faded = (ledger.status == Status.NO_CONTRAST) & (ledger.loss > _NOTABLE / 2)
        self._seen_to_fail = ledger.dull | (ledger.missing & (faded | (ledger.status == Status.DARK)))
        # Without a nominal, a dark notch may be the part's own shape. A slit, as a scratch leaves, is not.
        wider = grown(expected.raster.filled, _JOIN)
        outside = grown(~(wider | enclosed(wider)), _JOIN) & np.isin(ledger.status, UNLIT)
        self._outline = grown(outside & ~enclosed(expected.raster.filled), EDGE) & (not expected.from_nominal)

    def defects(self, marks: Sequence[Mark]) -> list[Defect]:
        """In no order."""
        found: list[Defect] = []
        for evidence in sorted(self._gathered(marks), key=lambda one: (not one.marks, -len(one.cells[0]))):
            defects = list(self._flaws(evidence)) if len(found) < MOST_DEFECTS else []
            if defects:
                places = self._places(_joined(evidence.cells, *(mark.cells for mark in evidence.marks)))[0]
                found += [replace(defect, places=places) for defect in defects]
            self.strays += 0 if defects else int(self.missing[evidence.cells].sum())
        return self._with_surplus(found)

    def _gathered(self, marks: Sequence[Mark]) -> list[_Evidence]:
        ledger = self._ledger
        flagged = ledger.missing | ledger.dull | ledger.disputed
        # Pixels that noise takes here and there must not chain up into a flaw.
        lost = ledger.missing | ledger.disputed
        touching = flagged | grown(self._seen_to_fail | joined_to(lost, lost, _FEWEST_CELLS), _JOIN)
        for mark in marks:
            touching[mark.reach] |= mark.bell is None
        # Two dents side by side stay two.
        apart = [mark for mark in marks if mark.bell and not touching[mark.cells].any()]
        joined = [mark for mark in marks if mark not in apart]
        for mark in joined:
            touching[mark.reach] = True
        labels, (rows, columns) = labelled(touching), np.nonzero(flagged)
        order = np.argsort(labels[flagged], kind="stable")
        present, starts = np.unique(labels[flagged][order], return_index=True)
        no_cells = rows[:0], columns[:0]
        groups = defaultdict(lambda: _Evidence(no_cells), {
            label: _Evidence((rows[index], columns[index]))
            for label, index in zip(present.tolist(), np.split(order, starts[1:]), strict=False)
        })  # fmt: skip
        for mark in joined:
            groups[int(labels[mark.reach].max())].marks.append(mark)
        return [*groups.values(), *(_Evidence(no_cells, [mark]) for mark in apart)]

    def _flaws(self, evidence: _Evidence) -> Iterator[Defect]:
        """One defect, but for relief that only happens to lie in a much larger flaw of gloss."""
        ledger, cells, marks = self._ledger, evidence.cells, evidence.marks
        missing, relief = _among(cells, ledger.missing), self._relief(marks) if marks else None
        told = self._seen_to_fail[cells].any()
        if len(missing[0]) and (told or marks or len(missing[0]) >= _FEWEST_CELLS) and (flank := self._flank(missing)):
            height = max([flank, *(mark.height for mark in marks)], key=abs)
            washed_out = _among(cells, self._washed_out)
            flanks = [mark.cells for mark in _notable(marks) if abs(mark.height) > 2 * SURE_HEIGHT]
            shape = self._placed("", _joined(missing, washed_out, *flanks))
            yield replace(shape, kind=_relief_kind(shape, height), height=height, height_known=False, steep=True)
        elif len(cells[0]) and self._outline[cells].mean() > 0.5:
            self.missing[cells] = False
            yield from [relief] if relief else []
        elif not (told or len(cells[0]) >= _FEWEST_CELLS):
            yield from [relief] if relief else []
        else:
            heightless = self._heightless(cells)
            if not (relief and abs(relief.height) > SURE_HEIGHT):
                yield heightless
            elif sum(len(mark.cells[0]) for mark in marks) > _NOTABLE * len(cells[0]):
                yield replace(
                    relief,
                    height_known=False,
                    disputed=heightless.disputed,
                    blind=heightless.blind,
                    length=max(relief.length, heightless.length),
                )
            else:
                yield from (heightless, relief)

    def _relief(self, marks: Sequence[Mark]) -> Defect:
        highest = max(marks, key=lambda mark: abs(mark.height))
        alike = [mark for mark in _notable(marks) if mark.height * highest.height > 0]
        shape = highest.bell if len(alike) == 1 else None
        shape = shape or self._placed("", _joined(*(mark.cells for mark in alike)))
        kind = _relief_kind(shape, highest.height)
        kind = "crater" if kind == "dent" and highest.collar > COLLAR else kind
        return replace(shape, kind=kind, height=highest.height, height_known=True)

    def _flank(self, missing: Cells) -> float:
        """The height in metres of the surface just around missing pixels if it turns steeply there, and else 0."""
        box, gap = around(missing, REACH + 2 * _FLANK, self._shape)
        design = self._expected.normals[box] if self._expected.from_nominal else None
        # What was measured within the gap, such as the floor of a dent, is no flank.
        gap = grown(gap, 1) | enclosed(grown(gap, 1)) if enclosed(grown(gap, 1)).any() else gap
        normals = np.where(gap[..., None], np.nan, self._surface.normals[box])
        profile = Profile.of(self._surface.points[box], normals, grown(gap, _FLANK), design)
        rim = profile.slopes[grown(gap, 1) & (profile.slopes > 0)]
        steep = np.count_nonzero(rim > max(_STEEP_FLANK, _STEEP_OVER_ROUGHNESS * profile.roughness))
        rises = np.cbrt(profile.heights).sum()
        return float(np.copysign(profile.peak, rises)) if steep > max(_NOTABLE * len(rim), 2) else 0.0

    def _heightless(self, cells: Cells) -> Defect:
        ledger, expected = self._ledger, self._expected
        missing = ledger.missing[cells]
        at_odds = ledger.disputed[cells] | (missing & (ledger.status[cells] >= Status.POSES_DISAGREE))
        # The rim of a flaw of gloss is lost at one pose and not at the next.
        box, mask = around(cells, 2 * EDGE + 1, self._shape)
        lasting = ledger.dull[box] | (ledger.missing[box] & (ledger.status[box] < Status.POSES_DISAGREE))
        disputed = bool(np.count_nonzero(at_odds & ~grown(lasting, _JOIN)[mask]) >= _FEWEST_CELLS)
        if disputed and at_odds.mean() > 0.5:
            status = ledger.status[cells]
            kind = DISAGREEMENT if (status <= Status.NEAR_SECOND_REFLECTION).mean() > 0.5 else "gap"
            return replace(self._placed(kind, cells), disputed=True)
        # No pixel is expected near an edge, but those beside missing ones are surely missing too.
        beside = grown(mask & ledger.missing[box], EDGE) & ~expected.raster.filled[box] & ~expected.interior[box]
        # Its size is that at half its strength.
        strength = np.where(ledger.missing[box], 1, ledger.loss[box]) * mask
        body = mask & (strength >= np.quantile(strength[mask], 0.9) / 2)
        shape = replace(self._placed("", cells_of(body | (beside & ~ledger.void[box]), box)), disputed=disputed)
        dark = ledger.dark[box][body].mean() > 0.3
        shape = replace(shape, blind=bool(missing.any() and not dark))
        if dark and expected.from_nominal and (grown(beside, 1) & ledger.void[box]).any() and not _is_line(shape):
            return replace(shape, kind="broken outline")
        if _is_line(shape) and (ledger.dull[cells].any() or (ledger.status[cells] > Status.NOT_GIVEN).any()):
            return replace(shape, kind="scratch")
        if dark and expected.from_nominal and shape.width > _ROUND * shape.length and missing.sum() > _SMALLEST_HOLE:
            return replace(shape, kind="extra hole")
        scatters = ledger.dull[cells] | (ledger.status[cells] == Status.NO_CONTRAST)
        return replace(shape, kind="matt spot" if scatters.mean() > 0.5 and not dark else "gap")

    def _with_surplus(self, found: list[Defect]) -> list[Defect]:
        """Add the mirror that the nominal lacks. In a hole, it and an opening beside it are one shifted hole."""
        ledger = self._ledger
        if not ledger.surplus.any():
            return found
        holes = labelled(joined_to(enclosed(~ledger.void), ledger.surplus))
        for label in range(1, min(holes.max(), MOST_DEFECTS) + 1):
            hole = self._placed("missing hole", np.nonzero(holes == label))
            openings = [
                one
                for one in found
                if one.kind in ("extra hole", "broken outline", "gap", "scratch")
                and norm(one.position - hole.position) < 2 * hole.length
                and 0.5 < one.length / hole.length < 2
            ]
            partly_open = ledger.surplus[holes == label].mean() < 0.5
            found = [one for one in found if one not in openings]
            hole = replace(hole, places=np.vstack([one.places for one in (hole, *openings) if one.places is not None]))
            found.append(replace(hole, kind="shifted hole") if openings or partly_open else hole)
        excess = labelled(grown(ledger.surplus & (holes == 0), _JOIN)) * ledger.surplus
        sizes = np.bincount(excess.ravel())[1:]
        largest = np.argsort(-sizes)[: min(np.count_nonzero(sizes), MOST_DEFECTS)]
        return found + [self._placed("excess material", np.nonzero(excess == label + 1)) for label in largest]

    def _places(self, cells: Cells) -> tuple[Array, Array, Array]:
        """The (M, 3) points of these pixels, and the (3,) mean normal and point of the surface around them."""
        box, mask = around(cells, REACH, self._shape)
        surface, expected = self._surface, self._expected
        points = np.where(expected.raster.filled[box][..., None], surface.points[box], expected.points[box])
        normals = np.where(np.isnan(expected.normals[box]), surface.normals[box], expected.normals[box])
        known = np.isfinite(points[..., 0] + normals[..., 0])
        near = known & grown(mask, REACH)
        normal, middle = unit(normals[near].mean(0).astype(float)), points[near].mean(0)
        # Pixels without a surface, as in a hole, are put on the plane of those around them.
        rays = expected.rays[box][mask]
        on_plane = rays * ((middle @ normal) / (rays @ normal))[:, None]
        return np.where(known[mask][:, None], points[mask], on_plane), normal, middle

    def _placed(self, kind: str, cells: Cells) -> Defect:
        """A defect without a height over these pixels, with the length and width that they span on the surface."""
        places, normal, middle = self._places(cells)
        pixel = float(np.median(places[:, 2]) / self._expected.focal / abs(unit(middle) @ normal) ** 0.5)
        axes = tangent_frames(normal)[:, :2]
        flat = ((places - middle) @ axes).astype(np.float32)
        centre, sides, _ = cv2.minAreaRect(flat)
        width, length = sorted(side + pixel for side in sides)
        width = max(min(width, 4 / np.pi * len(flat) * pixel**2 / length), pixel)  # a bent line is thinner than its box
        position = places.mean(0)
        if length > _LINE * width:  # halfway along it, and on it even if it bends
            position = places[np.argmin(norm(flat - centre))]
        size = (length * width) ** 0.5
        return Defect(kind, position, normal, 0.0, size, None, length, width, height_known=False, places=places)


def _is_line(shape: Defect) -> bool:
    return shape.length > _LINE * shape.width


def _relief_kind(shape: Defect, height: float) -> str:
    if _is_line(shape):
        return "crease" if height < 0 else "run"
    return "dent" if height < 0 else "inclusion" if shape.diameter < _WIDEST_INCLUSION else "bump"


def _notable(marks: Sequence[Mark]) -> list[Mark]:
    highest = max((abs(mark.height) for mark in marks), default=0.0)
    return [mark for mark in marks if abs(mark.height) > _NOTABLE * highest]


def _among(cells: Cells, mask: Array) -> Cells:
    return cells[0][mask[cells]], cells[1][mask[cells]]


def _joined(*parts: Cells) -> Cells:
    rows, columns = np.unique(np.hstack([np.array(part) for part in parts]), axis=1)
    return rows, columns
