"""Areas of a part, in its own frame."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, norm

AXES = "xyz"


@dataclass(frozen=True, eq=False)
class Area:
    """The places that meet all conditions that are given. Lengths are metres in the part's frame.

    Attributes:
        name: For messages.
        box: (2, 3) the least and the greatest x, y and z. Infinite where there is no bound.
        centre, diameter: Of a circle if the centre is (2,), and of a ball if it is (3,).
        polygon: (M, 2) corners.
        along: The axis along which the circle and the polygon are seen. Their coordinates are the other two, in order.
    """

    name: str
    box: Array | None = None
    centre: Array | None = None
    diameter: float = 0.0
    polygon: Array | None = None
    along: int = 2

    def holds(self, points: Array) -> Array:
        """(N,) of (N, 3) points."""
        inside, flat = np.ones(len(points), bool), np.delete(points, self.along, 1)
        if self.box is not None:
            inside &= ((points >= self.box[0]) & (points <= self.box[1])).all(1)
        if self.centre is not None:
            inside &= norm((flat if len(self.centre) == 2 else points) - self.centre) <= self.diameter / 2
        if self.polygon is not None:
            from matplotlib.path import Path

            inside[inside] = Path(self.polygon).contains_points(flat[inside])
        return inside


def first_holding(areas: Sequence[Area], points: Array) -> Array:
    """(N,) the number from 1 of the first area that holds each of (N, 3) points, and 0 if none does."""
    numbers = np.zeros(len(points), np.int16)
    for number, area in reversed(list(enumerate(areas, 1))):
        numbers[area.holds(points)] = number
    return numbers
