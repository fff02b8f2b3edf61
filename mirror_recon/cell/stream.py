"""The frames that a camera delivers while a display shows one pattern."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError

_FIRST_PAUSE = 0.2
_LONGEST_PAUSE = 2.0


class Devices(Protocol):
    """A display and a camera. Times are seconds on one steady clock of the receiver: no frame's stamp is trusted."""

    @property
    def topic(self) -> str:
        """Where the frames come from, for messages."""

    def show(self, pattern: Array) -> float:
        """Put an (H, W) uint8 pattern on the screen, and return the time at which it got there."""

    def next_frame(self, wait: float) -> tuple[float, Array] | None:
        """The arrival time and (H, W) grey image of the oldest unread frame, or None after `wait` seconds."""


@dataclass(frozen=True, eq=False)
class Arrival:
    """An (H, W) grey image, and the seconds from the pattern's appearance to its arrival. It may show an older one."""

    age: float
    image: Array


def watch(devices: Devices, pattern: Array, timeout: float) -> Iterator[Arrival]:
    """Show `pattern` and yield every frame from then on. Fails when the camera is silent for `timeout` seconds.

    The pattern is sent again in each pause, because some sources answer a pattern with a frame or two and then wait.
    """
    shown = devices.show(pattern)
    pause, silence = _FIRST_PAUSE, 0.0
    while silence < timeout:
        if frame := devices.next_frame(pause):
            silence = 0.0
            yield Arrival(frame[0] - shown, frame[1])
        else:
            devices.show(pattern)
            silence, pause = silence + pause, min(1.3 * pause, _LONGEST_PAUSE)
    raise BadInputError(
        f"{devices.topic}: no frame came for {timeout:g} s. Check that the camera driver runs and publishes on this "
        "topic, or raise `timeout`."
    )
