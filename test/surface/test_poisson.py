import sys

import numpy as np
import pytest
from scipy.spatial import KDTree

from mirror_recon.arrays import dot, rms
from mirror_recon.errors import BadInputError
from mirror_recon.pipeline import measure
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace
from mirror_recon.surface.poisson import require_poisson, watertight_mesh


def test_the_mesh_is_closed_faces_outwards_and_passes_through_the_points():
    pytest.importorskip("open3d", reason="the optional extra `poisson` is not installed")
    trimesh = pytest.importorskip("trimesh")
    scene = bench_scene("freeform", (96, 72))
    cloud = measure(trace(scene).observed(1e-5, np.random.default_rng(0)), scene.calibration)
    vertices, faces = watertight_mesh(cloud)
    solid = trimesh.Trimesh(vertices, faces, process=False)
    assert solid.is_watertight and solid.volume > 0
    nearest = vertices[KDTree(vertices).query(cloud.points)[1]]
    assert rms(dot(nearest - cloud.points, cloud.normals)) < 3e-4


def test_without_open3d_the_user_is_told_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "open3d", None)
    with pytest.raises(BadInputError, match="pip install open3d"):
        require_poisson()
