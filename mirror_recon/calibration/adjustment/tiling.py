"""Cover the samples with the largest tiles that the surface's smoothness allows."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import legendre
from scipy.special import chdtri

from mirror_recon.arrays import Array, blocks, in_parallel
from mirror_recon.calibration.adjustment.patches import Patches, PatchFit
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.geometry.grid import Grid
from mirror_recon.geometry.noise import scatter, typical_sigma
from mirror_recon.rig.model import Calibration

TILES = ((64, 16), (32, 12), (16, 8), (8, 6), (4, 4))
"""Samples along a tile's side, and the highest degree of its polynomial. A tile that fits badly tries the next size."""
_ROUGH_TILE = (8, 6)  # ties the normals to the depths, and fits most parts untested
_ROUGH_LIMIT = 8.0  # times the median tile's chi^2: such a tile lies across an edge
_LEAST_FILL = 0.12  # of a tile. Fewer samples fit into a quarter of it
_MOST_MISFIT = 1.25  # chi^2 per degree of freedom: the noise is known to about a tenth
_TOP_DEGREE_CHI2 = 81  # nine sigma in the highest degree: the series has not converged
_LOWEST_DEGREE = 8  # that large tiles are lowered to; each degree in use costs a pass of its own
_RIPPLE_TILE = (16, 8)  # follows a part's form, and little of its paint
_ROUGHNESSES = np.geomspace(1e-3, 3, 50)  # times the scatter between neighbouring samples. More is a misfit of the rig
_ROUGH = 1.5  # in variance: by this much the normals must scatter more than the noise has them
_ROUGHNESS_MARGIN = 1.2  # a larger tile follows less of the ripple
_BLOCK = 4096  # samples to a job, so that it stays in the cache


def single_samples(samples: Samples, chosen: Array) -> list[Patches]:
    """A patch for each of the samples with these indices."""
    return _grouped(samples, chosen[:, None], np.eye(3)[None])


