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
from mirror_recon.surface.edges import Edges, rise_weights, rises
from mirror_recon.surface.integration import Integration
from mirror_recon.surface.ledger import Ledger
from mirror_recon.surface.multigrid import components
from mirror_recon.surface.triangulation import VAGUEST_DEPTH, Rays

_SMALLEST_PIECE = 40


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
    """

    kept: Array
    rays: Rays
    outline: Array
    piece: Array
    rise_weight: Array
    integration: Integration
    stepped: bool


@dataclass(frozen=True, eq=False)
class _Field:
    """N pixels with the edges between them that no crease cuts.

    `level` is the triangulated log depth, and `mass` its inverse variance. `guess` is a first smooth depth, `checked`
    tells the pixels whose views can show a wrong one, and the rest is as in `Fused`.
    """

    rays: Rays
    edges: Edges
    kept: Array
    pixels: Array
    level: Array
    mass: Array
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
    anchor: tuple[int, float] | None,
    ledger: Ledger,
    progress: Progress,
) -> Fused | None:
    """The surface over (N, 2) whole pixels, or None if no piece of it has a known depth.

    `noise` scales the sigmas behind the weights of `rays`, and `bias` is their `depth_bias`. `anchor` is a pixel's
    index and its depth.
    """
    field, stepped = _field(pixels, rays, noise, bias, focal, anchor, ledger), False
    while field and (found := _trusted_pieces(field, Status.NO_ANCHOR if anchor else Status.TOO_FEW_POSES)):
        progress("measuring", 0.4)
        field, piece = found
        work = Integration(field.pixels, field.rays, field.edges, field.rise_weight, field.level, field.mass)
        depth, grid = work.outline(field.guess), Grid.of(field.pixels)
        residual = field.level - np.log(depth)
        if not (stepped or anchor) and breaks.may_step(grid, residual, field.mass):
            rise = rises(field.rays.rays, field.rays.normals(field.guess), field.edges.first, field.edges.second)
            band = breaks.steps(grid, field.edges, rise, field.level, field.mass)
            if stepped := bool(band.any()):
                field = field.without(band, Status.AT_STEP)
                continue
        if (false := _false_pieces(piece, residual, field.mass)).any():
            field = field.without(false, Status.UNSUPPORTED)
            continue
        return Fused(field.kept, field.rays, depth, piece, field.rise_weight, work, stepped)
    return None


def _field(
    pixels: Array, rays: Rays, noise: float, bias: float, focal: float, anchor: tuple[int, float] | None, ledger: Ledger
) -> _Field | None:
    """The pixels that see the display, less those that contradict their neighbours or are barely joined to them."""
    kept = np.flatnonzero(rays.views > 0)
    if len(kept) < len(pixels):
        pixels, rays = pixels.take(kept, 0), rays.select(kept)
    level, mass = _levels(rays, noise, bias)
    if anchor:
        level[kept == anchor[0]], mass[kept == anchor[0]] = np.log(anchor[1]), 1e18
    if not mass.any():
        return None
    grid = Grid.of(pixels)
    smooth, leeway = _local_means(grid, level, mass), 4 / np.sqrt(mass + 1e-30)
    # At the edge of a nearer piece the mean is off, and the pixel's own depth knows better.
    nearest = np.clip(smooth, level - leeway, level + leeway)
    guess = np.exp(nearest)
    normals, slope_weight = rays.normals(guess), rays.slope_weight(guess) / noise**2
    edges = Edges(*grid.neighbours())
    checked = (mass > 0) & (rays.views >= min(rays.views.max(), 3))
    cut = breaks.creases(grid, edges, normals, 1 / slope_weight)
    # An anchor checks nothing, and a speck beside it would wall it in.
    loose = False if anchor else breaks.behind_creases(grid, edges, cut, checked)
    edges = edges.kept(~cut)
    lone = breaks.lone_depths(edges, rays.rays, normals, level, mass, nearest != smooth)
    weight = rise_weights(rays.rays, normals, slope_weight, focal)
    field = _Field(rays, edges, kept, pixels, level, mass, guess, weight, checked, ledger)
    return field.without(lone | loose, Status.UNSUPPORTED)


def _levels(rays: Rays, noise: float, bias: float) -> tuple[Array, Array]:
    """(N,) triangulated log depths and their inverse variances, which are zero where the depth is hardly known."""
    least = VAGUEST_DEPTH**-2
    mass = rays.depth_weight * (rays.depth / noise) ** 2
    np.copyto(mass, 0, where=~(mass >= least))
    return np.log(np.where(mass > 0, rays.depth, 1)) - bias / np.maximum(mass, least), mass


def _local_means(grid: Grid, level: Array, mass: Array) -> Array:
    """(N,) smooth log depths, carried on into the areas without a depth."""
    size = grid.shape[1] // 8 + 1, grid.shape[0] // 8 + 1
    weights, sums = (cv2.resize(grid.image(x), size, interpolation=cv2.INTER_AREA) for x in (mass, mass * level))
    # OpenCV's weights are floats of single precision, so take the mean out first.
    mean = sums.sum() / weights.sum()
    return grid.values(cv2.resize(_filled(sums - mean * weights, weights), grid.shape[::-1])) + mean


def _filled(sums: Array, weights: Array) -> Array:
    """The image sums / weights, with its gaps filled from ever coarser copies."""
    if weights.all():
        return sums / weights
    coarse = _filled(cv2.pyrDown(sums), cv2.pyrDown(weights))
    return np.where(weights > 0, sums / np.maximum(weights, 1e-300), cv2.resize(coarse, sums.shape[::-1]))


def _trusted_pieces(field: _Field, unchecked: Status) -> tuple[_Field, Array] | None:
    """The pixels on pieces with a trusted depth, and their labels by size. None if there are none.

    A piece needs a fair share of checked pixels. Two views alone can agree on a wrong depth.
    """
    if not field.checked.any():
        return None
    label = components(len(field.mass), field.edges.first, field.edges.second).astype(np.intp)
    sizes = np.bincount(label)
    votes = np.bincount(label[field.checked], minlength=len(sizes))
    large = sizes >= min(_SMALLEST_PIECE, sizes.max())
    trusted = large & (votes >= min(_SMALLEST_PIECE, votes.max()))
    keep = trusted.take(label)
    if not keep.any():
        return None
    field.ledger.drop(field.kept[(large & ~trusted).take(label)], unchecked)
    by_size = np.argsort(np.argsort(-sizes * trusted)).astype(np.int32)
    return field.without(~keep, Status.UNSUPPORTED), by_size.take(label[keep])


def _false_pieces(piece: Array, residual: Array, mass: Array) -> Array:
    """(N,) whether a pixel's piece has depths that contradict its normals far more than those of the largest do.

    Light that was reflected twice can meet the pixels' rays by chance, but its depths and normals are no one surface.
    """
    if not piece.any():
        return np.zeros(len(piece), bool)
    known = mass > 0
    label, square = piece[known], (mass * residual**2)[known]
    odd = square > 9 * max(2 * np.median(square[label == 0]), 1)
    counts = np.bincount(label)
    return (np.bincount(label[odd], minlength=len(counts)) > 0.3 * counts)[piece]
