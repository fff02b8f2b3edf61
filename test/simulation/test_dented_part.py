"""Dents on a simulated mesh."""

import numpy as np
import pytest

from mirror_recon import Pose
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.simulation.dented import Dent, DentedPart
from mirror_recon.simulation.scenes import bench_scene


def test_a_dent_lies_on_the_surface_with_its_depth_and_the_normals_that_go_with_it():
    flat = height_field_mesh(lambda x, y: 0 * x, (0.1, 0.1), 0.02)
    part = DentedPart(flat, Pose(np.eye(3), np.array([0, 0, 1.0])), [Dent(np.array([0.013, 0, 0.05]), 0.004, 1e-5)])
    x = np.linspace(0.008, 0.018, 201)
    depths, normals = part.hit(np.column_stack([x, 0 * x, 1 + 0 * x]))
    assert (x[depths.argmax()], depths.max() - 1) == pytest.approx((0.013, 1e-5))
    assert normals[:, 0] == pytest.approx(np.gradient(depths, x), abs=2e-5)


def test_a_ray_that_starts_beside_a_curved_sheet_meets_it_whatever_rays_it_is_cast_with():
    scene = bench_scene(image_size=(1280, 960))
    rays = scene.camera.rays(np.c_[np.full(500, 1090), np.arange(400, 900)])
    together = scene.part.hit(rays)[0]
    assert np.isfinite(together[470:]).any()
    assert [scene.part.hit(ray[None])[0][0] for ray in rays[460:]] == pytest.approx(together[460:], nan_ok=True)
