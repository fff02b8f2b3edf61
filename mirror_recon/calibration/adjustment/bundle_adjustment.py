"""The joint adjustment of camera and display poses, with the surface eliminated."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.calibration.adjustment.patches import Equations, Patches, PatchFit
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import SHARED, Freedom, moved, prior
from mirror_recon.robust.scale import robust_scale


@dataclass(frozen=True, eq=False)
class Linearised:
    """The cost of `patches` around `rig`, by the rig's 12 + 6 K parameters, with sigmas times `scale`."""

    rig: Calibration
    scale: float
    patches: Sequence[Patches]
    parts: Sequence[Equations]
    hessian: Array
    gradient: Array
    cost: float
    gain: float = 0.0
    """By how much an adjustment has lowered the cost to get here."""

    @property
    def noise(self) -> float:
        """The factor on the samples' sigmas that the residuals ask for."""
        chi2 = np.concatenate([part.chi2 for part in self.parts])
        freedom = np.concatenate([some.freedom for some in self.patches])
        # Tiles hold far more observations than single samples, so each gets as many votes.
        votes = np.ceil(freedom / 10).astype(int)
        return max(self.scale * robust_scale(np.repeat(chi2, votes), np.repeat(freedom, votes)), 1e-3)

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

    def step(self, freedom: Freedom, damping: float = 1.0) -> tuple[Array, float]:
        """The (12 + 6 K,) Gauss-Newton step, and the fall of the cost that it promises."""
        basis = freedom.basis(self.rig)
        hessian, gradient = basis.T @ self.hessian @ basis, basis.T @ self.gradient
        values, vectors = np.linalg.eigh(hessian)
        step = -vectors @ (vectors.T @ gradient / (np.abs(values) + damping))
        return basis @ step, float(-step @ (2 * gradient + hessian @ step))


def linearise(
    patches: Sequence[Patches], rig: Calibration, freedom: Freedom, scale: float, *, shaken: bool = False
) -> Linearised:
    """The equations for the unknowns of `freedom`. If `shaken`, around a surface with twice the noise's variance."""
    basis = freedom.basis(rig)
    shared = np.flatnonzero(basis[:SHARED].any(1))

    def equations(number: int) -> Equations:
        fit = PatchFit(patches[number], rig, scale)
        if shaken:
            fit.shake(np.random.default_rng(number))
        return fit.equations(shared)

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
    freedom: Freedom,
    scale: float,
    *,
    steps: int,
    enough: float = 0.1,
    tick: Callable[[], None],
) -> Linearised:
    """Levenberg-Marquardt from `rig`, until a step would gain less chi^2 than `enough`.

    The noise's `scale` is a first guess, and follows the residuals.
    """

    def attempt(origin: Linearised, damping: float) -> Linearised | None:
        tick()
        trial = moved(origin.rig, origin.step(freedom, damping)[0])
        try:
            with np.errstate(all="ignore"):
                result = linearise(patches, trial, freedom, origin.scale)
        except np.linalg.LinAlgError:
            return None
        return result if trial.camera.fx > 0 and np.isfinite(result.hessian).all() else None

    def improves(trial: Linearised, promise: float) -> bool:
        # The surface is solved to first order only, which blurs the last digits of the cost but not its gradient.
        level = trial.cost < state.cost * (1 + 1e-3) and promise < 1e-3 * state.cost
        return trial.cost < state.cost or (level and trial.step(freedom, damping)[1] < 0.3 * promise)

    state, damping = linearise(patches, rig, freedom, scale), 30.0
    for _ in range(steps):
        if not 0.7 < state.noise / state.scale < 1.4:
            state = replace(linearise(patches, state.rig, freedom, state.noise), gain=state.gain)
        promise = state.step(freedom, damping)[1]
        if promise < enough:
            break
        trial = attempt(state, damping)
        # A step along a curved valley lands on its wall. Cautious further steps find the floor again.
        for caution in (3e3, 1e2):
            if trial and not improves(trial, promise) and trial.cost > state.cost + 0.1 * promise:
                trial = attempt(trial, caution * (damping + 30))
        if trial and improves(trial, promise):
            state, damping = replace(trial, gain=state.gain + state.cost - trial.cost), max(damping / 10, 1.0)
        elif promise < 10 * enough:
            break
        else:
            damping *= 30
    return state
