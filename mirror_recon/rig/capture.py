"""What holds for one capture only: at each pose, the image's drift and the panel's sag."""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from functools import cache
from typing import cast

import numpy as np

from mirror_recon.arrays import Array, blocks, in_parallel
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.grid import Grid
from mirror_recon.kernels.library import Kernel
from mirror_recon.rig.blocks import Block

DRIFT = ("drift_u", "drift_v")
"""Pixels. At that pose, pixel p sees along the ray of p plus this."""
SAG = {"sag_xx": "bow_xx", "sag_yy": "bow_yy", "sag_xy": "bow_xy"}
"""Metres. At that pose, each adds to this parameter of the display."""
REPEATABILITY = (5e-5, 1e-4)
"""Metres and radians about each axis: how an ordinary arm scatters about a taught pose."""

_SMOOTH = 0.5  # of the smaller change: where the two sides differ by more, one lies across an edge or is wrong
_STEEPEST = 20  # times the usual change from pixel to pixel: more is a wrong neighbour
_BLOCK = 1 << 17  # pixels to a job

_changes_float32 = Kernel("changes_float32")
_changes_float64 = Kernel("changes_float64")


@cache
def capture_blocks(poses: int) -> tuple[Block, Block]:
    """The blocks of a capture with so many poses. The parameters' names end in the pose's index."""

    def names(terms: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(f"{term}_{k}" for k in range(poses) for term in terms)

    # The natural units are the image's and the picture's longer side: 0.03 px of 640, and 0.02 mm on 24 inches.
    return (
        Block(name="drift", parameters=names(DRIFT), title="Image", unit="px", prior_sigma=5e-5, estimated="as a flaw"),
        Block(name="sag", parameters=names((*SAG,)), title="Panel", unit="m", prior_sigma=4e-5, estimated="as a flaw"),
    )


def fingerprint(seen: Correspondences) -> str:
    """Text that tells one capture from another, and survives storage in single precision."""
    some = seen.display_xy[:, :: max(len(seen.pixels) // 1000, 1)].astype(np.float32)
    return f"capture-{zlib.crc32(np.where(np.isfinite(some), some, np.float32(0)).tobytes()):08x}"


@dataclass(frozen=True, eq=False, kw_only=True)
class WithFlow(Correspondences):
    """Correspondences from which a drift can be taken out. `flow` is (K, N, 2, 2): display x, y by u and v, last."""

    flow: Array

    @classmethod
    def of(cls, seen: Correspondences, grid: Grid, pitch: int = 1, index: Array | None = None) -> WithFlow:
        """The pixels of `seen` with these indices, or all. They lie on `grid`, whose places are `pitch` apart."""
        index = np.arange(len(seen.pixels)) if index is None else index
        around = _neighbours(grid, np.pad(grid.index(), 1, constant_values=-1), index)
        flow = np.array([[_change(xy, index, *pair) for pair in around] for xy in seen.display_xy]) / pitch
        return cls(**vars(seen.select(index)), flow=flow.transpose(0, 3, 2, 1))

    def select(self, index: Array | slice) -> WithFlow:
        """The pixels that `index` picks."""
        return replace(cast(WithFlow, super().select(index)), flow=self.flow[:, index])

    def at_poses(self, poses: Array | list[int]) -> WithFlow:
        """The poses with these indices, in that order."""
        return replace(cast(WithFlow, super().at_poses(poses)), flow=self.flow[poses])


def display_points(seen: Correspondences, pose: int, drift: Array) -> Array:
    """(2, N) the points of one pose. If `seen` has a flow, they are those without the (2,) `drift`."""
    xy = np.array(seen.display_xy[pose].T, float, order="C")
    if isinstance(seen, WithFlow) and drift.any():
        xy -= (seen.flow[pose] @ drift).T
    return xy


def without_drift(seen: Correspondences, drifts: Array) -> Correspondences:
    """A dense capture as it would be without the (K, 2) `drifts`."""
    if not drifts.any():
        return seen
    grid, given = Grid.of(seen.pixels), np.ascontiguousarray(seen.display_xy)
    moved = given.copy()
    numbers = np.pad(grid.index(), 1, constant_values=-1)

    def move(at: slice) -> None:
        index = np.arange(at.start, at.stop)
        for pair, shifts in zip(_neighbours(grid, numbers, index), drifts.T.tolist(), strict=True):
            for xy, result, shift in zip(given, moved, shifts, strict=True):
                for axis, change in enumerate(_change(xy, index, *pair)):
                    result[at, axis] -= shift * change

    in_parallel(move, blocks(len(seen.pixels), _BLOCK))
    return replace(seen, display_xy=moved)


def _neighbours(grid: Grid, numbers: Array, index: Array) -> list[tuple[Array, Array]]:
    """Along u and along v, the (M,) pixels before and after those in `index`, or -1. `numbers` has a margin of one."""
    place, width = grid.place[index], numbers.shape[1]
    place = place + 2 * (place // grid.shape[1]) + width + 1
    return [(numbers.take(place - step), numbers.take(place + step)) for step in (1, width)]


def _change(xy: Array, index: Array, before: Array, after: Array) -> Array:
    """(2, M) of (N, 2) points from one pixel to the next. Zero where no neighbour tells.

    It is the mean of both sides where they are alike, and else the smaller.
    """
    kernel, kind = (_changes_float32, "f4") if xy.dtype == np.float32 else (_changes_float64, "f8")
    change, least = np.empty((2, len(index)), kind), np.empty(len(index), kind)
    kernel(xy, index, before, after, len(index), _SMOOTH, change, least)
    known = least[:: max(len(least) // 1000, 1)]
    known = known[np.isfinite(known)]
    np.copyto(change, 0, where=least > _STEEPEST * (np.median(known) if len(known) else 0))
    return change
