"""Pair each pattern with a frame that surely shows it.

Waiting out the lag is not enough, because lag varies. A frame is taken only if it differs from the picture of the
pattern before, so that it cannot be stale, and equals the frame before it, so that it cannot be half changed. Where a
pattern looks like the one before, a black or white screen is put between them.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.cell.gauge import Gauge
from mirror_recon.cell.lag import Lag, flat_pattern, measure_lag
from mirror_recon.cell.stream import Arrival, Devices, watch
from mirror_recon.errors import BadInputError

_ATTEMPTS = 3


@dataclass(frozen=True)
class Timing:
    """Seconds: the longest lag to expect, how long to wait for anything, and an extra wait after each change."""

    max_lag: float = 2.5
    timeout: float = 10.0
    settle: float = 0.0


class Photographer:
    """Takes the photographs of one display pose.

    Making one measures the lag, unless the gauge, the lag and the (S,) reading of the screen are `known`.
    """

    def __init__(
        self,
        devices: Devices,
        size_px: tuple[int, int],
        timing: Timing,
        average: int = 1,
        earlier: Lag | None = None,
        *,
        known: tuple[Gauge, Lag, Array] | None = None,
    ) -> None:
        self._devices, self._size_px, self._timing, self._average = devices, size_px, timing, average
        if known is None:
            gauge, lag = measure_lag(devices, size_px, timing.max_lag, timing.timeout, earlier)
            known = gauge, lag, gauge.flat(1)
        self._gauge, self.lag, self._on_screen = known
        self._last_differed = True
        self.retakes = 0

    def take(self, pattern: Array) -> Array:
        """The (H, W) photograph of a uint8 pattern. An average of 8-bit frames has 16 bits."""
        before, sparse = self._on_screen, pattern[::3, ::3]
        frames = None
        if self._last_differed or sparse.min() == sparse.max():
            frames = self._steady_frames(pattern, self._average, 1.5 * self.lag.settled_s + 0.1)
        doubted, level = None, int(self._on_screen.mean() < 0.5)
        for attempt in range(_ATTEMPTS + 1):
            if frames:
                confirmed = doubted is not None and self._gauge.same(doubted, self._on_screen)
                if confirmed or self._plausible(self._on_screen, sparse.mean() / 255):
                    self._last_differed = self._gauge.different(before, self._on_screen)
                    return _mean(frames)
                doubted = self._on_screen
                self.retakes += 1
            if attempt < _ATTEMPTS:
                self._separate(level)
                frames = self._steady_frames(pattern, self._average, self._timing.timeout)
                level = int(self._on_screen.mean() < 0.5) if frames else 1 - level
        raise BadInputError(
            f"{self._devices.topic}: no steady picture of a pattern came in {_ATTEMPTS} attempts. Look for vibration, "
            "changing light or a window on the display, and turn off automatic exposure."
        )

    def _plausible(self, reading: Array, brightness: float) -> bool:
        blank = brightness > 0.25 and self._gauge.same(reading, self._gauge.flat(0))
        return self._gauge.possible(reading) and not blank

    def _steady_frames(self, pattern: Array, wanted: int, patience: float) -> list[Array] | None:
        """`wanted` equal frames that differ from what was on the screen. None if none differs within `patience`."""
        frames: list[Array] = []
        previous, changed, changed_at = self._on_screen, 0, 0.0
        for count, (arrival, reading) in enumerate(self._watch(pattern)):
            fresh = self._gauge.different(reading, self._on_screen)
            new = not (self.lag.noisy and self._gauge.repeats(reading, previous))
            changed = changed + new if fresh else 0
            changed_at = arrival.age if changed == 1 else changed_at
            due = arrival.age >= max(0.5 * self.lag.stale_s, changed_at + self._timing.settle)
            if new and due and changed > self.lag.waited_frames and self._gauge.same(reading, previous):
                frames.append(arrival.image)
            previous = reading
            if len(frames) == wanted:
                self._on_screen = reading
                return frames
            if not fresh:
                frames.clear()
            limit = self._timing.timeout + self._timing.settle + self.lag.settled_s if fresh else patience
            if arrival.age > limit and count > self.lag.frames + 2 + (3 * wanted if fresh else 0):
                break
        self._on_screen = previous
        return None

    def _watch(self, pattern: Array) -> Iterator[tuple[Arrival, Array]]:
        """The frames and their (S,) readings, without empty ones: two of those would pass for a new picture."""
        for arrival in watch(self._devices, pattern, self._timing.timeout):
            reading = self._gauge.read(arrival.image)
            if not self._gauge.empty(reading) or arrival.age > self._timing.timeout:
                yield arrival, reading

    def _separate(self, level: int) -> None:
        """Show black (0) or white (1) until the camera has seen it."""
        target, seen = self._gauge.flat(level), 0
        for arrival, reading in self._watch(flat_pattern(self._size_px, level)):
            there = abs(reading.mean() - level) < 0.2 and not self._gauge.different(reading, target)
            seen = seen + 1 if there else 0
            if seen > self.lag.changing_frames:
                self._on_screen = reading
                return
            if arrival.age > self._timing.timeout + 2 * self.lag.settled_s:
                break
        raise no_longer_alike(self._devices.topic, level)


def no_longer_alike(topic: str, level: int) -> BadInputError:
    """The error for a black (0) or white (1) screen that is waited for in vain."""
    return BadInputError(
        f"{topic}: a {'white' if level else 'black'} screen no longer looks as it did when the capture began. The "
        "part, the camera or the display moved, or the light changed. Capture this pose again."
    )


def _mean(frames: list[Array]) -> Array:
    if len(frames) == 1:
        return frames[0]
    total = np.zeros(frames[0].shape, np.float32)
    for frame in frames:
        total += frame
    scale = (257 if frames[0].dtype == np.uint8 else 1) / len(frames)
    return np.rint(total * scale).astype(np.uint16)
