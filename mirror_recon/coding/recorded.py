"""Find the frame that shows each pattern in a recording of a camera that lags.

No stamp is trusted: there are only the times at which the recorder received frames and confirmations. For each
possible lag, a pattern gets the last steady frame before the next pattern can have arrived. The lag is the one with
which the most patterns get a new picture, and with which white is the brightest picture and black the darkest.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.sequence import Flat, Fringe, Pattern
from mirror_recon.errors import BadInputError

LONGEST_LAG_S = 5.0
_LAGS = np.arange(0, LONGEST_LAG_S, 0.004)
_SAMPLES = 30_000
_FLICKER = 1.15


@dataclass(frozen=True, eq=False)
class Stream:
    """N frames: (N,) times of arrival in seconds, mean brightness, and how much each differs from the one before."""

    times: Array
    brightness: Array
    change: Array

    @classmethod
    def of(cls, frames: Iterable[tuple[float, Array]]) -> Stream:
        """From (time, (H, W) image) in order of time. It keeps three numbers a frame."""
        rows, before = [], np.zeros(0, np.float32)
        for time, image in frames:
            step = max(1, round((image.size / _SAMPLES) ** 0.5))
            sample = image[::step, ::step].astype(np.float32).ravel()
            rows.append((time, sample.mean(), _change(before, sample) if len(before) == len(sample) else 1e9))
            before = sample
        return cls(*np.array(rows, float).reshape(-1, 3).T)


@dataclass(frozen=True, eq=False)
class Pairing:
    """For each pattern the index of its frame, or -1. `checked` says that each frame equals the one before it."""

    frames: Array
    checked: bool


def pair(stream: Stream, patterns: Sequence[Pattern], shown: Array, replaced: Array) -> Pairing:
    """The frames of M patterns, in the order in which they came on the display at the (M,) times `shown`.

    `replaced` are the (M,) times at which something else came on.
    """
    starts, ends = np.searchsorted(stream.times, [shown, replaced])
    checked = bool(np.median(ends - starts) >= 2)  # a triggered camera may send just one frame a pattern
    steady = stream.change < _threshold(stream, starts, ends, checked)
    picture = np.cumsum(~steady)
    usable = np.maximum.accumulate(np.where(steady | (not checked), np.arange(len(steady)), -1))
    must_differ = np.array([isinstance(pattern, Fringe) for pattern in patterns])

    def frames_at(lag: float) -> tuple[Array, Array]:
        frames = np.r_[-1, usable][np.searchsorted(stream.times, replaced + lag)]
        before = np.r_[-1, frames[:-1]]
        new = (before < 0) | (picture[frames] != picture[before])
        found = (frames >= starts) & (frames > before) & (new | ~must_differ)
        return np.where(found, frames, -1), found & new

    def score(lag: float) -> int:
        frames, new = frames_at(lag)
        return int(new.sum()) if _flats_fit(patterns, np.where(frames < 0, np.nan, stream.brightness[frames])) else 0

    scores = np.array([score(lag) for lag in _LAGS])
    frames = frames_at(_best(scores))[0]
    if not scores.any() or np.mean(frames >= 0) < 0.5:
        raise _no_match()
    return Pairing(frames, checked)


def _change(before: Array, after: Array) -> float:
    """The 4-norm lets a small part count beside the noise of a large picture. A little flicker is no change."""
    gain = np.clip((after.mean() + 1e-6) / (before.mean() + 1e-6), 1 / _FLICKER, _FLICKER)
    return float(np.mean(np.square(np.square(after - gain * before)))) ** 0.25


def _threshold(stream: Stream, starts: Array, ends: Array, checked: bool) -> float:
    """A change between that of noise and that of a new pattern."""
    slots = [stream.change[start:end] for start, end in zip(starts, ends, strict=True) if end > start]
    if not slots:
        raise _no_match()
    noise = float(np.median([slot.min() for slot in slots]))
    pattern = float(np.percentile([slot.max() for slot in slots], 80))
    return min(max(1.8 * noise, 0.04 * pattern), 0.35 * pattern) if checked else 0.15 * pattern


def _flats_fit(patterns: Sequence[Pattern], brightness: Array) -> bool:
    """Whether the flat patterns stand where they should between the darkest and the brightest picture."""
    flats = [index for index, pattern in enumerate(patterns) if pattern in (Flat(0.0), Flat(1.0))]
    if np.isnan(brightness).all():
        return False
    middle = (np.nanmin(brightness) + np.nanmax(brightness)) / 2
    sides = [(brightness[index] - middle) * (1 if patterns[index] == Flat(1.0) else -1) for index in flats]
    return not flats or (not any(side < 0 for side in sides) and any(side > 0 for side in sides))


def _best(scores: Array) -> float:
    """No lag, if the sender waited for each frame. Otherwise the middle of the first range of best lags."""
    first = int(scores.argmax())
    length = int(np.argmax(np.r_[scores[first:], -1] < scores[first]))
    return float(_LAGS[first + length // 2]) if first else 0.0


def _no_match() -> BadInputError:
    return BadInputError(
        f"the frames do not follow the patterns with any lag up to {LONGEST_LAG_S:g} s. Check that this is the camera "
        "that sees the display, and hold each pattern for three frames or more."
    )
