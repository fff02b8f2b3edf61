"""The curved surface that a mesh's flat faces stand for.

A mesh fixes a surface at its vertices only, and a coarse one cuts through it by more than a mirror's tolerance. So each
face is bent as the scan's normals show, but no further than the angles to the faces around it make plausible.
Where the file gave the exact normals, those bend it. A fit would take a shallow dent for design.
"""

from __future__ import annotations

import numpy as np

from mirror_recon.arrays import Array, dot
from mirror_recon.inspection.form.nominal import Footing, Nominal
from mirror_recon.kernels.library import Kernel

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

_bend_faces = Kernel("bend_faces")
_bulge_equations = Kernel("bulge_equations")


def bent_faces(nominal: Nominal, footing: Footing, normals: Array) -> tuple[Array, Array, Array]:
    """For points with (N, 3) normals: the bent faces' (N,) heights above the flat ones, and their (N, 3) gradients.

    Last come the gradients as the mesh itself has them. A face that was bent to the scan has taken on its dents.
    """
    faces, group = np.unique(footing.faces, return_inverse=True)
    bulges = designed = nominal.bulges[faces]
    if nominal.mesh.normals is None:
        largest, facing = np.abs(designed).max(1), dot(normals, nominal.normals.take(footing.faces, 0))
        use = np.flatnonzero((largest > _NEGLIGIBLE)[group] & (np.abs(facing) > _FACING) & (footing.overhang == 0))
        if len(use):
            known, fitted = _fit_bulges(nominal, footing, normals, use, group, faces)
            ratio, (least, most) = np.abs(fitted).max(1) / largest[known], _PLAUSIBLE
            bulges = designed.copy()
            bulges[known] = fitted * np.where(ratio < least, 0, most / np.maximum(ratio, most))[:, None]
            designed[known[ratio < _SURELY_FLAT]] = 0

    def bent_by(table: Array) -> tuple[Array, Array]:
        rise, slope = np.empty(len(group)), np.empty((len(group), 3))
        _bend_faces(nominal.gradients, footing.faces, footing.weights, table, group, len(group), rise, slope)
        return rise, slope

    return *bent_by(bulges), bent_by(designed)[1]


def _fit_bulges(
    nominal: Nominal, footing: Footing, normals: Array, use: Array, group: Array, faces: Array
) -> tuple[Array, Array]:
    """Those of the (G,) `faces` that hold points in `use`, as indices, and their bulges. `group` is each point's."""
    own, count = group[use], len(faces)
    counts = np.bincount(own, minlength=count)
    # Only the change of slope within a face counts. Its mean is the part's own tilt there.
    middles = np.array([np.bincount(own, each, count) for each in footing.weights.take(use, 0).T]) / counts.clip(1)
    normal, right = np.zeros((count, 3, 3)), np.zeros((count, 3, 1))
    mesh, points = (nominal.gradients, nominal.normals, nominal.bulges), (footing.faces, footing.weights, normals)
    _bulge_equations(*mesh, *points, use, len(use), group, middles.T, normal, right)
    enough = counts >= _FEWEST_POINTS
    normal, bulges = normal[enough], nominal.bulges[faces]
    normal += (_RIDGE * np.trace(normal, axis1=1, axis2=2) + 1e-30)[:, None, None] * np.eye(3)
    bulges[enough] += np.linalg.solve(normal, right[enough])[..., 0]
    return np.flatnonzero(counts), bulges[counts > 0]
