"""Calibrate a rig by maximum likelihood: search for starts, adjust, choose the model, and judge the result."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised, adjust, linearise, with_likely_priors
from mirror_recon.calibration.adjustment.covariance import (
    REMEDY,
    covariance,
    inflation,
    pattern,
    relative_sigma,
    too_plain,
)
from mirror_recon.calibration.adjustment.outliers import trusted
from mirror_recon.calibration.adjustment.tiling import cover, single_samples
from mirror_recon.calibration.initial.flat import flat_rig
from mirror_recon.calibration.initial.minima import alike, scored
from mirror_recon.calibration.initial.search import search
from mirror_recon.calibration.problem import Problem
from mirror_recon.calibration.sampling.samples import condense
from mirror_recon.calibration.sampling.weighting import with_local_noise, with_shared_noise
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.progress import Progress, silent
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.capture import REPEATABILITY, fingerprint
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import Unknowns, difference

_log = logging.getLogger(__name__)

_SIGNIFICANT = 25.0  # the fall of chi^2 that earns a block its place in the model: five sigma for one unknown
_PER_POSE = 18.0  # what each freed pose must add to that: three times what its six unknowns gain by chance
_OBVIOUS = 0.05  # of the cost. A misfit inflates the error bars too, so this much is evidence whatever they say
_RIVAL = 1.05  # times the best noise: the search's few samples cannot rank fits that are closer
_LUCK = 0.01  # of the cost: the surface's many unknowns take up another share of the noise in each rig
_COVERED_SIGMAS = 2.0  # between two answers that each lie a sigma from the truth
_SETTLED = 0.03  # of the cost: an adjustment of tiles that gains less leaves the choice of samples as it is
_ROUGHLY = 0.003  # of the cost: a tenth of that
_MOST_CHOICES = 4  # of samples and tiles. One or two are usual
_MOST_STEPS = 50  # to the minimum. A few are usual, but the curved valley of the focal length takes many
_ENOUGH = (0.1, 0.5)  # of chi^2, without and with flaws: less than a sigma, shared among all the unknowns
_ORDINARY_GAP = 4 * REPEATABILITY[0]  # between given and found poses, which any arm leaves
_WARN_SIGMA = 0.02  # relative: 10 mm at half a metre

_Solution = tuple[Linearised, Unknowns]


def solve(
    seen: Correspondences,
    *,
    smooth: bool,
    camera: Camera | None = None,
    display_poses: Sequence[Pose] | None = None,
    start: Calibration | None = None,
    flawed: bool = True,
    precise: bool = True,
    progress: Progress = silent,
) -> Calibration:
    """The rig with its covariance. If `smooth`, the surface's smoothness is used wherever the data bear it out.

    With a `start`, such as a simulation's true rig, there is no search. Unless `flawed`, the hardware is taken
    to have no flaws but a bow and OpenCV's distortion. Unless `precise`, only the covariance is right, and the rig
    may be off by several sigmas.

    Raises:
        UndeterminedError: No rig fits, or many do.
    """
    progress("calibrating", 0.0)
    problem = Problem(with_local_noise(condense(seen)), smooth, camera, display_poses, progress, flawed, precise)
    _log.info("%d samples with %.3g um of noise a pixel", len(problem.samples), 1e6 * problem.samples.pixel_sigma)
    fits = [] if start else search(problem)
    try:
        rig = _best_rig(problem, start or fits[0].rig, fits)
    except UndeterminedError as error:
        # An open rig bends a flat into any shape, so only the pictures can tell that it is one.
        if flat_rig(scored(problem.samples), camera):
            raise too_plain("flat") from error
        raise
    progress("calibrating", 1.0)
    return replace(rig, capture=fingerprint(seen), repeatability=REPEATABILITY if flawed else None)


def _best_rig(problem: Problem, start: Calibration, fits: list[Linearised]) -> Calibration:
    """`start` refined, or one of the `fits` after the first if that proves better."""
    best = _refine(problem, start)
    for rival in fits[1:3]:
        if rival.noise < _RIVAL * fits[0].noise:
            best = _better(problem, best, _refine(problem, rival.rig))
    state, unknowns = best
    return _described(problem, replace(state.rig, covariance=covariance(state, unknowns)), state, unknowns)


def _refine(problem: Problem, rig: Calibration) -> _Solution:
    """`rig` adjusted to all samples, with as many unknowns as they call for."""
    # Beside the flaws' many columns, a few more cost less than another pass.
    optional = frozenset(problem.blocks("if significant") if problem.flaws else ())
    state, unknowns = _fit(problem, rig, replace(problem.unknowns_of(rig).plus(*problem.flaws), watched=optional))
    if state.smooth_share < 0.5 and (reweighted := with_shared_noise(problem.samples, state.rig)):
        problem = replace(problem, samples=reweighted)
        state, unknowns = _fit(problem, state.rig, unknowns)
    while wider := _wider_model(problem, state, unknowns):
        state, unknowns = _fit(problem, state.rig, wider)
    return state, unknowns


def _fit(problem: Problem, rig: Calibration, unknowns: Unknowns) -> _Solution:
    """Choose the samples and tiles that fit and the flaws' priors, and adjust. Again if that changed the picture."""
    for rounds_left in reversed(range(_MOST_CHOICES)):
        chosen, scale = trusted(problem.samples, rig)
        patches = (
            cover(problem.samples, chosen, rig, scale) if problem.tiled else single_samples(problem.samples, chosen)
        )
        state, unknowns = with_likely_priors(linearise(patches, rig, unknowns, scale), unknowns)
        # The last digits are not worth finding on samples and priors that will be chosen again.
        state = adjust(state, unknowns, steps=15, enough=_ROUGHLY * state.cost, tick=problem.tick)
        if problem.precise and (_settled(problem, state, scale) or not rounds_left):
            state = adjust(state, unknowns, steps=_MOST_STEPS, enough=_ENOUGH[bool(problem.flaws)], tick=problem.tick)
        rig = state.rig
        _log.info("Adjusted %s on %d samples: %s", ", ".join(sorted(unknowns.blocks)), len(chosen), state)
        if _settled(problem, state, scale):
            break
    return state, unknowns


