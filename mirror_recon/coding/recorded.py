"""Find the frame that shows each pattern in a recording of a camera that lags.

No stamp is trusted: there are only the times at which the recorder received frames and confirmations. For each
possible lag, a pattern gets the last steady frame before the next pattern can have arrived. The lag is the one with
which the most patterns get a new picture, and with which white is the brightest picture and black the darkest.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, blocks
from mirror_recon.coding.sequence import Flat, Fringe, Pattern
from mirror_recon.errors import BadInputError

LONGEST_LAG_S = 5.0
_LAGS = np.arange(0, LONGEST_LAG_S, 0.004)
_SAMPLES = 30_000
_FLICKER = 1.15
_LEAST_FOUND = 0.8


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
    if len(stream.times) < 2 or not (ends > starts).any():
        raise _no_match()
    # A triggered camera may send just one frame a pattern, which has no twin to be compared with.
    checked = bool(np.median(replaced - shown) > 1.2 * np.median(np.diff(stream.times)))
    steady = stream.change < _threshold(stream.change, starts, ends, checked)
    picture = np.cumsum(~steady)
    usable = np.maximum.accumulate(np.where(steady | (not checked), np.arange(len(steady)), -1))
    fringe = np.array([isinstance(pattern, Fringe) for pattern in patterns])
    level = np.array([pattern.level if isinstance(pattern, Flat) else np.nan for pattern in patterns])

    def attempt(lags: Array) -> tuple[Array, Array]:
        """(L, M) frames and (L,) scores for (L,) lags."""
        frames = np.r_[-1, usable][np.searchsorted(stream.times, replaced + lags[:, None])]
        before = np.pad(frames[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
        new = (before < 0) | (picture[frames] != picture[before])
        found = (frames >= starts) & (frames > before) & (new | ~fringe)
        fits = _brightness_fits(np.where(found, stream.brightness[frames], np.nan), level, fringe)
        return np.where(found, frames, -1), (found & new).sum(1) * fits * (found.mean(1) >= _LEAST_FOUND)

    scores = np.concatenate([attempt(_LAGS[block])[1] for block in blocks(len(_LAGS), 100)])
    if not scores.any():
        raise _no_match()
    frames = attempt(_LAGS[[_best(scores)]])[0][0]
    # A frame between two equal ones is safer than the last, in which the next pattern may just have begun.
    return Pairing(frames - (checked & (frames > starts) & steady[frames - 1]), checked)


def _change(before: Array, after: Array) -> float:
    """The 4-norm lets a small part count beside the noise of a large picture. A little flicker is no change."""
    gain = np.clip((after.mean() + 1e-6) / (before.mean() + 1e-6), 1 / _FLICKER, _FLICKER)
    return float(np.mean(np.square(np.square(after - gain * before)))) ** 0.25


def _threshold(change: Array, starts: Array, ends: Array, checked: bool) -> float:
    """A change between that of noise and that of a new pattern."""
    slots = [change[start:end] for start, end in zip(starts, ends, strict=True) if end > start]
    noise = float(np.median([slot.min() for slot in slots]))
    pattern = float(np.percentile([slot.max() for slot in slots], 80))
    return min(max(1.8 * noise, 0.04 * pattern), 0.15 * pattern) if checked else 0.15 * pattern


def _brightness_fits(brightness: Array, level: Array, fringe: Array) -> Array:
    """For (L, M) brightness, NaN for no frame: whether black and white are where they belong, and only there.

    The second matters because black and white are also shown just before a sequence, to measure the lag.
    """
    low, high = np.fmin.reduce(brightness, 1, keepdims=True), np.fmax.reduce(brightness, 1, keepdims=True)
    share = (brightness - low) / np.maximum(high - low, 1e-9)
    flats = (level == 0) | (level == 1)
    if not (level == 1).any():
        return np.ones(len(brightness), bool)
    miss = np.abs(share - level)[:, flats]
    leap = np.diff(share)[:, fringe[1:] & fringe[:-1]]
    return (miss < 0.5).any(1) & ~(miss > 0.5).any(1) & ~(leap > 0.9).any(1)


def _best(scores: Array) -> int:
    """No lag, if the sender waited for each frame. Otherwise the middle of the first range of best lags."""
    first = int(scores.argmax())
    length = int(np.argmax(np.r_[scores[first:], -1] < scores[first]))
    return first + length // 2 if first else 0


def _no_match() -> BadInputError:
    return BadInputError(
        f"the frames do not follow the patterns with any lag up to {LONGEST_LAG_S:g} s. Check that this is the camera "
        "that sees the display, and hold each pattern for three frames or more."
    )
