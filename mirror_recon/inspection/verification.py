"""Check a calibration on a reference flat or ball: did the error bars hold?"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mirror_recon.errors import BadInputError
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.artefacts import Artefact, balls_in, check_diameter, flat_in
from mirror_recon.inspection.wording import length, number
from mirror_recon.rig.scaling import scale_sigma

SIGMAS = 3.0
"""One random number often makes up most of a form error, so a sound rig exceeds this about once in 400 checks."""


@dataclass(frozen=True)
class Check:
    """One figure of a reference, in metres.

    Attributes:
        name: `flatness`, `sphericity` or `diameter`.
        error: The RMS distance from the ideal shape, or the measured diameter less the true one.
        sigma: The predicted error.
    """

    name: str
    error: float
    sigma: float

    @property
    def held(self) -> bool:
        """Whether the error is within three times the predicted one."""
        return abs(self.error) <= SIGMAS * self.sigma

    def describe(self) -> str:
        """In a sentence."""
        error = f"{length(self.error)} RMS" if self.name != "diameter" else f"{length(self.error)}"
        ratio = number(abs(self.error) / self.sigma, 2)
        return f"The error in {self.name} is {error}, {ratio} times the predicted {length(self.sigma, 2)}."


@dataclass(frozen=True)
class Verification:
    """What a reference says of a calibration.

    Attributes:
        checks: Flatness, or sphericity and diameter of each ball.
        doubts: The measurement's. Any one means that the calibration did not hold.
    """

    checks: tuple[Check, ...]
    doubts: tuple[str, ...] = ()

    @property
    def held(self) -> bool:
        """Whether the calibration measured the reference within its error bars."""
        return all(check.held for check in self.checks) and not self.doubts

    def sentences(self) -> list[str]:
        """The outcome, each check, and what to do."""
        lines = [f"The error bars {'held' if self.held else 'did not hold'}."]
        lines += [*(check.describe() for check in self.checks), *self.doubts]
        failed = {check.name for check in self.checks if not check.held}
        if failed == {"diameter"} and not self.doubts:
            lines.append("The shape is right and the size is not. Check the diameter, then set the scale on this ball.")
        elif failed and not self.doubts:
            lines.append(
                "Either the rig has changed, or the reference is not that good. Clean it, check its certificate, and "
                "if the error stays, calibrate again."
            )
        return lines


def verify(
    measurement: Measurement, *, ball_diameter: float | None = None, reference_error: float = 0.0
) -> Verification:
    """Compare the measurement of a reference with its true shape, and its errors with the predicted ones.

    Args:
        measurement: Of the reference, made with the calibration to check.
        ball_diameter: Metres, if it is one ball or several of this size. Otherwise it is a flat.
        reference_error: Metres RMS by which the reference itself departs from its ideal shape.

    Raises:
        UndeterminedError: Too little of the reference was measured.
    """
    if not 0 <= reference_error < np.inf:
        raise BadInputError(f"The reference's own error is {reference_error:g}. Give a length, or zero.")

    def form(name: str, artefact: Artefact) -> Check:
        return Check(name, artefact.form_error, float(np.hypot(artefact.form_sigma, reference_error)))

    if ball_diameter is None:
        return Verification((form("flatness", flat_in(measurement)),), measurement.doubts)
    check_diameter(ball_diameter)
    checks, of_scale = [], ball_diameter * scale_sigma(measurement.calibration)
    for ball in balls_in(measurement):
        assert ball.diameter is not None and ball.diameter_sigma is not None
        checks.append(shape := form("sphericity", ball))
        # On what is nearly flat, any diameter would fit within its error bar.
        sigma = min(ball.diameter_sigma * shape.sigma / ball.form_sigma, ball_diameter)
        checks.append(Check("diameter", ball.diameter - ball_diameter, float(np.hypot(sigma, of_scale))))
    return Verification(tuple(checks), measurement.doubts)
