"""The search for an initial rig: propose rigs, score them, and refine them, until the best can be trusted."""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised
from mirror_recon.calibration.adjustment.covariance import (
    REMEDY,
    covariance,
    inflation,
    pattern,
    shape_of,
    too_plain,
)
from mirror_recon.calibration.adjustment.outliers import without_wrong_regions
from mirror_recon.calibration.initial.flat import flat_rig
from mirror_recon.calibration.initial.minima import Minima, alike, ranked, refined, scored, worst_noise
from mirror_recon.calibration.initial.overlap import check_overlap
from mirror_recon.calibration.initial.probes import plain_probes, smooth_probes
from mirror_recon.calibration.initial.proposals import Proposer
from mirror_recon.calibration.problem import Problem
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.errors import UndeterminedError
from mirror_recon.rig.model import Calibration

_log = logging.getLogger(__name__)

_DRAWS = ((0, 100, None), (1, 300, None), *((0, 100, half) for half in range(4)), (2, 0, None), (3, 150, None))
"""What each round proposes from, cheapest first: the effort, the number of smooth probes, and a half of the part.

No smooth probes means plain samples, for a rough part. Wrong rays that lie in one area leave some half free of them.
"""
_SAME_NOISE = 1.03  # the ratio within which two fits are then as good
_POOR = 1.5  # times the scatter between neighbours: more is a wrong minimum as often as a flaw of the model
_COSTLY_DRAWS = 2  # the last ones. A poor fit that was found twice stands once all others have found no better
_SURELY_FLAT = 2.0  # a rough fit that starts from a flat stays up to this much flatter than the part
_NO_PATTERN = 2.0  # in variance: how much further apart than by chance the image's regions may pull
_LONGEST_LENS = 12.0  # in image widths: a field of view of 5 degrees. Few rigs have less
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
    best, cleaned, minima = fits[:1], False, Minima(problem, samples)
    while draws:
        draw = draws.pop(0)
        if not np.array_equal(samples.seen.pixels, minima.samples.seen.pixels):
            minima = Minima(problem, samples)
        found = minima.reached(_proposals(problem, samples, *draw))
        if found and not problem.camera and samples.cells is not None and not _lens_is_sure(problem, found[0]):
            found = minima.with_other_lenses(found)
        if found and problem.flaws and not _at_noise(problem, found[0]):
            found = minima.with_flaws(found, best + fits)
        _log.info("Searched %d samples with effort %d: %s", len(samples), draw[0], found[0] if found else "no rig fits")
        if not found:
            continue
        best = ranked(best + found)[:1]
        # An area of second reflections can hold the search in a wrong minimum, where most of that area still shows.
        cleaner = without_wrong_regions(problem.samples, best[0].rig)
        if cleaner and not cleaned:
            draws, cleaned = [draw, *draws], True
        else:
            twice = bool(fits) and alike(found[0].rig, fits[0].rig)
            confirmed = twice and (found[0].noise < _POOR or not samples.measured or len(draws) <= _COSTLY_DRAWS)
            fits = ranked(fits + found)
            if found[0].noise < _SAME_NOISE * best[0].noise and (confirmed or _at_noise(problem, found[0])):
                break
        samples = cleaner or problem.samples
    fits = ranked(best + fits)
    if not fits or fits[0].noise > worst_noise(samples):
        raise UndeterminedError(
            "No camera and display poses were found that explain the reflections. Check that the camera and the "
            "part stood still, and that the display's size is right. A flat mirror or a single ball does not "
            f"determine them. {REMEDY}"
        )
    return fits


def _proposals(problem: Problem, samples: Samples, effort: int, count: int, half: int | None) -> list[Calibration]:
    """Rigs from one of `_DRAWS`."""
    if half is not None:
        order = np.argsort(samples.seen.pixels[:, half // 2])
        samples = samples.select(np.sort(np.array_split(order, 2)[half % 2]))
    probes = smooth_probes(samples, count) if count and samples.cells is not None else plain_probes(samples)
    proposer, poses = Proposer(probes, problem.camera, effort, problem.tick), problem.display_poses
    try:
        return proposer.with_known_poses(poses) if poses else proposer.with_unknown_poses()
    except np.linalg.LinAlgError:  # A wild guess broke the algebra. The next round makes other guesses.
        return []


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


def _lens_is_sure(problem: Problem, fit: Linearised) -> bool:
    """Whether no other focal length need be tried. Far out in their valley, a wrong one also reaches the noise."""
    return _at_noise(problem, fit) and fit.rig.camera.fx < _LONGEST_LENS * max(fit.rig.camera.size)


def _flat_fit(problem: Problem) -> list[Linearised]:
    """The fit that starts from a flat mirror, if there is one. If it explains all and stays flat, refuse.

    It gets no flaws of the hardware: with those it also explains a faintly curved part, which does determine the rig.
    """
    few = scored(problem.samples)
    start = flat_rig(few, problem.camera)
    fits = refined(replace(problem, display_poses=None), few, start) if start else []
    if fits and (fits[0].noise < _FLAT_NOISE or not few.measured) and shape_of(fits[0], _SURELY_FLAT) == "flat":
        try:
            covariance(fits[0], problem.unknowns_of(fits[0].rig))
        except UndeterminedError as error:
            raise too_plain("flat") from error
    return [] if problem.display_poses else fits
