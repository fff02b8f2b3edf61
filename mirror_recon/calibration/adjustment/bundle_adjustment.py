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
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import Unknowns, moved, prior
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
_STALE_SCALE = 1.4  # a factor of two in variance misplaces the knee of the loss


@dataclass(frozen=True, eq=False)
class Linearised:
    """The cost of `patches` around `rig`, by the rig's S + 6 K parameters, with sigmas times `scale`."""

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
        return max(self.scale * robust_scale(np.repeat(chi2, votes), np.repeat(dof, votes)), 1e-3)

    @property
    def points(self) -> Array:
        """(N, 3) the surface points of the samples."""
        held = np.concatenate([some.held.ravel() for some in self.patches])
        return np.concatenate([part.points for part in self.parts], 1).T[held]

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

    def quadratic(self, unknowns: Unknowns) -> Quadratic:
        """The cost by `unknowns` in their natural units, as a batch of one whose point is this state."""
        basis = unknowns.basis(self.rig)
        curvatures, axes = np.linalg.eigh(basis.T @ self.hessian @ basis)
        return Quadratic(*(np.array([x]) for x in (self, self.cost, self.gradient @ basis, curvatures, axes, 1.0)))


def linearise(
    patches: Sequence[Patches], rig: Calibration, unknowns: Unknowns, scale: float, *, shaken: bool = False
) -> Linearised:
    """The equations for the unknowns of `unknowns`. If `shaken`, around a surface with twice the noise's variance."""
    names = unknowns.parameters
    rig = rig.including(names)
    shared = [name in names for name in rig.parameters]

    def equations(number: int) -> Equations:
        fit = PatchFit(patches[number], rig, scale)
        if shaken:
            fit.shake(np.random.default_rng(number))
        return fit.equations(names, poses=True)

    parts = in_parallel(equations, range(len(patches)))
    residuals, derivatives = (term[shared] for term in prior(rig))
    hessian, gradient = derivatives.T @ derivatives, derivatives.T @ residuals
    for part in parts:
        hessian[np.ix_(part.columns, part.columns)] += part.hessian
        gradient[part.columns] += part.gradients.sum(0)
    cost = float(sum(part.cost.sum() for part in parts) + residuals @ residuals)
    return Linearised(rig, scale, patches, parts, (hessian + hessian.T) / 2, gradient, cost)


def adjust(
    patches: Sequence[Patches],
    rig: Calibration,
    unknowns: Unknowns,
    scale: float,
    *,
    steps: int,
    enough: float = _SCHEDULE.enough,
    tick: Callable[[], None],
) -> Linearised:
    """Levenberg-Marquardt from `rig`, until a step would gain less chi^2 than `enough`.

    The noise's `scale` is a first guess, and follows the residuals.
    """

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

    start, schedule = np.array([linearise(patches, rig, unknowns, scale)]), replace(_SCHEDULE, enough=enough)
    return levenberg_marquardt(rescaled, start, np.array([_FIRST_DAMPING]), schedule, steps)[0][0]
