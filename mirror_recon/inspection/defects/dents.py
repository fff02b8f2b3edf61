"""Dents and bumps: spots whose slopes a bell on a smooth surface explains."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_recon.arrays import Array, norm, unit
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.defects.bell import Bell, Patch
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.pyramid import Level
from mirror_recon.inspection.defects.relief import REACH, WIDTH
from mirror_recon.inspection.defects.spots import Spot, find_spots
from mirror_recon.inspection.fits import tangent_frames

LEAST_HEIGHT = 0.3e-6
MOST_DENTS = 300

_PATIENCE = 150
"""Spots of one level that may prove false before its weaker ones are passed over. So are those beside a false one."""

_WINDOW = 2.8
"""In radii of the bell. In a smaller one the smooth surface could pass for a part of it, and a larger is not smooth."""

_FEWEST_CELLS = 60
_PROMISING, _CONVINCING = 0.15, 0.7
"""The share of the slopes around it that a bell must explain, before and after its fit."""

_LEAST_SIGNIFICANCE = 8.0
_MOST_ELONGATION = 5.0

_Cells = tuple[Array, Array]


def find_dents(levels: Sequence[Level], design: Sequence[Level] | None) -> tuple[list[Defect], float]:
    """The dents and bumps that the `design` lacks, and the least height in metres that would be found."""
    found, limits = zip(*(find_spots(level, n, LEAST_HEIGHT) for n, level in enumerate(levels)), strict=True)
    bells: list[Bell] = []
    defects: list[Defect] = []
    misses: list[list[tuple[int, int]]] = [[] for _ in levels]
    for spot in sorted((spot for spots in found for spot in spots), key=lambda spot: -spot.score):
        missed = misses[spot.level]
        if len(missed) >= _PATIENCE or len(defects) >= MOST_DENTS:
            continue
        if any(math.dist(spot.cell, cell) < REACH for cell in missed):
            continue
        guess = _guess(spot, levels[spot.level])
        near = [bell for bell in bells if _gap(bell, guess) < 3]
        if any(_echoes(guess, bell) for bell in near):
            continue
        site = _Site(spot, levels)
        bell = site.bell(guess, near)
        if bell is None or any(_echoes(bell, other) for other in near):
            missed.append(spot.cell)
            continue
        bells.append(bell)
        if not (design and site.shows(bell, design)):
            defects.append(_defect(bell))
    return defects, min(limits)


def _guess(spot: Spot, level: Level) -> Bell:
    centre, normal, pitch = (image[spot.cell].astype(float) for image in (level.points, level.normals, level.pitch))
    radius = 2 * WIDTH * np.sqrt(pitch.prod())
    return Bell(Pose(tangent_frames(unit(normal)), centre), np.eye(2) / radius, height=spot.height)


def _gap(one: Bell, other: Bell) -> float:
    """The distance between the centres, 1 when round bells touch."""
    reach = sum(np.linalg.det(bell.squeeze) ** -0.5 for bell in (one, other))
    return float(norm(one.frame.translation - other.frame.translation) / reach)


def _echoes(bell: Bell, known: Bell) -> bool:
    """Whether a bell is only a known one seen at another level, or its rim."""
    radius, (short, long), gap = bell.radii[0], known.radii, _gap(bell, known)
    steepness = abs(bell.height / radius) / abs(known.height / short)
    if short / 3 < radius < 3 * long:
        return bool(gap < 0.3 or (gap < 1.5 and steepness < 0.25))
    return bool(gap < 1.5 and steepness < 0.1)


def _defect(bell: Bell) -> Defect:
    kind, (width, length) = "dent" if bell.height < 0 else "bump", (2 * bell.radii).tolist()
    place = bell.frame.translation, bell.frame.rotation[:, 2]
    return Defect(kind, *place, bell.height, math.sqrt(length * width), length=length, width=width)


class _Site:
    """The surface around a spot, at the next finer level where there is one."""

    def __init__(self, spot: Spot, levels: Sequence[Level]) -> None:
        self._number, self._zoom = max(spot.level - 1, 0), 2 if spot.level else 1
        self._level, self._cell = levels[self._number], self._zoom * np.array(spot.cell)
        self._piece = levels[spot.level].piece[spot.cell]
        self._pitch = float(np.sqrt(levels[spot.level].pitch[spot.cell].prod())) / self._zoom

    def bell(self, guess: Bell, known: Sequence[Bell]) -> Bell | None:
        """The bell that is there besides the `known` ones, if any. A window that does not suit it is drawn again."""
        bell, reach = guess, REACH * self._zoom * self._pitch
        for needed in (_PROMISING, 2 * _PROMISING):
            cells = self._window(bell, reach)
            if len(cells[0]) < _FEWEST_CELLS:
                return None
            patch = self._patch(cells, bell)
            slopes = patch.measured(self._level.normals[cells], known)
            if _explained(patch, patch.scaled(bell, slopes)[0], slopes) < needed:
                return None
            bell = patch.fitted(bell, slopes)
            if 0.8 < reach / (_WINDOW * bell.radii[1]) < 1.2:
                break
            reach = _WINDOW * bell.radii[1]
        if not (self._resolved(bell, patch) and _explained(patch, bell, slopes) > _CONVINCING):
            return None
        nearest, normal = patch.points[np.argmin(norm(bell.offsets(patch.points)))], bell.frame.rotation[:, 2]
        on_surface = bell.frame.translation + normal * ((nearest - bell.frame.translation) @ normal)
        return replace(bell, frame=Pose(bell.frame.rotation, on_surface))

    def shows(self, bell: Bell, design: Sequence[Level]) -> bool:
        """Whether the design has half of the bell or more."""
        cells = self._window(bell, _WINDOW * bell.radii[1])
        patch = self._patch(cells, bell)
        planned = design[self._number].normals[cells]
        planned = np.where(np.isnan(planned), self._level.normals[cells], planned)
        return patch.scaled(bell, patch.measured(planned))[0].height / bell.height > 0.5

    def _window(self, bell: Bell, reach: float) -> _Cells:
        """The cells within `reach` metres of the bell's centre that lie on the spot's piece and face its way."""
        level, span = self._level, 4 * REACH
        corner = np.maximum(self._cell - span, 0)
        box = np.s_[corner[0] : self._cell[0] + span + 1, corner[1] : self._cell[1] + span + 1]
        near = norm(level.points[box] - bell.frame.translation) < np.clip(reach / self._pitch, 8, 18) * self._pitch
        good = near & (level.piece[box] == self._piece) & (level.normals[box] @ bell.frame.rotation[:, 2] > 0.8)
        rows, columns = np.nonzero(good)
        return rows + corner[0], columns + corner[1]

    def _patch(self, cells: _Cells, bell: Bell) -> Patch:
        return Patch(self._level.points[cells].astype(float), self._level.noise[cells].astype(float), bell.frame)

    def _resolved(self, bell: Bell, patch: Patch) -> bool:
        """Whether the bell suits the cells and the window, and has measured surface on all sides."""
        (short, long), offsets = bell.radii / self._pitch, bell.offsets(patch.points)
        flank = offsets[(norm(offsets) > 0.3) & (norm(offsets) < 1.4)]
        sides = len(np.unique(np.arctan2(*flank.T) // (np.pi / 3) % 6))
        fits = short > 1.2 * self._zoom and long < min(_MOST_ELONGATION * short, 2.3 * REACH)
        return bool(fits and sides == 6 and abs(bell.height) > LEAST_HEIGHT)


def _explained(patch: Patch, bell: Bell, slopes: Array) -> float:
    """The bell's share of all but the noise in the slopes on and around it. 0 if it might be noise itself."""
    model = patch.predicted(bell)
    misfit = np.square(slopes - model)
    if model @ model < _LEAST_SIGNIFICANCE**2 * misfit.mean():
        return 0.0
    around = np.repeat(norm(bell.offsets(patch.points)) < 1.6, 2)
    unexplained = max(misfit[around].sum() - 1.3 * around.sum(), 0)
    return float(model @ model / (model @ model + unexplained + 1e-30))
