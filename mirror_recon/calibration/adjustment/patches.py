"""Pieces of surface whose unknowns are eliminated by the Schur complement, leaving equations for the rig alone.

A patch is either one sample with a free depth and normal, which gives the paper's ray constraints, or a square
tile of samples whose inverse depth is one polynomial, which ties the normals to the depths. On a rough part, each
sample's normal may also depart from the polynomial's, at a price.
"""

from __future__ import annotations

from collections.abc import Container
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.vectors import mirror_normals
from mirror_recon.rig.capture import display_points
from mirror_recon.rig.jacobian import Jacobian, weighted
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
        roughness: How far a sample's normal departs from the tile's, as under orange peel, in metres on the display.
            As an angle it would depend on the rig, which would then be drawn to where the part seems smoother.
    """

    seen: Correspondences
    held: Array
    poses: Array
    basis: Array
    members: Array
    roughness: float = 0.0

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
        self.patches, self.rig, poses, drifts = patches, rig, patches.poses.tolist(), rig.drifts
        self.displays = [(rig.display_poses[k], rig.screen_at(k)) for k in poses]
        with np.errstate(all="ignore"):
            paths = LightPaths.of(patches.seen, rig, poses=poses)
        self.view = View(rig.camera, patches.seen.pixels, paths.rays)
        self.weights = np.sqrt(paths.weights) * patches.held.ravel() / scale
        # A sample for which the lens model has no ray has no weight, but must not come free of cost.
        self.counts = patches.seen.visible & patches.held.ravel()
        self.xy = np.nan_to_num([display_points(patches.seen, row, drifts[k]) for row, k in enumerate(poses)])
        with np.errstate(all="ignore"):
            fit = paths.fit()
            alone = self.view.surface(fit.depth, mirror_normals(paths.rays, fit.target - paths.rays * fit.depth))
            self._information, gradient = self._surface_equations(Reflection(self.view, alone))
            self._pull = np.nan_to_num(np.einsum("abn,bn->an", self._information, alone)) - gradient
            information, pull = self._information, self._pull[:, None]
            if patches.roughness:
                stiffness = self._stiffness(patches.roughness) * information[1:, 1:]
                information, pull, _ = _without_slopes(information, pull, pull[1:], stiffness)
            self.normal_matrix = self._normal_matrix(information)
            self.unknowns = np.linalg.solve(self.normal_matrix, self._gather(pull))[..., 0]

    def departures(self, roughness: Array) -> Array:
        """(R, M) at each of (R,) roughnesses, the chi^2 of the M samples' own normals against the tiles'."""
        with np.errstate(all="ignore"):
            own = self._own_slopes(self._smooth_surface())
            chi2 = np.einsum("an,abn,bn->n", own, self._information[1:, 1:], own)
            rough = [chi2 / (1 + 1 / self._stiffness(sigma)) for sigma in roughness]
        return np.nan_to_num(rough, nan=np.inf)[:, self.patches.held.ravel()]

    def _own_slopes(self, surface: Array) -> Array:
        """(2, T n) by how much each sample alone would change w_u and w_v of the (3, T n) `surface`."""
        pull = self._pull - np.einsum("abn,bn->an", self._information, surface)
        return np.einsum("abn,bn->an", _inverse(self._information[1:, 1:]), pull[1:])

    def _smooth_surface(self) -> Array:
        """(3, T n) w, w_u and w_v of the patches' unknowns."""
        return np.tensordot(self.unknowns, self.patches.basis, (1, 2)).reshape(-1, 3).T.copy()

    def _stiffness(self, roughness: float) -> Array:
        """(T n,) how firmly the tile holds a sample's slopes, against how firmly its own observations do."""
        return 1 / (roughness**2 * np.square(self.weights).sum(0) + 1e-30)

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
        patches, count, surface = self.patches, self.weights.shape[1], self._smooth_surface()
        ripple = np.zeros((2, count))
        if patches.roughness:
            share = self._stiffness(patches.roughness)
            ripple, stiffness = self._own_slopes(surface) / (1 + share), share * self._information[1:, 1:]
        reflection = Reflection(self.view, surface)
        jacobian = Jacobian(reflection, self.rig, patches.seen, patches.poses, names, per_pose)
        # The residual rides along as one more column, the last.
        size, shared = len(jacobian.columns) + 1, jacobian.shared
        gram, mixed, gradients = np.zeros((size, size)), np.zeros((3, size, count)), np.zeros((size, count))
        information, cost, chi2 = np.zeros((3, 3, count)), np.zeros(count), np.zeros(count)
        for k, (pose, screen) in enumerate(self.displays):
            landing = reflection.land(pose, screen, self.xy[k])
            by_rig, by_surface = jacobian.at(k, landing, screen)
            # The ripple counts as noise. The derivatives are those of the smooth surface, so they do not share it.
            predicted = landing.xy + np.einsum("arn,an->rn", by_surface[1:], ripple)
            square, weight = self._weigh(predicted, k)
            by_rig[-1] = predicted - self.xy[k]
            by_rig, by_surface = weighted(by_rig, weight), weighted(by_surface, weight)
            own = slice(shared + jacobian.own * k, shared + jacobian.own * (k + 1))
            at, flat = np.r_[:shared, own, -1], by_rig.reshape(len(by_rig), -1)
            gram[np.ix_(at, at)] += flat @ flat.T
            for to, rows in (np.s_[:shared], by_rig[:shared]), (own, by_rig[shared:-1]), (np.s_[-1:], by_rig[-1:]):
                mixed[:, to] += np.einsum("arn,mrn->amn", by_surface, rows)
                gradients[to] += np.einsum("mrn,rn->mn", rows, by_rig[-1])
            information += np.einsum("arn,brn->abn", by_surface, by_surface)
            chi2 += square
            cost += np.minimum(square, KNEE) + KNEE * np.log(np.maximum(square / KNEE, 1))
        if patches.roughness:
            pulls, spring = mixed[1:].copy(), np.einsum("abn,bn->an", stiffness, ripple)
            pulls[:, -1] += spring
            information, mixed, response = _without_slopes(information, mixed, pulls, stiffness)
            gram -= pulls[0] @ response[0].T + pulls[1] @ response[1].T
            taken = np.einsum("an,amn->mn", pulls[:, -1], response)
            gradients -= taken
            cost, chi2 = (total + (spring * ripple).sum(0) - taken[-1] for total in (cost, chi2))
        coupling = self._gather(mixed)
        response = _solve(self._normal_matrix(information), coupling)
        gram -= coupling.reshape(-1, size).T @ response.reshape(-1, size)
        # What the surface would take up of each sample's pull does not reach the rig.
        pulled = np.einsum("atn,nac->tnc", mixed[:, -1].reshape(3, *patches.held.shape), patches.basis)
        absorbed = (pulled @ response).reshape(count, size)
        cost, chi2 = (np.maximum((x - absorbed[:, -1]).reshape(patches.held.shape).sum(1), 0) for x in (cost, chi2))
        gradients = (gradients.T - absorbed)[:, :-1]
        return Equations(jacobian.columns, gram[:-1, :-1], gradients, cost, chi2, reflection.points)

    def _weigh(self, xy: Array, k: int) -> tuple[Array, Array]:
        """(N,) squared residuals in sigmas of (2, N) predicted points, and the (N,) factors for their rows."""
        square = np.fmin(np.square((xy - self.xy[k]) * self.weights[k]).sum(0), _LOST) * self.counts[k]
        return square, self.weights[k] * np.sqrt(KNEE / np.maximum(square, KNEE)) * (square < _LOST)

    def _surface_equations(self, reflection: Reflection) -> tuple[Array, Array]:
        """(3, 3, N) information and (3, N) gradient of each sample's own w, w_u and w_v."""
        information, gradient = np.zeros((3, 3, self.weights.shape[1])), np.zeros((3, self.weights.shape[1]))
        for k, (pose, screen) in enumerate(self.displays):
            landing = reflection.land(pose, screen, self.xy[k])
            weight = self._weigh(landing.xy, k)[1]
            by_surface = weighted(reflection.by_surface(reflection.by_tangent_plane(landing)), weight)
            information += np.einsum("arn,brn->abn", by_surface, by_surface)
            gradient += np.einsum("arn,rn->an", by_surface, weighted(landing.xy - self.xy[k], weight))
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
            # As a product of one factor with itself, it takes half the work.
            root = _root(information).transpose(2, 0, 1).reshape(tiles, places, 3, 3)
            rows = (root @ basis).reshape(tiles, 3 * places, -1)
            matrix = rows.transpose(0, 2, 1) @ rows
        diagonal = np.einsum("tcc->tc", matrix)
        # The first unknown is the mean inverse depth, which damping would pull towards zero.
        diagonal[:, 1:] *= 1 + 1e-12
        diagonal += 1e-15 * diagonal[:, :1] + 1e-30
        return matrix


