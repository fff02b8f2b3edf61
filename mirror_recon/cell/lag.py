"""Measure how late the camera's frames are, by switching the screen between black and white."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.cell.gauge import Gauge
from mirror_recon.cell.stream import Devices, watch
from mirror_recon.errors import BadInputError

_REFERENCE_FRAMES = 5
_QUEUED_FRAMES = 6
_SLOWEST_CHANGE_FRAMES = 8
_ON_TIME = 0.35  # of the period
_EVEN = 0.6  # the share of frames that must be on time, which allows for some that are lost


@dataclass(frozen=True)
class Lag:
    """What follows a change of pattern.

    Attributes:
        stale_s: Frames that arrive this soon still show the old pattern.
        settled_s: By this time a frame with the whole new pattern has arrived.
        frames: The number of frames that come before that one.
        changing_frames: How many of those show the screen in mid-change.
        period_s: The time from frame to frame. 0 if they come too unevenly to have one.
        noisy: Whether frames have noise, so that two equal ones prove nothing.
    """

    stale_s: float
    settled_s: float
    frames: int
    changing_frames: int
    period_s: float = 0.0
    noisy: bool = False

    @property
    def waited_frames(self) -> int:
        """How many frames to pass over after a change. A slow display's last per cent were not measured."""
        return max(3 * self.changing_frames // 2, 1)


def flat_pattern(size_px: tuple[int, int], level: float) -> Array:
    """A black (0) or a white (1) pattern of (width, height) pixels."""
    return np.full(size_px[::-1], round(255 * level), np.uint8)


def measure_lag(
    devices: Devices, size_px: tuple[int, int], longest: float, timeout: float, earlier: Lag | None = None
) -> tuple[Gauge, Lag]:
    """The lag, and a gauge for the display's present pose. The screen is left white.

    Black and white are each held for `longest` seconds, or for less if an `earlier` lag suggests so and proves right.
    """
    holds = [(1.5 * earlier.settled_s, earlier.frames)] if earlier else []
    gauge = None
    for seconds, frames in [*holds, (longest, _QUEUED_FRAMES), (2 * longest, 2 * _QUEUED_FRAMES)]:
        gaps: list[float] = []
        blacks, whites = (
            _hold(devices, flat_pattern(size_px, level), seconds, frames, timeout, gaps) for level in (0, 1)
        )
        gauge = Gauge.of(blacks, whites)
        if gauge and (lag := _switch_twice(devices, size_px, gauge, 2 * longest, timeout)):
            return gauge, replace(lag, period_s=_period(gaps), noisy=gauge.noisy)
    if gauge:
        raise BadInputError(
            f"{devices.topic}: the picture does not return to what it was when the same pattern is shown again. Turn "
            "off automatic exposure and gain, keep the rig still, and raise `max_lag` if frames are later than that."
        )
    raise BadInputError(
        f"{devices.topic}: the picture stays the same when the display turns from black to white. Place the display "
        "so that the camera sees it in the part, check the exposure, and raise `max_lag` if frames are later than that."
    )


def _hold(
    devices: Devices, pattern: Array, seconds: float, frames: int, timeout: float, gaps: list[float]
) -> list[Array]:
    """The first few frames that come after both `seconds` and `frames` have gone by. `gaps` gets all intervals."""
    images, ages = [], []
    for count, arrival in enumerate(watch(devices, pattern, timeout)):
        ages.append(arrival.age)
        if count >= frames and arrival.age >= seconds:
            images.append(arrival.image)
        if len(images) == _REFERENCE_FRAMES:
            break
    gaps.extend(np.diff(ages))
    return images


def _period(gaps: list[float]) -> float:
    usual = float(np.median(gaps))
    return usual if np.mean(np.abs(np.array(gaps) - usual) < _ON_TIME * usual) >= _EVEN else 0.0


def _switch_twice(
    devices: Devices, size_px: tuple[int, int], gauge: Gauge, longest: float, timeout: float
) -> Lag | None:
    fall = _switch(devices, size_px, gauge, 0, longest, timeout)
    rise = fall and _switch(devices, size_px, gauge, 1, longest, timeout)
    if not (fall and rise):
        return None
    return Lag(
        min(fall.stale_s, rise.stale_s),
        max(fall.settled_s, rise.settled_s),
        max(fall.frames, rise.frames),
        min(max(fall.changing_frames, rise.changing_frames), _SLOWEST_CHANGE_FRAMES),
    )


def _switch(
    devices: Devices, size_px: tuple[int, int], gauge: Gauge, level: int, longest: float, timeout: float
) -> Lag | None:
    """The lag of one change to `level` from the other. None if the picture never gets there."""
    stale_s, changing = 0.0, 0
    for count, arrival in enumerate(watch(devices, flat_pattern(size_px, level), timeout)):
        reading = gauge.read(arrival.image)
        if gauge.reached(reading, level):
            return Lag(stale_s, max(arrival.age, 0.0), count, changing)
        if gauge.different(reading, gauge.flat(1 - level)):
            changing += 1
        else:
            stale_s, changing = max(arrival.age, 0.0), 0
        if arrival.age > longest and count > 4 * _QUEUED_FRAMES:
            break
    return None
