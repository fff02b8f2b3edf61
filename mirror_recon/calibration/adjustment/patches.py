"""Pieces of surface whose unknowns are eliminated by the Schur complement, leaving equations for the rig alone.

A patch is either one sample with a free depth and normal, which gives the paper's ray constraints, or a square
tile of samples whose inverse depth is one polynomial, which ties the normals to the depths.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass, replace

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.vectors import mirror_normals
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.reflection import Reflection, View

KNEE = 14.0  # the squared residual beyond which the loss is logarithmic: noise passes it once in a thousand
_LOST = 1e12  # the squared residual of a ray that lands nowhere


@dataclass(frozen=True, eq=False)
class Patches:
    """T patches of n samples each.

    Attributes:
        seen: The T n samples at the poses in `poses`. A place without a sample repeats another's.
        held: (T, n) whether the place has a sample of its own.
        poses: Indices of the display poses that any of the samples sees.
        basis: (n, 3, c) w, w_u and w_v at each place per unknown of the patch.
        members: (T, n) each sample's index among all samples.
    """

    seen: Correspondences
    held: Array
    poses: Array
    basis: Array
    members: Array

    @property
    def degrees_of_freedom(self) -> Array:
        """(T,) observations less unknowns."""
        observations = 2 * (self.seen.visible.sum(0).reshape(self.held.shape) * self.held).sum(1)
        return observations - self.basis.shape[2]


@dataclass(frozen=True, eq=False)
class Equations:
    """Normal equations of some patches for M of the rig's parameters, with the surface eliminated.

    Attributes:
        columns: (M,) the parameters' indices.
        hessian: (M, M).
        gradients: (T n, M) each sample's share of the gradient.
        cost: (T,) the robust loss.
        chi2: (T,) the plain sum of squares.
        points: (3, T n) the surface points.
    """

    columns: Array
    hessian: Array
    gradients: Array
    cost: Array
    chi2: Array
    points: Array


class PatchFit:
    """The surface that fits `patches` best in `rig`, when every sigma is multiplied by `scale`.

    It is found afresh from triangulation, so a long step of the rig leaves no stale surface behind.
    """

    def __init__(self, patches: Patches, rig: Calibration, scale: float) -> None:
        self.patches, self.screen = patches, rig.screen
        self.rig = replace(rig, display_poses=tuple(rig.display_poses[k] for k in patches.poses))
        with np.errstate(all="ignore"):
            paths = LightPaths.of(patches.seen, self.rig)
        self.view = View(rig.camera, paths.rays)
        self.weights = np.sqrt(paths.weights) * patches.held.ravel() / scale
        # A sample for which the lens model has no ray has no weight, but must not come free of cost.
        self.counts = patches.seen.visible & patches.held.ravel()
        self.xy = np.nan_to_num(patches.seen.display_xy.transpose(0, 2, 1))
        with np.errstate(all="ignore"):
            fit = paths.fit()
            alone = self.view.surface(fit.depth, mirror_normals(paths.rays, fit.target - paths.rays * fit.depth))
            information, gradient = self._surface_equations(Reflection(self.view, alone))
            pull = np.nan_to_num(np.einsum("abn,bn->an", information, alone)) - gradient
            self.normal_matrix = self._normal_matrix(information)
            self.unknowns = np.linalg.solve(self.normal_matrix, self._gather(pull[:, None]))[..., 0]

    def shake(self, rng: np.random.Generator) -> None:
        """Disturb the surface by as much as the noise has."""
        draws = rng.standard_normal((*self.unknowns.shape, 1))
        self.unknowns += np.linalg.solve(np.linalg.cholesky(self.normal_matrix).transpose(0, 2, 1), draws)[..., 0]

    def worth(self) -> Array:
        """(T, c) by how much chi^2 would rise without each patch's unknowns from the first, the second and so on."""
        squares = np.square(np.einsum("tij,ti->tj", np.linalg.cholesky(self.normal_matrix), self.unknowns))
        return np.cumsum(squares[:, ::-1], 1)[:, ::-1]

    def equations(self, names: Container[str] = (), *, poses: bool = False) -> Equations:
        """The equations for the shared parameters with these names, and for the poses."""
        with np.errstate(all="ignore"):
            return self._equations(names, 6 if poses else 0)

    def _equations(self, names: Container[str], per_pose: int) -> Equations:
        patches, count, every = self.patches, self.weights.shape[1], list(self.rig.parameters)
        shared = np.flatnonzero([name in names for name in every])
        shape, own = patches.held.shape, len(shared)
        reflection = Reflection(self.view, np.tensordot(self.unknowns, patches.basis, (1, 2)).reshape(-1, 3).T.copy())
        effects = reflection.camera_effects([name for name in self.rig.camera.parameters if name in names])
        columns = np.concatenate([shared, (len(every) + 6 * patches.poses[:, None] + np.arange(per_pose)).ravel()])
        # The residual rides along as one more column, the last.
        gram, mixed = np.zeros((len(columns) + 1,) * 2), np.zeros((3, len(columns) + 1, count))
        information, gradients = np.zeros((3, 3, count)), np.zeros((len(columns) + 1, count))
        cost, chi2 = np.zeros(count), np.zeros(count)
        for k, pose in enumerate(self.rig.display_poses):
            landing = reflection.land(pose, self.screen, self.xy[k])
            square, weight = self._weigh(landing.xy, k)
            by_plane = reflection.by_tangent_plane(landing)
            by_shared = reflection.by_camera(by_plane, effects), reflection.by_screen(landing, self.screen, names)
            by_pose = reflection.by_twist(landing)[:per_pose]
            by_rig = _weighted(np.concatenate([*by_shared, by_pose, [landing.xy - self.xy[k]]]), weight)
            by_surface = _weighted(reflection.by_surface(by_plane), weight)
            at = np.r_[:own, own + per_pose * k + np.arange(per_pose), -1]
            flat = by_rig.reshape(len(at), -1)
            gram[np.ix_(at, at)] += flat @ flat.T
            mixed[:, at] += np.einsum("arn,mrn->amn", by_surface, by_rig)
            information += np.einsum("arn,brn->abn", by_surface, by_surface)
            gradients[at] += np.einsum("mrn,rn->mn", by_rig, by_rig[-1])
            chi2 += square
            cost += np.minimum(square, KNEE) + KNEE * np.log(np.maximum(square / KNEE, 1))
        coupling = self._gather(mixed)
        response = _solve(self._normal_matrix(information), coupling)
        gram -= coupling.reshape(-1, len(gram)).T @ response.reshape(-1, len(gram))
        # What the surface would take up of each sample's pull does not reach the rig.
        followed = (patches.basis.reshape(-1, response.shape[1]) @ response).reshape(count, 3, -1)
        absorbed = np.einsum("an,nam->nm", mixed[:, -1], followed)
        cost, chi2 = (np.maximum((total - absorbed[:, -1]).reshape(shape).sum(1), 0) for total in (cost, chi2))
        return Equations(columns, gram[:-1, :-1], (gradients.T - absorbed)[:, :-1], cost, chi2, reflection.points)

    def _weigh(self, xy: Array, k: int) -> tuple[Array, Array]:
        """(N,) squared residuals in sigmas of (2, N) predicted points, and the (N,) factors for their rows."""
        square = np.fmin(np.square((xy - self.xy[k]) * self.weights[k]).sum(0), _LOST) * self.counts[k]
        return square, self.weights[k] * np.sqrt(KNEE / np.maximum(square, KNEE)) * (square < _LOST)

    def _surface_equations(self, reflection: Reflection) -> tuple[Array, Array]:
        """(3, 3, N) information and (3, N) gradient of each sample's own w, w_u and w_v."""
        information, gradient = np.zeros((3, 3, self.weights.shape[1])), np.zeros((3, self.weights.shape[1]))
        for k, pose in enumerate(self.rig.display_poses):
            landing = reflection.land(pose, self.screen, self.xy[k])
            weight = self._weigh(landing.xy, k)[1]
            by_surface = _weighted(reflection.by_surface(reflection.by_tangent_plane(landing)), weight)
            information += np.einsum("arn,brn->abn", by_surface, by_surface)
            gradient += np.einsum("arn,rn->an", by_surface, _weighted(landing.xy - self.xy[k], weight))
        return information, gradient

    def _gather(self, per_sample: Array) -> Array:
        """(3, M, T n) terms of w, w_u and w_v as (T, c, M) terms of the patches' unknowns."""
        basis, (tiles, places) = self.patches.basis, self.patches.held.shape
        if places == 1:
            return per_sample.transpose(2, 0, 1).copy()
        gathered = sum(per_sample[a].reshape(-1, places) @ basis[:, a] for a in range(3))
        return np.reshape(gathered, (-1, tiles, basis.shape[2])).transpose(1, 2, 0).copy()

    def _normal_matrix(self, information: Array) -> Array:
        """(T, c, c) from (3, 3, T n). A trace of damping settles what a half-empty tile leaves open."""
        basis, (tiles, places) = self.patches.basis, self.patches.held.shape
        matrix = information.transpose(2, 0, 1).copy()
        if places > 1:
            weighted = (matrix.reshape(tiles, places, 3, 3) @ basis).reshape(tiles, 3 * places, -1)
            matrix = basis.reshape(3 * places, -1).T @ weighted
        diagonal = np.einsum("tcc->tc", matrix)
        # The first unknown is the mean inverse depth, which damping would pull towards zero.
        diagonal[:, 1:] *= 1 + 1e-12
        diagonal += 1e-15 * diagonal[:, :1] + 1e-30
        return matrix


def _weighted(rows: Array, weight: Array) -> Array:
    """(..., N) rows times (N,) weights. A row without weight becomes zero even where it is not finite."""
    rows *= weight
    rows[..., weight == 0] = 0
    return rows


def _solve(matrices: Array, right: Array) -> Array:
    """(T, c, M) solutions. For tiny systems one inverse is quicker than M substitutions."""
    return np.linalg.inv(matrices) @ right if matrices.shape[1] == 3 else np.linalg.solve(matrices, right)