def _inverse(matrices: Array) -> Array:
    """Of (2, 2, N) matrices. Zero where there is none."""
    (a, b), (c, d) = matrices
    determinant = a * d - b * c
    return np.array([[d, -b], [-c, a]]) / np.where(determinant > 0, determinant, np.inf)


def _root(matrices: Array) -> Array:
    """Upper triangular R with R^T R equal to (3, 3, N) semi-definite matrices."""
    left, root = matrices.copy(), np.zeros_like(matrices)
    for i in range(3):
        root[i, i:] = left[i, i:] / np.sqrt(np.where(left[i, i] > 1e-14 * matrices[i, i], left[i, i], np.inf))
        left -= root[i] * root[i][:, None]
    return root


def _without_slopes(information: Array, mixed: Array, pulls: Array, stiffness: Array) -> tuple[Array, Array, Array]:
    """Eliminate each sample's own slopes. They have a (2, 2, N) `stiffness`, and M columns their (2, M, N) `pulls`.

    Returns:
        What is left of the (3, 3, N) `information` and the (3, M, N) `mixed` terms, and the slopes' (2, M, N) response.
    """
    inverse, coupled = _inverse(information[1:, 1:] + stiffness), information[:, 1:]
    response = np.einsum("abn,bmn->amn", inverse, pulls)
    left = information - np.einsum("abn,bcn,dcn->adn", coupled, inverse, coupled)
    return left, mixed - np.einsum("abn,bmn->amn", coupled, response), response


def _solve(matrices: Array, right: Array) -> Array:
    """(T, c, M) solutions. For tiny systems one inverse is quicker than M substitutions."""
    return np.linalg.inv(matrices) @ right if matrices.shape[1] == 3 else np.linalg.solve(matrices, right)
