"""What paint does to fringes.

Beneath the clear coat, paint scatters the light of the whole display. Fringes cancel in that sum, but for a leak from
the display's edges that grows with their period.
"""

from __future__ import annotations

from dataclasses import dataclass

_LEAK = 0.045
"""Turns of phase error for a period as long as the display, and as much scattered light as mirrored. It is about the
worst over a part that lies half the display's height from it."""


@dataclass(frozen=True)
class Scatter:
    """The usual state of the pixels that see one period.

    Attributes:
        modulation: The ratio of the fringes' amplitude to their mean above black. A mirror gives 1 or more.
        visibility: The same with the room's light in the mean.
        display_px: The display's longer side.
    """

    modulation: float
    visibility: float
    display_px: int

    @property
    def veil(self) -> float:
        """The display's light that arrives without fringes, over that with. About 2 on grey paint and 8 on white."""
        return max(1 / max(self.modulation, 1e-3) - 1, 0.0)

    def leak(self, period: float) -> float:
        """The error in turns that scattered light may give the phase of a period, in display pixels."""
        return _LEAK * self.veil * period / self.display_px
