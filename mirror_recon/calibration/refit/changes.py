"""Name what has moved by more than an ordinary rig does from one capture to the next."""

from __future__ import annotations

import numpy as np
from scipy.special import chdtri

from mirror_recon.arrays import Array, norm
from mirror_recon.calibration.refit.prior import Prior
from mirror_recon.geometry.doubts import MISMATCH
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import errors_from_twists
from mirror_recon.robust.evidence import inverse

_CHANCE = 1e-6  # of a false alarm in one capture
_FREE = 300.0  # times the repeatability: a prior that holds nothing back
_MOST_DRIFT = 5e-4  # of the image's longer side: ten times the usual drift, and 0.3 px of 640


def drift_warnings(rig: Calibration) -> list[str]:
    """A doubt, if the image moved between poses by more than a warming camera explains."""
    drifts = rig.drifts
    gaps = norm(drifts - np.median(drifts, axis=0))
    if gaps.max() <= _MOST_DRIFT * max(rig.camera.size):
        return []
    return [
        f"{MISMATCH}: at pose {gaps.argmax()} the part's image lies {gaps.max():.2g} px from its place at the others, "
        "so the camera was bumped or the part may have moved between poses. That was allowed for as far as it is a "
        "shift. Hold both still and scan again."
    ]


def pose_warnings(prior: Prior, y: Array, sigmas: Array, hessian: Array, gradient: Array) -> list[str]:
    """A doubt, if the displays stand further from their calibrated poses than their repeatability allows.

    The data have the (P, P) `hessian` and (P,) `gradient` at `y`, where the unknowns had the prior `sigmas`.
    """
    shifts, turns = (np.arange(len(y))[prior.places[kind]].reshape(-1, 3) for kind in ("shift", "turn"))
    own, stated = np.hstack([turns, shifts]), sigmas.copy()
    stated[own] = prior.usual[own]
    # How far the poses are from the calibrated ones, in the data's view, and the covariance that they should have.
    posterior = inverse(hessian + np.diag(stated**-2))
    at, unit = own.ravel(), stated[own.ravel()]
    pull = (y - posterior @ (gradient + y / stated**2))[at] / unit
    precision = np.eye(len(at)) - posterior[np.ix_(at, at)] / unit / unit[:, None]

    def explained(moves: Array) -> float:
        """The fall of chi^2 if the poses may also make the (6 K, M) moves."""
        moves = _FREE * np.linalg.qr(moves / unit[:, None])[0]
        return float(pull @ moves @ np.linalg.solve(moves.T @ precision @ moves + np.eye(moves.shape[1]), pull @ moves))

    shared, count = len(prior.rig.parameters), len(own)
    rigid = errors_from_twists(prior.rig)[shared:, shared:] @ np.tile(np.eye(6), (count, 1))
    causes = [*np.split(np.eye(len(at)), count, 1), np.linalg.solve(prior.modes[shared:, at], rigid)]
    falls, total = [explained(moves) for moves in causes], explained(np.eye(len(at)))
    if max(falls) < chdtri(6, _CHANCE / len(falls)) and total < chdtri(len(at), _CHANCE):
        return []
    best, fitting = int(np.argmax(falls)), [total - fall < chdtri(len(at) - 6, 1e-3) for fall in falls]
    which = [best] if fitting[best] and best < count else slice(None)
    size = f"{1e3 * norm(y[shifts[which]]).max():.2g} mm and {1e3 * norm(y[turns[which]]).max():.2g} mrad"
    if not fitting[best]:
        cause = (
            f"the display missed several of its calibrated poses, by up to {size}, or the part may have moved between "
            "poses. If the robot scatters that much, state its repeatability"
        )
    elif best < count:
        cause = (
            f"pose {best} is off by {size}, and the others are not. The display missed that pose, or the part may have "
            "moved between poses. Check both and scan again"
        )
    else:
        cause = (
            f"all display poses have moved together, by up to {size}, so the camera was bumped or its lens was turned. "
            "Calibrate again"
        )
    return [f"{MISMATCH}: {cause}."]
