"""A flaw in a surface."""

from __future__ import annotations

from dataclasses import dataclass

from mirror_recon.arrays import Array
from mirror_recon.inspection.wording import length

WRONG_HOLES = ("missing hole", "shifted hole")
"""The kinds that are proved by a mirror where none should be. An absent one could also be hidden or dirty."""

DISAGREEMENT = "disagreement"

_OBLONG = 1.5  # length over width, from which both are worth telling


@dataclass(frozen=True, eq=False)
class Defect:
    """All in metres in the camera frame.

    Attributes:
        kind: Relief: `dent`, `bump`, `crater`, `inclusion`, `crease`, `run` or `waviness`. Gloss: `scratch`,
            `matt spot` or `gap`. Against a nominal: `missing hole`, `extra hole`, `shifted hole`, `broken outline`
            or `excess material`. `disagreement` is an area that looked different from pose to pose.
        position: (3,) its middle.
        normal: (3,) of the surface there.
        height: Above the surface around it, so negative for a dent. For waviness, from trough to crest.
        diameter: Where relief has fallen to 13.5 % of its height: four standard deviations of a Gaussian.
            For an oblong flaw, the geometric mean of its length and width.
        wavelength: Of waviness.
        length, width: Along and across it. For a round one, both are the diameter.
        height_known: False if some of it has no height that could be measured. `height` is then that of the rest, or 0.
        rejects: Whether it keeps the part from passing, under the limits of its inspection.
        steep: Whether its middle is too steep to be measured.
        disputed: Whether the poses disagree about it.
        blind: Whether some of it is lit and yet gave no point. Steep relief of any height could lie there.
        places: (M, 3) the surface at every pixel that bears on it. None for waviness, which fills a disc.
        zones: The names of the recipe's zones that it touches.
    """

    kind: str
    position: Array
    normal: Array
    height: float
    diameter: float
    wavelength: float | None = None
    length: float = 0.0
    width: float = 0.0
    height_known: bool = True
    rejects: bool = False
    steep: bool = False
    disputed: bool = False
    blind: bool = False
    places: Array | None = None
    zones: tuple[str, ...] = ()

    def describe(self) -> str:
        """Such as `dent 5 µm deep and 3.2 mm across`."""
        size = f"{length(self.diameter, 2)} across"
        if self.length > _OBLONG * self.width:
            size = f"{length(self.length, 2)} by {length(self.width, 2)}"
        if self.steep:
            return f"{self.kind} {size} and too steep to measure"
        if not self.height:
            return f"{self.kind} {size}"
        waves = f" with waves of {length(self.wavelength, 2)}" if self.wavelength else ""
        height = f"{'' if self.height_known else 'at least '}{length(abs(self.height))}"
        return f"{self.kind} {height} {'deep' if self.height < 0 else 'high'} and {size}{waves}"
