"""Calibrate a rig by maximum likelihood: search for starts, adjust, choose the model, and judge the result."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.calibration.adjustment import Linearised, adjust, linearise
from mirror_recon.calibration.covariance import REMEDY, covariance, inflation, shape_of, vagueness
from mirror_recon.calibration.overlap import check_overlap
from mirror_recon.calibration.parameters import TERMS, Freedom, difference, without
from mirror_recon.calibration.probes import plain_probes, smooth_probes
from mirror_recon.calibration.samples import Samples, condense
from mirror_recon.calibration.start_flat import flat_rig
from mirror_recon.calibration.starts import Search
from mirror_recon.calibration.tiling import consistent, cover, rough_cover, single_samples
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.camera import Camera
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose
from mirror_recon.geometry.rig import Calibration
from mirror_recon.progress import Progress, silent

_PROBES = (100, 300, 150, None)
"""How many smooth probes each round of the search uses. The last uses plain samples, in case the part is rough."""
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
    solver = _Solver(condense(seen), smooth, camera, display_poses, progress)
    fits = [] if start else solver.rough_fits()
    state, freedom = solver.refine(start or fits[0].rig)
    for rival in fits[1:3]:
        if rival.noise < 1.05 * fits[0].noise:
            state = solver.better_of(state, rival.rig, freedom)
    result = solver.conclude(state, freedom)
    progress("calibrating", 1.0)
    return result


@dataclass
class _Solver:
    samples: Samples
    smooth: bool
    camera: Camera | None
    known_poses: Sequence[Pose] | None
    progress: Progress
    done: float = 0.0

    def tick(self) -> None:
        """The number of steps is not known beforehand, so each takes a share of what is left."""
        self.done += 0.02 * (1 - self.done)
        self.progress("calibrating", self.done)

    @property
    def least(self) -> Freedom:
        """What is always unknown."""
        return Freedom(frozenset(() if self.camera else ("focal", "centre")), self.known_poses is not None)

    @property
    def optional(self) -> list[str]:
        """The terms that join the model if the data call for them."""
        return ["bow"] if self.camera else [term for term in TERMS if term not in self.least.terms]

    @property
    def usual(self) -> list[str]:
        """The optional terms that real rigs nearly always have, and that a smooth part shows at little cost."""
        return [term for term in ("k1", "bow") if term in self.optional and self.samples.cells is not None]

    @property
    def tiled(self) -> bool:
        return self.smooth and self.samples.cells is not None

    def rough_fits(self) -> list[Linearised]:
        """Distinct rigs fitted to a few of the samples, best first. The search widens until it trusts the best."""
        seen, few = self.samples.seen, self.samples.thinned(1800)
        plain = plain_probes(self.samples)
        check_overlap(plain, poses_known=self.known_poses is not None)
        fits = self._flat_fit(few)
        for effort, count in enumerate(_PROBES):
            probes = smooth_probes(self.samples, count) if count and self.samples.cells is not None else plain
            search = Search(probes, seen.image_size, seen.display_size, self.camera, effort, self.tick)
            before = min((fit.noise for fit in fits), default=np.inf)
            starts = search.with_known_poses(self.known_poses) if self.known_poses else search.with_unknown_poses()
            fresh: list[Linearised] = []
            for start in starts:
                if fit := self._rough_fit(few, start, min((fit.noise for fit in fits + fresh), default=np.inf)):
                    fresh.append(fit)
            fits = sorted(fits + fresh, key=lambda fit: fit.noise)
            now = min((fit.noise for fit in fresh), default=np.inf)
            if (self.samples.measured and now < 1.25) or (fresh and 0.97 < now / before < 1.03):
                break
        if not fits or fits[0].noise * self.samples.pixel_sigma > self._worst_residual:
            raise UndeterminedError(
                "No camera and display poses were found that explain the reflections. Check that the camera and the "
                "part stood still, and that the display's size is right. A flat mirror or a single ball does not "
                f"determine them. {REMEDY}"
            )
        return [fit for index, fit in enumerate(fits) if not any(_alike(fit.rig, other.rig) for other in fits[:index])]

    @property
    def _worst_residual(self) -> float:
        """Metres on the display beyond which a fit explains nothing."""
        size = max(self.samples.seen.display_size)
        return max(5 * self.samples.pixel_sigma, 1e-3 * size) if self.samples.measured else 1e-2 * size

    def _flat_fit(self, few: Samples) -> list[Linearised]:
        """The fit that starts from a flat mirror, if there is one. If it explains all and stays flat, refuse."""
        start = flat_rig(few, self.camera)
        fit = start and self._rough_fit(few, start, np.inf, replace(self.least, rigid_poses=False))
        if fit and (fit.noise < 1.15 or not few.measured) and shape_of(fit) == "flat":
            covariance(fit, self.least)
        return [fit] if fit and self.known_poses is None else []

    def _rough_fit(
        self, few: Samples, rig: Calibration, to_beat: float, least: Freedom | None = None
    ) -> Linearised | None:
        """`rig` adjusted to `few`, or None if it leads nowhere or starts far behind the noise `to_beat`."""
        freedom = (least or self.least).plus(*self.usual)
        try:
            for _ in range(3):
                chosen, scale = consistent(few, rig)
                if len(chosen) < 0.4 * len(few.seen.pixels) or scale > min(
                    20 * to_beat, 30 * self._worst_residual / few.pixel_sigma
                ):
                    return None
                patches = single_samples(few, chosen) if few.cells is None else rough_cover(few, chosen, rig)
                state = adjust(patches, rig, freedom, scale, steps=12, tick=self.tick)
                rig = state.rig
                if state.noise > 0.6 * scale:
                    break
        except np.linalg.LinAlgError:
            return None
        return state if np.isfinite(state.noise) and _in_front(state) else None

    def refine(self, rig: Calibration) -> tuple[Linearised, Freedom]:
        """`rig` adjusted to all samples, with the terms that they support."""
        freedom = self.least.plus(*self.usual)
        state = self._fit(rig, freedom)
        while term := self._missing_term(state, freedom):
            freedom = freedom.plus(term)
            state = self._fit(state.rig, freedom)
        idle = [term for term in self.usual if not self.tiled and self._idle(state, freedom, term)]
        if idle:
            freedom = replace(freedom, terms=freedom.terms - set(idle))
            state = self._fit(without(state.rig, idle), freedom)
        return state, freedom

    def _fit(self, rig: Calibration, freedom: Freedom) -> Linearised:
        """Choose the samples and tiles that fit, and adjust. Again if that changed the picture."""
        for _ in range(4):
            chosen, scale = consistent(self.samples, rig)
            patches = cover(self.samples, chosen, rig, scale) if self.tiled else single_samples(self.samples, chosen)
            state = adjust(patches, rig, freedom, scale, steps=15, tick=self.tick)
            rig = state.rig
            if state.noise > 0.9 * scale and state.gain < 0.03 * state.cost:
                break
        return state

    def _missing_term(self, state: Linearised, freedom: Freedom) -> str | None:
        """The term that would lower the cost most, if that is more than chance."""
        absent = [term for term in self.optional if term not in freedom.terms]
        if not absent:
            return None
        wide = linearise(state.patches, state.rig, freedom.plus(*absent), state.scale)
        gains = {term: wide.step(freedom.plus(term))[1] - wide.step(freedom)[1] for term in absent}
        best = max(gains, key=lambda term: gains[term])
        # Most of the cost is evidence enough, though such a misfit also inflates the error bars.
        return best if gains[best] > min(_SIGNIFICANT * inflation(state, freedom), 0.05 * state.cost) else None

    def _idle(self, state: Linearised, freedom: Freedom, term: str) -> bool:
        """Whether the term's value is zero as far as the data can tell."""
        basis = freedom.basis(state.rig)
        errors = basis @ np.linalg.solve(basis.T @ state.hessian @ basis + np.eye(basis.shape[1]), basis.T)
        value = difference(state.rig, without(state.rig, [term]))
        at = np.flatnonzero(np.abs(value[:12]) > 0)
        return bool(
            value[at] @ np.linalg.solve(errors[np.ix_(at, at)], value[at]) < _SIGNIFICANT * inflation(state, freedom)
        )

    def better_of(self, state: Linearised, rival: Calibration, freedom: Freedom) -> Linearised:
        """`state`, or `rival` adjusted to the same patches if that fits clearly better."""
        covariance(state, freedom)
        other = adjust(state.patches, rival, freedom, state.scale, steps=20, tick=self.tick)
        other = linearise(state.patches, other.rig, freedom, state.scale)
        if _alike(other.rig, state.rig) or not _in_front(other):
            return min(state, other, key=lambda fit: fit.cost if _in_front(fit) else np.inf)
        # The surface's many unknowns take up another share of the noise in each rig, so small differences are luck.
        if abs(other.cost - state.cost) < _SIGNIFICANT + 0.01 * state.cost:
            raise UndeterminedError(
                "Two different rigs explain the reflections equally well, so the part's position and shape are "
                f"undetermined. Add a display pose with another tilt. Or: {REMEDY}"
            )
        return state if state.cost < other.cost else self._fit(other.rig, freedom)

    def conclude(self, state: Linearised, freedom: Freedom) -> Calibration:
        """The rig with its covariance, warnings and statistics."""
        errors, warnings = covariance(state, freedom), []
        used = sum(int(some.held.sum()) for some in state.patches)
        smooth = sum(int(some.held.sum()) for some in state.patches if some.held.shape[1] > 1)
        if (vague := vagueness(state.rig, errors)) > 0.02:
            warnings.append(
                f"The rig is only known to {100 * vague:.0f} %, and the part's position and size no better. {REMEDY}"
            )
        if self.tiled and smooth < 0.5 * used:
            warnings.append(
                f"Only {100 * smooth / used:.0f} % of the part is smooth to within the noise, so the calibration "
                "rests mostly on single rays and is less accurate."
            )
        statistics = {
            "noise_m": float(state.noise * self.samples.pixel_sigma),
            "samples": used,
            "outlier_share": 1 - used / len(self.samples.seen.pixels),
            "smooth_share": smooth / used,
            "estimated": [term for term in TERMS if term in freedom.terms],
        }
        return replace(state.rig, covariance=errors, warnings=tuple(warnings), statistics=statistics)


def _alike(rig: Calibration, other: Calibration) -> bool:
    """Whether two rigs are the same solution, give or take the noise."""
    turns = (
        (mine @ theirs.inverse()).angle for mine, theirs in zip(rig.display_poses, other.display_poses, strict=True)
    )
    return max(turns) < 0.03 and abs(rig.camera.fx / other.camera.fx - 1) < 0.05


def _in_front(state: Linearised) -> bool:
    """Whether most of the part lies in front of the camera and of the displays that it reflects."""
    shares = []
    for some, part in zip(state.patches, state.parts, strict=True):
        poses = [state.rig.display_poses[k] for k in some.poses]
        behind = np.array([pose.rotation[:, 2] @ (part.points - pose.translation[:, None]) > 0 for pose in poses])
        shares.append(((part.points[2] > 0) & ~(behind & some.seen.seen).any(0))[some.held.ravel()])
    return bool(np.concatenate(shares).mean() > 0.9)
