"""The search for an initial rig: propose rigs, score them, and refine them, until the best can be trusted."""

from __future__ import annotations

import logging
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised, adjust, linearise
from mirror_recon.calibration.adjustment.covariance import REMEDY, covariance, inflation, pattern, shape_of
from mirror_recon.calibration.adjustment.outliers import consistent, without_wrong_regions
from mirror_recon.calibration.adjustment.tiling import rough_cover
from mirror_recon.calibration.initial.dolly import dolly_rigs
from mirror_recon.calibration.initial.flat import flat_rig
from mirror_recon.calibration.initial.overlap import check_overlap
from mirror_recon.calibration.initial.probes import plain_probes, smooth_probes
from mirror_recon.calibration.initial.proposals import Proposer
from mirror_recon.calibration.problem import Problem
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.errors import UndeterminedError
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import largest_turn

_log = logging.getLogger(__name__)

_DRAWS = ((0, 100, None), (1, 300, None), *((0, 100, half) for half in range(4)), (2, 0, None), (3, 150, None))
"""What each round proposes from, cheapest first: the effort, the number of smooth probes, and a half of the part.

No smooth probes means plain samples, for a rough part. Wrong rays that lie in one area leave some half free of them.
"""
_SCORED_SAMPLES = 1800  # enough to tell the noise to about 2 %
_SAME_NOISE = 1.03  # the ratio within which two fits are then as good
_SAME_TURN, _SAME_FOCAL = 0.03, 0.05  # radians and a share: how far apart rough fits of one minimum come to rest
_POOR = 1.5  # times the scatter between neighbours: more is a wrong minimum as often as a flaw of the model
_COSTLY_DRAWS = 2  # the last ones. A poor fit that was found twice stands once all others have found no better
_FEWEST_CONSISTENT = 0.4  # the share of the samples that a proposal must explain
_HOPELESS = 30  # times the worst noise that is accepted: refining seldom gains so much
_ROUGH = 2.0  # the fall of chi^2 at which refining ends, far below what ranks two fits
_FALL = 0.6  # of the noise in one refinement. A greater fall changes which samples fit, so they are chosen again
_SAME_POSES = 1.005  # times the noise with free poses: what given ones may leave on the same samples, if right
_FLAW_RIVAL = 1.5  # times the best noise without flaws: a fit that is worse is so for another reason
_LEAST_CURVE, _MOST_CURVE = 0.005, 0.2  # the bow over the width: on 24 inches, radii from 13 m down to 0.33 m
_SURELY_FLAT = 2.0  # a rough fit that starts from a flat stays up to this much flatter than the part
_NO_PATTERN = 2.0  # in variance: how much further apart than by chance the image's regions may pull
_NEGLIGIBLE = 1e-5  # of the screen: a fiftieth of a display pixel
_AT_NOISE, _NEAR_NOISE, _FLAT_NOISE = 1.02, 1.1, 1.15
"""Times the scatter between neighbours: within its own error, within a tile's misfit, and that of a vague flat rig."""


def search(problem: Problem) -> list[Linearised]:
    """Distinct rigs that fit, best first.

    Raises:
        UndeterminedError: No rig fits, or a flat mirror does.
    """
    samples, draws = problem.samples, list(_DRAWS)
    check_overlap(plain_probes(samples), poses_known=problem.display_poses is not None)
    fits = _flat_fit(problem)
    best, cleaned = fits[:1], False
    while draws:
        draw, few = draws.pop(0), samples.thinned(_SCORED_SAMPLES)
        found: list[Linearised] = []
        for rig in _proposals(problem, samples, found, *draw):
            if not any(alike(rig, fit.rig) for fit in found):
                found[:] = _ranked(found + _refined(problem, few, rig))
        found = _with_flaws(problem, few, found, best + fits)
        _log.info("Searched %d samples with effort %d: %s", len(samples), draw[0], found[0] if found else "no rig fits")
        if not found:
            continue
        best = _ranked(best + found)[:1]
        # An area of second reflections can hold the search in a wrong minimum, where most of that area still shows.
        cleaner = without_wrong_regions(problem.samples, best[0].rig)
        if cleaner and not cleaned:
            draws, cleaned = [draw, *draws], True
        else:
            twice = bool(fits) and alike(found[0].rig, fits[0].rig)
            confirmed = twice and (found[0].noise < _POOR or not samples.measured or len(draws) <= _COSTLY_DRAWS)
            fits = _ranked(fits + found)
            if found[0].noise < _SAME_NOISE * best[0].noise and (confirmed or _at_noise(problem, found[0])):
                break
        samples = cleaner or problem.samples
    fits = _ranked(best + fits)
    if not fits or fits[0].noise > _worst_noise(samples):
        raise UndeterminedError(
            "No camera and display poses were found that explain the reflections. Check that the camera and the "
            "part stood still, and that the display's size is right. A flat mirror or a single ball does not "
            f"determine them. {REMEDY}"
        )
    return fits


