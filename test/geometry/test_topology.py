"""The normals of the smooth surface that a mesh stands for."""

import numpy as np
import pytest

from mirror_recon.arrays import dot
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.topology import Topology


@pytest.mark.parametrize("narrow", [0.002, 0.005, 0.01])
def test_the_normals_of_a_chamfer_with_slivers_stay_on_its_cone(narrow):
    count, step = 20, 0.125

    def ring(radius, z, turn):
        angles = step * np.arange(count) + turn
        return np.c_[radius * np.cos(angles), radius * np.sin(angles), np.full(count, z)]

    # Each vertex of the top has two of the bottom close beneath it.
    vertices = np.vstack([ring(0.025, 0.001, 0), ring(0.024, 0, -narrow), ring(0.024, 0, narrow)])
    top, left, right = np.arange(count - 1) + count * np.arange(3)[:, None]
    mesh = Mesh(vertices, np.r_[np.c_[top, left, right], np.c_[top, right, left + 1], np.c_[top, left + 1, top + 1]])
    assert dot(Topology.of(mesh).corner_normals, mesh.face_normals[:, None]).min() > np.cos(0.1)
