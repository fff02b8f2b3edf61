"""The plane, sphere and paraboloid that fit a surface best. All fits are robust, so a dent does not move them."""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.optimize import least_squares

from mirror_recon.arrays import Array, dot, norm, rms, unit
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.wording import length
from mirror_recon.robust.reweighting import robust_fit
from mirror_recon.robust.scale import robust_sigma

_POINTS = 6000
_FEWEST_POINTS = 12
_RECTANGULAR = 0.93
"""The share of its bounding rectangle that an outline must fill to count as one. A disc fills 0.79."""


@dataclass(frozen=True, eq=False)
class Quadric:
    """The surface z = p . (linear + square * p) + offset, for p in a frame whose z axis faces the camera."""

    camera_from_shape: Pose
    square: Array
    linear: Array
    offset: float

    def departure(self, points: Array) -> tuple[Array, Array]:
        """(N,) heights of (N, 3) points above the surface along its normal, and those (N, 3) unit normals."""
        local = self.camera_from_shape.inverse().apply(points)
        gradient = np.array([0, 0, 1.0]) - self.linear - 2 * self.square * local
        steepness = norm(gradient)
        height = local[:, 2] - dot(local, self.linear + self.square * local) - self.offset
        return height / steepness, gradient / steepness[:, None] @ self.camera_from_shape.rotation.T


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted shape. Radii and focal lengths are in metres, positive for a concave mirror and infinite for a flat.

    Attributes:
        shape: `plane`, `sphere` or `paraboloid`.
        surface: The shape in the camera frame.
        rms: Of the points' heights above it, in metres.
        slope_rms: Of the angle between their normals and its own, in radians.
        radius: A sphere's.
        focal_lengths: A paraboloid's, along its principal directions, the stronger first.
        edge_focal_lengths: A paraboloid's along the edges of a rectangular part, first the one nearer the image's rows.
    """

    shape: str
    surface: Quadric
    rms: float
    slope_rms: float
    radius: float | None = None
    focal_lengths: tuple[float, float] | None = None
    edge_focal_lengths: tuple[float, float] | None = None

    def describe(self) -> str:
        """The radius or the focal lengths in words. Empty for a plane."""
        if self.radius is not None:
            return f"radius {length(self.radius, 5)}"
        pairs = ((self.edge_focal_lengths, "along the edges"), (self.focal_lengths, "along the principal directions"))
        listed = [f"{length(pair[0], 4)} and {length(pair[1], 4)} {where}" for pair, where in pairs if pair]
        return f"focal lengths {'; '.join(listed)}" if listed else ""


def fit_shapes(measurement: Measurement) -> tuple[Fit, ...]:
    """Plane, sphere and paraboloid, fitted to the largest piece if it holds a third of the points, else to all."""
    chosen = spread(len(measurement.points), _POINTS)
    if len(chosen) < _FEWEST_POINTS:
        return ()
    points, normals, main = measurement.points[chosen], measurement.normals[chosen], measurement.piece[chosen] == 0
    used = main if main.mean() > 1 / 3 else slice(None)
    frame = Pose(tangent_frames(unit(normals[used].mean(0))), points[used].mean(0))
    plane, sphere = (_round_surface(frame, points[used], curved) for curved in (False, True))
    paraboloid = _paraboloid(frame, points[used], normals[used])

    def errors(surface: Quadric) -> tuple[float, float]:
        heights, ideal = surface.departure(points)
        return rms(heights), rms(norm(normals - ideal))

    along, across, _ = paraboloid.square
    return (
        Fit("plane", plane, *errors(plane)),
        Fit("sphere", sphere, *errors(sphere), radius=_radius(sphere)),
        Fit(
            "paraboloid",
            paraboloid,
            *errors(paraboloid),
            focal_lengths=(_ratio(0.25, along), _ratio(0.25, across)),
            edge_focal_lengths=_edge_focal_lengths(paraboloid, points[used]),
        ),
    )


def fit_round(points: Array, normals: Array, curved: bool) -> tuple[Quadric, float]:
    """The plane or, if `curved`, the sphere through (N, 3) points with these normals, and its radius as in `Fit`."""
    surface = _round_surface(Pose(tangent_frames(unit(normals.mean(0))), points.mean(0)), points, curved)
    return surface, _radius(surface)


def tangent_frames(normals: Array) -> Array:
    """(..., 3, 3) rotations whose z axes are the (..., 3) unit `normals`."""
    x = unit(np.cross(np.eye(3)[np.argmin(np.abs(normals), -1)], normals))
    return np.stack([x, np.cross(normals, x), normals], -1)


def _round_surface(frame: Pose, points: Array, curved: bool) -> Quadric:
    """A plane, or a sphere in a form that stays well conditioned as it flattens."""
    local = frame.inverse().apply(points)
    size = rms(local)
    design = np.column_stack([np.ones(len(local)), local[:, :2] / size, curved * dot(local, local) / size**2])
    offset, x, y, square = robust_fit(design, local[:, 2], 1e-9 * size)
    return Quadric(frame, np.full(3, square / size**2), np.array([x, y, 0]) / size, offset)


def _radius(sphere: Quadric) -> float:
    square = sphere.square[0]
    return _ratio(np.sqrt(1 + sphere.linear @ sphere.linear - 4 * square * sphere.offset), 2 * square)


def _paraboloid(frame: Pose, points: Array, normals: Array) -> Quadric:
    """Fitted to the slopes, which this method measures best."""
    frame = _axis(frame, points[::8], normals[::8])
    size = rms(points - frame.translation)
    x, y, xx, yy, xy = robust_fit(*_slope_equations(frame, points, normals, size), 1e-9)
    strengths, axes = np.linalg.eigh(np.array([[xx, xy], [xy, yy]]) / (2 * size))
    order = np.argsort(-np.abs(strengths))
    turn = Pose.from_rotvec([0, 0, np.arctan2(axes[1, order[0]], axes[0, order[0]])])
    square, linear = np.append(strengths[order], 0), np.array([x, y, 0]) @ turn.rotation
    local = (frame @ turn).inverse().apply(points)
    return Quadric(frame @ turn, square, linear, float(np.median(local[:, 2] - dot(local, linear + square * local))))


def _axis(frame: Pose, points: Array, normals: Array) -> Pose:
    """`frame`, tilted if the surface is clearly an off-axis piece.

    A shallow mirror hardly determines its axis: its small aberrations would tilt it, and bend the focal lengths.
    """
    size = rms(points - frame.translation)

    def misfit(tilt: Array) -> Array:
        design, slopes = _slope_equations(frame @ Pose.from_rotvec([*tilt, 0]), points, normals, size)
        return slopes - design @ np.linalg.lstsq(design, slopes, rcond=None)[0]

    level = robust_sigma(misfit(np.zeros(2))) + 1e-9
    best = least_squares(lambda tilt: misfit(tilt) / level, np.zeros(2), bounds=(-1, 1), loss="soft_l1", max_nfev=15)
    return frame @ Pose.from_rotvec([*best.x, 0]) if len(points) > 30 and robust_sigma(best.fun) < 1 / 3 else frame


def _slope_equations(frame: Pose, points: Array, normals: Array, size: float) -> tuple[Array, Array]:
    """(2 N, 5) design and (2 N,) slopes, for the gradient at the origin and the Hessian times `size`."""
    (x, y, _), (nx, ny, nz) = frame.inverse().apply(points).T / size, (normals @ frame.rotation).T
    one, zero = np.ones_like(x), np.zeros_like(x)
    design = np.hstack([[one, zero, x, zero, y], [zero, one, zero, y, x]]).T
    return design, -np.concatenate([nx, ny]) / np.tile(np.maximum(nz, 0.05), 2)


def _edge_focal_lengths(paraboloid: Quadric, points: Array) -> tuple[float, float] | None:
    outline = paraboloid.camera_from_shape.inverse().apply(points)[:, :2]
    hull = cv2.convexHull((outline / rms(outline)).astype(np.float32))
    _, (width, height), degrees = cv2.minAreaRect(hull)
    if not cv2.contourArea(hull) > _RECTANGULAR * width * height:
        return None
    edges = Pose.from_rotvec([0, 0, np.radians(degrees)]).rotation.T[:2]
    first, second = sorted(edges, key=lambda edge: -abs(paraboloid.camera_from_shape.rotation[0] @ edge))
    return _ratio(0.25, paraboloid.square @ first**2), _ratio(0.25, paraboloid.square @ second**2)


def _ratio(size: float, strength: float) -> float:
    return float(size / strength) if abs(strength) > 1e-9 else float("inf")
