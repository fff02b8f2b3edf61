from dataclasses import replace

import cv2
import numpy as np
import pytest

from mirror_recon import BadInputError, Camera
from mirror_recon.geometry.vectors import mirror_normals
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.rig.parameters import difference, errors_from_twists, moved, with_errors
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace


@pytest.mark.parametrize("seed", range(12))
def test_camera_projects_as_opencv_does_and_inverts_itself(seed):
    rng = np.random.default_rng(seed)
    lens = rng.normal(0, [0.1, 0.05, 0.002, 0.002, 0.02, 0.05, 0.02, 0.01])[: (5, 8)[seed % 2]]
    camera = Camera((640, 480), *rng.uniform(600, 900, 2), *rng.normal((320, 240), 10), tuple(lens))
    pixels = rng.uniform(0, camera.size, (50, 2))
    points = camera.rays(pixels) * rng.uniform(0.2, 5, (50, 1))
    assert camera.project(points) == pytest.approx(pixels, abs=1e-7)
    opencv = cv2.projectPoints(points, np.zeros(3), np.zeros(3), camera.matrix, lens)[0][:, 0]
    assert opencv == pytest.approx(pixels, abs=1e-7)


def test_twists_and_errors_describe_the_same_change():
    rig = bench_scene().calibration
    change = np.random.default_rng(0).normal(0, 1e-6, 30)
    errors = errors_from_twists(rig) @ change
    assert difference(moved(rig, change), rig) == pytest.approx(errors, abs=1e-10)
    assert difference(with_errors(rig, errors), rig) == pytest.approx(errors, abs=1e-12)


def test_exact_light_paths_give_the_true_points_and_normals():
    scene = replace(bench_scene(image_size=(80, 60)), bow=(4e-4, -2e-4, 1e-4))
    truth = trace(scene)
    paths = LightPaths.of(truth.correspondences, scene.calibration)
    several = truth.correspondences.seen.sum(0) >= 2
    fit = paths.fit()
    assert fit.depth[several] == pytest.approx(truth.points[several, 2], abs=1e-9)
    assert np.isnan(fit.depth[~several]).all()
    normals = mirror_normals(paths.rays, fit.target - truth.points.T).T
    assert normals == pytest.approx(truth.normals, abs=1e-9)
    rise = (paths.weights * np.square(paths.residuals(truth.points[:, 2] + 1e-5))).sum((0, 1))
    assert rise / 1e-10 == pytest.approx(fit.depth_weight, rel=1e-2, abs=1e-9)


@pytest.mark.parametrize("count", [4, 5, 8, 12, 14])
def test_a_camera_takes_every_length_of_distortion_that_opencv_gives(count):
    lens = np.array([[-0.1, 0.05, 1e-3, 2e-3, 0.01, 0.02, 0.03, 0.04, 0, 0, 0, 0, 0, 0][:count]])
    camera, point = Camera((640, 480), 700, 710, 320, 240, lens), np.array([[0.3, -0.2, 1.0]])
    opencv = cv2.projectPoints(point, np.zeros(3), np.zeros(3), camera.matrix, lens)[0][:, 0]
    assert camera.project(point) == pytest.approx(opencv, abs=1e-9)
    assert camera in {replace(camera)}


@pytest.mark.parametrize("lens", [(0.1,) * 3, (0.1,) * 6, (0.1,) * 12, (0,) * 13 + (0.01,)])
def test_a_distortion_of_another_model_is_refused(lens):
    with pytest.raises(BadInputError, match=f"distortion has {len(lens)} numbers"):
        Camera((640, 480), 700, 710, 320, 240, lens)
