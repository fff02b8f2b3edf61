"""Fuse noisy depths with precise normals into one surface per unbroken piece."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.grid import Grid
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.progress import Progress
from mirror_recon.surface import breaks
from mirror_recon.surface.anchors import Anchors
from mirror_recon.surface.edges import Edges, rise_weights, rises
from mirror_recon.surface.integration import Integration
from mirror_recon.surface.ledger import Ledger
from mirror_recon.surface.multigrid import components
from mirror_recon.surface.triangulation import VAGUEST_DEPTH, Rays

_SMALLEST_PIECE = 40
"""Pixels. Fewer can fit together by chance."""
_ANCHOR_SHARE = 1e-4
"""An anchor's weight against that of one edge. It places its piece, and cannot dent it if another one disagrees."""
_GUESS_CELL = 8
"""Pixels a side that the first depths are averaged over, so that their noise does not reach the normals."""
_GUESS_SIGMAS = 4.0
"""How far a first depth may lie from the pixel's own."""
_STEP_ROUNDS = 6
"""A high step hides a lower one beside it until it is cut."""
_LEDGE_SIGMAS = 4.5
"""By which a pixel's own depth may contradict a stepped surface. Noise passes it in 7 of a million."""
_PULL = 0.1
"""Of the worst contradiction in a piece. Lesser ones may be its doing, and wait for the next round."""
_LEAST_LEFT = 0.5
"""Of a piece. True steps take only narrow bands from it."""
_FALSE_SIGMAS, _FALSE_SHARE = 3.0, 0.3
"""A piece is false if this share of its depths lie so far from its surface. Of a true one, 0.3 % do."""


@dataclass(frozen=True, eq=False)
class Fused:
    """The M pixels that could be measured.

    Attributes:
        kept: (M,) their indices among all pixels.
        rays: Their own measurements.
        outline: (M,) nearly right depths in metres, for `integration` to refine.
        piece: (M,) labels, 0 for the largest.
        rise_weight: (M,) inverse variance of the log depth's change over one pixel.
        integration: The equations for the log depth.
        stepped: Whether pixels were left out along a step.
        steps_left: Whether the search for steps ended while it still found some.
    """

    kept: Array
    rays: Rays
    outline: Array
    piece: Array
    rise_weight: Array
    integration: Integration
    stepped: bool
    steps_left: bool


@dataclass(frozen=True, eq=False)
class _Field:
    """N pixels with the edges between them that no crease cuts.

    `log_depth` is triangulated, and `precision` is its inverse variance. `guess` is a first smooth depth, `checked`
    tells the pixels whose views can show a wrong one, and the rest is as in `Fused`. Losses go into `ledger`.
    """

    rays: Rays
    edges: Edges
    kept: Array
    pixels: Array
    log_depth: Array
    precision: Array
    guess: Array
    rise_weight: Array
    checked: Array
    ledger: Ledger

    def without(self, lost: Array, reason: Status) -> _Field:
        if not lost.any():
            return self
        self.ledger.drop(self.kept[lost], reason)
        keep = ~lost
        index = np.flatnonzero(keep)
        arrays: dict[str, Any] = {name: x.take(index, 0) for name, x in vars(self).items() if isinstance(x, np.ndarray)}
        return replace(self, rays=self.rays.select(index), edges=self.edges.among(keep), **arrays)


