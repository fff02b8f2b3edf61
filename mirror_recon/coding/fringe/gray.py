"""Fringe orders from a Gray code."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.fringe.run import Shared
from mirror_recon.coding.fringe.unwrapping import CLEAR
from mirror_recon.coding.images import row_blocks
from mirror_recon.coding.sequence import Gray
from mirror_recon.coding.wrapped import WrappedPhase
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.pixel_status import Status

_CERTAIN = 0.6  # of a bit's full swing: noise takes less, so a weaker bit lies in the blur of its edge
_LEGIBLE = 0.5  # of that: what a bit keeps at a whole cell from its edges, under any blur that the fringes survive
_LEEWAY = 0.15  # turns by which the phase may lie outside the cell: blur and gamma shift the code's edges
_MOSTLY_LOST = 0.5  # of the pixels with clear fringes: the rest are then right only by chance


class GrayCode:
    """Holds the code's frames along one axis, but for bits that are finer than the fringes of `period` need.

    Attributes:
        reason: The status of a pixel that has fringes but gets no order.
    """

    reason = Status.PERIODS_DISAGREE

    def __init__(self, frames: dict[int, tuple[str, Gray]], period: float, extent: int, shared: Shared) -> None:
        self._frames, self._shared = frames, shared
        names, patterns = zip(*frames.values(), strict=True)
        self._span = f"Gray code of frames {names[0]} to {names[-1]}"
        bits, step, self._offset = sorted({one.bit for one in patterns}), patterns[0].step_px, patterns[0].offset_px
        if (
            any((one.step_px, one.offset_px) != (step, self._offset) for one in patterns)
            or len(bits) != bits[-1] - bits[0] + 1
            or not 0 <= self._offset <= step * 2 ** (bits[-1] + 1) - extent
            or step * 2 ** bits[0] > period
        ):
            raise BadInputError(
                f"the {self._span} does not number the fringes. Give all its frames one step and offset, and every bit "
                f"from cells of at most {period:g} pixels up to the one that divides the display in two."
            )
        # Cells of half a period fix the order with a wide margin, and finer ones are the first to blur.
        self._bits = [bit for bit in bits if step * 2**bit > period / 4] or bits[-1:]
        self._cell = step * 2 ** self._bits[0]
        self._images: dict[tuple[int, bool], Array] = {}

    def add(self, index: int, image: Array | None) -> None:
        """Take the (height, width) photograph of the sequence's frame `index`, or None if it is missing."""
        name, pattern = self._frames[index]
        if image is None:
            self._shared.faults[name] = "is missing"
        elif pattern.bit in self._bits:
            self._images[pattern.bit, pattern.inverted] = image

    def orders(self, fringes: WrappedPhase) -> Array:
        """(height, width) the whole periods to add to the phase, NaN where they are not known."""
        black, white = self._shared.flats()
        flats = None if black is None or white is None else (black, white)
        for bit in self._bits:
            if sum((bit, inverted) in self._images for inverted in (False, True)) < (1 if flats else 2):
                raise BadInputError(
                    f"bit {bit} of the {self._span} cannot be read. It needs its frame, and either the inverse of "
                    "that or both a black and a white frame."
                )
        orders = np.empty(fringes.shape, np.float32)

        def fill(rows: slice) -> None:
            gap = self._position(self._signals(rows, flats)) / fringes.period - fringes.phase[rows]
            whole = np.rint(gap)
            orders[rows] = np.where(np.abs(gap - whole) < self._cell / fringes.period / 2 + _LEEWAY, whole, np.nan)

        in_parallel(fill, row_blocks(fringes.shape))
        self._images = {}
        clear = fringes.sigma < CLEAR
        if np.count_nonzero(clear & np.isnan(orders)) > _MOSTLY_LOST * np.count_nonzero(clear):
            raise BadInputError(
                f"the {self._span} is illegible, or does not agree with the fringes. The frames do not tell why: paint "
                "that scatters its wide stripes, motion, and wrong bits or steps in capture.yaml all do that."
            )
        return orders

    def _signals(self, rows: slice, flats: tuple[Array, Array] | None) -> Array:
        """(bits, rows, width) from -1 for a clear 0 to 1 for a clear 1."""
        black, white = (flat[rows].astype(np.float32) for flat in flats) if flats else (np.float32(0), np.float32(0))
        signals = []
        for bit in self._bits:
            plain, inverse = (self._images.get((bit, inverted)) for inverted in (False, True))
            shown = [
                sign * (2 * image[rows].astype(np.float32) - black - white)
                for sign, image in ((1, plain), (-1, inverse))
                if image is not None
            ]
            signals.append(np.mean(shown, 0))
        swing = white - black if flats else np.abs(signals).max(0)
        return np.array(signals) / np.maximum(swing, 1e-20)

    def _position(self, signals: Array) -> Array:
        """In display pixels, NaN where the code is illegible: the cell's middle, or nearer to an edge that is blurred.

        That keeps the order right at the edges of cells that are a whole period wide.
        """
        binary = np.logical_xor.accumulate(signals[::-1] > 0)[::-1]
        cell = np.tensordot(1 << np.arange(len(binary)), binary, 1)
        certainty = np.minimum(np.abs(signals) / _CERTAIN, 1)
        before, after, legible = np.ones((3, *cell.shape), np.float32)
        for bit, certain in enumerate(certainty):
            starts, ends = (edge % (2 << bit) == 1 << bit for edge in (cell, cell + 1))  # where this bit changes
            before[starts], after[ends] = certain[starts], certain[ends]
            legible *= starts | ends | (certain > _LEGIBLE)
        position = (cell + 0.5 + (before - after) / 2) * self._cell - self._offset
        return np.where((legible > 0) & (np.maximum(before, after) > _LEGIBLE), position, np.nan)
