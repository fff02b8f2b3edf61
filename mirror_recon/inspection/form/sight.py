"""What the camera sees of a nominal. All is in the nominal's frame, in which the camera stands at the (3,) `eye`."""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, dot, norm
from mirror_recon.inspection.form.nominal import Nominal

_IN_FRONT = 1e-4  # of the distance: what is nearer by less is the same surface, in the ray caster's single precision
_MOST_EDGE_POINTS = 500_000


def first_hits(nominal: Nominal, eye: Array, headings: Array) -> Array:
    """(N,) after how many of its (N, 3) headings each ray meets the nominal. NaN if it does not."""
    faces = nominal.caster.first_faces(np.broadcast_to(eye, headings.shape), headings)
    normals, corners = nominal.normals[faces], nominal.mesh.vertices[nominal.mesh.faces[faces, 0]]
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(faces >= 0, dot(corners - eye, normals) / dot(headings, normals), np.nan)


def visible(nominal: Nominal, eye: Array, points: Array) -> Array:
    """(M, 3) those of (N, 3) points on the nominal that it does not hide."""
    return points[~(first_hits(nominal, eye, points - eye) < 1 - _IN_FRONT)]


def visible_edges(nominal: Nominal, eye: Array, spacing: float) -> Array:
    """(M, 3) points so many metres apart on borders, on sharp edges, and where a solid turns out of sight."""
    mesh, neighbours = nominal.mesh, nominal.neighbours
    ends = neighbours < 0
    if nominal.closed:  # a sheet's faces may be wound either way
        front = dot(nominal.normals, eye - mesh.vertices[mesh.faces[:, 0]]) > 0
        ends |= front[:, None] & ~front[neighbours]
    face, corner = np.nonzero(ends)
    starts, stops = (mesh.vertices[mesh.faces[face, (corner + ahead) % 3]] for ahead in (1, 2))
    lengths = norm(stops - starts)
    counts = np.ceil(lengths / max(spacing, lengths.sum() / _MOST_EDGE_POINTS)).astype(int)
    edge = np.repeat(np.arange(len(counts)), counts)
    shares = (np.arange(len(edge)) - (np.cumsum(counts) - counts)[edge] + 0.5) / counts[edge]
    return visible(nominal, eye, starts[edge] + shares[:, None] * (stops - starts)[edge])
