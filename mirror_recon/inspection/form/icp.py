"""Robust ICP of a scan against its nominal, for many poses at once.

The surface is matched point-to-plane, and the outline point-to-line. Poses are (H, 3, 4) `nominal_from_scan`.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from mirror_recon.arrays import Array, dot, norm
from mirror_recon.inspection.form.facets import bent_faces
from mirror_recon.inspection.form.nominal import Nominal, Samples
from mirror_recon.inspection.form.outline import Outline
from mirror_recon.inspection.form.rims import Rims
from mirror_recon.robust.scale import robust_sigmas

_SURFACE_VOTES, _OUTLINE_VOTES = 10, 16
"""How many independent observations each counts as. Errors of form and of an edge are shared over long stretches, so
thousands of points are worth no more than a few."""
_SURFACE_KERNEL = 4
"""A point's weight halves at so many robust sigmas from the surface."""
_OVERHANG = 0.01
"""In radii of the scan. An overhang this long weighs as much as a typical distance from the surface."""
_EDGE_SIGMA_PX, _EDGE_KERNEL = 0.4, 2
"""The scatter of an edge that is known to whole pixels. Its weight halves at so many times that from the nominal's."""
_INSET_PX, _INSET_SIGMA_PX = 0.4, 0.5
"""The decoder drops partly lit pixels, so the outline lies up to a pixel inside the part's. How far is estimated."""
_SAME_DIRECTION = np.cos(np.radians(45))
"""Edges whose directions differ by more are no match."""
_LOST = 5
"""An edge further from the nominal's than so many times the resolution costs as much as one without a match."""
_SAMPLE_REACH = 1.5
"""In spacings. A point further than this beside the nearest sample of the nominal lies beyond its border."""
_DAMPING, _LONGEST_STEP, _CONVERGED = 3.0, 0.25, 1e-5
"""For steps in radii and radians. The damping only keeps still what nothing else fixes."""
_PRIOR = np.diag([*[_DAMPING] * 6, _INSET_SIGMA_PX**-2])
_EDGE_BIAS_PX = 0.4
"""How far the outline alone misplaces a part, because the decoder drops more pixels on one side than on another."""


@dataclass(frozen=True, eq=False)
class Contact:
    """How N points lie to the nominal: (N,) heights above it and overhangs, and the (N, 3) gradients of both."""

    heights: Array
    upwards: Array
    overhang: Array
    outwards: Array


Touch = Callable[[Array, Array], Contact]
"""The contact of (N, 3) points with unit normals, in the nominal's frame."""


def touch_samples(samples: Samples, points: Array, normals: Array) -> Contact:
    """Roughly, with the tangent plane at the nearest sample."""
    nearest = samples.nearest(points, normals)
    gap, upwards = points - samples.points[nearest], samples.normals[nearest]
    heights = dot(gap, upwards)
    aside = gap - heights[:, None] * upwards
    distance = norm(aside) + np.finfo(float).tiny
    overhang = np.maximum(distance - _SAMPLE_REACH * samples.spacing, 0)
    return Contact(heights, upwards, overhang, aside / distance[:, None])


def touch_faces(nominal: Nominal, bent: bool, points: Array, normals: Array) -> Contact:
    """With the face under each point: flat, or bent if all points belong to one pose."""
    footing = nominal.footing(points, normals)
    rise, slope = bent_faces(nominal, footing, normals)[:2] if bent else (0.0, 0.0)
    upwards = nominal.normals[footing.faces] - slope
    return Contact(footing.heights - rise, upwards, footing.overhang, nominal.outwards(footing))


@dataclass(frozen=True, eq=False)
class Level:
    """How closely a stage of the search looks. Lengths are in radii of the scan.

    Attributes:
        touch: The model of the nominal's surface.
        points: How many of the scan's points are used.
        edges: How many places of its outline.
        resolution: Smaller distances from the surface are all alike.
        blur: The outline is taken to be no more exact than this, nor than its pixels.
    """

    touch: Touch
    points: int
    edges: int
    resolution: float
    blur: float


