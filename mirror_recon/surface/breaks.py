"""Find where the surface is not continuous, so that the normals are not integrated across it."""

from __future__ import annotations

from collections.abc import Callable

import cv2
import numpy as np
from scipy import ndimage

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.geometry.grid import Grid
from mirror_recon.kernels.library import Kernel
from mirror_recon.surface.edges import Edges, rises
from mirror_recon.surface.multigrid import components

Residuals = Callable[[Array], Array]
"""From the indices of M pixels to the (R, M) residuals of their own light paths, in sigmas."""

CREASE = 0.01
"""Radians. A smaller jump of the normal is integrated, so that dents and scratches stay part of the surface."""
WINDOW = 15
"""Pixels on each side of a suspected step, and along it, over which the depth is averaged."""
_SIGMAS = 7.0
"""Noise does not pass this among many millions of pixels, even if its tail is somewhat heavy."""
_CURVATURE_JUMPS = 3.0
"""How many times the usual jump around it an edge may have on a smooth surface whose curvature varies."""
_SHARED_NOISE = 0.3
"""Of one pixel's noise: the error that neighbours may share, as from a decoder's ripple."""
_FOLLOWED = 1.0
"""Of one pixel's noise: a lower step is not found all along its length."""
_LEAST_STEP = 0.1
"""Of a pixel's width on the part. A real pixel averages over that width, and its centre is no surer than this."""
_LEAST_BORDER_STEP = 3.0
"""The same where an edge may cut the pixel. Half a pixel's shift at one pose changes the depth by about one width."""
_RIDGE_SIGMAS, _CROSSWISE = 2.0, 0.7
"""A step may lie wherever its evidence is this near to the peak, and at least this share of that across it."""
_HIDDEN_SHARE = 3.0
"""An error of one pose's display points moves the depth by up to this many times the residual that it leaves."""
_CUT_PIXEL, _CHANCE_CHI2 = 3.0, 25.0
"""Sigmas at which a residual is cut, as a pixel on a step has any. What noise leaves in a window's mean, as a chi^2."""
_RIPPLE_SIGMAS, _RIPPLE_LENGTH = 2.5, 3 * WINDOW
"""A ripple's height from crest to trough in the noise that it makes, and the pixels along which it keeps its phase."""
_CROSS = cv2.getStructuringElement(cv2.MORPH_CROSS, (3, 3))
_GAP = 4
"""Pixels: the widest gap in a crease that counts as closed."""

_edge_jumps = Kernel("edge_jumps")
_row_steps = Kernel("row_steps")


def creases(grid: Grid, edges: Edges, normals: Array, slope_variance: Array) -> Array:
    """(E,) whether the normal jumps along an edge by more than the noise and the curvature around it explain."""
    normals = np.ascontiguousarray(normals, float)

    def one_direction(at: slice) -> Array:
        first, second, jump = edges.first[at], edges.second[at], np.empty(at.stop - at.start, np.float32)
        _edge_jumps(normals, normals.shape[1], first, second, len(jump), jump)
        suspects = np.flatnonzero(jump > CREASE)
        cut = np.zeros(len(jump), bool)
        if len(suspects):
            starts = Grid(grid.origin, grid.shape, grid.place[first])
            usual = starts.values(cv2.medianBlur(starts.image(jump), 5))[suspects]
            noise = np.sqrt(slope_variance[first[suspects]] + slope_variance[second[suspects]])
            cut[suspects] = jump[suspects] > CREASE + _CURVATURE_JUMPS * usual + _SIGMAS * noise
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


def lone_depths(edges: Edges, rays: Array, normals: Array, log_depth: Array, precision: Array, suspect: Array) -> Array:
    """(N,) whether a pixel's `log_depth`, with inverse variance `precision`, contradicts most of its neighbours.

    Only edges with an end that is (N,) `suspect` are tried.
    """
    tried = edges.kept(suspect.take(edges.first) | suspect.take(edges.second))
    first, second = precision[tried.first], precision[tried.second]
    gap = log_depth[tried.second] - log_depth[tried.first] - rises(rays, normals, tried.first, tried.second)
    odd = tried.kept(_beyond_noise(gap, first, second))
    if not len(odd.first):
        return np.zeros(len(precision), bool)
    known = precision > 0
    tested = edges.kept(known.take(edges.first) & known.take(edges.second))
    return 2 * odd.counts(len(precision)) > tested.counts(len(precision))