def fuse(
    pixels: Array,
    rays: Rays,
    noise: float,
    bias: float,
    focal: float,
    residuals: breaks.Residuals,
    anchors: Anchors | None,
    ledger: Ledger,
    progress: Progress,
) -> Fused | None:
    """The surface over (N, 2) whole pixels, or None if no piece of it has a known depth.

    `noise` scales the sigmas behind the weights of `rays`, and `bias` is their `depth_bias`.
    """
    field, rounds = _field(pixels, rays, noise, bias, focal, anchors, ledger), 0
    while field and (found := _trusted_pieces(field, anchored=bool(anchors))):
        progress("measuring", 0.4)
        field, piece = found
        if not rounds:
            whole = field.kept, piece
        work = Integration(field.pixels, field.rays, field.edges, field.rise_weight, field.log_depth, field.precision)
        depth = work.outline(field.guess)
        residual = field.log_depth - np.log(depth)
        band = None if anchors else _at_steps(field, piece, residual, focal, rounds, residuals)
        steps_left = band is not None and bool(band.any())
        if band is not None and steps_left and rounds < _STEP_ROUNDS:
            field, rounds = field.without(band, Status.AT_STEP), rounds + 1
            continue
        if not anchors:
            false = _false_pieces(piece, residual, field.precision) | _remnants(field.kept, *whole)
            if false.any():
                field = field.without(false, Status.UNSUPPORTED)
                continue
        return Fused(field.kept, field.rays, depth, piece, field.rise_weight, work, rounds > 0, steps_left)
    return None


def _at_steps(
    field: _Field, piece: Array, residual: Array, focal: float, rounds: int, residuals: breaks.Residuals
) -> Array:
    """(N,) the pixels along steps. If earlier `rounds` found some, then also those on ledges too narrow to show one."""
    grid = Grid.of(field.pixels)
    if breaks.may_step(grid, residual, field.precision):
        rise = rises(field.rays.rays, field.rays.normals(field.guess), field.edges.first, field.edges.second)
        visible = field.ledger.visible[:, field.kept]
        band = breaks.steps(
            grid,
            field.edges,
            rise,
            field.log_depth,
            field.precision,
            visible,
            focal,
            lambda at: residuals(field.kept[at]),
        )
        if band.any():
            return band
    if not rounds:
        return np.zeros(len(residual), bool)
    square, worst = field.precision * residual**2, np.zeros(piece.max() + 1)
    np.maximum.at(worst, piece, square)
    limit = _LEDGE_SIGMAS**2 * _inflation(square[field.precision > 0])
    return square > np.maximum(limit, _PULL**2 * worst)[piece]


def _inflation(squares: Array) -> float:
    """How many times their stated variance the residuals behind these squared sigmas have, 1 or more."""
    return max(2 * float(np.median(squares)), 1)


def _field(
    pixels: Array, rays: Rays, noise: float, bias: float, focal: float, anchors: Anchors | None, ledger: Ledger
) -> _Field | None:
    """The pixels that see the display, less those that contradict their neighbours or are barely joined to them."""
    kept = np.flatnonzero(rays.views > 0)
    if len(kept) < len(pixels):
        pixels, rays = pixels.take(kept, 0), rays.select(kept)
    log_depth, precision = _log_depths(rays, noise, bias)
    if anchors:
        at = np.searchsorted(kept, anchors.index)
        log_depth[at], precision[at] = np.log(anchors.depth), 1  # weighed below, once the normals are known
    if not precision.any():
        return None
    grid = Grid.of(pixels)
    smooth, leeway = _local_means(grid, log_depth, precision), _GUESS_SIGMAS / np.sqrt(precision + 1e-30)
    # At the edge of a nearer piece the mean is off, and the pixel's own depth knows better.
    nearest = np.clip(smooth, log_depth - leeway, log_depth + leeway)
    guess = np.exp(nearest)
    normals, slope_weight = rays.normals(guess), rays.slope_weight(guess) / noise**2
    edges = Edges(*grid.neighbours())
    checked = (precision > 0) & (rays.views >= min(rays.views.max(), 3))
    cut = breaks.creases(grid, edges, normals, 1 / slope_weight)
    # An anchor checks nothing, and a speck beside it would wall it in.
    loose = False if anchors else breaks.behind_creases(grid, edges, cut, checked)
    edges = edges.kept(~cut)
    lone = breaks.lone_depths(edges, rays.rays, normals, log_depth, precision, nearest != smooth)
    weight = rise_weights(rays.rays, normals, slope_weight, focal)
    if anchors:
        precision *= _ANCHOR_SHARE * np.median(weight)
    field = _Field(rays, edges, kept, pixels, log_depth, precision, guess, weight, checked, ledger)
    return field.without(lone | loose, Status.UNSUPPORTED)


