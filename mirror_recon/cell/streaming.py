"""Show the patterns on a schedule, without waiting for their frames, and prove afterwards which frame shows which.

Frames keep their order, so the steady pictures among them are the patterns in order, less any that were lost. The
proof is a count: between two known pictures, as many pictures as patterns must be those patterns. Times prove nothing,
since frames can be lost while the lag shrinks by as much. They only suggest which patterns to take again.

The count is known at the end. So that decoding need not wait for it, photographs are handed on early for as long as
the pictures come without a break, and each set of phase steps adds up to an even grey. The count must bear that out.
"""

from __future__ import annotations

import cmath
from collections.abc import Callable, Iterator
from itertools import combinations

import numpy as np

from mirror_recon.arrays import Array, rms
from mirror_recon.cell.gauge import Gauge
from mirror_recon.cell.lag import Lag, flat_pattern
from mirror_recon.cell.pairing import Photographer, Timing, no_longer_alike
from mirror_recon.cell.plateaus import Plateau, Plateaus, black_and_white, level_of
from mirror_recon.cell.stream import Devices, watch
from mirror_recon.coding.sequence import Flat, Fringe, PatternSequence
from mirror_recon.errors import BadInputError

Picture = Callable[[int], Array]
"""The (height, width) uint8 image of the sequence's pattern of this index."""

_UNEVEN = 0.5  # of a fringe's own RMS, in the sum of a set. A foreign frame leaves 1.4
_FEWEST_FOUND = 0.5  # of the patterns. With fewer, looking for the gaps costs more than it saves
_OFF_TIME = 0.8  # of a hold. A picture that is later than this after the one before may follow a lost one


def can_stream(sequence: PatternSequence) -> bool:
    """Whether it is black, white and then fringes. Stripes may be out of sight, and cannot be counted."""
    flats, rest = sequence.patterns[:2], sequence.patterns[2:]
    return flats == (Flat(0.0), Flat(1.0)) and len(rest) > 2 and all(isinstance(one, Fringe) for one in rest)