def _beyond_noise(gap: Array, first: Array, second: Array) -> Array:
    """(E,) whether the gaps between pairs of values with these inverse variances are more than noise."""
    return gap**2 * first * second > _SIGMAS**2 * (first + second)


def may_step(grid: Grid, residual: Array, precision: Array) -> bool:
    """Whether (N,) log depths less those of the unbroken surface jump anywhere. A cheap and nervous `steps`."""
    size = (grid.shape[1] + 3) // 4, (grid.shape[0] + 3) // 4
    sums, precisions = (
        cv2.boxFilter(cv2.resize(grid.image(x), size, interpolation=cv2.INTER_AREA), -1, (4, 4), borderType=0)
        * (16 * grid.shape[0] * grid.shape[1] / (size[0] * size[1]))
        for x in (precision * residual, precision)
    )
    evidence = []
    for one, other in (np.s_[:, :-4], np.s_[:, 4:]), (np.s_[:-4], np.s_[4:]):
        both = np.minimum(precisions[one], precisions[other]) > 1e-9 * precisions.max()
        before, after = precisions[one][both], precisions[other][both]
        evidence.append(np.abs(sums[one][both] / before - sums[other][both] / after) / np.sqrt(1 / before + 1 / after))
    sigmas = np.concatenate(evidence)
    return not len(sigmas) or bool(sigmas.max() > 0.75 * _limit(sigmas))


def _limit(evidence: Array) -> float:
    """What the calibration gets wrong raises the evidence everywhere, and is no step."""
    return _SIGMAS * max(1.5 * float(np.median(evidence)), 1) if evidence.size else np.inf


def steps(
    grid: Grid,
    edges: Edges,
    rise: Array,
    log_depth: Array,
    precision: Array,
    visible: Array,
    focal: float,
    residuals: Residuals,
) -> Array:
    """(N,) the pixels to leave out because the depth steps there in a way that the normals do not show.

    They are a narrow band along each step, and the areas that it runs into where the depth is too noisy to follow it.
    `log_depth` is (N,) triangulated, `precision` its inverse variance, and `visible` the (K, N) poses behind it.

    Errors that do not average out must not pass for a step. A slightly wrong calibration biases each set of poses in
    its own way, so depths are compared within one set. A pixel on the border of a set may be cut by an edge, and is
    not asked. Only a step that no such error explains is found there. A true step leaves each pixel's own
    `residuals` at the noise, so one that is no higher than their pattern around it is an error of the display points.
    """
    held = grid.image(np.ones(len(precision), bool))
    border = np.zeros(grid.shape, bool)
    for pose in visible:
        border |= cv2.morphologyEx(grid.image(pose.view(np.uint8)), cv2.MORPH_GRADIENT, _CROSS, borderValue=(0,)) > 0
    precisions = grid.image(precision.astype(np.float32))
    alike = np.all([pose.take(edges.first) == pose.take(edges.second) for pose in visible], 0)
    asked = precision * ~grid.values(border)

    def one_direction(axis: int) -> tuple[Array, Array]:
        at, rows = edges.directions[axis], grid.transposed() if axis else grid
        starts = Grid(rows.origin, rows.shape, rows.place[edges.first[at]])
        images = (rows.image(log_depth), rows.image(asked), starts.image(rise[at]), starts.image(alike[at]))
        evidence, height = _step_evidence(_LEAST_STEP / focal, *images)
        return (cv2.transpose(evidence), cv2.transpose(height)) if axis else (evidence, height)

    # One after the other, since this is where a measurement needs the most memory.
    (across, height_across), (down, height_down) = map(one_direction, (0, 1))
    limit = _limit(np.concatenate([evidence[::5, ::5][precisions[::5, ::5] > 0] for evidence in (across, down)]))
    on_rows, on_columns = _ridge(across, down, limit, 1), _ridge(down, across, limit, 0)
    if (ridges := on_rows | on_columns).any():
        sigmas = np.maximum(height_across * on_rows, height_down * on_columns) * np.sqrt(precisions)
        true = (sigmas >= _HIDDEN_SHARE * _local_pattern(grid, ridges, residuals)) & ~_low_and_short(ridges, sigmas)
        on_rows, on_columns = on_rows & true, on_columns & true
    apart = edges.kept(~alike)
    gap = np.abs(log_depth[apart.second] - log_depth[apart.first] - rise[~alike])
    sheer = _beyond_noise((gap - _LEAST_BORDER_STEP / focal).clip(0), precision[apart.first], precision[apart.second])
    band = on_rows | on_columns
    band.flat[grid.place[apart.first[sheer]]] = True
    if not band.any():
        return np.zeros(len(precision), bool)
    height = np.median(np.r_[height_across[on_rows], height_down[on_columns], gap[sheer]])
    band = ndimage.binary_dilation(band, np.ones((3, 3)))
    blind, _ = ndimage.label(held & (precisions * height**2 < _FOLLOWED**2))
    touched = np.unique(blind[ndimage.maximum_filter(band, WINDOW)])
    return grid.values(band | np.isin(blind, touched[touched > 0]))