def _settled(problem: Problem, state: Linearised, scale: float) -> bool:
    """Whether the samples that were chosen at this `scale` of the noise would be chosen now."""
    # A rig that is still off leaves out the very rays that tell most. In a tile, their neighbours speak for them.
    return state.noise > 0.9 * scale and state.gain < (_SETTLED * state.cost if problem.tiled else _SIGNIFICANT)


def _wider_model(problem: Problem, state: Linearised, unknowns: Unknowns) -> Unknowns | None:
    """The one further block, or the poses, that would lower the cost most, if by more than chance."""
    absent = [name for name in problem.blocks("if dense", "if significant") if name not in unknowns.blocks]
    unwatched = not unknowns.watched.issuperset(absent)
    wide = linearise(state.patches, state.rig, unknowns.plus(*absent), state.scale) if unwatched else state
    # The lens field has widened to stand in for what is absent, so judge by the priors that hold without that.
    wide, widest = with_likely_priors(wide, replace(unknowns.plus(*absent), rigid_poses=False))
    doubt, unknowns = inflation(state, unknowns), replace(unknowns, sigmas=widest.sigmas)
    options = {unknowns.plus(name): _SIGNIFICANT for name in absent}
    if unknowns.rigid_poses:
        options[replace(unknowns, rigid_poses=False)] = _SIGNIFICANT + _PER_POSE * len(state.rig.display_poses)
    falls = {option: float(wide.quadratic(option).step(1.0)[1][0]) for option in (unknowns, *options)}
    gains = {option: falls[option] - falls[unknowns] for option in options}
    proved = [o for o, least in options.items() if gains[o] > max(min(least * doubt, _OBVIOUS * state.cost), least)]
    return max(proved, key=lambda option: gains[option] - options[option], default=None)


def _better(problem: Problem, best: _Solution, rival: _Solution) -> _Solution:
    """The clearly better of two solutions, or `best` if they are one.

    Raises:
        UndeterminedError: They are as good, and further apart than their error bars.
    """
    if alike(rival[0].rig, best[0].rig) or not rival[0].in_front:
        return best
    # A wrong rig gives up the tiles that contradict it, so both are tried on the patches that test the most.
    stricter, (other, unknowns) = sorted((best, rival), key=lambda one: -one[0].degrees_of_freedom)
    strict = stricter[0]
    start = linearise(strict.patches, other.rig, unknowns, strict.scale)
    other = adjust(start, unknowns, steps=_MOST_STEPS, enough=1.0, tick=problem.tick)
    if alike(other.rig, strict.rig) or not other.in_front:
        return stricter
    lead = strict.cost - linearise(strict.patches, other.rig, unknowns, strict.scale).cost
    _log.info("A rig with %s leads one with %s by %.0f in chi^2", other, strict, lead)
    if abs(lead) < _SIGNIFICANT + _LUCK * strict.cost:
        if _covered(other.rig, strict.rig, covariance(*stricter)):
            return stricter
        raise UndeterminedError(
            "Two different rigs explain the reflections equally well, so the part's position and shape are "
            f"undetermined. Add a display pose with another tilt. Or: {REMEDY}"
        )
    return _refine(problem, other.rig) if lead > 0 else stricter


def _covered(other: Calibration, rig: Calibration, errors: Array) -> bool:
    """Whether the error bars of `rig`, with this covariance, hold the focal length and the poses of `other`."""
    squares = np.square(difference(other, rig)), np.diag(errors)
    gaps, variances = (np.r_[x[0], x[-6 * len(rig.display_poses) :].reshape(-1, 3).sum(1)] for x in squares)
    return bool((gaps < _COVERED_SIGMAS**2 * variances).all())


def _described(problem: Problem, rig: Calibration, state: Linearised, unknowns: Unknowns) -> Calibration:
    """`rig` with its warnings and statistics."""
    assert rig.covariance is not None
    used = sum(int(some.held.sum()) for some in state.patches)
    warnings = []
    if (sigma := relative_sigma(rig, rig.covariance)) > _WARN_SIGMA:
        warnings.append(f"The rig is only known to {100 * sigma:.0f} %, and the part's position no better. {REMEDY}")
    if problem.tiled and state.smooth_share < 0.5:
        warnings.append(
            f"Only {100 * state.smooth_share:.0f} % of the part is smooth to within the noise, so the calibration "
            "rests mostly on single rays and is less accurate."
        )
    if problem.display_poses and not unknowns.rigid_poses and (gap := problem.pose_gap(rig)) > _ORDINARY_GAP:
        warnings.append(
            f"The reflections contradict the given display poses by up to {1e3 * gap:.2g} mm, so the poses were "
            "estimated instead. If that is more than the robot's error, check their order and the display's size."
        )
    estimated = [block.name for block in rig.blocks if block.name in unknowns.blocks]
    statistics = {
        "noise_m": float(state.noise * problem.samples.pixel_sigma),
        "residual_pattern": pattern(state, unknowns),
        "samples": used,
        "outlier_share": 1 - used / len(problem.samples),
        "smooth_share": state.smooth_share,
        "estimated": estimated + ["display_poses"] * (not unknowns.rigid_poses),
    }
    return replace(rig, warnings=tuple(warnings), statistics=statistics)
