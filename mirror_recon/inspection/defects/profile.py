"""The height of a flaw of any shape: its slopes, less those that the surface around it leads one to expect."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from mirror_recon.arrays import Array, blocks, dot, norm, rms, unit
from mirror_recon.geometry.grid import Grid
from mirror_recon.inspection.defects.masks import grown
from mirror_recon.surface.multigrid import Network

REACH = 13
"""Cells: the radius of the window in which the surface around a flaw is fitted."""

_DEGREES = (1, 2, 4, 6)  # of the normals
_AS_GOOD = 1.5
_STIFFNESS = (1e-7, 1e-6)  # against the linear terms and the higher ones, where an edge leaves them open
_POSITIVE = 1e12  # any number that keeps the bordered matrix positive definite
_AT_ONCE = 128  # cells, whose windows then stay in the processor's cache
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
    """For T terms, lowest degree first: the window's (M, P) weighted monomials, of which the terms are the first, the
    (T, T) monomial that is the product of each two terms, and the (T, T) stiffness.
    """
    x, y, highest = _X[_WINDOW], _Y[_WINDOW], _DEGREES[-1]
    powers = [(i, total - i) for total in range(2 * highest + 1) for i in range(total + 1)]
    terms = powers[: _count(highest)]
    weighted = np.stack([x**i * y**j * (1 - x * x - y * y) for i, j in powers], -1)
    products = np.array([[powers.index((i + k, j + m)) for k, m in terms] for i, j in terms])
    return weighted, products, np.diag([_STIFFNESS[i + j > 1] for i, j in terms])


def _count(degree: int) -> int:
    return (degree + 1) * (degree + 2) // 2


def _smooth(field: Array, support: Array, cells: Array) -> Array:
    """(degrees, N, C) at the `cells`: moving least squares through an (H, W, C) image where it has `support`."""
    weighted, products, stiffness = _terms()
    mean, terms, channels = field[support].mean(0), len(products), field.shape[2]
    layers = np.concatenate([support[None], np.where(support, (field - mean).transpose(2, 0, 1), 0)])
    layers = np.pad(layers, ((0, 0), (REACH,) * 2, (REACH,) * 2))
    offsets = np.ravel_multi_index(np.nonzero(_WINDOW), layers.shape[1:])
    corners = np.ravel_multi_index(np.nonzero(cells), layers.shape[1:])
    result = np.empty((len(corners), channels, len(_DEGREES)))
    for block in blocks(len(corners), _AT_ONCE):
        values = layers.reshape(len(layers), -1).take(corners[block, None] + offsets, axis=1)
        # The fit at the centre is (L^-1 e) . (L^-1 b), and a partial sum of that is the fit of a lower degree.
        # Bordering the normal matrix with e and b makes its Cholesky factor L yield both.
        bordered = np.zeros((values.shape[1], *(terms + 1 + channels,) * 2))
        bordered[:, :terms, :terms] = (values[0] @ weighted)[:, products] + stiffness
        bordered[:, terms, 0] = 1
        bordered[:, terms + 1 :, :terms] = (values[1:] @ weighted[:, :terms]).swapaxes(0, 1)
        bordered[:, terms:, terms:] = _POSITIVE * np.eye(1 + channels)
        solved = np.linalg.cholesky(bordered)[:, terms:, :terms]
        result[block] = np.cumsum(solved[:, :1] * solved[:, 1:], -1)[..., [_count(d) - 1 for d in _DEGREES]]
    return result.transpose(2, 0, 1) + mean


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
