"""Frame pairing against a camera on a virtual clock, which knows what each of its frames really shows."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np
import pytest

from mirror_recon.cell.pairing import Photographer, Timing
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.display import Display

DISPLAY = Display((480, 270), (0.48, 0.27))
SHAPE = (24, 40)


def pictures(kind="fringe"):
    return [render(pattern, DISPLAY) for pattern in make_sequence(DISPLAY, kind).patterns]


@dataclass
class Cell:
    """A display and a free-running camera. `view` is the share of the display that the camera sees."""

    period: float = 1 / 15
    lag: tuple = (1, 1)  # frames, drawn anew for each
    drops: float = 0.0
    noise: float = 1.0
    flicker: float = 0.0
    banding: float = 0.0
    rise_time: float = 0.0
    glitches: float = 0.0
    contrast: float = 200.0
    view: float = 1.0
    seed: int = 0
    now: float = 0.0
    topic: str = "/camera/image"
    changes: list = field(default_factory=lambda: [(-9.0, np.full(SHAPE, 0.7))])
    queue: deque = field(default_factory=deque)
    exposed: int = 0

    def __post_init__(self):
        self.rng = np.random.default_rng(self.seed)

    def ideal(self, pattern):
        rows, columns = (
            (np.arange(n) / n * side * self.view).astype(int) for n, side in zip(SHAPE, pattern.shape, strict=True)
        )
        light = (pattern[np.ix_(rows, columns)] / 255) ** 2.2
        light[:, :10] = 0  # beside the part
        return light

    def show(self, pattern):
        self.now += 0.011
        if not np.array_equal(light := self.ideal(pattern), self.changes[-1][1]):
            self.changes.append((self.now, light))
        return self.now

    def screen(self, time):
        index = next(i for i in reversed(range(len(self.changes))) if self.changes[i][0] <= time)
        (since, new), old = self.changes[index], self.changes[max(index - 1, 0)][1]
        return new + (old - new) * np.exp(-(time - since) / self.rise_time) if self.rise_time else new

    def expose(self, time):
        top, bottom = self.screen(time - 0.8 * self.period), self.screen(time)
        light = np.where(np.arange(SHAPE[0])[:, None] < self.rng.integers(SHAPE[0]), top, (top + bottom) / 2)
        bands = self.banding * np.sin(np.arange(SHAPE[0])[:, None] / 3 + self.rng.uniform(0, 7))
        grey = 10 + self.contrast * light * (1 + self.rng.normal(0, self.flicker) + bands)
        if self.rng.random() < self.glitches:
            grey = self.rng.choice([0, 1]) * self.rng.uniform(0, 255, SHAPE)
        return np.clip(np.rint(grey + self.rng.normal(0, self.noise, SHAPE)), 0, 255).astype(np.uint8)

    def next_frame(self, wait):
        while (self.exposed + 1) * self.period <= self.now + wait and not (
            self.queue and self.queue[0][0] <= (self.exposed + 1) * self.period
        ):
            self.exposed += 1
            time = self.exposed * self.period
            arrival = time + self.period * self.rng.integers(self.lag[0], self.lag[1] + 1)
            if self.rng.random() >= self.drops:
                self.queue.append((max(arrival, self.queue[-1][0]) if self.queue else arrival, self.expose(time)))
        if self.queue and self.queue[0][0] <= self.now + wait:
            self.now = max(self.now, self.queue[0][0])
            return self.queue.popleft()
        self.now += wait
        return None

    def error(self, pattern, image):
        """RMS departure from the pattern's true picture as a share of the contrast, whatever the flicker."""
        ideal, seen = self.ideal(pattern), (image - 10.0) / self.contrast
        gain = np.clip(seen.sum() / (ideal.sum() + 1e-9), 0.7, 1.3) if self.flicker else 1
        return np.sqrt(np.mean((seen - gain * ideal) ** 2))


@dataclass
class AnsweringCell(Cell):
    """Sends frames only in answer to a pattern: first `stale` of the one before, then `fresh` of the new one."""

    stale: int = 0
    fresh: int = 1

    def show(self, pattern):
        before = self.changes[-1][1]
        super().show(pattern)
        for light in [before] * self.stale + [self.changes[-1][1]] * self.fresh:
            self.queue.append((self.now - 0.001, np.rint(10 + self.contrast * light).astype(np.uint8)))
        return self.now

    def next_frame(self, wait):
        self.now += 0 if self.queue else wait
        return self.queue.popleft() if self.queue else None


def worst_error(cell, kind="fringe", count=40, **options):
    photographer = Photographer(cell, DISPLAY.size_px, Timing(), **options)
    return max(cell.error(pattern, photographer.take(pattern)) for pattern in pictures(kind)[:count])


