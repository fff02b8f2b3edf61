"""Dents on a simulated mesh."""

import numpy as np
import pytest

from mirror_recon import Pose
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.simulation.dented import Dent, DentedPart


def test_a_dent_lies_on_the_surface_with_its_depth_and_the_normals_that_go_with_it():
    flat = height_field_mesh(lambda x, y: 0 * x, (0.1, 0.1), 0.02)
    part = DentedPart(flat, Pose(np.eye(3), np.array([0, 0, 1.0])), [Dent(np.array([0.013, 0, 0.05]), 0.004, 1e-5)])
    x = np.linspace(0.008, 0.018, 201)
    depths, normals = part.hit(np.column_stack([x, 0 * x, 1 + 0 * x]))
    assert (x[depths.argmax()], depths.max() - 1) == pytest.approx((0.013, 1e-5))
    assert normals[:, 0] == pytest.approx(np.gradient(depths, x), abs=2e-5)
