"""Reference flats and balls in a measurement, and the scale that a ball of known diameter gives."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array, rms
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.fits import fit_round
from mirror_recon.inspection.wording import length
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.scaling import rescaled

_POINTS, _FEWEST_POINTS = 20_000, 100
_LEAST_SHARE = 0.1
"""Of the points. A smaller piece is taken for the holder."""
_ROUND = 1e-3
"""Of its diameter: what a ball may depart from a sphere in any rig that is worth a scale."""
_SAME_BALL = 0.05
"""No stated size of a display is further off. A ball whose diameter differs by more is another one."""


@dataclass(frozen=True)
class Artefact:
    """A flat or a ball as it was measured, in metres.

    Attributes:
        points: How many lie on it.
        form_error: Their RMS distance from the best plane or sphere.
        form_sigma: What the measurement predicts for that.
        diameter: That of the best sphere. None for a flat.
        diameter_sigma: Its standard deviation at most, without that of the scale.
    """

    points: int
    form_error: float
    form_sigma: float
    diameter: float | None = None
    diameter_sigma: float | None = None


def flat_in(measurement: Measurement) -> Artefact:
    """One plane through all the large pieces."""
    return _fitted(measurement, np.concatenate(_large_pieces(measurement)), curved=False)


def balls_in(measurement: Measurement) -> list[Artefact]:
    """A sphere through each large piece."""
    return [_fitted(measurement, piece, curved=True) for piece in _large_pieces(measurement)]


def check_diameter(diameter: float) -> None:
    """Refuse what is no length."""
    if not 0 < diameter < np.inf:
        raise BadInputError(f"The ball's diameter is {diameter:g}. Give a length above zero.")


def scale_by_ball(calibration: Calibration, measurements: Iterable[Measurement], diameter: float) -> Calibration:
    """The calibration with the scale at which balls have their known `diameter` in metres.

    `measurements` were made with this calibration. Other parts among them are passed over.

    Raises:
        BadInputError: They hold no such ball.
    """
    check_diameter(diameter)
    fitted = [ball for measurement in measurements for ball in balls_in(measurement)]
    found = [(ball.diameter, ball.diameter_sigma) for ball in fitted if _is_round(ball)]
    sizes, sigmas = np.array(found, float).reshape(-1, 2).T
    same = np.abs(sizes / diameter - 1) < _SAME_BALL
    if not same.any():
        seen = f"The spheres in it measure {', '.join(map(length, sizes))}" if found else "Nothing in it is a sphere"
        raise BadInputError(
            f"There is no ball of {length(diameter)} in the capture. {seen}. Check the diameter and the display's size."
        )
    # The balls share the rig's error, so more of them do not make it smaller.
    size, sigma = np.average([sizes[same], sigmas[same]], axis=1, weights=sigmas[same] ** -2).tolist()
    return rescaled(calibration, diameter / size, "ball", sigma / size)


def _is_round(ball: Artefact) -> bool:
    return ball.form_error < _ROUND * (ball.diameter or 0) < np.inf and ball.form_error < 10 * ball.form_sigma


def _large_pieces(measurement: Measurement) -> list[Array]:
    sizes = np.bincount(measurement.piece)
    large = np.flatnonzero(sizes >= max(_LEAST_SHARE * sizes.sum(), _FEWEST_POINTS))
    if not len(large):
        raise UndeterminedError(
            f"The largest piece of surface has {sizes.max()} of the {sizes.sum()} points, too few to fit a reference "
            "to. Move the reference or the camera until it fills more of the picture."
        )
    return [np.flatnonzero(measurement.piece == label) for label in large]


def _fitted(measurement: Measurement, index: Array, curved: bool) -> Artefact:
    some = index[spread(len(index), _POINTS)]
    surface, radius = fit_round(measurement.points[some], measurement.normals[some], curved)
    heights, normals = surface.departure(measurement.points[some])
    error, sigma = rms(heights), rms(measurement.form_sigma[some])
    if not curved:
        return Artefact(len(index), error, sigma)
    # A change of radius shows as the form error that no shift of the ball removes. At worst, all form error is that.
    shown = rms(1 - normals @ np.linalg.lstsq(normals, np.ones(len(some)), rcond=None)[0])
    return Artefact(len(index), error, sigma, 2 * abs(radius), 2 * sigma / max(shown, 1e-12))
