"""Relief of any shape that stands out from the part's texture: creases, runs, craters, and dents cut by an edge."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.inspection.defects import relief
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.masks import Cells, around, cells_of, grown, joined_to, labelled
from mirror_recon.inspection.defects.profile import REACH, Profile
from mirror_recon.inspection.defects.pyramid import Level

LEAST_HEIGHT = 0.5e-6
MOST_MARKS = 300
RIM = np.exp(-2)
"""The share of its height at which a flaw ends: two standard deviations from a Gaussian's middle."""
COLLAR = 0.12
"""A hollow whose rim rises by this share of its depth is a crater."""

_IN_CORE = 3.0  # in the scatter of a level's relief
_BEYOND_DOUBT = 40.0  # so high a score counts even where the surface around is too rough to confirm it
_CONFIRMED = 5.0  # its steepest slope over the RMS around it
_MOST_DOUBT = 0.45
_CORE = 0.2  # of the peak's relief
_FLANK = 3  # cells from the core to where a flaw of the level's size has died away
_BELL_REACH = 1.7  # in its radii, where 0.3 % of its height is left
_GRAZED, _COVERED = 0.1, 0.8  # of a mark, by a bell
_ECHO = 0.5  # of a flaw's height: lower relief beside it is the filter's ringing
_MOST_GAIN = 10.0  # of the measured height over the filter's. More is the part's form, carried across by the fit.
_FEWEST_CELLS = 2000  # on a coarser level, the window around a flaw would be most of the part
_MOST_CORE = 4000  # cells that are measured at once


@dataclass(frozen=True, eq=False)
class Mark:
    """A piece of relief, in pixels of the finest level.

    Attributes:
        cells: Where it stands above `RIM` of its height.
        reach: Where it disturbs the surface at all.
        height: Metres, negative for a hollow.
        collar: How far the surface around it goes the other way, as a share of `height`.
        bell: The dent or bump that was fitted to it, if one explains it.
    """

    cells: Cells
    reach: Cells
    height: float
    collar: float
    bell: Defect | None = None


def find_marks(levels: Sequence[Level], design: Sequence[Level] | None, bells: Sequence[Defect]) -> list[Mark]:
    """The relief that the `design` lacks. Where one of the fitted `bells` explains it, that measures it better."""
    marks: list[Mark] = []
    fitted = [_of_bell(levels[0], bell) for bell in bells]
    for mark in _strongest_first(levels, design):
        explaining = [bell for bell in fitted if _overlap(mark.cells, bell.cells) > _GRAZED]
        fitted = [bell for bell in fitted if bell not in explaining]
        marks += explaining if _explain(explaining, mark) else [mark]
    return marks + fitted


def _of_bell(finest: Level, bell: Defect) -> Mark:
    centre, radius, points = bell.position.astype(np.float32), bell.length / 2, finest.points.reshape(-1, 3)
    near = np.flatnonzero(np.abs(points[:, 0] - centre[0]) < 2 * _BELL_REACH * radius)
    distance = norm(points[near] - centre) / radius
    if not (distance <= _BELL_REACH).any():  # the nearest cell may then lie anywhere
        near, distance = np.arange(len(points)), norm(points - centre) / radius
    cells, reach = (
        np.unravel_index(near[distance <= max(radii, np.nanmin(distance))], finest.piece.shape)
        for radii in (1, _BELL_REACH)
    )
    return Mark(cells, reach, bell.height, 0.0, bell)


def _overlap(one: Cells, other: Cells) -> float:
    """The share of the first cells that are among the others."""
    return float(np.isin(one[0] << 16 | one[1], other[0] << 16 | other[1]).mean())


def _explain(bells: Sequence[Mark], mark: Mark) -> bool:
    """Whether the bells are all that there is to a mark: one for each of its hollows, and no collar around them."""
    covered = sum(_overlap(mark.cells, bell.reach) for bell in bells) > _COVERED
    hollows = labelled(around(mark.cells, 0, (1 << 16,) * 2)[1]).max()
    as_high = any(bell.height / mark.height > _COVERED for bell in bells)
    return bool(covered and as_high and len(bells) <= hollows and mark.collar < COLLAR)


