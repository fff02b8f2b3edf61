"""Patterns on a schedule: quick on an even camera, and never a stale or mixed frame on any."""

from dataclasses import dataclass
from functools import cache

import numpy as np
import pytest
from virtual_camera import CAMERAS, DISPLAY, AnsweringCell, Cell, pictures

from mirror_recon.cell.pacing import Pacer
from mirror_recon.cell.pairing import Timing
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.errors import BadInputError

pictures = cache(pictures)


@dataclass
class EventfulCell(Cell):
    """`events` maps a frame's number, from the pose's start, to what changes then."""

    view: float = 0.93  # the whole display would be sampled at only two phases of the finest fringes
    events: dict | None = None
    repeats: float = 0.0
    last: object = None

    def expose(self, time):
        if self.last is None or self.rng.random() >= self.repeats:
            self.last = super().expose(time)
        return self.last

    def next_frame(self, wait):
        for number in sorted(number for number in self.events or {} if number <= self.exposed):
            self.events.pop(number)(self)
        return super().next_frame(wait)

    def plan(self, events):
        self.events = {self.exposed + number: event for number, event in events.items()}


def flush(frames):
    """The driver throws queued frames away, so that the lag shrinks and no gap shows."""

    def event(cell):
        lost = min(frames, len(cell.queue), cell.lag[0])
        times = [time for time, _ in cell.queue]
        images = [image for _, image in cell.queue][lost:]
        cell.queue.clear()
        cell.queue.extend(zip(times, images, strict=False))
        cell.lag = (cell.lag[0] - lost,) * 2

    return event


def change(**values):
    return lambda cell: vars(cell).update(values)


def pose(cell, pacer, kind="fast", **options):
    """The worst error of a pose's photographs, the frames that it took, and when each was handed on."""
    shown, began = pictures(kind), cell.now
    taken = [
        (image, (cell.now - began) / cell.period)
        for image in pacer.photographs(make_sequence(DISPLAY, kind), shown.__getitem__, Timing(), **options)
    ]
    cell.show(shown[0])
    worst = max(cell.error(pattern, image) for pattern, (image, _) in zip(shown, taken, strict=True))
    return worst, [frames for _, frames in taken]


def warmed(cell, kind="fast"):
    pacer = Pacer(cell)
    assert pose(cell, pacer, kind)[0] < 0.012
    return pacer


@pytest.mark.parametrize("kind", ["fast", "fringe", "hierarchical"])
@pytest.mark.parametrize("lag", [0, 1, 3, 8])
def test_a_pattern_takes_three_frames_at_any_lag_and_is_handed_on_soon(lag, kind):
    cell = EventfulCell(period=1 / 30, lag=(lag, lag), seed=lag)
    pacer = warmed(cell, kind)
    worst, frames = pose(cell, pacer, kind)
    assert worst < 0.012 and (pacer.hold, pacer.retakes) == (3, 0)
    assert frames[-1] <= 3 * len(frames) + lag + 3
    assert sum(time == frames[-1] for time in frames) <= 6


@pytest.mark.parametrize("camera", CAMERAS)
def test_every_frame_shows_its_own_pattern_whole(camera):
    cell = Cell(**CAMERAS[camera])
    assert pose(cell, warmed(cell))[0] < 0.012


def test_only_a_pattern_that_was_lost_is_taken_again():
    cell = EventfulCell(lag=(5, 5))
    pacer = warmed(cell)
    cell.events = {cell.exposed + 30: lambda cell: [cell.queue.pop() for _ in range(2)]}
    worst, frames = pose(cell, pacer)
    assert worst < 0.012 and 1 <= pacer.retakes <= 2 and frames[-1] < 105


@pytest.mark.parametrize("lost", [3, 6, 8])
def test_frames_that_are_lost_without_a_gap_shift_no_pattern(lost):
    for at in range(6, 68, 7):
        cell = EventfulCell(lag=(8, 8))
        pacer = warmed(cell)
        cell.plan({at: flush(lost)})
        assert pose(cell, pacer)[0] < 0.012


@pytest.mark.parametrize("stream", [True, False])
def test_a_mixed_frame_that_is_sent_twice_is_no_steady_picture(stream):
    cell = EventfulCell(lag=(3, 3))
    pacer = warmed(cell)
    cell.repeats = 0.2
    assert pose(cell, pacer, stream=stream)[0] < 0.012


