"""Find the steady pictures in a stream of frames, and for each a frame that holds nothing of its neighbours."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from mirror_recon.arrays import Array, rms
from mirror_recon.cell.gauge import Gauge
from mirror_recon.cell.lag import Lag

_GHOST = 0.005  # the share of a neighbouring pattern that a photograph may hold: about a frame's noise
_MOST_DOUBT = 0.02  # to which that share must be known, in a noisy picture
_SIGNIFICANT = 3.0  # standard errors
_NOISIER = 1.25  # than the usual pair of frames. White has up to twice the shot noise, and is allowed that
_ROUNDING = 0.001  # of the contrast, for a camera without noise
_KEPT_FRAMES = 4  # of one picture
_LEVEL_SAMPLES = 20_000
_FLICKER = 0.15  # the share by which the light of two frames may differ
_BRIGHTEST_FRINGES = 0.7  # of that step. Fringes average a half or less


@dataclass(frozen=True, eq=False)
class Frame:
    """An (H, W) grey image, when it arrived, and its (S,) reading."""

    time: float
    image: Array
    reading: Array


@dataclass(eq=False)
class Plateau:
    """Frames in a row that show one picture.

    Attributes:
        began: When the first arrived.
        reading: The (S,) reading of the second.
        strays: How many frames came between the picture before and this one.
        frames: The last few, until one is chosen.
        image: The (H, W) chosen one. None before the next picture has come, and if none is surely unmixed.
    """

    began: float
    reading: Array
    strays: int
    frames: deque[Frame] = field(default_factory=lambda: deque(maxlen=_KEPT_FRAMES))
    image: Array | None = None


def level_of(image: Array) -> float:
    """The mean grey value of an (H, W) image, from a sample."""
    return float(image.reshape(-1)[:: image.size // _LEVEL_SAMPLES | 1].mean())


def black_and_white(levels: Sequence[float]) -> tuple[int, int] | None:
    """Where three black frames and then two white ones begin among the levels of frames that end in fringes."""
    means, gaps = np.convolve(levels, (0.5, 0.5), "valid"), np.abs(np.diff(levels))
    low, step = means.min(), np.ptp(means)
    blacks = np.flatnonzero((means < low + _FLICKER * step) & (gaps < 2 * _GHOST * step))
    blacks = blacks[:-1][np.diff(blacks) == 1]  # two alone may hold as much of what came before as of what follows
    if not len(blacks):
        return None
    top = means[blacks[0] :].max()  # frames of an earlier white screen may come first
    whites = np.flatnonzero((means > top - _FLICKER * step) & (gaps < _FLICKER * step))
    if not len(whites := whites[whites > blacks[0] + 2]):
        return None
    white = whites[np.argmin(gaps[whites])]
    fallen = means[white:].min() < low + _BRIGHTEST_FRINGES * (top - low)
    return (int(blacks[blacks < white - 2][-1]), int(white)) if fallen else None


class Plateaus:
    """Takes frames in order, from two black ones on. A picture counts once it has outlasted the screen's change.

    Attributes:
        found: Black, and then each picture that differs from the one before and is not black.
        black_frames: How many black frames have just come.
    """

    def __init__(self, gauge: Gauge, lag: Lag) -> None:
        self._gauge, self._changing, self._noisy = gauge, lag.waited_frames, lag.noisy
        self.found: list[Plateau] = []
        self.black_frames, self._previous = 0, gauge.flat(0)
        self._since: deque[Frame] = deque(maxlen=self._changing + _KEPT_FRAMES)  # frames since the last plateau
        self._residuals: list[float] = []

    def add(self, time: float, image: Array) -> None:
        """The next (H, W) frame."""
        gauge, frame = self._gauge, Frame(time, image, self._gauge.read(image))
        last = self.found[-1] if self.found else None
        black = gauge.same(frame.reading, gauge.flat(0))
        self.black_frames = self.black_frames + 1 if black else 0
        repeated = self._noisy and gauge.repeats(frame.reading, self._previous)
        self._previous = frame.reading
        if repeated or gauge.empty(frame.reading) or not gauge.possible(frame.reading):
            return
        if last and not gauge.different(frame.reading, last.reading):
            if gauge.same(frame.reading, last.reading):
                self._extend(last, frame)
        elif not (last and black):
            steady = bool(self._since) and gauge.same(frame.reading, self._since[-1].reading)
            self._since.append(frame)
            if steady and (not last or len(self._since) > self._changing):
                self._begin()

    def end(self, following: Array | None = None) -> None:
        """Choose the last picture's frame. `following` is the (S,) reading of what has replaced it, if anything."""
        last = self.found[-1]
        preceding = self.found[-2].reading if len(self.found) > 1 else None
        ranked = sorted(pairwise(last.frames), key=lambda pair: rms(pair[0].reading - pair[1].reading))
        pairs = [(a, b, *_shares(a.reading, b.reading, preceding, following)) for a, b in ranked]
        self._residuals.append(min(pair[-1] for pair in pairs))
        usual = float(np.median(self._residuals)) * (2 if len(self.found) == 2 else 1)
        pairs = [pair for pair in pairs if pair[-1] <= _NOISIER * usual + _ROUNDING]
        clean = [b for _, b, _, early, _ in pairs if early]
        if self._changing == 1:  # on a slow display, both may hold some of the next pattern
            clean += [a for a, _, late, _, _ in pairs if late]
        last.image = clean[0].image if clean else None

    def _begin(self) -> None:
        first, second = self._since[-2], self._since[-1]
        if self.found:
            self.end(second.reading)
            self.found[-1].frames.clear()
        self.found.append(plateau := Plateau(first.time, second.reading, len(self._since) - 2))
        self._extend(plateau, first)
        self._extend(plateau, second)

    def _extend(self, plateau: Plateau, frame: Frame) -> None:
        plateau.frames.append(frame)
        self._since.clear()


def _shares(a: Array, b: Array, preceding: Array | None, following: Array | None) -> tuple[bool, bool, float]:
    """Whether `a` holds no more of the preceding picture than `b`, and `b` no more of the following one than `a`.

    All are (S,) readings. Their difference is fitted by those two and by flicker, which finds far smaller shares than
    its size could. The third value is the RMS that this leaves.
    """
    picture = (a + b).astype(float) / 2
    before, after = (picture if other is None else other for other in (preceding, following))
    model = np.stack([picture - before, after - picture, picture], 1)
    inverse = np.linalg.inv(model.T @ model + 1e-9 * np.eye(3))
    shares = inverse @ (model.T @ (b - a))
    residual = rms(b - a - model @ shares)
    doubt = _SIGNIFICANT * residual * np.sqrt(np.abs(np.diag(inverse)))
    alike = rms(model @ shares) <= max(_ROUNDING, _SIGNIFICANT * residual * np.sqrt(len(shares) / len(a)))
    # In a plain picture, flicker and a neighbour's share look the same, and the fit cannot tell them apart.
    believable = np.abs(shares).max() < _FLICKER
    late, early, _ = alike | (believable & (doubt < _MOST_DOUBT) & (np.abs(shares) <= np.maximum(doubt, _GHOST)))
    return bool(late), bool(early), residual
