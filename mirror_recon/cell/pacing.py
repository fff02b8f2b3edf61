"""Photograph pose after pose as quickly as the camera allows."""

from __future__ import annotations

from collections.abc import Iterator

from mirror_recon.arrays import Array
from mirror_recon.cell.lag import Lag, measure_lag
from mirror_recon.cell.pairing import Photographer, Timing
from mirror_recon.cell.stream import Devices
from mirror_recon.cell.streaming import Picture, Stream, can_stream
from mirror_recon.coding.sequence import PatternSequence

_MANY_RETAKES = 0.1  # of the patterns. They then cost about as much as one more frame for each
_SLOWEST_CHANGE = 2  # frames. On a slower display, a picture that turns round can pass for a steady one
_WAITING_FRAMES = 3  # that a pattern costs beyond the lag when it is waited for


class Pacer:
    """Streams the patterns where it can, and waits for each where it cannot. It learns from pose to pose.

    Attributes:
        lag: As last measured.
        hold: The frames for which the last pose held each pattern. 0 if it waited for each.
        retakes: How many of its patterns were shown again.
    """

    def __init__(self, devices: Devices) -> None:
        self._devices = devices
        self.lag: Lag | None = None
        self.hold = self.retakes = self._spare = 0

    def photographs(
        self, sequence: PatternSequence, picture: Picture, timing: Timing, average: int = 1, stream: bool = True
    ) -> Iterator[Array]:
        """The (H, W) photograph of each pattern, in order."""
        size_px, done, photographer = sequence.display.size_px, 0, None
        self.hold = self.retakes = 0
        stream = stream and average == 1 and not timing.settle and can_stream(sequence)
        if self.lag is None:
            gauge, self.lag = measure_lag(self._devices, size_px, timing.max_lag, timing.timeout)
            known = gauge, self.lag, gauge.flat(1)
            photographer = Photographer(self._devices, size_px, timing, average, known=known)
        hold = self.lag.waited_frames + 2 + self._spare
        even = self.lag.period_s and self.lag.changing_frames <= _SLOWEST_CHANGE
        if stream and even and hold <= self.lag.frames + _WAITING_FRAMES:
            self.hold, photographer = hold, None
            streamed = Stream(self._devices, sequence, picture, timing, self.lag, hold)
            for image in streamed.photographs():
                done += 1
                yield image
            self.retakes = streamed.retakes + len(sequence) - done
        self._spare = max(self._spare + (self.retakes > _MANY_RETAKES * len(sequence)) - (not self.retakes), 0)
        if done < len(sequence):
            photographer = photographer or Photographer(self._devices, size_px, timing, average, self.lag)
            self.lag = photographer.lag
            for index in range(done, len(sequence)):
                yield photographer.take(picture(index))
            self.retakes += photographer.retakes