def _strongest_first(levels: Sequence[Level], design: Sequence[Level] | None) -> Iterator[Mark]:
    """A flaw echoes through all levels, as far as their filter reaches. Only its strongest sign is followed."""
    searched = [level for level in levels if level is levels[0] or np.isfinite(level.piece).sum() > _FEWEST_CELLS]
    scores = [_scores(level, design[number] if design else None) for number, level in enumerate(searched)]
    peaks = [
        (float(score[row, column]), number, row, column)
        for number, score in enumerate(scores)
        for row, column in np.argwhere(
            (score > _by_chance(score)) & (score == cv2.dilate(score, np.ones((3, 3))))
        ).tolist()
    ]
    found, tried, attempts = np.zeros(scores[0].shape), [np.zeros(score.shape, bool) for score in scores], 0
    for score, number, row, column in sorted(peaks, reverse=True):
        level, zoom = levels[number], 2**number
        centre = np.array([zoom * row]), np.array([zoom * column])
        echoes = found[around(centre, zoom * (relief.REACH + 1), found.shape)[0]].max()
        if tried[number][row, column] or found[centre].any() or abs(level.relief_heights[row, column]) < _ECHO * echoes:
            continue
        if (attempts := attempts + 1) > MOST_MARKS:
            return
        core = _core(level, scores[number], (row, column))
        box, inside = around(core, _FLANK, tried[number].shape)
        tried[number][box] |= grown(inside, _FLANK)
        if mark := _measured(levels, design, number, core, score > _BEYOND_DOUBT):
            found[mark.reach] = abs(mark.height)
            yield mark


def _by_chance(scores: Array) -> float:
    """About the highest of so many scores that texture alone would give. What passes is then put to a harder test."""
    return float(np.sqrt(2 * np.log(scores.size + 100)))


def _scores(level: Level, design: Level | None) -> Array:
    """(H, W) the level's scores, 0 where the relief is too low to matter, or where the design has half of it nearby."""
    heights = np.abs(level.relief_heights)
    alone = np.where(heights > LEAST_HEIGHT / 4, level.scores, np.float32(0))
    if design is None or alone.max() <= _by_chance(alone):  # the design can only lower them
        return alone
    planned = 2 * cv2.dilate(np.nan_to_num(np.abs(design.relief_heights)), np.ones((5, 5)))
    return np.where(heights - planned > LEAST_HEIGHT / 4, level.scores * (1 - planned / heights), 0).astype(np.float32)


def _core(level: Level, scores: Array, peak: tuple[int, int]) -> Cells:
    """The cells around a peak whose relief has its sign, and a fair share of its size."""
    shares = level.relief_heights / level.relief_heights[peak]
    labels = labelled((shares > _CORE) & (scores > _IN_CORE))
    rows, columns = np.nonzero(labels == labels[peak])
    nearest = np.argsort(np.hypot(rows - peak[0], columns - peak[1]))[:_MOST_CORE]
    return rows[nearest], columns[nearest]


def _measured(
    levels: Sequence[Level], design: Sequence[Level] | None, number: int, core: Cells, certain: bool
) -> Mark | None:
    """The mark at the `core` of this level, or None if the surface around it is as uneven."""
    box, inside = around(core, REACH + 2 * _FLANK, levels[number].piece.shape)
    level, seed = levels[number], inside
    own = level.piece[box] == np.nanmin(level.piece[core])
    normals = np.where(own[..., None], level.normals[box], np.nan)
    planned = design[number].normals[box] if design else None
    inside = grown(seed, _FLANK)
    profile = Profile.of(level.points[box], normals, inside, planned)
    for _ in range(2):  # a flaw that is wider than its core suggests was cut short
        wider = inside | grown(np.abs(profile.heights) > RIM * abs(profile.peak), _FLANK) & grown(seed, 2 * _FLANK)
        if np.array_equal(wider, inside):
            break
        inside, profile = wider, Profile.of(level.points[box], normals, wider, planned)
    # No shape turns one normal alone, so the steepest two have no say.
    third, _, steepest = np.sort(profile.slopes, None)[-3:]
    confirmed = (certain or third > _CONFIRMED * profile.roughness) and third > _CORE * steepest
    confirmed &= profile.doubt < _MOST_DOUBT or (certain and number == 0)
    confirmed &= abs(profile.peak) < _MOST_GAIN * np.abs(level.relief_heights[core]).max()
    if not (confirmed and abs(profile.peak) > LEAST_HEIGHT):
        return None
    zoom = 2**number
    shares = cv2.resize(profile.heights / profile.peak, None, fx=zoom, fy=zoom, interpolation=cv2.INTER_CUBIC)
    reach = inside.repeat(zoom, 0).repeat(zoom, 1)
    fine = slice(zoom * box[0].start, None), slice(zoom * box[1].start, None)
    body = joined_to(shares > RIM, shares > 0.5)
    collar = -shares[grown(body, 2 * zoom) & ~grown(body, zoom / 2)]
    cells = cells_of(body, fine)
    measured = np.isfinite(levels[0].piece[cells])  # a coarse cell at the edge reaches beyond the part
    cells = (cells[0][measured], cells[1][measured]) if measured.any() else cells
    return Mark(cells, cells_of(reach, fine), profile.peak * float(shares.max()), float(collar.mean()))