def _low_and_short(ridges: Array, sigmas: Array) -> Array:
    """(H, W) the clusters of `ridges`, with heights of (H, W) `sigmas`, that a ripple leaves where it aliases."""
    label = ndimage.label(ndimage.maximum_filter(ridges, WINDOW))[0]
    lengths, tall = (np.bincount(label[ridges], weights) for weights in (None, sigmas[ridges] > _RIPPLE_SIGMAS))
    return np.isin(label, np.flatnonzero((lengths < _RIPPLE_LENGTH) & (tall == 0)))


def _local_pattern(grid: Grid, where: Array, residuals: Residuals) -> Array:
    """(H, W) in one pixel's sigmas: the largest mean residual of a window near each place that is (H, W) `where`."""
    index = np.flatnonzero(grid.values(ndimage.maximum_filter(where, 3 * WINDOW)))
    near = Grid(grid.origin, grid.shape, grid.place[index])

    def sums(values: Array) -> Array:
        return cv2.boxFilter(near.image(values.astype(np.float32)), -1, (WINDOW, WINDOW), normalize=False, borderType=0)

    counts = np.maximum(sums(np.ones(len(index))), 1)
    squares = sum(np.square(sums(row.clip(-_CUT_PIXEL, _CUT_PIXEL))) for row in residuals(index))
    return ndimage.maximum_filter(np.sqrt(np.maximum(squares - _CHANCE_CHI2 * counts, 0)) / counts, 2 * WINDOW)


def _step_evidence(least: float, log_depth: Array, precision: Array, rise: Array, joined: Array) -> tuple[Array, Array]:
    """(H, W) sigmas and heights of a step between each pixel and the next in its row. All inputs are (H, W).

    Along a row the normals give the depth far better than triangulation does, but for a constant. A step is a
    change of that constant. Windows end where the row is not `joined`. However many pixels agree, a step counts only
    as far as it exceeds what their errors may share, and the height `least`.
    """
    images = np.zeros((3, *log_depth.shape), np.float32)
    _row_steps(
        log_depth, precision, rise, joined, *log_depth.shape, WINDOW, np.empty(2 * log_depth.shape[1] + 2), *images
    )
    sums, totals, pixels = (cv2.sepFilter2D(x, -1, np.ones(1), np.ones(WINDOW), x, borderType=0) for x in images)
    totals = np.maximum(totals, 1e-6 * totals.max() + 1e-30)
    height = np.abs(sums) / totals
    return height / np.sqrt((1 + pixels * (_SHARED_NOISE / _SIGMAS) ** 2) / totals + (least / _SIGMAS) ** 2), height


def _ridge(evidence: Array, crosswise: Array, limit: float, axis: int) -> Array:
    """(H, W) where `evidence` passes `limit`, and is within the noise of its peak along `axis`."""
    peak = cv2.dilate(evidence, np.ones((1, 2 * WINDOW + 1) if axis else (2 * WINDOW + 1, 1), np.uint8))
    return (evidence > limit) & (evidence > peak - _RIDGE_SIGMAS) & (evidence > _CROSSWISE * crosswise)
