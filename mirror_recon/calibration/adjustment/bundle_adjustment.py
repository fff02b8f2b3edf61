"""The bundle adjustment of camera and display poses, with the surface eliminated."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.calibration.adjustment.patches import Equations, Patches, PatchFit
from mirror_recon.geometry.noise import least_scale
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import Unknowns, moved
from mirror_recon.robust.evidence import likely_sigmas, with_priors
from mirror_recon.robust.levenberg_marquardt import Move, Quadratic, Schedule, levenberg_marquardt
from mirror_recon.robust.scale import robust_scale

_log = logging.getLogger(__name__)

_FIRST_DAMPING = 30.0  # what the data do not determine moves by about a fifth of its natural unit
_SCHEDULE = Schedule(
    enough=0.1,  # of chi^2: a third of a sigma from the minimum
    least_damping=1.0,
    growth=30,  # steep, as each trial costs a pass over all samples
    corrections=(3e3, 1e2),
    correction_damping=_FIRST_DAMPING,
    blur=1e-3,  # the surface is solved to first order only, which blurs the cost but not its gradient
)
_MOSTLY_SMOOTH = 0.5  # of the samples: tiles on so many tell nearly all that is known of the flaws
_STALE_SCALE = 1.4  # a factor of two in variance misplaces the knee of the loss


@dataclass(frozen=True, eq=False)
class Linearised:
    """The cost of `patches` around `rig`, by the rig's S + 6 K parameters, with sigmas times `scale`.

    `hessian`, `gradient` and `cost` include the priors.
    """

    rig: Calibration
    scale: float
    patches: Sequence[Patches]
    parts: Sequence[Equations]
    hessian: Array
    gradient: Array
    cost: float
    gain: float = 0.0
    """By how much an adjustment has lowered the cost to get here."""

    def __str__(self) -> str:
        return f"focal length {self.rig.camera.fx:.1f} px, residuals of {self.noise:.3f} sigma"

    @cached_property
    def noise(self) -> float:
        """The factor on the samples' sigmas that the residuals ask for."""
        chi2 = np.concatenate([part.chi2 for part in self.parts])
        dof = np.concatenate([some.degrees_of_freedom for some in self.patches])
        # Tiles hold far more observations than single samples, so each gets as many votes.
        votes = np.ceil(dof / 10).astype(int)
        scale = self.scale * robust_scale(np.repeat(chi2, votes), np.repeat(dof, votes))
        return max(scale, min(least_scale(some.seen) for some in self.patches))

    @property
    def points(self) -> Array:
        """(N, 3) the surface points of the samples."""
        held = np.concatenate([some.held.ravel() for some in self.patches])
        return np.concatenate([part.points for part in self.parts], 1).T[held]

    @property
    def degrees_of_freedom(self) -> int:
        """The residuals less the surface's unknowns."""
        return int(sum(some.degrees_of_freedom.sum() for some in self.patches))

    @property
    def smooth_share(self) -> float:
        """The share of the samples that lie in tiles."""
        counts = [int(some.held.sum()) for some in self.patches]
        return sum(n for n, some in zip(counts, self.patches, strict=True) if some.held.shape[1] > 1) / sum(counts)

    @property
    def in_front(self) -> bool:
        """Whether nearly all of the part lies in front of the camera and of the displays that it reflects."""
        good = []
        for some, part in zip(self.patches, self.parts, strict=True):
            poses = [self.rig.display_poses[k] for k in some.poses]
            behind = np.array([pose.rotation[:, 2] @ (part.points - pose.translation[:, None]) > 0 for pose in poses])
            good.append(((part.points[2] > 0) & ~(behind & some.seen.visible).any(0))[some.held.ravel()])
        return bool(np.concatenate(good).mean() > 0.9)

    @property
    def of_data(self) -> tuple[Array, Array]:
        """The Hessian and the gradient without the priors, for the noise that the residuals show."""
        hessian, gradient = _summed(self.parts, len(self.gradient))
        return hessian * (self.scale / self.noise) ** 2, gradient * (self.scale / self.noise) ** 2

    def quadratic(self, unknowns: Unknowns) -> Quadratic:
        """The cost by `unknowns` in their natural units, as a batch of one whose point is this state."""
        basis = unknowns.basis(self.rig)
        curvatures, axes = np.linalg.eigh(basis.T @ self.hessian @ basis)
        return Quadratic(*(np.array([x]) for x in (self, self.cost, self.gradient @ basis, curvatures, axes, 1.0)))


