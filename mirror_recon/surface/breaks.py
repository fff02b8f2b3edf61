"""Find where the surface is not continuous, so that the normals are not integrated across it."""

from __future__ import annotations

import cv2
import numpy as np
from scipy import ndimage

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.geometry.grid import Grid
from mirror_recon.surface.edges import Edges, rises
from mirror_recon.surface.multigrid import components

CREASE = 0.01
"""Radians. A smaller jump of the normal is integrated, so that dents and scratches stay part of the surface."""
WINDOW = 15
"""Pixels on each side of a suspected step, and along it, over which the depth is averaged."""
_SIGMAS = 7.0
_GAP = 4
"""Pixels: the widest gap in a crease that counts as closed."""


def creases(grid: Grid, edges: Edges, normals: Array, slope_variance: Array) -> Array:
    """(E,) whether the normal jumps along an edge by more than the noise and the curvature around it explain."""
    single = normals.astype(np.float32)

    def one_direction(at: slice) -> Array:
        first, second = edges.first[at].astype(np.intp), edges.second[at].astype(np.intp)
        jump = np.sqrt(sum(np.square(axis.take(second) - axis.take(first)) for axis in single))
        suspects = np.flatnonzero(jump > CREASE)
        cut = np.zeros(len(jump), bool)
        if len(suspects):
            starts = Grid(grid.origin, grid.shape, grid.place[first])
            usual = starts.values(cv2.medianBlur(starts.image(jump), 5))[suspects]
            noise = np.sqrt(slope_variance[first[suspects]] + slope_variance[second[suspects]])
            cut[suspects] = jump[suspects] > CREASE + 3 * usual + _SIGMAS * noise
        return cut

    return np.concatenate(in_parallel(one_direction, edges.directions))