def _log_depths(rays: Rays, noise: float, bias: float) -> tuple[Array, Array]:
    """(N,) triangulated log depths and their inverse variances, which are zero where the depth is hardly known."""
    least = VAGUEST_DEPTH**-2
    precision = rays.depth_weight * (rays.depth / noise) ** 2
    np.copyto(precision, 0, where=~(precision >= least))
    return np.log(np.where(precision > 0, rays.depth, 1)) - bias / np.maximum(precision, least), precision


def _local_means(grid: Grid, log_depth: Array, precision: Array) -> Array:
    """(N,) smooth log depths, carried on into the areas without a depth."""
    size = grid.shape[1] // _GUESS_CELL + 1, grid.shape[0] // _GUESS_CELL + 1
    weights, sums = (
        cv2.resize(grid.image(x), size, interpolation=cv2.INTER_AREA) for x in (precision, precision * log_depth)
    )
    # OpenCV's weights are floats of single precision, so take the mean out first.
    mean = sums.sum() / weights.sum()
    return grid.values(cv2.resize(_filled(sums - mean * weights, weights), grid.shape[::-1])) + mean


def _filled(sums: Array, weights: Array) -> Array:
    """The image sums / weights, with its gaps filled from ever coarser copies."""
    if weights.all():
        return sums / weights
    coarse = _filled(cv2.pyrDown(sums), cv2.pyrDown(weights))
    return np.where(weights > 0, sums / np.maximum(weights, 1e-300), cv2.resize(coarse, sums.shape[::-1]))


def _trusted_pieces(field: _Field, *, anchored: bool) -> tuple[_Field, Array] | None:
    """The pixels on pieces with a trusted depth, and their labels by size. None if there are none.

    A piece needs an anchor, or else a fair share of checked pixels. Two views alone can agree on a wrong depth.
    """
    if not field.checked.any():
        return None
    label = components(len(field.precision), field.edges.first, field.edges.second).astype(np.intp)
    sizes = np.bincount(label)
    votes = np.bincount(label[field.checked], minlength=len(sizes))
    large = sizes >= min(_SMALLEST_PIECE, sizes.max())
    trusted = large & (votes >= (1 if anchored else min(_SMALLEST_PIECE, votes.max())))
    keep = trusted.take(label)
    if not keep.any():
        return None
    field.ledger.drop(
        field.kept[(large & ~trusted).take(label)], Status.NO_ANCHOR if anchored else Status.TOO_FEW_POSES
    )
    by_size = np.argsort(np.argsort(-sizes * trusted)).astype(np.int32)
    return field.without(~keep, Status.UNSUPPORTED), by_size.take(label[keep])


def _remnants(kept: Array, before: Array, piece: Array) -> Array:
    """(N,) whether a `kept` pixel lay on a lesser piece, as the pixels `before` had them, that steps have mostly taken.

    Cutting away all that contradicts a false piece leaves a strip that agrees with it.
    """
    if len(kept) == len(before):
        return np.zeros(len(kept), bool)
    origin, sizes = piece[np.searchsorted(before, kept)], np.bincount(piece)
    return (origin > 0) & (np.bincount(origin, minlength=len(sizes)) < _LEAST_LEFT * sizes)[origin]


def _false_pieces(piece: Array, residual: Array, precision: Array) -> Array:
    """(N,) whether a pixel's piece has depths that contradict its normals far more than those of the largest do.

    Light that was reflected twice can meet the pixels' rays by chance, but its depths and normals are no one surface.
    """
    if not piece.any():
        return np.zeros(len(piece), bool)
    known = precision > 0
    label, square = piece[known], (precision * residual**2)[known]
    odd = square > _FALSE_SIGMAS**2 * _inflation(square[label == 0])
    counts = np.bincount(label)
    return (np.bincount(label[odd], minlength=len(counts)) > _FALSE_SHARE * counts)[piece]
