"""The sweeping stripe: follow each pixel's peak of brightness, and fit it between the frames."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.fringe.screening import BLACK, FOREIGN, MISSING, REPEATED
from mirror_recon.coding.images import on_grid
from mirror_recon.coding.sweep.peaks import Peaks, evened, noise_scale
from mirror_recon.coding.wrapped import WrappedPhase
from mirror_recon.errors import BadInputError

_STEPS_PER_WIDTH = 2.5  # three samples then lie on the stripe's flanks and top, where they tell most
_REACH = 1.75  # steps from a peak within which a frame enters its fit, or could have been the peak
_REPEAT = 0.15  # of the neighbours' change from frame to frame: the stripe has not moved
_UNVISITED = 0.05  # of the peaks at the neighbouring steps: the stripe was not shown
_ODD = 6.0  # times the squared change over two steps, which in a sweep exceeds that over one


class SweepRun:
    """The stripes along one axis, in order of position. Stripes much closer than their width are added up.

    Attributes:
        period: A length, in display pixels, that holds all of the sweep.
        faults: What is wrong with each frame that was left out, by its name.
    """

    def __init__(self, centres: list[float], width: float, names: list[str], extent: int) -> None:
        steps = np.diff(centres)
        self.period, self.names = 2.0 * extent, names
        if len(centres) < 8 or not ((steps > 0).all() or (steps < 0).all()):
            raise BadInputError(
                f"the stripes of the {self.span} are not a sweep. Show 8 or more along an axis, each at its own "
                "place, in order."
            )
        self.faults: dict[str, str] = {}
        self._bin = int(np.clip(width / (_STEPS_PER_WIDTH * np.median(np.abs(steps))) + 0.25, 1, len(centres) // 8))
        self._centres = np.reshape(centres[: len(centres) // self._bin * self._bin], (-1, self._bin)).mean(1)
        self._waiting: list[_Frame] = []
        self._changes: dict[int, float] = {}
        self._bad: set[int] = set()
        self._count = 0
        self._peaks: Peaks | None = None
        self._bin_sum: tuple[int, Array] | None = None

    @property
    def span(self) -> str:
        """The run's frames, for a message."""
        return f"frames {self.names[0]} to {self.names[-1]}"

    def add(self, image: Array | None) -> None:
        """Take the run's next (height, width) photograph, or None if it is missing."""
        index = self._count
        self._count += 1
        if image is None:
            self._leave_out(index, MISSING)
            return
        self._waiting.append(_Frame(index, image, on_grid(image)))
        # A frame is judged between two others before it is used: a bright one would take over every peak.
        if len(self._waiting) == 3:
            first, middle, last = self._waiting
            if self._peaks is None and _is_odd(first, middle, last):
                self._leave_out(self._waiting.pop(0).index, FOREIGN)
            elif _is_odd(middle, first, last):
                self._leave_out(self._waiting.pop(1).index, FOREIGN)
            elif self._count == len(self.names) and _is_odd(last, first, middle):
                self._leave_out(self._waiting.pop().index, FOREIGN)
            else:
                self._changes[middle.index] = middle.change(first)
                self._use(self._waiting.pop(0))

    def finish(self) -> WrappedPhase:
        """The positions, as one long period. Pixels that peak next to a frame that was left out become holes."""
        while self._waiting:
            self._use(self._waiting.pop(0))
        peaks, self._peaks, self._bin_sum = self._peaks, None, None
        if peaks is None or len(self._bad) > len(self.names) // 4:
            raise BadInputError(
                f"too many of the {self.span} are missing or wrong, {min(self.faults)} first. Take the pose again."
            )
        place, sigma, amplitude = peaks.fit()
        self._find_repeated_and_black(place[np.isfinite(sigma)])
        for index in self._bad:
            sigma[np.abs(place - index // self._bin) < _REACH] = np.inf
        place = evened(place, np.isfinite(sigma))
        position = np.interp(place, np.arange(len(self._centres)), self._centres).astype(np.float32)
        amplitude_noise = noise_scale(amplitude, np.where(np.isfinite(sigma), np.float32(1), sigma))
        sigma *= noise_scale(position, sigma) / self.period
        return WrappedPhase(self.period, position / self.period, sigma, amplitude, amplitude_noise)

    def _use(self, frame: _Frame) -> None:
        self._peaks = self._peaks or Peaks(frame.image)
        step, part = divmod(frame.index, self._bin)
        if self._bin_sum is None or self._bin_sum[0] != step:
            self._bin_sum = step, frame.image
        else:
            self._bin_sum = step, np.add(self._bin_sum[1], frame.image, dtype=np.float32)
        if part == self._bin - 1:
            self._peaks.add(*self._bin_sum)

    def _leave_out(self, index: int, fault: str) -> None:
        self.faults.setdefault(self.names[index], fault)
        self._bad.add(index)

    def _find_repeated_and_black(self, places: Array) -> None:
        for index, change in self._changes.items():
            if change < _REPEAT * min(self._changes.get(index - 1, 0), self._changes.get(index + 1, 0)):
                self._leave_out(index, REPEATED)
        counts = np.bincount(np.rint(places).astype(int), minlength=len(self._centres) + 1)
        for place in range(1, len(self._centres)):
            near_fault = any(abs(index // self._bin - place) <= 1 for index in self._bad)
            if counts[place] < _UNVISITED * min(counts[place - 1], counts[place + 1]) - 2 and not near_fault:
                self._leave_out(place * self._bin, BLACK)


@dataclass(frozen=True, eq=False)
class _Frame:
    index: int
    image: Array
    grid: Array

    def change(self, other: _Frame) -> float:
        return cv2.norm(self.grid, other.grid, cv2.NORM_L2SQR)


def _is_odd(frame: _Frame, one: _Frame, other: _Frame) -> bool:
    """Whether the frame differs from both of the others far more than they do from each other."""
    return min(frame.change(one), frame.change(other)) > _ODD * one.change(other) + 1e-3 * cv2.norm(one.grid) ** 2
