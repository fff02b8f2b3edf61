"""A flaw in a surface."""

from __future__ import annotations

from dataclasses import dataclass

from mirror_recon.arrays import Array
from mirror_recon.inspection.wording import length


@dataclass(frozen=True, eq=False)
class Defect:
    """All in metres in the camera frame.

    Attributes:
        kind: `dent`, `bump` or `waviness`.
        position: (3,) its centre.
        normal: (3,) of the surface there.
        height: Above the surface around it, so negative for a dent. For waviness, from trough to crest.
        diameter: Where a dent or bump has fallen to 13.5 % of its height: four standard deviations of a Gaussian.
            For waviness, that of a disc with the area of the wavy patch.
        wavelength: Of waviness.
        length, width: Along and across it. For a round one, both are the diameter.
        height_known: False if it has no height that could be measured. `height` is then what its flanks show, or 0.
        rejects: Whether it keeps the part from passing, under the limits of its inspection.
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

    def describe(self) -> str:
        """Such as `dent 5 µm deep and 3.2 mm across`."""
        waves = f" with waves of {length(self.wavelength, 2)}" if self.wavelength else ""
        height = f"{length(abs(self.height))} {'deep' if self.height < 0 else 'high'}"
        return f"{self.kind} {height} and {length(self.diameter, 2)} across{waves}"
