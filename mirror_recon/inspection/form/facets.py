"""The curved surface that a mesh's flat faces stand for.

A mesh fixes a surface at its vertices only, and a coarse one cuts through it by more than a mirror's tolerance. So each
face is bent as the scan's normals show, but no further than the angles to the faces around it make plausible.
Where the file gave the exact normals, those bend it. A fit would take a shallow dent for design.
"""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, dot
from mirror_recon.inspection.form.nominal import Footing, Nominal

_FEWEST_POINTS = 4
"""On a face, to fit its three bulges and its tilt."""
_FACING = 0.8
"""The cosine beyond which a point's normal is not that of its face: a little over the angle of a crease."""
_RIDGE = 1e-4
"""Keeps the bulges that a face's points do not determine at what the mesh suggests."""
_NEGLIGIBLE = 1e-6
"""A bulge, in metres, that is not worth fitting. The face's middle rises by a quarter to a third of it."""

_PLAUSIBLE = (0.3, 2.5)
"""Times the bulge that the mesh suggests. Below the first the face is really flat, and the second is the most."""
_SURELY_FLAT = 0.1
"""Likewise. No dent takes all three bulges away so exactly."""


def bent_faces(nominal: Nominal, footing: Footing, normals: Array) -> tuple[Array, Array, Array]:
    """For points with (N, 3) normals: the bent faces' (N,) heights above the flat ones, and their (N, 3) gradients.

    Last come the gradients as the mesh itself has them. A face that was bent to the scan has taken on its dents.
    """
    ahead, behind = np.roll(footing.weights, -1, 1), np.roll(footing.weights, -2, 1)
    slopes = unit_slopes(nominal, footing.faces, footing.weights)
    bulges = designed = nominal.bulges[footing.faces]

    flat = nominal.normals[footing.faces]
    facing = dot(normals, flat)
    use = np.flatnonzero((np.abs(bulges).max(1) > _NEGLIGIBLE) & (np.abs(facing) > _FACING) & (footing.overhang == 0))
    if len(use) and nominal.mesh.normals is None:
        faces, group = np.unique(footing.faces[use], return_inverse=True)
        suggested = nominal.bulges[faces]
        fitted = _fit_bulges(group, slopes[use], flat[use] - normals[use] / facing[use, None], suggested)
        ratio, (least, most) = np.abs(fitted).max(1) / np.abs(suggested).max(1), _PLAUSIBLE
        fitted *= np.where(ratio < least, 0, most / np.maximum(ratio, most))[:, None]
        slot = np.minimum(np.searchsorted(faces, footing.faces), len(faces) - 1)
        known = (faces[slot] == footing.faces)[:, None]
        bulges = np.where(known, fitted[slot], bulges)
        designed = np.where(known & (ratio[slot, None] < _SURELY_FLAT), 0, designed)
    bent, planned = (np.einsum("nk,nkj->nj", one, slopes) for one in (bulges, designed))
    return dot(bulges, ahead * behind), bent, planned


def unit_slopes(nominal: Nominal, faces: Array, weights: Array) -> Array:
    """(N, 3, 3) the gradients of each edge's unit bulge, at (N, 3) barycentric coordinates in (N,) faces."""
    gradients, weights = nominal.gradients[faces], weights[..., None]
    return np.roll(weights, -1, 1) * np.roll(gradients, -2, 1) + np.roll(weights, -2, 1) * np.roll(gradients, -1, 1)


def _fit_bulges(group: Array, slopes: Array, measured: Array, suggested: Array) -> Array:
    """(G, 3) bulges of G faces, from (N, 3) measured gradients and the (N, 3, 3) gradients of unit bulges."""
    counts = np.bincount(group)

    def sums(values: Array) -> Array:
        columns = values.reshape(len(values), -1).T
        return np.stack([np.bincount(group, column) for column in columns], -1).reshape(-1, *values.shape[1:])

    # Only the change of slope within a face counts. Its mean is the part's own tilt there.
    slopes = slopes - (sums(slopes) / counts[:, None, None])[group]
    misfit = measured - np.einsum("nk,nkj->nj", suggested[group], slopes)
    normal = sums(slopes @ slopes.transpose(0, 2, 1))
    normal += (_RIDGE * np.trace(normal, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(3)
    change = np.linalg.solve(normal, sums(np.einsum("nkj,nj->nk", slopes, misfit))[..., None])[..., 0]
    return suggested + change * (counts >= _FEWEST_POINTS)[:, None]
