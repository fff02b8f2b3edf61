"""Follow proposed rigs down to the minima of the cost, on a few samples."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised, adjust, linearise
from mirror_recon.calibration.adjustment.outliers import consistent
from mirror_recon.calibration.adjustment.tiling import rough_cover
from mirror_recon.calibration.initial.dolly import dolly_rigs
from mirror_recon.calibration.problem import Problem
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import largest_turn

_log = logging.getLogger(__name__)

_SCORED_SAMPLES = 1800  # enough to tell the noise to about 2 %
_SAME_TURN, _SAME_FOCAL = 0.03, 0.05  # radians and a share: how far apart rough fits of one minimum come to rest
_ARRIVED = (0.97, 1.1)  # times the noise of a known minimum: a rig like it, with such noise, is on its floor
_FEWEST_CONSISTENT = 0.4  # the share of the samples that a proposal must explain
_HOPELESS = 30  # times the worst noise that is accepted: refining seldom gains so much
_ROUGH = 2.0  # the fall of chi^2 at which refining ends, far below what ranks two fits
_FALL = 0.6  # of the noise in one refinement. A greater fall changes which samples fit, so they are chosen again
_SAME_POSES = 1.005  # times the noise with free poses: what given ones may leave on the same samples, if right
_FLAW_RIVAL = 1.5  # times the best noise without flaws: a fit that is worse is so for another reason
_LEAST_CURVE, _MOST_CURVE = 0.005, 0.2  # the bow over the width: on 24 inches, radii from 13 m down to 0.33 m


class Minima:
    """Those on one choice of `samples`. Most proposals lead to one that is known, and are left once they reach it."""

    def __init__(self, problem: Problem, samples: Samples) -> None:
        self.problem, self.samples, self._few = problem, samples, scored(samples)
        self._known: list[Linearised] = []
        self._dollied: dict[Linearised, list[Linearised]] = {}

    def reached(self, rigs: Iterable[Calibration], found: Sequence[Linearised] = ()) -> list[Linearised]:
        """`found` and the minima that `rigs` lead to, best first."""
        fits = list(found)
        for rig in rigs:
            if not any(alike(rig, fit.rig) for fit in fits):
                fit = refined(self.problem, self._few, rig, self._known)
                self._known += [new for new in fit if new not in self._known]
                fits = ranked(fits + fit)
        return fits

    def with_other_lenses(self, found: list[Linearised]) -> list[Linearised]:
        """`found`, and the minima that other focal lengths lead to from its best."""
        if (best := found[0]) not in self._dollied:
            self._dollied[best] = self.reached(dolly_rigs(best.rig, best.points), found)
        return ranked(found + self._dollied[best])

    def with_flaws(self, found: list[Linearised], earlier: list[Linearised]) -> list[Linearised]:
        """`found`, in which those that rival the best are refined with the hardware's flaws.

        On real hardware no rig reaches the noise without them, so the right one could not be told from a wrong minimum.
        """
        problem, few, fits = self.problem, self._few, list[Linearised]()
        flaws = problem.unknowns.plus(*problem.flaws)
        for fit in found:
            if fit.noise < min(_FLAW_RIVAL * found[0].noise, worst_noise(few)):
                done = [other for other in earlier if alike(other.rig, fit.rig) and other.rig.capture_terms]
                rig = done[0].rig if done else fit.rig.including(flaws.parameters(fit.rig))
                # Given poses are only as good as the robot, and flaws would stand in for its errors.
                free = refined(replace(problem, display_poses=None), few, rig)
                held = refined(problem, few, rig) if problem.display_poses else []
                right = held and (not free or held[0].noise < _SAME_POSES * free[0].noise)
                fit = (held if right else free or [fit])[0]
            fits.append(fit)
        return ranked(fits)


def scored(samples: Samples) -> Samples:
    """The few samples on which rigs are compared."""
    return samples.thinned(_SCORED_SAMPLES)


def ranked(fits: list[Linearised]) -> list[Linearised]:
    """Best first, and each solution once."""
    fits = sorted(fits, key=lambda fit: fit.noise)
    return [fit for index, fit in enumerate(fits) if not any(alike(fit.rig, other.rig) for other in fits[:index])]


def alike(rig: Calibration, other: Calibration) -> bool:
    """Whether two rigs are the same solution, give or take the noise."""
    return largest_turn(rig, other) < _SAME_TURN and abs(rig.camera.fx / other.camera.fx - 1) < _SAME_FOCAL


def worst_noise(samples: Samples) -> float:
    """The factor on the sigmas beyond which a fit explains nothing: 0.1 % of the screen, or 1 % if they are a guess."""
    size = max(samples.seen.display_size) / samples.pixel_sigma
    return max(5, 1e-3 * size) if samples.measured else 1e-2 * size


def refined(problem: Problem, few: Samples, rig: Calibration, known: Sequence[Linearised] = ()) -> list[Linearised]:
    """`rig` adjusted to the samples that it explains, or the `known` fit that it arrives at.

    Nothing if its score is hopeless or it leads nowhere.
    """

    def arrived(state: Linearised) -> list[Linearised]:
        same = (fit for fit in known if _ARRIVED[0] < state.noise / fit.noise < _ARRIVED[1])
        return [fit for fit in same if alike(state.rig, fit.rig)][:1]

    try:
        for _ in range(3):
            chosen, scale = consistent(few, rig)
            _log.debug("Focal length %.1f px scores %.3g sigma on %d samples", rig.camera.fx, scale, len(chosen))
            if len(chosen) < _FEWEST_CONSISTENT * len(few) or scale > _HOPELESS * worst_noise(few):
                return []
            unknowns = problem.unknowns_of(rig)
            start = linearise(rough_cover(few, chosen, rig, scale), rig, unknowns, scale)
            state = adjust(start, unknowns, steps=12, enough=_ROUGH, tick=problem.tick, until=arrived)
            if same := arrived(state):
                return same
            rig = _curved(state.rig)
            if state.noise > _FALL * scale and rig is state.rig:
                break
    except np.linalg.LinAlgError:
        return []
    return [state] if np.isfinite(state.noise) and state.in_front else []


def _curved(rig: Calibration) -> Calibration:
    """`rig` with a curved monitor if it has a bow that no flat one has, and else `rig` itself."""
    width = rig.screen.size[0]
    if "curvature" in rig.display_terms or not _LEAST_CURVE < -rig.bow[0] / width < _MOST_CURVE:
        return rig
    return rig.with_parameters({"curvature": -8 * rig.bow[0] / width**2, "bow_xx": 0.0})
