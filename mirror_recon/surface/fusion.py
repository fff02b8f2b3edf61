"""Fuse noisy depths with precise normals into one surface per unbroken piece."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from mirror_recon.arrays import Array, rms
from mirror_recon.geometry.grid import Grid
from mirror_recon.progress import Progress
from mirror_recon.surface import breaks
from mirror_recon.surface.edges import Edges, rise_weights, rises
from mirror_recon.surface.multigrid import Multigrid, Network, components
from mirror_recon.surface.triangulation import Rays

_SMALLEST_PIECE = 40


@dataclass(frozen=True, eq=False)
class Fused:
    """The M pixels that could be measured.

    Attributes:
        kept: (M,) their indices among all pixels.
        rays: Their own measurements.
        depth: (M,) metres.
        piece: (M,) labels, 0 for the largest.
        rise_weight: (M,) inverse variance of the log depth's change over one pixel.
        solver: The equations that gave the log depth.
        stepped: Whether pixels were left out along a step.
    """

    kept: Array
    rays: Rays
    depth: Array
    piece: Array
    rise_weight: Array
    solver: Multigrid
    stepped: bool


def fuse(
    pixels: Array, rays: Rays, noise: float, focal: float, anchor: tuple[int, float] | None, progress: Progress
) -> Fused | None:
    """The surface over (N, 2) whole pixels, or None if no piece of it has a known depth.

    `noise` scales the sigmas behind the weights of `rays`. `anchor` is a pixel's index and its depth.
    """
    kept = np.flatnonzero(rays.views > 0)
    most_views = min(int(rays.views.max()), 3)
    pixels, rays = _select(pixels, rays, kept)
    grid = Grid.of(pixels)
    level, mass = _levels(rays, noise)
    if anchor:
        level[kept == anchor[0]], mass[kept == anchor[0]] = np.log(anchor[1]), 1e18
    if not mass.any():
        return None
    guess = _first_guess(grid, level, mass)
    depth = np.exp(guess)
    normals, slope_weight = rays.normals(depth), rays.slope_weight(depth) / noise**2
    edges = Edges(*grid.neighbours())
    edges = edges.kept(~breaks.creases(grid, edges, normals, 1 / slope_weight))
    rise = rises(rays.rays, normals, edges.first, edges.second)
    lone = breaks.lone_depths(edges, rise, level, mass)
    mass[lone] = 0
    band = breaks.steps(grid, edges, rise, level, mass)
    progress("measuring", 0.4)
    keep, piece = _pieces(edges, ~(lone | band), (mass > 0) & (rays.views >= most_views))
    if not keep.any():
        return None
    weight = rise_weights(rays.rays, normals, slope_weight, focal)
    del normals, slope_weight, rise, grid
    if not keep.all():
        pixels, rays = _select(pixels, rays, np.flatnonzero(keep))
        edges, kept, depth, guess, level, mass, weight = (
            edges.among(keep),
            *(x[keep] for x in (kept, depth, guess, level, mass, weight)),
        )
    variance = 1 / weight
    network = Network(edges.first, edges.second, 2 / (variance[edges.first] + variance[edges.second]), mass)
    solver = Multigrid(network, pixels)
    depth = _integrate(solver, network, rays, depth, level - guess, float(np.mean(variance)) ** 0.5, progress)
    return Fused(kept, rays, depth, piece, weight, solver, bool(band.any()))


def _select(pixels: Array, rays: Rays, index: Array) -> tuple[Array, Rays]:
    return (pixels, rays) if len(index) == len(pixels) else (pixels[index], rays.select(index))


def _levels(rays: Rays, noise: float) -> tuple[Array, Array]:
    """(N,) triangulated log depths and their inverse variances. Both are zero where the depth is hardly known."""
    mass = np.nan_to_num(rays.depth_weight * (rays.depth / noise) ** 2)
    mass[mass < 0.1**-2] = 0
    return np.log(np.where(mass > 0, rays.depth, 1)), mass


def _first_guess(grid: Grid, level: Array, mass: Array) -> Array:
    """(N,) log depths: local means, carried on into the areas without a depth."""
    row, column = np.divmod(grid.place, grid.shape[1])
    shape = (grid.shape[0] // 8 + 1, grid.shape[1] // 8 + 1)
    cell = row // 8 * shape[1] + column // 8
    weights, sums = (np.bincount(cell, x, shape[0] * shape[1]).reshape(shape) for x in (mass, mass * level))
    smooth = cv2.resize(_filled(sums, weights), (8 * shape[1], 8 * shape[0]))[row, column]
    # At the edge of a nearer piece the mean is off, and the pixel's own depth knows better.
    leeway = 4 / np.sqrt(mass + 1e-30)
    return np.clip(smooth, level - leeway, level + leeway)


def _filled(sums: Array, weights: Array) -> Array:
    """The image sums / weights, with its gaps filled from ever coarser copies."""
    if weights.all():
        return sums / weights
    coarse = _filled(cv2.pyrDown(sums), cv2.pyrDown(weights))
    return np.where(weights > 0, sums / np.maximum(weights, 1e-300), cv2.resize(coarse, sums.shape[::-1]))


def _pieces(edges: Edges, usable: Array, checked: Array) -> tuple[Array, Array]:
    """(N,) whether a usable pixel lies on a piece with a trusted depth, and those pixels' labels by size.

    A piece needs a fair share of `checked` pixels. Two views alone can agree on a wrong depth.
    """
    inside = usable[edges.first] & usable[edges.second]
    label = components(len(usable), edges.first[inside], edges.second[inside])
    sizes, votes = np.bincount(label, usable), np.bincount(label, checked & usable)
    trusted = (sizes >= min(_SMALLEST_PIECE, sizes.max())) & (votes >= max(min(_SMALLEST_PIECE, votes.max()), 1))
    keep = usable & trusted[label]
    return keep, np.argsort(np.argsort(-sizes * trusted)).astype(np.int32)[label[keep]]


def _integrate(
    solver: Multigrid, network: Network, rays: Rays, depth: Array, pull: Array, precision: float, progress: Progress
) -> Array:
    """(N,) depths, from first guesses whose logarithms lie below the triangulated ones by `pull`.

    The normals depend on the depth, so they are renewed until the log depth stops moving by more than `precision`.
    """
    for number in range(40):
        progress("measuring", 0.9 - 0.4 * 0.7**number)
        rise = rises(rays.rays * depth, rays.normals(depth), network.first, network.second)
        change = solver.solve(network.pull(rise, pull), 3)
        pull -= change
        depth = depth * (np.exp(change) if np.abs(change).max() > 1e-3 else 1 + change * (1 + change / 2))
        # What is left is some twenty times less than the last change.
        if rms(change) < 4 * precision + 1e-9:
            break
    return depth
