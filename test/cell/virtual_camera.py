"""A camera on a virtual clock, which knows what each of its frames really shows."""

from collections import deque
from dataclasses import dataclass, field

import numpy as np

from mirror_recon.coding.patterns import make_sequence, render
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