class Stream:
    """The photographs of one pose, with each pattern held for `hold` frames of a camera whose `lag` is known.

    Attributes:
        retakes: How many patterns were shown again.
    """

    def __init__(
        self, devices: Devices, sequence: PatternSequence, picture: Picture, timing: Timing, lag: Lag, hold: int
    ) -> None:
        self._devices, self._sequence, self._picture, self._timing = devices, sequence, picture, timing
        self._lag, self._hold = lag, hold
        self._shown: list[float] = []
        self._unread: list[tuple[float, Array, float]] = []
        self._gauge: Gauge | None = None
        self._plateaus: Plateaus | None = None
        self._checked = self._trusted = self._given = 0
        self._sets = {run[-1] + 1: run[0] for run in sequence.runs() if _is_whole_set(sequence, run)}
        self._photographer: Photographer | None = None
        self._images: dict[int, Array] = {}
        self._matched: dict[int, Plateau] = {}
        self.retakes = 0

    def photographs(self) -> Iterator[Array]:
        """The (H, W) photographs in order, as early as can be. They end early if the stream is of no use."""
        count = len(self._sequence)
        for time, image in self._frames():
            if not self._take_in(time, image):
                return
            found = self._plateaus.found if self._plateaus else []
            if self._trusted == count == len(found):
                assert self._plateaus
                self._plateaus.end()
                break
            if self._given < self._trusted and (ready := found[self._given].image) is not None:
                found[self._given].image, self._given = None, self._given + 1
                yield ready  # one a frame, so that saving them does not hold up the schedule
        if self._plateaus:
            yield from self._rest(self._plateaus.found)

    def _frames(self) -> Iterator[tuple[float, Array]]:
        """Each frame with its time while the patterns are shown, and until a black screen after them is seen."""
        devices, period, count = self._devices, self._lag.period_s, len(self._sequence)
        trigger = -np.inf
        for index in range(count):
            self._shown.append(now := devices.show(self._picture(index)))
            # Changing right after a frame keeps the changes at one place in the camera's cycle.
            due = max(trigger + (self._hold - 0.5) * period, now + (self._hold - 1) * period)
            if index == 0:
                due += 1.5 * period  # black needs a frame more, and begins anywhere in the cycle
            elif index == count - 1:
                due += self._lag.settled_s + 2 * period
            while now < due:
                frame = devices.next_frame(due + period - now)
                now = max(now, frame[0]) if frame else due + period
                if frame:
                    yield frame
            trigger = now
        for arrival in watch(devices, flat_pattern(self._sequence.display.size_px, 0), self._timing.timeout):
            yield trigger + arrival.age, arrival.image
            if self._plateaus and self._plateaus.black_frames > 2 and arrival.age >= self._lag.stale_s / 2:
                assert self._gauge
                self._plateaus.end(self._gauge.flat(0))
                return
            if arrival.age > 2 * self._lag.settled_s + (self._timing.timeout if self._given else self._timing.max_lag):
                if self._given:
                    raise no_longer_alike(devices.topic, 0)
                self._plateaus = None
                return

    def _take_in(self, time: float, image: Array) -> bool:
        """Sort a frame in. False if black and white have not come as they should."""
        if self._plateaus:
            self._plateaus.add(time, image)
            self._trust(self._plateaus.found)
            return True
        if time >= self._shown[0] + self._lag.stale_s / 2:
            self._unread.append((time, image, level_of(image)))
        # By then two fringes should have followed white.
        if len(self._shown) < 5 or time < self._shown[3] + self._lag.settled_s:
            return True
        times, images, levels = zip(*self._unread, strict=True)
        if len(levels) > 6 and (places := black_and_white(levels)):
            black, white = places
            self._gauge = Gauge.of(images[black : black + 2], images[white : white + 2])
            if self._gauge:
                self._plateaus, self._unread = Plateaus(self._gauge, self._lag), []
                for frame in zip(times[black:], images[black:], strict=True):
                    self._plateaus.add(*frame)
                flats = zip(self._plateaus.found[:2], (0, 1), strict=False)
                return sum(self._gauge.same(one.reading, self._gauge.flat(level)) for one, level in flats) == 2
        return time < self._shown[4] + self._lag.settled_s + 2 * self._hold * self._lag.period_s

    def _trust(self, found: list[Plateau]) -> None:
        """Go on through the new pictures, until the first sign that one is missing."""
        while self._checked < min(len(found), len(self._shown)):
            index, one = self._checked, found[self._checked]
            slip = one.began - found[index - 1].began - (self._shown[index] - self._shown[index - 1])
            broken = one.strays > self._lag.waited_frames or slip > _OFF_TIME * self._hold * self._lag.period_s
            steps = [step.reading for step in found[self._sets.get(index + 1, index + 1) : index + 1]]
            if (index > 1 and broken) or (steps and not _adds_up(steps)):
                self._checked = len(self._sequence)
                return
            self._checked += 1
            self._trusted = self._checked if steps else self._trusted

    def _rest(self, found: list[Plateau]) -> Iterator[Array]:
        """The photographs that were not handed on early. Nothing, if they cannot be proven."""
        assert self._gauge
        count, last = len(self._sequence), self._given - 1
        if self._trusted == count == len(found):
            self._matched, proven = dict(enumerate(found)), True
        else:
            proven = self._count(found)
        doubtful = self._given and not (proven and self._matched.get(last) is found[last])
        if doubtful and not self._gauge.same(self._gauge.read(self._retake(last)), found[last].reading):
            raise BadInputError(
                f"{self._devices.topic}: a pattern looks different when it is shown again. Frames were lost "
                "unnoticed, or something moved. Capture this pose again, and turn `stream` off if this recurs."
            )
        for index in range(self._given, count) if proven else ():
            image = self._images.get(index, self._matched[index].image if index in self._matched else None)
            yield self._retake(index) if image is None else image

    def _count(self, found: list[Plateau]) -> bool:
        """Give each pattern its picture or take it again. False if the pictures are too few, alike, or do not fit."""
        assert self._gauge
        gauge, count = self._gauge, len(self._sequence)
        if not _FEWEST_FOUND * count <= len(found) <= count:
            return False
        if not all(gauge.different(a.reading, b.reading) for a, b in combinations(found, 2)):
            return False
        self._matched = dict(enumerate(found[:2]))
        self._match(found[2:], list(range(2, count)), found[1].began - self._shown[1])
        readings = {index: one.reading for index, one in self._matched.items()}
        for index in sorted({*range(count)} - {*readings}):
            readings[index] = gauge.read(self._images[index] if index in self._images else self._retake(index))
        # A picture that is no pattern would make up for a lost one in the count, but not in these sums.
        return all(_adds_up([readings[index] for index in range(first, end)]) for end, first in self._sets.items())

    def _match(self, pictures: list[Plateau], patterns: list[int], delay: float) -> None:
        """Tell which of the `patterns` the `pictures` are, by taking again those that seem to be missing."""
        assert self._plateaus and self._gauge
        while 0 < len(pictures) < len(patterns):
            began = np.array([one.began for one in pictures]) - delay
            suspect = max(
                patterns, key=lambda index: (index >= self._trusted, np.abs(began - self._shown[index]).min())
            )
            reading, place = self._gauge.read(self._retake(suspect)), patterns.index(suspect)
            alike = [one for one in self._plateaus.found if not self._gauge.different(reading, one.reading)]
            if not alike:
                del patterns[place]
                continue
            if len(alike) == 1 and alike[0] in pictures and self._gauge.same(reading, alike[0].reading):
                split, self._matched[suspect] = pictures.index(alike[0]), alike[0]
                self._match(pictures[:split], patterns[:place], delay)
                self._match(pictures[split + 1 :], patterns[place + 1 :], alike[0].began - self._shown[suspect])
            return
        if len(pictures) == len(patterns):
            self._matched.update(zip(patterns, pictures, strict=True))

    def _retake(self, index: int) -> Array:
        assert self._gauge and self._plateaus
        if self._photographer is None:
            on_screen = self._gauge.flat(0) if self._plateaus.black_frames else self._plateaus.found[-1].reading
            size_px = self._sequence.display.size_px
            self._photographer = Photographer(
                self._devices, size_px, self._timing, known=(self._gauge, self._lag, on_screen)
            )
        self.retakes += 1
        self._images[index] = self._photographer.take(self._picture(index))
        return self._images[index]


def _is_whole_set(sequence: PatternSequence, run: list[int]) -> bool:
    """Whether the frames are three or more phase steps in a row that go evenly around the circle."""
    steps = [cmath.exp(1j * one.phase_rad) for index in run if isinstance(one := sequence.patterns[index], Fringe)]
    return len(steps) == run[-1] - run[0] + 1 >= 3 and abs(sum(steps)) < 1e-6


def _adds_up(readings: list[Array]) -> bool:
    """Whether (S,) readings sum to an even grey."""
    frames = np.array(readings)
    swing = rms(frames - frames.mean(0))
    return bool(frames.sum(0).std() < _UNEVEN * swing)
