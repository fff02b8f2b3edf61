"""Condense a dense capture into a few ten thousand samples that hold nearly all of its information."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import Grid, is_dense, spread
from mirror_recon.geometry.noise import scatter, typical_sigma

CELLS = 12_000
MOST_SINGLE_PIXELS = 40_000


@dataclass(frozen=True, eq=False)
class Samples:
    """Correspondences that all see two poses or more, with a sigma.

    Attributes:
        seen: The samples.
        cells: (N, 2) each sample's column and row on a regular grid. None if they are scattered.
        pitch: Pixels from one cell to the next.
        pixel_sigma: The typical sigma of one pixel in metres, on the scale of `seen.sigma`.
        measured: Whether that scale was measured between neighbours, and is not just a guess.
    """

    seen: Correspondences
    cells: Array | None
    pitch: int
    pixel_sigma: float
    measured: bool

    @property
    def sigma(self) -> Array:
        """(K, N) metres."""
        assert self.seen.sigma is not None
        return self.seen.sigma

    def select(self, index: Array) -> Samples:
        """The samples that `index` picks."""
        return replace(self, seen=self.seen.select(index), cells=None if self.cells is None else self.cells[index])

    def thinned(self, about: int) -> Samples:
        """About so many of the samples, on a coarser grid if they were on one."""
        if self.cells is None:
            return self.select(spread(len(self.seen.pixels), about))
        stride = max(round((len(self.cells) / about) ** 0.5), 1)
        kept = np.flatnonzero((self.cells % stride == 0).all(1))
        return replace(self.select(kept), cells=self.cells[kept] // stride, pitch=self.pitch * stride)


def condense(seen: Correspondences) -> Samples:
    """Means over square cells where the capture is dense and smooth, and otherwise single pixels."""
    useful = np.flatnonzero(seen.seen.sum(0) >= 2)
    if len(useful) and is_dense(seen.pixels):
        grid = Grid.of(seen.pixels)
        samples = _cell_means(seen, grid, int(np.ceil((len(useful) / CELLS) ** 0.5)), scatter(seen, grid))
        # So much scatter is the part's roughness, and a mean of such rays is no ray.
        if len(samples.seen.pixels) * samples.pitch**2 > 0.3 * len(useful) and samples.pixel_sigma < 0.005 * max(
            seen.display_size
        ):
            return samples
    chosen = seen.select(useful[spread(len(useful), MOST_SINGLE_PIXELS)])
    guess = 1e-4 * max(seen.display_size)
    sigma = np.full(chosen.seen.shape, guess) if chosen.sigma is None else chosen.sigma.astype(float)
    chosen = replace(chosen, pixels=chosen.pixels.astype(float), display_xy=chosen.display_xy.astype(float))
    typical = guess if seen.sigma is None else typical_sigma(seen)
    return Samples(replace(chosen, sigma=sigma), None, 1, typical, measured=False)


def _cell_means(seen: Correspondences, grid: Grid, side: int, noise: float) -> Samples:
    """Samples at the centres of cells of `side` pixels. `noise` scales the stated sigma, or 1 m."""
    index = grid.index()
    index = np.pad(index, [(0, -length % side) for length in index.shape], constant_values=-1)
    rows, columns = index.shape[0] // side, index.shape[1] // side
    members = index.reshape(rows, side, columns, side).transpose(0, 2, 1, 3).reshape(rows, columns, -1)
    cells = np.argwhere(members[..., side * side // 2] >= 0)[:, ::-1]
    members, coarse = members[cells[:, 1], cells[:, 0]], Grid.of(cells)

    def one_pose(k: int) -> tuple[Array, Array, Array]:
        xy = np.where(members >= 0, np.moveaxis(seen.display_xy[k][members], -1, 0), np.nan).astype(float)
        sigma = np.full(members.shape, noise) if seen.sigma is None else noise * seen.sigma[k][members].astype(float)
        return _mean_at_centre(xy, sigma, coarse, side)

    xy, sigma, bias = (np.stack(column) for column in zip(*in_parallel(one_pose, range(seen.pose_count)), strict=True))
    pixels = cells * side + grid.origin + (side - 1) / 2
    if np.isfinite(xy).any() and np.nanmedian(bias / sigma) > 10:
        # With next to no noise, the curvature's correction would be the largest error. Take one pixel a cell.
        middle = members[:, side * side // 2]
        pixels, xy = seen.pixels[middle].astype(float), seen.display_xy[:, middle].astype(float)
        sigma = noise * (np.ones(xy.shape[:2]) if seen.sigma is None else seen.sigma[:, middle].astype(float))
    condensed = replace(seen, pixels=pixels, display_xy=xy, sigma=sigma)
    samples = Samples(condensed, cells, side, noise * typical_sigma(seen), measured=True)
    return samples.select(np.flatnonzero(condensed.seen.sum(0) >= 2))


def _mean_at_centre(xy: Array, sigma: Array, coarse: Grid, side: int) -> tuple[Array, Array, Array]:
    """(C, 2) values at the centres of C cells of (2, C, side^2) points, their (C,) sigma and (C,) curvature term.

    Pixels are averaged in opposite pairs, so that a hole or a wrong pixel leaves the centre where it is.
    """
    half = (side * side + 1) // 2
    pairs = (xy[..., :half] + xy[..., ::-1][..., :half]) / 2
    variance = (sigma[:, :half] ** 2 + sigma[:, ::-1][:, :half] ** 2) / 4
    variance[:, -1] *= 1 + side % 2  # The middle pixel is its own partner.
    middle = _median(pairs)
    # Where the pairs disagree by a good share of the cell's own extent, the median may be a wrong one.
    extent = np.fmin.reduce(_length(xy[..., : max(side // 2, 1)] - xy[..., ::-1][..., : max(side // 2, 1)]), axis=-1)
    offsets, sigmas = _length(pairs - middle[..., None]), np.sqrt(variance)
    middle[:, (offsets < 5 * sigmas + 0.2 * np.nan_to_num(extent)[:, None]).sum(-1) <= 0.5 * half] = np.nan
    image = np.pad(coarse.image(middle.T, np.nan), ((2, 2), (2, 2), (0, 0)), constant_values=np.nan)
    row, column = (place + 2 for place in np.divmod(coarse.place, coarse.shape[1]))
    bends = [np.roll(image, 1, axis) - 2 * image + np.roll(image, -1, axis) for axis in (0, 1)]
    around = row[:, None] + np.repeat([-1, 0, 1], 3), column[:, None] + np.tile([-1, 0, 1], 3)
    down, across = (_median(np.moveaxis(bend[around], -1, 0)) for bend in bends)
    curvature = _length(down) + _length(across)
    good = offsets < 5 * sigmas + curvature[:, None]
    weights = np.where(good, 1 / variance, 0)
    with np.errstate(all="ignore"):
        mean = (np.where(good, pairs, 0) * weights).sum(-1) / weights.sum(-1)
        spread_of_mean = weights.sum(-1) ** -0.5
    bias = (1 - side**-2) / 24 * (down + across)
    # A wrong cell stands out from the cells on both sides of it, in its row and in its column.
    oddness = np.fmin(_length(bends[0][row, column].T - down), _length(bends[1][row, column].T - across))
    trusted = (good.sum(-1) > 0.5 * half) & (oddness < 20 * spread_of_mean + 2 * curvature)
    return np.where(trusted, mean - bias, np.nan).T, spread_of_mean, np.where(trusted, _length(bias), np.nan)


def _length(vectors: Array) -> Array:
    """Of (2, ...) vectors. Several times faster than `np.hypot`."""
    return np.sqrt(vectors[0] ** 2 + vectors[1] ** 2)


def _median(values: Array) -> Array:
    """The median of the finite values along the last axis. Many times faster than `np.nanmedian`."""
    ordered, count = np.sort(values, axis=-1), np.isfinite(values).sum(-1, keepdims=True)
    lower, upper = (np.take_along_axis(ordered, at, -1)[..., 0] for at in (np.maximum(count - 1, 0) // 2, count // 2))
    return (lower + upper) / 2
