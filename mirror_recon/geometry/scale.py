"""The one length that reflections cannot tell: how large rig and part are together."""

from __future__ import annotations

from dataclasses import dataclass

SCALE_SOURCES = ("display", "ball", "robot")


@dataclass(frozen=True)
class Scale:
    """What gives a rig its size.

    Attributes:
        source: `display` for the picture's stated size, `ball` for a known diameter, `robot` for its travel.
        factor: The picture's true size over the one that captures state. A rig's lengths are the true ones.
        sigma: The relative standard deviation of all lengths. None leaves it to how the size was stated.
    """

    source: str = "display"
    factor: float = 1.0
    sigma: float | None = None
