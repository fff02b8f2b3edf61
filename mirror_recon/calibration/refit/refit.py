"""The bundle adjustment once more, with a calibration as its prior."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised, linearise
from mirror_recon.calibration.adjustment.covariance import inflation_along
from mirror_recon.calibration.adjustment.outliers import trusted
from mirror_recon.calibration.adjustment.tiling import cover, single_samples
from mirror_recon.calibration.refit.changes import drift_warnings, pose_warnings
from mirror_recon.calibration.refit.prior import Prior
from mirror_recon.calibration.sampling.samples import Samples, condense
from mirror_recon.calibration.sampling.weighting import with_local_noise
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.progress import Progress, silent
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import errors_from_twists
from mirror_recon.robust.evidence import inverse, likely_sigmas, with_priors

_log = logging.getLogger(__name__)

_FEWEST_SAMPLES = 50  # that see two poses. With fewer, the noise and the outliers cannot be told
_SCOUTED_SAMPLES = 1000  # that bring the poses near, before all are used
_MOST_ROUNDS = 8  # of Gauss-Newton. The problem is nearly linear, so two are usual
_SETTLED = 0.03  # of the cost: after a smaller gain, the choice of samples and their weights stay as they are
_FARTHEST = 0.05  # radians, and of the picture's width: a display that is further off stands at another pose


@dataclass(frozen=True, eq=False)
class Refit:
    """The rig in one capture with its covariance, and the doubts that name what has changed."""

    rig: Calibration
    changes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _Round:
    """After one step to the (P,) unknowns `y`: the data's Hessian and gradient there, and the priors' sigmas."""

    state: Linearised
    y: Array
    hessian: Array
    gradient: Array
    sigmas: Array
    twists: Array
    gain: float


def refit(
    seen: Correspondences, calibration: Calibration, *, smooth: bool, progress: Progress = silent
) -> Refit | None:
    """The poses, drift and sag of this capture, and what it adds to the knowledge of the devices.

    None if the capture tells nothing of them, or if no poses near the calibrated ones fit it.
    """
    if np.count_nonzero(seen.visible.sum(0) >= 2) < _FEWEST_SAMPLES:
        return None
    prior, samples = Prior.of(calibration), with_local_noise(condense(seen))
    y = np.zeros(len(prior.usual))
    few, smooth = samples.thinned(_SCOUTED_SAMPLES), smooth and samples.cells is not None
    # Tiles tell far more than single rays, so a round of small ones saves a second round on all samples.
    for some, tiled, rounds in (few, False, _MOST_ROUNDS), (few, True, int(smooth)), (samples, smooth, _MOST_ROUNDS):
        for _ in range(rounds):
            progress("measuring", 0.0)
            if not (last := _round(prior, y, some, tiled)):
                return None
            y = last.y
            _log.info("Refitted the poses on %d samples: %s, gaining %.0f", len(some), last.state, last.gain)
            if last.gain < _SETTLED * last.state.cost + len(y):
                break
    assert last is not None
    posterior = inverse(last.hessian + np.diag(last.sigmas**-2))
    values, axes = np.linalg.eigh(posterior / last.sigmas / last.sigmas[:, None])
    modes = last.twists @ (last.sigmas[:, None] * axes * np.sqrt(np.abs(values)))
    doubt = inflation_along(last.state, modes) / (last.state.noise / last.state.scale) ** 2
    hessian, gradient = last.hessian / doubt, last.gradient / doubt
    rig = prior.rig_at(y, inverse(hessian + np.diag(last.sigmas**-2)))
    changes = drift_warnings(rig) or pose_warnings(prior, y, last.sigmas, hessian, gradient)
    return Refit(rig, tuple(changes))


def _round(prior: Prior, y: Array, samples: Samples, tiled: bool) -> _Round | None:
    """Choose the samples that fit and the priors' widths, and take a step from `y`. None if that leads astray."""
    rig = prior.rig_at(y)
    with np.errstate(all="ignore"):
        chosen, scale = trusted(samples, rig)
        if len(chosen) < _FEWEST_SAMPLES or not np.isfinite(scale):
            return None
        try:
            patches = cover(samples, chosen, rig, scale) if tiled else single_samples(samples, chosen)
            state = linearise(patches, rig, prior.unknowns, scale)
            twists, (hessian, gradient) = np.linalg.solve(errors_from_twists(rig), prior.modes), state.of_data
            hessian, gradient = twists.T @ hessian @ twists, gradient @ twists
            known, *free = (prior.group(kind, y) for kind in prior.places)
            equations = with_priors(hessian, gradient, [known], [known.usual])
            sigmas = np.concatenate([known.usual, *likely_sigmas(*equations, free)])
            step = -inverse(hessian + np.diag(sigmas**-2)) @ (gradient + y / sigmas**2)
        except np.linalg.LinAlgError:
            return None
    shift, turn = (np.abs((y + step)[prior.places[kind]]).max() for kind in ("shift", "turn"))
    if not (shift < _FARTHEST * max(rig.screen.size) and turn < _FARTHEST):
        return None
    gain = -float(step @ (2 * gradient + hessian @ step))
    return _Round(state, y + step, hessian, gradient + hessian @ step, sigmas, twists, gain)
