"""Calibrate a rig by maximum likelihood: search for starts, adjust, choose the model, and judge the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised, adjust, linearise
from mirror_recon.calibration.adjustment.covariance import REMEDY, covariance, inflation, pattern, vagueness
from mirror_recon.calibration.adjustment.outliers import trusted
from mirror_recon.calibration.adjustment.tiling import cover, single_samples
from mirror_recon.calibration.initial.search import alike, rough_fits
from mirror_recon.calibration.problem import Problem
from mirror_recon.calibration.sampling.samples import condense
from mirror_recon.calibration.sampling.weighting import with_shared_noise
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.progress import Progress, silent
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import TERMS, Freedom

_SIGNIFICANT = 25.0
"""The fall of chi^2 that earns a term its place in the model: five sigma for one unknown."""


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
    fits = [] if start else rough_fits(problem)
    rig = _best_rig(problem, start or fits[0].rig, fits)
    progress("calibrating", 1.0)
    return rig


def _best_rig(problem: Problem, start: Calibration, fits: list[Linearised]) -> Calibration:
    """`start` refined, or one of the `fits` after the first if that proves better."""
    state, freedom = _refine(problem, start)
    errors = covariance(state, freedom)
    for rival in fits[1:3]:
        if rival.noise < 1.05 * fits[0].noise and (better := _better_rig(problem, state, rival.rig, freedom)):
            state, freedom = _refine(problem, better)
            errors = covariance(state, freedom)
    return _described(problem, replace(state.rig, covariance=errors), state, freedom)


def _refine(problem: Problem, rig: Calibration) -> tuple[Linearised, Freedom]:
    """`rig` adjusted to all samples, with as much freedom as they call for."""
    freedom = problem.freedom
    state = _fit(problem, rig, freedom)
    if state.smooth_share < 0.5 and (reweighted := with_shared_noise(problem.samples, state.rig)):
        problem = replace(problem, samples=reweighted)
        state = _fit(problem, state.rig, freedom)
    while wider := _wider_model(problem, state, freedom):
        state, freedom = _fit(problem, state.rig, wider), wider
    return state, freedom


def _fit(problem: Problem, rig: Calibration, freedom: Freedom) -> Linearised:
    """Choose the samples and tiles that fit, and adjust. Again if that changed the picture."""
    for _ in range(4):
        chosen, scale = trusted(problem.samples, rig)
        patches = (
            cover(problem.samples, chosen, rig, scale) if problem.tiled else single_samples(problem.samples, chosen)
        )
        state = adjust(patches, rig, freedom, scale, steps=15, tick=problem.tick)
        rig = state.rig
        # A rig that is still off leaves out the very rays that tell most. In a tile, their neighbours speak for them.
        if state.noise > 0.9 * scale and state.gain < (0.03 * state.cost if problem.tiled else _SIGNIFICANT):
            break
    return state


def _wider_model(problem: Problem, state: Linearised, freedom: Freedom) -> Freedom | None:
    """The one further freedom that would lower the cost most, if by more than chance."""
    absent = [term for term in problem.possible_terms if term not in freedom.terms]
    options = {freedom.plus(term): _SIGNIFICANT for term in absent}
    if freedom.rigid_poses:
        options[replace(freedom, rigid_poses=False)] = _SIGNIFICANT + 18 * len(state.rig.display_poses)
    wide = linearise(state.patches, state.rig, freedom.plus(*absent), state.scale) if absent else state
    gains = {option: wide.step(option)[1] - wide.step(freedom)[1] for option in options}
    # A misfit inflates the error bars too, so a good share of the cost is evidence enough.
    doubt = inflation(state, freedom)
    proved = [
        option for option, least in options.items() if gains[option] > max(min(least * doubt, 0.05 * state.cost), least)
    ]
    return max(proved, key=lambda option: gains[option] - options[option], default=None)


def _better_rig(problem: Problem, state: Linearised, rival: Calibration, freedom: Freedom) -> Calibration | None:
    """`rival` adjusted to the patches of `state`, if it is another solution and clearly better.

    Raises:
        UndeterminedError: It is another solution, and as good.
    """
    other = adjust(state.patches, rival, freedom, state.scale, steps=20, enough=1.0, tick=problem.tick)
    if alike(other.rig, state.rig) or not other.in_front:
        return None
    lead = state.cost - linearise(state.patches, other.rig, freedom, state.scale).cost
    # The surface's many unknowns take up another share of the noise in each rig, so a small lead is luck.
    if abs(lead) < _SIGNIFICANT + 0.01 * state.cost:
        raise UndeterminedError(
            "Two different rigs explain the reflections equally well, so the part's position and shape are "
            f"undetermined. Add a display pose with another tilt. Or: {REMEDY}"
        )
    return other.rig if lead > 0 else None


def _described(problem: Problem, rig: Calibration, state: Linearised, freedom: Freedom) -> Calibration:
    """`rig` with its warnings and statistics."""
    assert rig.covariance is not None
    used = sum(int(some.held.sum()) for some in state.patches)
    warnings = []
    if (vague := vagueness(rig, rig.covariance)) > 0.02:
        warnings.append(f"The rig is only known to {100 * vague:.0f} %, and the part's position no better. {REMEDY}")
    if problem.tiled and state.smooth_share < 0.5:
        warnings.append(
            f"Only {100 * state.smooth_share:.0f} % of the part is smooth to within the noise, so the calibration "
            "rests mostly on single rays and is less accurate."
        )
    if problem.display_poses and not freedom.rigid_poses:
        given, found = ([poses[0].inverse() @ p for p in poses] for poses in (problem.display_poses, rig.display_poses))
        gap = max(np.linalg.norm(a.translation - b.translation) for a, b in zip(given, found, strict=True))
        warnings.append(
            f"The reflections contradict the given display poses by up to {1e3 * gap:.2g} mm, so the poses were "
            "estimated instead. If that is more than the robot's error, check their order and the display's size."
        )
    statistics = {
        "noise_m": float(state.noise * problem.samples.pixel_sigma),
        "residual_pattern": pattern(state, freedom),
        "samples": used,
        "outlier_share": 1 - used / len(problem.samples.seen.pixels),
        "smooth_share": state.smooth_share,
        "estimated": [term for term in TERMS if term in freedom.terms] + ["display_poses"] * (not freedom.rigid_poses),
    }
    return replace(rig, warnings=tuple(warnings), statistics=statistics)
