"""Error bars of the points, from a small copy of the problem that is solved again for each source of error."""

from __future__ import annotations

from dataclasses import astuple, dataclass

import numpy as np
from scipy.linalg import block_diag

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import cross_matrix
from mirror_recon.geometry.vectors import cross, inner, mirror_normals
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import with_errors
from mirror_recon.surface.edges import rises
from mirror_recon.surface.multigrid import Network
from mirror_recon.surface.triangulation import triangulate

_NUDGE = 1e-3
"""The share of a sigma by which the rig is moved to take derivatives."""
_DRAWS = 32  # of the noise, which gives its sigma to an eighth
_PIECES = 8  # the largest are shifted one by one; the rest are too small to sway the alignment


@dataclass(frozen=True, eq=False)
class Effect:
    """Variances at C nodes: (C,) of the position, (C,) of the form, and of the residuals on the display."""

    position: Array
    form: Array
    residual: float

    def plus(self, other: Effect, factor: float = 1.0) -> Effect:
        """With an independent effect, whose variances count `factor` times."""
        return Effect(*(mine + factor * theirs for mine, theirs in zip(astuple(self), astuple(other), strict=True)))


class CoarseModel:
    """C pixels that stand for all, with the `network` between them. None if each is alone.

    `share` is the (C,) number of pixels that each stands for.
    """

    def __init__(
        self,
        seen: Correspondences,
        rig: Calibration,
        depth: Array,
        share: Array,
        network: Network | None,
    ) -> None:
        self.seen, self.rig, self.depth = seen, rig, depth
        self.network = (network, network.direct_solver()) if network else None
        self.rays, self.paths = triangulate(seen, rig, depth), LightPaths.of(seen, rig, depth)
        self.points, self.normals = self.rays.rays * depth, self.rays.normals(depth)
        self.residuals = self.paths.residuals(depth)
        self._rises = rises(self.rays.rays, self.normals, network.first, network.second) if network else None
        self.tested = share * (self.rays.views >= 2)
        # Rigid motions as they show along the normals. A ball can turn, and a plane slide, without showing.
        arms = self.points - np.average(self.points, 1, share)[:, None]
        rigid = np.vstack([self.normals, cross(arms, self.normals) / (arms.std() + 1e-12)]).T
        self.rigid, self.align = rigid, np.linalg.pinv(rigid * share[:, None] ** 0.5, 1e-4) * share**0.5

    def of_rig_errors(self, modes: Array) -> Effect:
        """The effect of independent (M, S + 6 K) errors of the rig, one sigma each."""
        shifts, residual = np.zeros((len(modes), *self.points.shape)), 0.0
        for shift, mode in zip(shifts, modes, strict=True):
            paths = LightPaths.of(self.seen, with_errors(self.rig, _NUDGE * mode), self.depth)
            depth = self._depth_in(paths, 0.0)
            shift[:] = (paths.rays * depth - self.points) / _NUDGE
            change = (paths.residuals(depth) - self.residuals) / _NUDGE
            residual += float(np.square(change).sum((0, 1)) @ self.tested / max(self.rays.views @ self.tested, 1))
        return self._effect(shifts, residual)

    def of_noise(self, piece: Array) -> Effect:
        """The effect of the noise on the network's solution, whose (C,) nodes lie on these pieces."""
        assert self.network is not None
        (network, solve), rng = self.network, np.random.default_rng(0)
        count, precision = len(self.depth), np.bincount(piece, network.precision)
        # The rises' noise bends the pieces, which random draws show. The depths' noise shifts each as a whole.
        pulls = [
            network.right_side(rng.standard_normal(len(network.weight)) * network.weight**-0.5, np.zeros(count))
            for _ in range(_DRAWS)
        ]
        changes = list(solve(np.array(pulls).T).T / _DRAWS**0.5)
        for label in np.argsort(-precision)[:_PIECES]:
            changes.append(
                np.log(self._depth_in(self.paths, _NUDGE * precision[label] ** -0.5 * (piece == label)) / self.depth)
                / _NUDGE
            )
        effect = self._effect(np.array(changes)[:, None] * self.points, 0.0)
        rest = np.where(np.isin(piece, np.argsort(-precision)[_PIECES:]), 1 / precision[piece], 0)
        along, across = inner(self.points, self.points), inner(self.points, self.normals) ** 2
        return Effect(effect.position + rest * along, effect.form + rest * across, 0.0)

    def of_scale(self, sigma: float) -> Effect:
        """The effect of a rig whose lengths are off by this share, while the anchors stay where they are."""
        change = np.log(self._depth_in(self.paths, -_NUDGE * sigma) / self.depth) / _NUDGE + sigma
        return self._effect((change * self.points)[None], 0.0)

    def _depth_in(self, paths: LightPaths, lift: Array | float) -> Array:
        """(C,) the depths on these `paths`, if the triangulated log depths were higher by `lift`."""
        fit = paths.fit()
        with np.errstate(all="ignore"):
            log_depth = np.nan_to_num(np.log(fit.depth / self.rays.depth), posinf=0, neginf=0) + lift
        if self.network is None:
            return self.depth * np.exp(log_depth)
        (network, solve), depth = self.network, self.depth
        for _ in range(2):
            normals = mirror_normals(paths.rays, fit.target - paths.rays * depth)
            rise = rises(paths.rays, normals, network.first, network.second) - self._rises
            depth = self.depth * np.exp(solve(network.right_side(rise, log_depth)))
        return depth

    def _effect(self, shifts: Array, residual: float) -> Effect:
        """From (M, 3, C) independent shifts of the points."""
        heights = np.einsum("mic,ic->cm", shifts, self.normals)
        form = heights - self.rigid @ (self.align @ heights)
        return Effect(np.square(shifts).sum((0, 1)), np.square(form).sum(1), residual)


def pose_wobble(rig: Calibration) -> Array:
    """(6 K, S + 6 K) errors that shift each display by 1 m along each axis, and turn its corners about as far."""
    assert rig.display_size is not None
    half = np.array([*rig.display_size, 0]) / 2
    turns = (np.hstack([np.eye(3), -cross_matrix(pose.rotation @ half)]) for pose in rig.display_poses)
    modes = block_diag(*(np.vstack([turn / np.linalg.norm(half), np.eye(3, 6, 3)]) for turn in turns))
    return np.pad(modes, ((0, 0), (len(rig.parameters), 0)))


def representatives(group: Array, pixels: Array, views: Array) -> Array:
    """For each label in (N,) `group`, the index of its most central pixel among those with the most views."""
    sizes = np.bincount(group)
    merit = views * 1e9
    for axis in pixels.T:
        merit -= (axis - (np.bincount(group, axis) / sizes)[group]) ** 2
    best = np.full(len(sizes), -np.inf)
    np.maximum.at(best, group, merit)
    winners, chosen = np.flatnonzero(merit == best[group]), np.empty(len(sizes), np.intp)
    chosen[group[winners]] = winners
    return chosen
