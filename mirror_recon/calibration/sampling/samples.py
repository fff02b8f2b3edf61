"""Condense a dense capture into a few ten thousand samples that hold nearly all of its information."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.calibration.sampling.cells import centre_values, denoised
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import Grid, is_dense, spread
from mirror_recon.geometry.noise import scatter, typical_sigma
from mirror_recon.rig.capture import WithFlow

CELLS = 12_000  # about 110 a side, which resolves any surface that a tile's polynomial can follow
MOST_SINGLE_PIXELS = 40_000  # bounds the time of an adjustment
_LARGEST_CORRECTION = 10.0  # for curvature, in sigmas: it is itself right to a few per cent
_FEWEST_IN_CELLS = 0.3  # the share of the pixels whose cells must be trusted
_ROUGH = 0.005  # of the screen: so much scatter is the part's roughness, and a mean of such rays is no ray
_GUESSED_SIGMA = 1e-4  # of the screen, if none is stated: a fifth of a display pixel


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

    def __len__(self) -> int:
        return len(self.seen.pixels)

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
            return self.select(spread(len(self), about))
        stride = max(round((len(self.cells) / about) ** 0.5), 1)
        kept = np.flatnonzero((self.cells % stride == 0).all(1))
        return replace(self.select(kept), cells=self.cells[kept] // stride, pitch=self.pitch * stride)


def condense(seen: Correspondences) -> Samples:
    """Means over square cells where the capture is dense and smooth, and otherwise single pixels."""
    useful = np.flatnonzero(seen.visible.sum(0) >= 2)
    if len(useful) and is_dense(seen.pixels):
        grid = Grid.of(seen.pixels)
        samples = _cell_means(seen, grid, int(np.ceil((len(useful) / CELLS) ** 0.5)), scatter(seen, grid))
        enough = len(samples) * samples.pitch**2 > _FEWEST_IN_CELLS * len(useful)
        if enough and samples.pixel_sigma < _ROUGH * max(seen.display_size):
            return samples
    chosen = seen.select(useful[spread(len(useful), MOST_SINGLE_PIXELS)])
    guess = _GUESSED_SIGMA * max(seen.display_size)
    sigma = np.full(chosen.visible.shape, guess) if chosen.sigma is None else chosen.sigma.astype(float)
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

    def means(window: int) -> tuple[Array, Array, float]:
        """From the middle of each cell: points, sigmas, and the usual correction for curvature in sigmas."""
        inside = slice((side - window) // 2, (side + window) // 2)
        some = members.reshape(-1, side, side)[:, inside, inside].reshape(len(members), -1)

        def one_pose(k: int) -> tuple[Array, Array, Array]:
            # An empty place has the index -1, and so takes the NaN at the end.
            xy = np.pad(seen.display_xy[k].T, ((0, 0), (0, 1)), constant_values=np.nan)
            xy = np.stack([axis.take(some) for axis in xy])
            sigma = np.full(some.shape, noise) if seen.sigma is None else noise * seen.sigma[k].take(some).astype(float)
            return centre_values(xy, sigma, coarse, window, side)

        xy, sigma, bias = (np.stack(x) for x in zip(*in_parallel(one_pose, range(seen.pose_count)), strict=True))
        return xy, sigma, float(np.nanmedian(bias / sigma)) if np.isfinite(xy).any() else 0.0

    xy, sigma, correction = means(side)
    pixels = cells * side + grid.origin + (side - 1) / 2
    # With little noise, the correction would be the largest error. In sigmas it grows with the cube of the window.
    window = side - 2 * int(np.ceil(side * (1 - min(_LARGEST_CORRECTION / (correction + 1e-9), 1) ** (1 / 3)) / 2))
    if 1 < window < side:
        xy, sigma, _ = means(window)
    elif window < side:
        middle = members[:, side * side // 2]
        pixels, xy = seen.pixels[middle].astype(float), seen.display_xy[:, middle].astype(float)
        sigma = noise * (np.ones(xy.shape[:2]) if seen.sigma is None else seen.sigma[:, middle].astype(float))
    condensed = _with_flow(replace(seen, pixels=pixels, display_xy=xy, sigma=sigma), coarse, side)
    samples = Samples(condensed, cells, side, noise * typical_sigma(seen), measured=True)
    return samples.select(np.flatnonzero(condensed.visible.sum(0) >= 2))


def _with_flow(seen: Correspondences, cells: Grid, pitch: int) -> WithFlow:
    """Less the observations without a flow. Any error in it would seem to prove that the image has not drifted."""
    assert seen.sigma is not None
    rough = WithFlow.of(seen, cells, pitch)
    known = np.all(np.any(rough.flow, axis=2), axis=2) & seen.visible
    flows = np.where(known[..., None, None], rough.flow, np.nan)
    flow = np.array([denoised(own.T, sigma / pitch, cells).T for own, sigma in zip(flows, seen.sigma, strict=True)])
    return replace(rough, display_xy=np.where(known[..., None], seen.display_xy, np.nan), flow=np.nan_to_num(flow))
