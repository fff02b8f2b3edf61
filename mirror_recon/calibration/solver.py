"""Calibrate a rig by maximum likelihood: search for starts, adjust, choose the model, and judge the result."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised, adjust, linearise
from mirror_recon.calibration.adjustment.covariance import REMEDY, covariance, inflation, pattern, relative_sigma
from mirror_recon.calibration.adjustment.outliers import trusted
from mirror_recon.calibration.adjustment.tiling import cover, single_samples
from mirror_recon.calibration.initial.search import alike, search
from mirror_recon.calibration.problem import Problem
from mirror_recon.calibration.sampling.samples import condense
from mirror_recon.calibration.sampling.weighting import with_shared_noise
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.progress import Progress, silent
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import Unknowns

_log = logging.getLogger(__name__)

_SIGNIFICANT = 25.0  # the fall of chi^2 that earns a block its place in the model: five sigma for one unknown
_PER_POSE = 18.0  # what each freed pose must add to that: three times what its six unknowns gain by chance
_OBVIOUS = 0.05  # of the cost. A misfit inflates the error bars too, so this much is evidence whatever they say
_RIVAL = 1.05  # times the best noise: the search's few samples cannot rank fits that are closer
_LUCK = 0.01  # of the cost: the surface's many unknowns take up another share of the noise in each rig
_SETTLED = 0.03  # of the cost: an adjustment of tiles that gains less leaves the choice of samples as it is
_WARN_SIGMA = 0.02  # relative: 10 mm at half a metre


def solve(
    seen: Correspondences,
    *,
    smooth: bool,
    camera: Camera | None = None,
    display_poses: Sequence[Pose] | None = None,
    start: Calibration | None = None,
    progress: Progress = silent,
) -> Calibration:
    """The rig with its covariance. If `smooth`, the surface's smoothness is used wherever the data bear it out.

    With a `start`, such as a simulation's true rig, there is no search.

    Raises:
        UndeterminedError: No rig fits, or many do.
    """
    progress("calibrating", 0.0)
    problem = Problem(condense(seen), smooth, camera, display_poses, progress)
    _log.info("%d samples with %.3g um of noise a pixel", len(problem.samples), 1e6 * problem.samples.pixel_sigma)
    fits = [] if start else search(problem)
    rig = _best_rig(problem, start or fits[0].rig, fits)
    progress("calibrating", 1.0)
    return rig


def _best_rig(problem: Problem, start: Calibration, fits: list[Linearised]) -> Calibration:
    """`start` refined, or one of the `fits` after the first if that proves better."""
    state, unknowns = _refine(problem, start)
    errors = covariance(state, unknowns)
    for rival in fits[1:3]:
        if rival.noise < _RIVAL * fits[0].noise and (better := _better_rig(problem, state, rival.rig, unknowns)):
            state, unknowns = _refine(problem, better)
            errors = covariance(state, unknowns)
    return _described(problem, replace(state.rig, covariance=errors), state, unknowns)


def _refine(problem: Problem, rig: Calibration) -> tuple[Linearised, Unknowns]:
    """`rig` adjusted to all samples, with as many unknowns as they call for."""
    unknowns = problem.unknowns
    state = _fit(problem, rig, unknowns)
    if state.smooth_share < 0.5 and (reweighted := with_shared_noise(problem.samples, state.rig)):
        problem = replace(problem, samples=reweighted)
        state = _fit(problem, state.rig, unknowns)
    while wider := _wider_model(problem, state, unknowns):
        state, unknowns = _fit(problem, state.rig, wider), wider
    return state, unknowns


def _fit(problem: Problem, rig: Calibration, unknowns: Unknowns) -> Linearised:
    """Choose the samples and tiles that fit, and adjust. Again if that changed the picture."""
    for _ in range(4):
        chosen, scale = trusted(problem.samples, rig)
        patches = (
            cover(problem.samples, chosen, rig, scale) if problem.tiled else single_samples(problem.samples, chosen)
        )
        state = adjust(patches, rig, unknowns, scale, steps=15, tick=problem.tick)
        rig = state.rig
        _log.info("Adjusted %s on %d samples: %s", ", ".join(sorted(unknowns.blocks)), len(chosen), state)
        # A rig that is still off leaves out the very rays that tell most. In a tile, their neighbours speak for them.
        if state.noise > 0.9 * scale and state.gain < (_SETTLED * state.cost if problem.tiled else _SIGNIFICANT):
            break
    return state


def _wider_model(problem: Problem, state: Linearised, unknowns: Unknowns) -> Unknowns | None:
    """The one further block, or the poses, that would lower the cost most, if by more than chance."""
    absent = [block.name for block in problem.possible_blocks if block.name not in unknowns.blocks]
    options = {unknowns.plus(name): _SIGNIFICANT for name in absent}
    if unknowns.rigid_poses:
        options[replace(unknowns, rigid_poses=False)] = _SIGNIFICANT + _PER_POSE * len(state.rig.display_poses)
    wide = linearise(state.patches, state.rig, unknowns.plus(*absent), state.scale) if absent else state
    falls = {option: float(wide.quadratic(option).step(1.0)[1][0]) for option in (unknowns, *options)}
    gains, doubt = {option: falls[option] - falls[unknowns] for option in options}, inflation(state, unknowns)
    proved = [o for o, least in options.items() if gains[o] > max(min(least * doubt, _OBVIOUS * state.cost), least)]
    return max(proved, key=lambda option: gains[option] - options[option], default=None)


def _better_rig(problem: Problem, state: Linearised, rival: Calibration, unknowns: Unknowns) -> Calibration | None:
    """`rival` adjusted to the patches of `state`, if it is another solution and clearly better.

    Raises:
        UndeterminedError: It is another solution, and as good.
    """
    other = adjust(state.patches, rival, unknowns, state.scale, steps=20, enough=1.0, tick=problem.tick)
    if alike(other.rig, state.rig) or not other.in_front:
        return None
    lead = state.cost - linearise(state.patches, other.rig, unknowns, state.scale).cost
    _log.info("A rival rig, with %s, leads by %.0f in chi^2", other, lead)
    if abs(lead) < _SIGNIFICANT + _LUCK * state.cost:
        raise UndeterminedError(
            "Two different rigs explain the reflections equally well, so the part's position and shape are "
            f"undetermined. Add a display pose with another tilt. Or: {REMEDY}"
        )
    return other.rig if lead > 0 else None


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
    if problem.display_poses and not unknowns.rigid_poses:
        given, found = ([poses[0].inverse() @ p for p in poses] for poses in (problem.display_poses, rig.display_poses))
        gap = max(np.linalg.norm(a.translation - b.translation) for a, b in zip(given, found, strict=True))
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