@dataclass(frozen=True, eq=False)
class Icp:
    """A scan about its centre, in random order, and the nominal's edges.

    Attributes:
        points: (N, 3).
        normals: (N, 3).
        outline: In the same frame.
        radius: The points' RMS distance from the centre.
        rims: The nominal's.
        form_error: In radii. However well the surface fits, it may owe this much to sliding along an error of form.
        kernel: A point's weight halves at so many robust sigmas from the surface. Infinite for least squares.
    """

    points: Array
    normals: Array
    outline: Outline
    radius: float
    rims: Rims
    form_error: float
    kernel: float = _SURFACE_KERNEL

    def costs(self, poses: Array, level: Level) -> tuple[Array, Array]:
        """(H,) mean logarithms of the squared distance from the nominal: of the surface, and of the outline."""
        _, contact = self._contact(poses, level)
        _, _, misses, sigma = self._matches(poses, level)
        surface = np.square(contact.heights) + np.square(contact.overhang) + (level.resolution * self.radius) ** 2
        outline = np.log1p(np.fmin(np.square(misses / (_EDGE_KERNEL * sigma)), _LOST**2))
        return np.log(surface).mean(1), outline.sum(1) / max(len(sigma), 1)

    def refined(self, poses: Array, level: Level, rounds: int) -> Array:
        """After at most so many reweighted Gauss-Newton steps."""
        poses, moving = poses.copy(), np.arange(len(poses))
        for _ in range(rounds):
            steps = self._steps(poses[moving], level)
            poses[moving, :, :3] = Rotation.from_rotvec(steps[:, 3:]).as_matrix() @ poses[moving, :, :3]
            poses[moving, :, 3] += self.radius * steps[:, :3]
            if not len(moving := moving[np.abs(steps).max(1) > _CONVERGED]):
                break
        return poses

    def _contact(self, poses: Array, level: Level) -> tuple[Array, Contact]:
        """The (H, N, 3) points, turned but not shifted, and their contact as (H, N, ...)."""
        arms, normals = (_turned(vectors[: level.points], poses) for vectors in (self.points, self.normals))
        flat = vars(level.touch((arms + poses[:, None, :, 3]).reshape(-1, 3), normals.reshape(-1, 3))).values()
        return arms, Contact(*(values.reshape(*arms.shape[:2], *values.shape[1:]) for values in flat))

    def _matches(self, poses: Array, level: Level) -> tuple[Array, Array, Array, Array]:
        """For M places of the outline: (H, M, 3) the same, turned; (H, M, 3) the outward directions of the rims that
        they match; (H, M) metres by which they lie beyond those, NaN without a match; and the (M,) sigma of that.
        """
        outline, rims = self.outline, self.rims
        some = slice(level.edges if len(rims.points) else 0)
        arms, normals, outwards = (_turned(v[some], poses) for v in (outline.points, outline.normals, outline.outwards))
        sigma = np.maximum(_EDGE_SIGMA_PX * outline.pixel[some], level.blur * self.radius)
        points, reach = arms + poses[:, None, :, 3], _LOST * _EDGE_KERNEL * sigma
        found = rims.nearest(points, normals, outwards, reach.max(initial=0) + rims.spacing)
        directions = rims.outwards[found]
        misses = dot(points - rims.points[found], directions) + _INSET_PX * outline.pixel[some]
        matched = (found >= 0) & (dot(directions, outwards) > _SAME_DIRECTION) & (np.abs(misses) < reach)
        return arms, directions, np.where(matched, misses, np.nan), sigma

    def covariance(self, pose: Array, level: Level, sigma: float) -> Array:
        """(6, 6) of a step from the refined (1, 3, 4) pose, if the surface is off by `sigma` metres RMS.

        Neither that error nor the outline's is taken to average away, since both are shared over long stretches.
        """
        surface, *others = (normal[0] for normal, _ in self._equations(pose, level))
        outline = sum(others) + _PRIOR
        pixel = np.median(self.outline.pixel) if len(self.outline.pixel) else _OVERHANG * self.radius
        slide = np.diag([*[(_EDGE_BIAS_PX * pixel / self.radius) ** 2] * 6, 0])
        pulls = surface * np.trace(surface[:3, :3]) * (sigma / self.radius) ** 2 + outline @ slide @ outline
        inverse = np.linalg.inv(surface + outline)
        return (inverse @ pulls @ inverse)[:6, :6]

    def _steps(self, poses: Array, level: Level) -> Array:
        """(H, 6) shifts in radii and turns in radians about the scan's centre."""
        normals, gradients = zip(*self._equations(poses, level), strict=True)
        steps = -np.linalg.solve(sum(normals, _PRIOR), sum(gradients))[:, :6, 0]
        return steps / np.maximum(norm(steps) / _LONGEST_STEP, 1)[:, None]

    def _equations(self, poses: Array, level: Level) -> Iterator[tuple[Array, Array]]:
        """(H, 7, 7) and (H, 7, 1) normal equations of surface, overhang and outline. The last unknown is the inset."""
        arms, contact = self._contact(poses, level)
        heights, overhang = contact.heights / self.radius, contact.overhang / self.radius
        typical = np.maximum(robust_sigmas(heights, 1)[:, None], self.form_error)
        votes = _SURFACE_VOTES / heights.shape[1]
        on_surface = _cauchy(overhang / _OVERHANG) * _cauchy(heights / (self.kernel * typical))
        beyond = (overhang > 0) * _cauchy(overhang / (_SURFACE_KERNEL * _OVERHANG))

        edge_arms, directions, misses, sigma = self._matches(poses, level)
        on_rim = np.nan_to_num(_cauchy(misses / (_EDGE_KERNEL * sigma))) * _OUTLINE_VOTES / max(len(sigma), 1)
        pixel = self.outline.pixel[: len(sigma)] / self.radius
        terms = (
            (arms, contact.upwards, 0.0, heights, votes * on_surface / typical**2),
            # Without an outline, this alone keeps a flat or a sphere from sliding off the nominal.
            (arms, contact.outwards, 0.0, overhang, votes * beyond / _OVERHANG**2),
            (edge_arms, directions, pixel, np.nan_to_num(misses) / self.radius, on_rim * (self.radius / sigma) ** 2),
        )
        for levers, gradients, by_inset, residuals, weights in terms:
            inset = np.broadcast_to(by_inset, residuals.shape)[..., None]
            jacobian = np.concatenate([gradients, np.cross(levers / self.radius, gradients), inset], -1)
            weighted = (jacobian * weights[..., None]).transpose(0, 2, 1)
            yield weighted @ jacobian, weighted @ residuals[..., None]


def _turned(vectors: Array, poses: Array) -> Array:
    """(H, N, 3) of (N, 3) vectors."""
    return vectors @ poses[..., :3].transpose(0, 2, 1)


def _cauchy(ratio: Array) -> Array:
    return 1 / (1 + np.square(ratio))