def linearise(
    patches: Sequence[Patches], rig: Calibration, unknowns: Unknowns, scale: float, *, shaken: bool = False
) -> Linearised:
    """The equations for the unknowns of `unknowns`. If `shaken`, around a surface with twice the noise's variance."""
    names = unknowns.parameters(rig)
    rig = rig.including(names)

    def equations(number: int) -> Equations:
        fit = PatchFit(patches[number], rig, scale)
        if shaken:
            fit.shake(np.random.default_rng(number))
        return fit.equations(names, poses=True)

    return _assembled(rig, scale, patches, in_parallel(equations, range(len(patches))), unknowns)


def _assembled(
    rig: Calibration, scale: float, patches: Sequence[Patches], parts: Sequence[Equations], unknowns: Unknowns
) -> Linearised:
    residuals, derivatives = unknowns.prior(rig)
    hessian, gradient = _summed(parts, derivatives.shape[1])
    hessian, gradient = hessian + derivatives.T @ derivatives, gradient + derivatives.T @ residuals
    cost = float(sum(part.cost.sum() for part in parts) + residuals @ residuals)
    return Linearised(rig, scale, patches, parts, hessian, gradient, cost)


def _summed(parts: Sequence[Equations], size: int) -> tuple[Array, Array]:
    hessian, gradient = np.zeros((size, size)), np.zeros(size)
    for part in parts:
        hessian[np.ix_(part.columns, part.columns)] += part.hessian
        gradient[part.columns] += part.gradients.sum(0)
    return (hessian + hessian.T) / 2, gradient


def with_likely_priors(state: Linearised, unknowns: Unknowns, *, upper: bool = False) -> tuple[Linearised, Unknowns]:
    """Both, with the flaws' priors as wide as the marginal likelihood has them, or at its `upper` bound."""
    basis, (hessian, gradient) = unknowns.basis(state.rig), state.of_data
    if state.smooth_share > _MOSTLY_SMOOTH:
        # Noise that differs between x and y pulls on single rays. Along what the data leave open, such as a linear
        # lens field against the focal length, that would pass for proof of an enormous flaw.
        tiles = [part for some, part in zip(state.patches, state.parts, strict=True) if some.held.shape[1] > 1]
        hessian, gradient = (total * (state.scale / state.noise) ** 2 for total in _summed(tiles, len(gradient)))
    groups = {block: replace(own, rows=own.rows @ basis) for block, own in unknowns.expectations(state.rig).items()}
    flaws = {block.name: group for block, group in groups.items() if block.estimated == "as a flaw"}
    if flaws:
        fixed = [group for block, group in groups.items() if block.name not in flaws]
        equations = with_priors(basis.T @ hessian @ basis, gradient @ basis, fixed, [own.usual for own in fixed])
        sigmas = likely_sigmas(*equations, [*flaws.values()], upper=upper)
        unknowns = replace(unknowns, sigmas=dict(zip(flaws, sigmas, strict=True)))
    return replace(_assembled(state.rig, state.scale, state.patches, state.parts, unknowns), gain=state.gain), unknowns


def adjust(
    start: Linearised,
    unknowns: Unknowns,
    *,
    steps: int,
    enough: float = _SCHEDULE.enough,
    tick: Callable[[], None],
    until: Callable[[Linearised], object] = lambda _: False,
) -> Linearised:
    """Levenberg-Marquardt from `start`, until a step would gain less chi^2 than `enough`, or `until` holds.

    Its scale of the noise is a first guess, and follows the residuals.
    """
    patches = start.patches

    def move(states: Array, change: Array) -> Quadratic:
        tick()
        origin = states[0]
        trial = moved(origin.rig, unknowns.basis(origin.rig) @ change[0])
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            state = linearise(patches, trial, unknowns, origin.scale)
            if trial.camera.fx > 0 and np.isfinite(state.hessian).all():
                return replace(state, gain=origin.gain + origin.cost - state.cost).quadratic(unknowns)
        return origin.quadratic(unknowns)._replace(cost=np.array([np.inf]))

    def rescaled(states: Array) -> tuple[Quadratic, Move]:
        state = states[0]
        if not 1 / _STALE_SCALE < state.noise / state.scale < _STALE_SCALE:
            state = replace(linearise(patches, state.rig, unknowns, state.noise), gain=state.gain)
        _log.debug("Adjusting: cost %.1f, %s", state.cost, state)
        return state.quadratic(unknowns), move

    schedule, states, damping = replace(_SCHEDULE, enough=enough), np.array([start]), np.array([_FIRST_DAMPING])
    return levenberg_marquardt(rescaled, states, damping, schedule, steps, lambda at: bool(until(at[0])))[0][0]