def _ranked(fits: list[Linearised]) -> list[Linearised]:
    """Best first, and each solution once."""
    fits = sorted(fits, key=lambda fit: fit.noise)
    return [fit for index, fit in enumerate(fits) if not any(alike(fit.rig, other.rig) for other in fits[:index])]


def alike(rig: Calibration, other: Calibration) -> bool:
    """Whether two rigs are the same solution, give or take the noise."""
    return largest_turn(rig, other) < _SAME_TURN and abs(rig.camera.fx / other.camera.fx - 1) < _SAME_FOCAL


def _proposals(
    problem: Problem, samples: Samples, found: list[Linearised], effort: int, count: int, half: int | None
) -> Iterator[Calibration]:
    """Rigs from one of `_DRAWS`, and then variants of the best that the caller has `found` from them."""
    if half is not None:
        order = np.argsort(samples.seen.pixels[:, half // 2])
        samples = samples.select(np.sort(np.array_split(order, 2)[half % 2]))
    probes = smooth_probes(samples, count) if count and samples.cells is not None else plain_probes(samples)
    proposer, poses = Proposer(probes, problem.camera, effort, problem.tick), problem.display_poses
    with suppress(np.linalg.LinAlgError):  # A wild guess broke the algebra. The next round makes other guesses.
        yield from proposer.with_known_poses(poses) if poses else proposer.with_unknown_poses()
    if found and not problem.camera and samples.cells is not None and not _at_noise(problem, found[0]):
        yield from dolly_rigs(found[0].rig, found[0].points)


def _refined(problem: Problem, few: Samples, rig: Calibration) -> list[Linearised]:
    """`rig` adjusted to the samples that it explains, or nothing if its score is hopeless or it leads nowhere."""
    try:
        for _ in range(3):
            chosen, scale = consistent(few, rig)
            _log.debug("Focal length %.1f px scores %.3g sigma on %d samples", rig.camera.fx, scale, len(chosen))
            if len(chosen) < _FEWEST_CONSISTENT * len(few) or scale > _HOPELESS * _worst_noise(few):
                return []
            unknowns = problem.unknowns_of(rig)
            start = linearise(rough_cover(few, chosen, rig, scale), rig, unknowns, scale)
            state = adjust(start, unknowns, steps=12, enough=_ROUGH, tick=problem.tick)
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


def _with_flaws(problem: Problem, few: Samples, found: list[Linearised], earlier: list[Linearised]) -> list[Linearised]:
    """`found`, in which those that rival the best are refined with the hardware's flaws, unless it needs none.

    On real hardware no rig reaches the noise without them, so the right one could not be told from a wrong minimum.
    """
    if not (found and problem.flaws) or _at_noise(problem, found[0]):
        return found
    flaws, fits = problem.unknowns.plus(*problem.flaws), []
    for fit in found:
        if fit.noise < min(_FLAW_RIVAL * found[0].noise, _worst_noise(few)):
            done = [other for other in earlier if alike(other.rig, fit.rig) and other.rig.capture_terms]
            rig = done[0].rig if done else fit.rig.including(flaws.parameters(fit.rig))
            # Given poses are only as good as the robot, and flaws would stand in for its errors.
            free = _refined(replace(problem, display_poses=None), few, rig)
            held = _refined(problem, few, rig) if problem.display_poses else []
            fit = (held if held and (not free or held[0].noise < _SAME_POSES * free[0].noise) else free or [fit])[0]
        fits.append(fit)
    return _ranked(fits)


def _at_noise(problem: Problem, fit: Linearised) -> bool:
    """Whether the fit leaves next to nothing, or only the scatter between neighbours and no pattern."""
    samples, noise = problem.samples, fit.noise
    if noise * samples.pixel_sigma < _NEGLIGIBLE * max(samples.seen.display_size):
        return True
    if not (samples.measured and noise < _NEAR_NOISE):
        return False
    unknowns = problem.unknowns_of(fit.rig)
    # On a rough part, the scatter between neighbours is more than the noise, and proves nothing.
    if any(some.roughness for some in fit.patches):
        return pattern(fit, unknowns) < _NO_PATTERN
    return noise < _AT_NOISE or inflation(fit, unknowns) < _NO_PATTERN


def _worst_noise(samples: Samples) -> float:
    """The factor on the sigmas beyond which a fit explains nothing: 0.1 % of the screen, or 1 % if they are a guess."""
    size = max(samples.seen.display_size) / samples.pixel_sigma
    return max(5, 1e-3 * size) if samples.measured else 1e-2 * size


def _flat_fit(problem: Problem) -> list[Linearised]:
    """The fit that starts from a flat mirror, if there is one. If it explains all and stays flat, refuse."""
    few = problem.samples.thinned(_SCORED_SAMPLES)
    start = flat_rig(few, problem.camera)
    fits = _refined(replace(problem, display_poses=None), few, start) if start else []
    if fits and (fits[0].noise < _FLAT_NOISE or not few.measured) and shape_of(fits[0], _SURELY_FLAT) == "flat":
        covariance(fits[0], problem.unknowns_of(fits[0].rig))
    return [] if problem.display_poses else fits
