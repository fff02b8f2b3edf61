"""Vectors that lie along the first axis, (3, ...), which is several times faster than (..., 3)."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array


def inner(a: Array, b: Array) -> Array:
    """Scalar products of (3, ...) vectors."""
    return np.einsum("i...,i...->...", a, b)


def cross(a: Array, b: Array) -> Array:
    """Cross products of (3, ...) vectors."""
    return np.stack([a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]])


def direction(vectors: Array) -> Array:
    """(3, ...) vectors scaled to length 1."""
    return vectors / np.sqrt(inner(vectors, vectors))


def mirror_normals(rays: Array, towards_display: Array) -> Array:
    """(3, N) unit normals, facing the camera, that reflect (3, N) camera rays into (3, N) directions."""
    return direction(direction(towards_display) - direction(rays))


def closest_approach(origin: Array, heading: Array, view: Array) -> tuple[Array, Array]:
    """How far along unit `view` from 0, and along unit `heading` from `origin`, the two lines come closest."""
    cosine, ahead, behind = inner(heading, view), inner(origin, view), inner(origin, heading)
    along_view = (ahead - cosine * behind) / (1 - cosine * cosine)
    return along_view, along_view * cosine - behind
