"""The height of a flaw of any shape: its slopes, less those that the surface around it leads one to expect."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from mirror_recon.arrays import Array, blocks, dot, norm, rms, unit
from mirror_recon.geometry.grid import Grid
from mirror_recon.inspection.defects.masks import grown
from mirror_recon.surface.multigrid import Network

REACH = 13
"""Cells: the radius of the window in which the surface around a flaw is fitted."""

_DEGREES = (1, 2, 4, 6)  # of the normals
_AS_GOOD = 1.5
_STIFFNESS = 1e-4  # against the higher terms, where an edge leaves them open
_Y, _X = np.mgrid[-REACH : REACH + 1, -REACH : REACH + 1] / (REACH + 0.5)
_WINDOW = np.hypot(_X, _Y) < 1
_RING = 2


@dataclass(frozen=True, eq=False)
class Profile:
    """H x W images of a flaw, zero outside it and where nothing was measured.

    Attributes:
        heights: In metres above the surface around it.
        slopes: Radians between its normals and that surface's.
        roughness: The RMS of those radians in the ring around it.
        doubt: The share by which the slopes change if that surface is fitted with another degree. Where the part's
            own form passes for a flaw, it is large.
    """

    heights: Array
    slopes: Array
    roughness: float
    doubt: float

    @classmethod
    def of(cls, points: Array, normals: Array, inside: Array, design: Array | None = None) -> Profile:
        """Within the (H, W) mask `inside` of (H, W, 3) images with NaN in their gaps.

        If the `design`'s normals account for more of the surface around it than a polynomial does, they are used.
        """
        known = np.isfinite(normals[..., 0])
        ring = grown(inside, _RING) & ~inside & known
        cells = (inside & known) | ring
        turns = np.zeros(normals.shape)
        if not (ring.any() and (inside & known).any()):
            return cls(turns[..., 0], turns[..., 0], np.inf, np.inf)
        field = normals if design is None else np.dstack([normals, np.nan_to_num(normals - design)])
        departures = field[cells] - _smooth(field, known & ~inside, cells)
        choices = [choice for degree in departures for choice in np.split(degree, field.shape[2] // 3, 1)]
        roughness = np.array([rms(norm(choice[ring[cells]])) for choice in choices])
        # The plainest that fits: a higher degree would carry the texture far across the flaw.
        best = int(np.argmax(roughness <= _AS_GOOD * roughness.min()))
        turns[cells] = choices[best]
        apart = field.shape[2] // 3
        rival = best + apart if best + apart < len(choices) else best - apart
        chosen, other = choices[best][inside[cells]], choices[rival][inside[cells]]
        doubt = abs(1 - float(np.vdot(chosen, other) / (np.vdot(chosen, chosen) + 1e-30)))
        heights = _integrated(points, normals, turns, cells, ring)
        return cls(heights * inside, norm(turns) * inside, roughness[best], doubt)

    @property
    def peak(self) -> float:
        """The height that is furthest from zero."""
        return float(self.heights.flat[np.abs(self.heights).argmax()])


@cache
def _terms() -> tuple[Array, Array, Array]:
    """For the window's M cells: (M, T) weighted terms, the (M, T T) weighted products, and the (T, T) stiffness."""
    x, y = _X[_WINDOW], _Y[_WINDOW]
    powers = [(i, total - i) for total in range(_DEGREES[-1] + 1) for i in range(total + 1)]
    terms = np.stack([x**i * y**j for i, j in powers], -1)
    weighted = terms * (1 - x * x - y * y)[:, None]
    stiffness = _STIFFNESS * np.diag([(1e-3, 1e-3, 1e-2, 1e-2, 1e-2, 1e-2, 1e-2)[i + j] for i, j in powers])
    return weighted, (weighted[:, :, None] * terms[:, None]).reshape(len(x), -1), stiffness


def _smooth(field: Array, support: Array, cells: Array) -> Array:
    """(degrees, N, C) at the `cells`: moving least squares through an (H, W, C) image where it has `support`."""
    weighted, products, stiffness = _terms()
    mean = field[support].mean(0)
    layers = np.dstack([support, np.where(support[..., None], field - mean, 0)])
    windows = sliding_window_view(np.pad(layers, ((REACH,) * 2, (REACH,) * 2, (0, 0))), _WINDOW.shape, (0, 1))
    rows, columns = np.nonzero(cells)
    result = np.empty((len(_DEGREES), len(rows), field.shape[2]))
    for block in blocks(len(rows), 1024):
        values = windows[rows[block], columns[block]][..., _WINDOW]
        normal = (values[:, 0] @ products).reshape(-1, *stiffness.shape) + stiffness
        right = (values[:, 1:] @ weighted).swapaxes(1, 2)
        for fitted, degree in zip(result, _DEGREES, strict=True):
            count = (degree + 1) * (degree + 2) // 2
            fitted[block] = np.linalg.solve(normal[:, :count, :count], right[:, :count])[:, 0]
    return result + mean


def _integrated(points: Array, normals: Array, turns: Array, cells: Array, ring: Array) -> Array:
    """(H, W) heights of the `cells`, whose normals are turned by (H, W, 3) `turns`. The `ring` stays at zero."""
    first, second, _ = Grid.of(np.argwhere(cells)[:, ::-1]).neighbours()
    place, turn, smooth = points[cells].astype(float), turns[cells], unit(normals[cells] - turns[cells])
    # The chords are taken from the rays, because triangulated depth is too noisy to differentiate.
    rays, mean = place / place[:, 2:], smooth[first] + smooth[second]
    chords = place[first, 2:] * (
        rays[second] * (dot(rays[first], mean) / dot(rays[second], mean))[:, None] - rays[first]
    )
    rise = -dot(turn[first] + turn[second], chords) / 2
    network = Network(first, second, np.ones(len(first)), np.where(ring[cells], 1.0, 1e-7))
    heights, zero = np.zeros(cells.shape), np.zeros(len(place))
    level = network.direct_solver()(network.right_side(rise, zero))
    # A cell's own size and the trapezoid rule flatten a narrow flaw by an eighth of its Laplacian.
    surrounded = np.bincount(np.r_[first, second], minlength=len(place)) == 4
    heights[cells] = level + surrounded * network.right_side(level[second] - level[first], zero) / 8
    return heights