@pytest.mark.parametrize("stream", [True, False])
def test_two_empty_frames_in_a_row_are_no_picture(stream):
    cell = EventfulCell(lag=(8, 8))
    pacer, expose, empty = warmed(cell), cell.expose, {cell.exposed + at for at in (40, 41, 140, 141, 183, 184)}
    cell.expose = lambda time: (
        expose(time) * np.uint8(cell.exposed not in empty) + (cell.exposed in empty) * np.uint8(cell.exposed % 2)
    )
    assert pose(cell, pacer, stream=stream)[0] < 0.012


def test_a_whole_set_that_vanishes_without_a_gap_is_never_taken_for_the_next():
    outcomes = set()
    for at in range(16, 28):
        cell = EventfulCell(lag=(13, 13))
        pacer = warmed(cell)
        cell.plan({at: flush(12)})
        try:
            outcomes.add(pose(cell, pacer)[0] < 0.012)
        except BadInputError as problem:
            outcomes.add("lost unnoticed" in str(problem) and "told")
    assert outcomes == {True, "told"}


@pytest.mark.parametrize("seed", range(12))
def test_no_stale_or_mixed_frame_under_drops_and_a_lag_that_changes(seed):
    rng = np.random.default_rng(seed)
    cell = EventfulCell(lag=(int(rng.integers(9)),) * 2, period=rng.choice([1 / 15, 1 / 30, 1 / 60]), seed=seed)
    cell.rise_time, cell.flicker = rng.choice([0, 0.002]), rng.choice([0, 0.03])
    pacer = warmed(cell)
    for kind in ("fast", "fringe", "fast"):
        cell.drops, cell.glitches = rng.choice([0, 0.03, 0.2]), rng.choice([0, 0, 0.03])
        cell.repeats = rng.choice([0, 0, 0.03])
        lags = [(int(low), int(low + rng.choice([0, 0, 2]))) for low in rng.integers(0, 14, 3)]
        events = [*(change(lag=lag) for lag in lags), flush(int(rng.integers(1, 9)))]
        cell.plan(dict(zip(rng.integers(0, 90, 4).tolist(), events, strict=True)))
        assert pose(cell, pacer, kind)[0] < 0.012


def test_a_camera_that_loses_frames_gets_longer_holds_and_an_uneven_one_is_waited_for():
    cell = EventfulCell(lag=(5, 5), drops=0.15)
    pacer = warmed(cell)
    errors, holds = zip(*((pose(cell, pacer)[0], pacer.hold) for _ in range(3)), strict=True)
    assert max(errors) < 0.012 and max(holds) > 3
    assert warmed(Cell(lag=(0, 6))).hold == 0


@pytest.mark.parametrize(("stale", "fresh"), [(0, 1), (0, 3), (2, 2)])
def test_a_source_that_answers_each_pattern_with_a_few_frames(stale, fresh):
    cell = AnsweringCell(stale=stale, fresh=fresh)
    assert pose(cell, warmed(cell))[0] < 0.002


def test_dark_paint_in_noise():
    cell = Cell(contrast=20, noise=1.5, lag=(3, 3))
    pacer = Pacer(cell)
    assert max(pose(cell, pacer, kind)[0] for kind in ("fast", "fringe")) < 0.09


@pytest.mark.parametrize("options", [{"kind": "sweep"}, {"stream": False}])
def test_what_cannot_or_must_not_be_streamed_is_waited_for(options):
    cell = Cell()
    assert pose(cell, pacer := Pacer(cell), **options)[0] < 0.012 and pacer.hold == 0


@pytest.mark.parametrize(("fault", "message"), [({"drops": 1.0}, "no frame came"), ({"contrast": 0}, "stays the same")])
@pytest.mark.parametrize("at", [0, 40])
def test_a_camera_that_fails_in_the_stream_is_named(fault, message, at):
    cell = EventfulCell(lag=(3, 3))
    pacer = warmed(cell)
    cell.plan({at: change(**fault)})
    with pytest.raises(BadInputError, match=f"{message}|no longer looks"):
        pose(cell, pacer)
