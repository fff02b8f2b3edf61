"""Try starts on a few of the samples until one can be trusted."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from mirror_recon.calibration.adjustment.bundle_adjustment import Linearised, adjust
from mirror_recon.calibration.adjustment.covariance import REMEDY, covariance, inflation, shape_of
from mirror_recon.calibration.adjustment.outliers import without_wrong_regions
from mirror_recon.calibration.adjustment.tiling import consistent, rough_cover, single_samples
from mirror_recon.calibration.initial.dolly import dolly_rigs
from mirror_recon.calibration.initial.flat import flat_rig
from mirror_recon.calibration.initial.overlap import check_overlap
from mirror_recon.calibration.initial.probes import plain_probes, smooth_probes
from mirror_recon.calibration.initial.proposals import Search
from mirror_recon.calibration.problem import Problem
from mirror_recon.calibration.sampling.samples import Samples
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.model import Calibration

_PROBES = (100, 300, None, 150)
"""How many smooth probes each round of the search uses. One round uses plain samples, in case the part is rough."""
_FAR_OFF = 1.5
"""The factor on the sigmas from which a fit is no reason to stop searching."""


def rough_fits(problem: Problem) -> list[Linearised]:
    """Distinct rigs that fit, best first.

    Raises:
        UndeterminedError: No rig fits, or a flat mirror does.
    """
    fits = _search(problem)
    # An area of second reflections can hold the search in a wrong minimum, where most of that area still shows.
    if cleaner := without_wrong_regions(problem.samples, fits[0].rig):
        with suppress(UndeterminedError):
            return _search(replace(problem, samples=cleaner))
    return fits


def _search(problem: Problem) -> list[Linearised]:
    """The search widens until the best fit is at the noise, or was found twice."""
    samples, seen, poses = problem.samples, problem.samples.seen, problem.display_poses
    few, plain = samples.thinned(1800), plain_probes(samples)
    check_overlap(plain, poses_known=poses is not None)
    fits = _flat_fit(problem, few)
    for effort, count in enumerate(_PROBES):
        probes = smooth_probes(samples, count) if count and samples.cells is not None else plain
        search = Search(probes, seen.image_size, seen.display_size, problem.camera, effort, problem.tick)
        before = _least_noise(fits)
        fresh: list[Linearised] = []
        for start in _starts(search, poses):
            if not any(alike(start, fit.rig) for fit in fresh):
                fresh += _rough_fit(problem, few, start, _least_noise(fits + fresh))
        if fresh and not problem.camera and few.cells is not None and not _at_noise(problem, fits + fresh):
            best = min(fresh, key=lambda fit: fit.noise)
            for start in dolly_rigs(best.rig, best.points):
                fresh += _rough_fit(problem, few, start, np.inf)
        fits = sorted(fits + fresh, key=lambda fit: fit.noise)
        if _at_noise(problem, fits) or (fresh and 0.97 < _least_noise(fresh) / before < 1.03):
            break
    # Wrong rays can spoil every start. If they lie in one area, some half of the part is free of them.
    for half in _halves(samples) if samples.cells is not None else []:
        if _least_noise(fits) > _FAR_OFF:
            search = replace(search, probes=smooth_probes(half, _PROBES[0]), effort=0)
            for start in _starts(search, poses):
                fits = sorted(fits + _rough_fit(problem, few, start, np.inf), key=lambda fit: fit.noise)
    if _least_noise(fits) > _worst_noise(samples):
        raise UndeterminedError(
            "No camera and display poses were found that explain the reflections. Check that the camera and the "
            "part stood still, and that the display's size is right. A flat mirror or a single ball does not "
            f"determine them. {REMEDY}"
        )
    return [fit for index, fit in enumerate(fits) if not any(alike(fit.rig, other.rig) for other in fits[:index])]


def _starts(search: Search, poses: Sequence[Pose] | None) -> list[Calibration]:
    """There are none if a wild guess breaks the algebra. The next round makes other guesses."""
    try:
        return search.with_known_poses(poses) if poses else search.with_unknown_poses()
    except np.linalg.LinAlgError:
        return []


def _halves(samples: Samples) -> list[Samples]:
    """The left, right, upper and lower half."""
    orders = np.argsort(samples.seen.pixels, 0).T
    return [samples.select(np.sort(half)) for order in orders for half in np.array_split(order, 2)]


def alike(rig: Calibration, other: Calibration) -> bool:
    """Whether two rigs are the same solution, give or take the noise."""
    pairs = zip(rig.display_poses, other.display_poses, strict=True)
    turn = max((mine @ theirs.inverse()).angle for mine, theirs in pairs)
    return turn < 0.03 and abs(rig.camera.fx / other.camera.fx - 1) < 0.05


def _least_noise(fits: list[Linearised]) -> float:
    return min((fit.noise for fit in fits), default=np.inf)


def _at_noise(problem: Problem, fits: list[Linearised]) -> bool:
    """Whether the best fit leaves next to nothing, or only the scatter between neighbours and no pattern."""
    samples, noise = problem.samples, _least_noise(fits)
    if noise * samples.pixel_sigma < 1e-5 * max(samples.seen.display_size):
        return True
    if not (samples.measured and noise < 1.1):
        return False
    return noise < 1.02 or inflation(min(fits, key=lambda fit: fit.noise), problem.freedom) < 2


def _worst_noise(samples: Samples) -> float:
    """The factor on the sigmas beyond which a fit explains nothing."""
    size = max(samples.seen.display_size) / samples.pixel_sigma
    return max(5, 1e-3 * size) if samples.measured else 1e-2 * size


def _flat_fit(problem: Problem, few: Samples) -> list[Linearised]:
    """The fit that starts from a flat mirror, if there is one. If it explains all and stays flat, refuse."""
    start, free = flat_rig(few, problem.camera), replace(problem, display_poses=None)
    fits = _rough_fit(free, few, start, np.inf) if start else []
    if fits and (fits[0].noise < 1.15 or not few.measured) and shape_of(fits[0]) == "flat":
        covariance(fits[0], problem.freedom)
    return [] if problem.display_poses else fits


def _rough_fit(problem: Problem, few: Samples, rig: Calibration, to_beat: float) -> list[Linearised]:
    """`rig` adjusted to `few`, or nothing if it leads nowhere or starts far behind the noise `to_beat`."""
    hopeless = min(20 * to_beat, 30 * _worst_noise(few))
    try:
        for _ in range(3):
            chosen, scale = consistent(few, rig)
            if len(chosen) < 0.4 * len(few.seen.pixels) or scale > hopeless:
                return []
            patches = single_samples(few, chosen) if few.cells is None else rough_cover(few, chosen, rig)
            state = adjust(patches, rig, problem.freedom, scale, steps=12, enough=2.0, tick=problem.tick)
            rig = state.rig
            if state.noise > 0.6 * scale:
                break
    except np.linalg.LinAlgError:
        return []
    return [state] if np.isfinite(state.noise) and state.in_front else []
