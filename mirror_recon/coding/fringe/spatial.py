"""Fringe orders from neighbour to neighbour, starting at a pixel whose display point is known."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.unwrapping import CLEAR, GAP_SIGMAS, WIDEST_GAP
from mirror_recon.coding.wrapped import WrappedPhase
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.pixel_status import Status

_BANDS = 4  # a turn. Neighbours within one band of phase have the same order
_SHARPEST_BEND = 0.05  # turns, in the phase's second difference: more is a step or a steep flaw
_BEND_NOISE = 6**0.5  # of a second difference, over that of a phase
_NEIGHBOURS = ((np.s_[:-1], np.s_[1:]), (np.s_[:, :-1], np.s_[:, 1:]))


@dataclass(frozen=True)
class KnownPoint:
    """The camera's pixel (u, v) sees the display at (x, y), in display pixels and to a third of a period."""

    pixel: tuple[int, int]
    position: tuple[float, float]


@dataclass(frozen=True)
class SpatialOrders:
    """Those along the axis with this index."""

    known: KnownPoint
    axis: int
    reason = Status.NO_ORDER

    def orders(self, fringes: WrappedPhase) -> Array:
        """(height, width) the whole periods to add to the phase, NaN where no smooth path leads."""
        (u, v), (height, width) = self.known.pixel, fringes.shape
        band = _bands(fringes.phase, _smooth(fringes))
        point = f"the known point at pixel ({u}, {v})"
        if not (0 <= u < width and 0 <= v < height and band[v, u]):
            raise BadInputError(f"{point} does not see clear, smooth fringes. Choose one well within the reflection.")
        start = self.known.position[self.axis] / fringes.period - fringes.phase[v, u]
        if abs(start - round(start)) > WIDEST_GAP:
            raise BadInputError(f"{point} lies midway between two fringes that it could be on. Give it more exactly.")
        one, other, step = _borders(band, fringes.phase)
        order = _summed(one, other, step, int(band[v, u]), int(band.max()) + 1) + round(start)
        if (np.abs(order[other] - order[one] - step) > 0).any():
            raise BadInputError(
                f"the fringes of period {fringes.period:g} cannot be counted from {point}: two ways across the part "
                "give different counts, as they do around a step. Show the patterns of `mirror-recon patterns`."
            )
        return order[band]


def _smooth(fringes: WrappedPhase) -> Array:
    """(height, width) whether the phase is clear, and runs on through the pixel without a jump."""
    phase, clear = fringes.phase, fringes.sigma < CLEAR
    smooth, limit = clear.copy(), _SHARPEST_BEND + GAP_SIGMAS * _BEND_NOISE * fringes.sigma
    for turn in (np.asarray, np.transpose):
        slope = np.diff(turn(phase), axis=0)
        slope -= np.rint(slope)
        broken = (np.abs(np.diff(slope, axis=0)) > turn(limit)[1:-1]) | (np.abs(slope[1:]) > WIDEST_GAP)
        turn(smooth)[1:-1] &= ~broken & turn(clear)[2:] & turn(clear)[:-2]
    smooth[[0, -1]] = smooth[:, [0, -1]] = False  # where a jump could not be seen
    return smooth


def _bands(phase: Array, usable: Array) -> Array:
    """(height, width) labels from 1 of the connected areas of similar phase, and 0 for pixels that are not usable."""
    level, labels = np.floor(phase * _BANDS).clip(0, _BANDS - 1), np.zeros(phase.shape, np.int32)
    for each in range(_BANDS):
        within = usable & (level == each)
        labels[within] = cv2.connectedComponents(within.view(np.uint8), connectivity=4)[1][within] + labels.max()
    return labels


def _borders(band: Array, phase: Array) -> tuple[Array, Array, Array]:
    """(E,) each: the labels of two bands that touch, and the second's order less the first's. Both ways round."""
    found = []
    for here, there in _NEIGHBOURS:
        touch = (band[here] != band[there]) & (band[here] > 0) & (band[there] > 0)
        step = np.rint(phase[here][touch] - phase[there][touch]).astype(np.int64)
        found += [(band[here][touch], band[there][touch], step), (band[there][touch], band[here][touch], -step)]
    one, other, step = np.hstack(found)
    count = int(band.max()) + 1
    pair, step = np.divmod(np.unique((one * count + other) * 3 + step + 1), 3)
    return pair // count, pair % count, step - 1


def _summed(one: Array, other: Array, step: Array, start: int, count: int) -> Array:
    """(count,) the sum of the steps on a way from `start` to each band, NaN if there is none."""
    graph = sparse.csr_matrix((np.ones(len(one)), (one, other)), (count, count))
    reached, parent = csgraph.breadth_first_order(graph, start)
    steps = step[np.searchsorted(one * count + other, parent[reached[1:]].astype(np.int64) * count + reached[1:])]
    order = np.full(count, np.nan, np.float32)
    order[start] = 0
    for band, last in zip(reached[1:].tolist(), steps.tolist(), strict=True):
        order[band] = order[parent[band]] + last
    return order