CAMERAS = {
    "no lag": {"lag": (0, 0)},
    "five frames late, one in ten lost": {"lag": (5, 5), "drops": 0.1},
    "one to five frames late": {"lag": (1, 5), "drops": 0.1},
    "two seconds late": {"lag": (30, 30)},
    "up to two seconds late": {"lag": (0, 30)},
    "later than max_lag": {"lag": (55, 55)},
    "one frame a second": {"period": 1.0, "lag": (5, 5)},
    "half lost": {"drops": 0.5},
    "noise-free": {"noise": 0.0},
    "slow display, fast camera": {"period": 0.01, "rise_time": 0.02},
    "black and garbled frames": {"glitches": 0.05},
    "flicker": {"flicker": 0.06, "lag": (1, 5)},
    "a small patch of the display": {"view": 0.03, "lag": (1, 5)},
}


@pytest.mark.parametrize("camera", CAMERAS)
def test_every_frame_shows_its_own_pattern_whole(camera):
    assert worst_error(Cell(**CAMERAS[camera])) < 0.012


@pytest.mark.parametrize("view", [1.0, 0.2])
def test_stripes_that_the_camera_cannot_see_are_paired_too(view):
    assert worst_error(Cell(lag=(1, 5), drops=0.1, view=view), "sweep", 30) < 0.012


@pytest.mark.parametrize("seed", range(3))
def test_bands_of_a_pulsed_backlight_are_not_taken_for_a_change(seed):
    bands = 0.15 / np.sqrt(2)
    assert worst_error(Cell(banding=0.15, flicker=0.05, lag=(1, 5), seed=seed)) < bands


def test_dark_paint_in_noise():
    assert worst_error(Cell(contrast=20, noise=1.5, lag=(1, 5))) < 0.09


@pytest.mark.parametrize(("stale", "fresh"), [(0, 1), (0, 3), (1, 1), (2, 2)])
def test_a_source_that_answers_each_pattern_with_a_few_frames(stale, fresh):
    assert worst_error(AnsweringCell(stale=stale, fresh=fresh)) < 0.002


def test_a_lag_that_grows_during_the_capture():
    cell = Cell(lag=(1, 1))
    photographer = Photographer(cell, DISPLAY.size_px, Timing())
    cell.lag = (30, 30)
    assert max(cell.error(pattern, photographer.take(pattern)) for pattern in pictures()) < 0.012


@pytest.mark.parametrize("frames", [1, 5, 30])
def test_the_lag_is_measured(frames):
    cell = Cell(lag=(frames, frames))
    lag = Photographer(cell, DISPLAY.size_px, Timing()).lag
    assert frames <= lag.frames <= frames + 2
    assert lag.stale_s <= (frames + 1) * cell.period <= lag.settled_s + cell.period


def test_an_earlier_lag_saves_time_and_is_dropped_if_wrong():
    cell = Cell()
    earlier = Photographer(cell, DISPLAY.size_px, Timing()).lag
    first = cell.now
    Photographer(cell, DISPLAY.size_px, Timing(), earlier=earlier)
    assert cell.now - first < 0.4 * first
    cell.lag = (30, 30)
    assert worst_error(cell, earlier=earlier) < 0.012


def test_averaging_lowers_the_noise_and_keeps_the_extra_bits():
    cell, pattern = Cell(noise=3, lag=(1, 5)), pictures()[5]
    image = Photographer(cell, DISPLAY.size_px, Timing(), average=16).take(pattern)
    assert image.dtype == np.uint16
    assert cell.error(pattern, image / 257) == pytest.approx(3 / 4 / 200, rel=0.15)


def test_a_frame_that_stays_black_for_a_while_is_taken_again():
    cell, pattern = Cell(), pictures()[5]
    photographer = Photographer(cell, DISPLAY.size_px, Timing())
    show, covered = cell.show, [np.zeros_like(pattern)]
    cell.show = lambda picture: show(covered.pop() if covered else picture)
    assert cell.error(pattern, photographer.take(pattern)) < 0.012
    assert photographer.retakes == 1


def test_a_silent_camera_is_named():
    cell = Cell()
    photographer = Photographer(cell, DISPLAY.size_px, Timing(timeout=3))
    cell.drops, began = 1.0, cell.now
    with pytest.raises(BadInputError, match="/camera/image: no frame came for 3 s"):
        photographer.take(pictures()[5])
    assert cell.now - began < 5


def test_a_camera_that_does_not_see_the_display():
    with pytest.raises(BadInputError, match="stays the same when the display turns from black to white"):
        Photographer(Cell(contrast=0), DISPLAY.size_px, Timing())


def test_a_frozen_picture_is_never_taken():
    cell = Cell()
    photographer = Photographer(cell, DISPLAY.size_px, Timing())
    cell.show = lambda pattern: cell.now
    with pytest.raises(BadInputError, match="no longer looks as it did"):
        photographer.take(pictures()[5])
