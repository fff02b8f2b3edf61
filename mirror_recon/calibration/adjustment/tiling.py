"""Cover the samples with the largest tiles that the surface's smoothness allows."""

from __future__ import annotations

from collections.abc import Sequence
from functools import lru_cache, partial

import numpy as np
from numpy.polynomial import legendre

from mirror_recon.arrays import Array, blocks, in_parallel
from mirror_recon.calibration.adjustment.patches import Patches, PatchFit
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.rig.model import Calibration

TILES = ((64, 16), (32, 12), (16, 8), (8, 6), (4, 4))
"""Samples along a tile's side, and the highest degree of its polynomial. A tile that fits badly tries the next size."""
_ROUGH_TILE = (8, 6)  # ties the normals to the depths, and fits most parts untested
_ROUGH_LIMIT = 8.0  # times the median tile's chi^2: such a tile lies across an edge
_LEAST_FILL = 0.12  # of a tile. Fewer samples fit into a quarter of it
_MOST_MISFIT = 1.25  # chi^2 per degree of freedom: the noise is known to about a tenth
_TOP_DEGREE_CHI2 = 81  # nine sigma in the highest degree: the series has not converged
_LOWEST_DEGREE = 8  # that large tiles are lowered to; each degree in use costs a pass of its own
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
    basis = _polynomials(side, degree, samples.pitch)
    return _grouped(samples, members[(members >= 0).sum(1) >= max(_LEAST_FILL * side**2, 0.8 * basis.shape[2])], basis)


def misfits(patches: Sequence[Patches], rig: Calibration) -> list[Array]:
    """For each of `patches`, the (T,) sums of squared residuals in sigmas."""
    # A huge scale keeps the loss quadratic.
    return in_parallel(lambda some: PatchFit(some, rig, 1e4).equations().chi2 * 1e8, patches)


def rough_cover(samples: Samples, chosen: Array, rig: Calibration) -> list[Patches]:
    """Tiles of one size, less those that fit far worse than most. For a rig that is still far from right."""
    patches = [] if samples.cells is None else tiles(samples, chosen, *_ROUGH_TILE)
    if not patches:
        return single_samples(samples, chosen)
    ratios = [chi2 / some.degrees_of_freedom for some, chi2 in zip(patches, misfits(patches, rig), strict=True)]
    limit = _ROUGH_LIMIT * np.median(np.concatenate(ratios))
    members = np.concatenate([some.members[ratio <= limit] for some, ratio in zip(patches, ratios, strict=True)])
    return _grouped(samples, members, patches[0].basis) + single_samples(samples, np.setdiff1d(chosen, members))


def cover(samples: Samples, chosen: Array, rig: Calibration, scale: float) -> list[Patches]:
    """Tiles wherever a polynomial fits to the noise, `scale` times the sigmas, and single samples elsewhere."""
    patches: list[Patches] = []
    for side, degree in TILES:
        tried = tiles(samples, chosen, side, degree)
        if tried:
            needed = np.concatenate(in_parallel(partial(_degrees, rig=rig, scale=scale, most=degree), tried))
            members = np.concatenate([some.members for some in tried])
            for own in np.unique(needed[needed > 0]).tolist():
                patches += _grouped(samples, members[needed == own], _polynomials(side, own, samples.pitch))
            chosen = np.setdiff1d(chosen, members[needed > 0])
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


def _grouped(samples: Samples, members: Array, basis: Array) -> list[Patches]:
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
        patches.append(Patches(seen, held[rows], poses, basis, members[rows]))
    return patches


@lru_cache(maxsize=16)
def _polynomials(side: int, degree: int, pitch: int) -> Array:
    """(side^2, 3, c) values and slopes per pixel of the Legendre products up to `degree`, the highest last."""
    places = np.linspace(-1, 1, side)
    values = legendre.legvander(places, degree)
    slopes = legendre.legval(places, legendre.legder(np.eye(degree + 1))).T * 2 / ((side - 1) * pitch)
    down, across = np.array([(i, total - i) for total in range(degree + 1) for i in range(total + 1)]).T
    factors = (values, values), (values, slopes), (slopes, values)
    return np.stack(
        [(rows[:, None, down] * columns[None, :, across]).reshape(side**2, -1) for rows, columns in factors], 1
    )