def tiles(samples: Samples, chosen: Array, side: int, degree: int) -> list[Patches]:
    """The tiles that the samples with these indices fill well enough to test a polynomial."""
    assert samples.cells is not None
    # The largest tiles lie evenly about the middle of the samples, and the smaller ones divide them.
    low, high = samples.cells.min(0), samples.cells.max(0)
    tile, place = np.divmod(samples.cells[chosen] - low + (low - high - 1) % TILES[0][0] // 2, side)
    names, which = np.unique(tile[:, 1] * (1 << 20) + tile[:, 0], return_inverse=True)
    members = np.full((len(names), side * side), -1)
    members[which, place[:, 1] * side + place[:, 0]] = chosen
    filled = (members >= 0).sum(1) >= max(_LEAST_FILL * side**2, 0.8 * _terms(degree))
    if side**2 >= _BLOCK:
        return [some for own in members[filled] for some in _one_tile(samples, own[own >= 0], degree)]
    return _grouped(samples, members[filled], _square(side, degree, samples.pitch))


def _one_tile(samples: Samples, chosen: Array, degree: int) -> list[Patches]:
    """A tile that is a job by itself, and so needs no empty places."""
    assert samples.cells is not None
    cells = samples.cells[chosen] - samples.cells[chosen].min(0)
    return _grouped(samples, chosen[None], _polynomials(cells, degree, samples.pitch))


def misfits(patches: Sequence[Patches], rig: Calibration) -> list[Array]:
    """For each of `patches`, the (T,) sums of squared residuals in sigmas."""
    # A huge scale keeps the loss quadratic.
    return in_parallel(lambda some: PatchFit(some, rig, 1e4).equations().chi2 * 1e8, patches)


def rough_cover(samples: Samples, chosen: Array, rig: Calibration, scale: float) -> list[Patches]:
    """Tiles of one size, less those that fit far worse than most. For a rig that is still far from right."""
    patches = [] if samples.cells is None else tiles(samples, chosen, *_ROUGH_TILE)
    if not patches:
        return single_samples(samples, chosen)
    ripple = _roughness(samples, patches, rig, scale)
    ratios = [chi2 / some.degrees_of_freedom for some, chi2 in zip(patches, misfits(patches, rig), strict=True)]
    limit = _ROUGH_LIMIT * np.median(np.concatenate(ratios))
    members = np.concatenate([some.members[ratio <= limit] for some, ratio in zip(patches, ratios, strict=True)])
    kept = _grouped(samples, members, patches[0].basis, ripple)
    return kept + single_samples(samples, np.setdiff1d(chosen, members))


def _roughness(samples: Samples, patches: Sequence[Patches], rig: Calibration, scale: float) -> float:
    """`Patches.roughness`, from how far most normals scatter beyond the noise. Zero on a smooth part."""
    if not patches or samples.cells is None:
        return 0.0
    between = scatter(samples.seen, Grid.of(samples.cells))
    if between**2 < _ROUGH * scale**2:
        return 0.0
    tried = _ROUGHNESSES * between * typical_sigma(samples.seen)
    chi2 = np.concatenate(in_parallel(lambda some: PatchFit(some, rig, scale).departures(tried), patches), 1)
    left = 1 - sum(len(some.held) * some.basis.shape[2] for some in patches) / (2 * chi2.shape[1])
    excess = np.median(chi2, 1) / (chdtri(2, 0.5) * left)
    if excess[0] < _ROUGH or excess[-1] > 1:
        return 0.0
    return _ROUGHNESS_MARGIN * float(tried[np.argmax(excess <= 1)])


def cover(samples: Samples, chosen: Array, rig: Calibration, scale: float) -> list[Patches]:
    """Tiles wherever a polynomial fits to the noise, `scale` times the sigmas, and single samples elsewhere."""
    patches: list[Patches] = []
    ripple = _roughness(samples, tiles(samples, chosen, *_RIPPLE_TILE), rig, scale)
    for side, degree in TILES:
        tried = [replace(some, roughness=ripple) for some in tiles(samples, chosen, side, degree)]
        needed = in_parallel(partial(_degrees, rig=rig, scale=scale, most=degree), tried)
        for some, degrees in zip(tried, needed, strict=True):
            for own in np.unique(degrees[degrees > 0]).tolist():
                patches += _grouped(
                    samples, some.members[degrees == own], some.basis[..., : _terms(own)].copy(), ripple
                )
            chosen = np.setdiff1d(chosen, some.members[degrees > 0])
    return patches + single_samples(samples, chosen)


def _degrees(patches: Patches, rig: Calibration, scale: float, most: int) -> Array:
    """(T,) the degree that each tile needs, or 0 if it does not fit to the noise with a polynomial that has converged.

    A misfit far too small to show in chi^2 can still pull the rig, but it shows in the highest terms. Terms that are
    not needed cost accuracy, above all in a tile that bridges a gap, so only two degrees are kept in reserve.
    """
    fit, dof = PatchFit(patches, rig, scale), patches.degrees_of_freedom
    chi2, worth = fit.equations().chi2, fit.worth()
    smooth = (chi2 < _MOST_MISFIT * dof + 4 * np.sqrt(2 * dof)) & (worth[:, -most - 1] < most + _TOP_DEGREE_CHI2)
    degrees, idle = np.full(len(smooth), most), smooth
    for lower in range(most - 1, _LOWEST_DEGREE - 1, -1):
        first_idle = lower * (lower - 1) // 2
        count = worth.shape[1] - first_idle
        idle = idle & (worth[:, first_idle] < count + 3 * np.sqrt(2 * count))
        degrees[idle] = lower
    return degrees * smooth


def _grouped(samples: Samples, members: Array, basis: Array, roughness: float = 0.0) -> list[Patches]:
    """Patches of (T, n) sample indices, -1 for none, in blocks that see the same few poses."""
    held = members >= 0
    filled = np.where(held, members, members.max(1, keepdims=True, initial=0))
    visible = samples.seen.visible[:, filled].max(-1)
    order = np.lexsort(visible)
    patches = []
    for block in blocks(len(order), max(_BLOCK // members.shape[1], 1)):
        rows = order[block]
        poses = np.flatnonzero(visible[:, rows].any(1))
        seen = samples.seen.select(filled[rows].ravel()).at_poses(poses)
        patches.append(Patches(seen, held[rows], poses, basis, members[rows], roughness))
    return patches


def _terms(degree: int) -> int:
    return (degree + 1) * (degree + 2) // 2


@lru_cache(maxsize=16)
def _square(side: int, degree: int, pitch: int) -> Array:
    """`_polynomials` at all places of a tile, row by row."""
    return _polynomials(np.argwhere(np.ones((side, side)))[:, ::-1], degree, pitch)


def _polynomials(cells: Array, degree: int, pitch: int) -> Array:
    """(n, 3, c) values and slopes per pixel of the Legendre products up to `degree`, the highest last.

    `cells` holds (n, 2) columns and rows from zero.
    """
    down, across = np.array([(i, total - i) for total in range(degree + 1) for i in range(total + 1)]).T
    factors = []
    for index, orders in zip(cells.T, (across, down), strict=True):
        span = max(int(index.max()), 1)
        places = np.linspace(-1, 1, span + 1)
        slopes = legendre.legval(places, legendre.legder(np.eye(degree + 1))).T * 2 / (span * pitch)
        factors += [legendre.legvander(places, degree)[:, orders][index], slopes[:, orders][index]]
    columns, by_u, rows, by_v = factors
    return np.stack([rows * columns, rows * by_u, by_v * columns], 1)
