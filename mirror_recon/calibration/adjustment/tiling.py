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
from mirror_recon.robust.scale import outlier_limit, robust_scale

TILES = ((64, 16), (32, 12), (16, 8), (8, 6), (4, 4))
"""Samples along a tile's side, and the highest degree of its polynomial. A tile that fits badly tries the next size."""
_BLOCK = 4096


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
    return _grouped(samples, members[(members >= 0).sum(1) >= max(0.12 * side**2, 0.8 * basis.shape[2])], basis)


def misfits(patches: Sequence[Patches], rig: Calibration) -> list[Array]:
    """For each of `patches`, the (T,) sums of squared residuals in sigmas."""
    nothing = np.zeros(0, int)
    # A huge scale keeps the loss quadratic.
    return in_parallel(lambda some: PatchFit(some, rig, 1e4).equations(nothing, poses=False).chi2 * 1e8, patches)


def consistent(samples: Samples, rig: Calibration) -> tuple[Array, float]:
    """Indices of the samples whose own light path fits `rig`, and the factor by which the sigmas are too small."""
    excess, scale = excesses(samples, rig)
    return np.flatnonzero(excess < 1), scale


def excesses(samples: Samples, rig: Calibration) -> tuple[Array, float]:
    """(N,) the chi^2 of each sample's own light path over its limit, and the factor as `consistent` gives it."""
    patches = single_samples(samples, np.arange(len(samples.seen.pixels)))
    chi2, freedom = np.concatenate(misfits(patches, rig)), np.concatenate([some.freedom for some in patches])
    scale = max(robust_scale(chi2, freedom), 1e-3)
    excess = np.nan_to_num(chi2 / (outlier_limit(chi2 / scale**2, freedom) * scale**2), nan=np.inf)
    return excess[np.argsort(np.concatenate([some.members[:, 0] for some in patches]))], scale


def rough_cover(samples: Samples, chosen: Array, rig: Calibration) -> list[Patches]:
    """Tiles of one size, less those that fit far worse than most. For a rig that is still far from right."""
    patches = tiles(samples, chosen, 8, 6)
    if not patches:
        return single_samples(samples, chosen)
    ratios = [chi2 / some.freedom for some, chi2 in zip(patches, misfits(patches, rig), strict=True)]
    limit = 8 * np.median(np.concatenate(ratios))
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
    fit, freedom = PatchFit(patches, rig, scale), patches.freedom
    chi2, worth = fit.equations(np.zeros(0, int), poses=False).chi2, fit.worth()
    smooth = (chi2 < 1.25 * freedom + 4 * np.sqrt(2 * freedom)) & (worth[:, -most - 1] < most + 81)
    degrees, idle = np.full(len(smooth), most), smooth
    for lower in range(most - 1, 7, -1):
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