def behind_creases(grid: Grid, edges: Edges, cut: Array, checked: Array) -> Array:
    """(N,) the pixels that reach a (N,) `checked` one only through a narrow gap in the (E,) `cut` edges.

    The border of a wrong area is a crease, except where the normals on its two sides happen to agree.
    """

    def widened(marked: Array, by: int) -> Array:
        image = cv2.dilate(grid.image(marked.view(np.uint8)), np.ones((2 * by + 1,) * 2, np.uint8))
        return grid.values(image).view(bool) & ~checked

    ends = np.zeros(len(checked), bool)
    ends[edges.first[cut]] = ends[edges.second[cut]] = True
    if not (ends & ~checked).any():
        return np.zeros(len(checked), bool)
    wall = widened(ends, _GAP // 2)
    joined = edges.kept(~(cut | wall.take(edges.first) | wall.take(edges.second)))
    label = components(len(checked), joined.first, joined.second)
    return widened(~wall & (np.bincount(label, checked) == 0).take(label), _GAP // 2 + 1)


def lone_depths(edges: Edges, rays: Array, normals: Array, level: Array, mass: Array, suspect: Array) -> Array:
    """(N,) whether a pixel's log depth `level`, with inverse variance `mass`, contradicts most of its neighbours.

    Only edges with an end that is (N,) `suspect` are tried.
    """
    tried = edges.kept(suspect.take(edges.first) | suspect.take(edges.second))
    first, second = mass[tried.first], mass[tried.second]
    gap = level[tried.second] - level[tried.first] - rises(rays, normals, tried.first, tried.second)
    odd = tried.kept(gap**2 * first * second > _SIGMAS**2 * (first + second))
    if not len(odd.first):
        return np.zeros(len(mass), bool)
    known = mass > 0
    tested = edges.kept(known.take(edges.first) & known.take(edges.second))
    return 2 * odd.counts(len(mass)) > tested.counts(len(mass))


def may_step(grid: Grid, residual: Array, mass: Array) -> bool:
    """Whether (N,) log depths less those of the unbroken surface jump anywhere. A cheap and nervous `steps`."""
    size = (grid.shape[1] + 3) // 4, (grid.shape[0] + 3) // 4
    sums, masses = (
        cv2.boxFilter(cv2.resize(grid.image(x), size, interpolation=cv2.INTER_AREA), -1, (4, 4), borderType=0)
        * (16 * grid.shape[0] * grid.shape[1] / (size[0] * size[1]))
        for x in (mass * residual, mass)
    )
    evidence = []
    for one, other in (np.s_[:, :-4], np.s_[:, 4:]), (np.s_[:-4], np.s_[4:]):
        both = np.minimum(masses[one], masses[other]) > 1e-9 * masses.max()
        before, after = masses[one][both], masses[other][both]
        evidence.append(np.abs(sums[one][both] / before - sums[other][both] / after) / np.sqrt(1 / before + 1 / after))
    sigmas = np.concatenate(evidence)
    return not len(sigmas) or bool(sigmas.max() > 0.75 * _limit(sigmas))


def _limit(evidence: Array) -> float:
    """What the calibration gets wrong raises the evidence everywhere, and is no step."""
    return _SIGMAS * max(1.5 * float(np.median(evidence)), 1) if evidence.size else np.inf


def steps(grid: Grid, edges: Edges, rise: Array, level: Array, mass: Array) -> Array:
    """(N,) the pixels to leave out because the depth steps there in a way that the normals do not show.

    They are a narrow band along each step, and the areas that it runs into where the depth is too noisy to follow it.
    `level` is the (N,) triangulated log depth, and `mass` its inverse variance.
    """
    held = grid.image(np.ones(len(mass), bool))
    levels, masses = grid.image(level), grid.image(mass)

    def one_direction(axis: int) -> tuple[Array, Array]:
        at = edges.directions[axis]
        starts = Grid(grid.origin, grid.shape, grid.place[edges.first[at]])
        images = (levels, masses, starts.image(rise[at]), starts.image(np.ones(len(starts.place), bool)))
        if axis == 0:
            return _step_evidence(*images)
        evidence, height = _step_evidence(*(np.ascontiguousarray(image.T) for image in images))
        return evidence.T, height.T

    (across, height_across), (down, height_down) = in_parallel(one_direction, (0, 1))
    limit = _limit(np.concatenate([evidence[::5, ::5][masses[::5, ::5] > 0] for evidence in (across, down)]))
    if not max(across.max(), down.max()) > limit:
        return np.zeros(len(mass), bool)
    on_rows, on_columns = _ridge(across, down, limit, 1), _ridge(down, across, limit, 0)
    if not (on_rows.any() or on_columns.any()):
        return np.zeros(len(mass), bool)
    height = np.median(np.r_[height_across[on_rows], height_down[on_columns]])
    band = ndimage.binary_dilation(on_rows | on_columns, np.ones((3, 3)))
    blind, _ = ndimage.label(held & (masses * height**2 < 1))
    touched = np.unique(blind[ndimage.maximum_filter(band, WINDOW)])
    return grid.values(band | np.isin(blind, touched[touched > 0]))


def _step_evidence(level: Array, mass: Array, rise: Array, joined: Array) -> tuple[Array, Array]:
    """(H, W) sigmas and heights of a step between each pixel and the next in its row. All inputs are (H, W).

    Along a row the normals give the depth far better than triangulation does, but for a constant. A step is a
    change of that constant. Windows end where the row is broken anyway.
    """
    at = np.flatnonzero(joined)
    evidence, weights = np.zeros(level.size, np.float32), np.zeros(level.size, np.float32)
    if len(at):
        begins = np.r_[True, np.diff(at) > 1]
        run, starts = np.cumsum(begins) - 1, at[begins]
        ends = at[np.r_[begins[1:], True]] + 2
        offset = (level - (np.cumsum(rise, axis=1) - rise)).ravel()
        # Sums over a whole image lose digits, so take each row's mean out first.
        offset -= np.repeat(np.average(offset.reshape(mass.shape), 1, mass + 1e-30), level.shape[1])
        masses, moments = (np.r_[0, np.cumsum(values)] for values in (mass.ravel(), mass.ravel() * offset))
        left, right = np.maximum(at + 1 - WINDOW, starts[run]), np.minimum(at + 1 + WINDOW, ends[run])
        middle, middle_moment = masses[at + 1], moments[at + 1]
        before, after = middle - masses[left], masses[right] - middle
        total = before + after + 1e-30
        evidence[at] = ((moments[right] - middle_moment) * before - (middle_moment - moments[left]) * after) / total
        weights[at] = before * after / total
    sums, totals = (
        cv2.sepFilter2D(x.reshape(level.shape), -1, np.ones(1), np.ones(WINDOW), borderType=0)
        for x in (evidence, weights)
    )
    totals = np.maximum(totals, 1e-6 * totals.max() + 1e-30)
    return np.abs(sums) / np.sqrt(totals), np.abs(sums) / totals


def _ridge(evidence: Array, crosswise: Array, limit: float, axis: int) -> Array:
    """(H, W) where `evidence` passes `limit`, and is within the noise of its peak along `axis`."""
    peak = ndimage.maximum_filter1d(evidence, 2 * WINDOW + 1, axis)
    return (evidence > limit) & (evidence > peak - 2) & (evidence > 0.7 * crosswise)
