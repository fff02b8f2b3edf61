from dataclasses import replace

import cv2
import numpy as np
import pytest

from mirror_recon import Camera, Pose
from mirror_recon.geometry.grid import Grid, is_dense, regions, spread
from mirror_recon.geometry.noise import scatter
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


@pytest.mark.parametrize("seed", range(8))
def test_poses_compose_and_invert(seed):
    rng = np.random.default_rng(seed)
    a, b = (Pose.from_rotvec(rng.normal(size=3), rng.normal(size=3)) for _ in range(2))
    points = rng.normal(size=(5, 3))
    assert (a @ b).apply(points) == pytest.approx(a.apply(b.apply(points)))
    assert a.inverse().apply(a.apply(points)) == pytest.approx(points)
    assert Pose.from_quaternion(a.quaternion, a.translation).apply(points) == pytest.approx(a.apply(points))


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


@pytest.mark.parametrize("seed", range(5))
def test_neighbours_are_exactly_the_adjacent_pixels(seed):
    rng = np.random.default_rng(seed)
    pixels = rng.permutation(np.argwhere(rng.random((9, 12)) < 0.7) + 3)
    first, second, across = Grid.of(pixels).neighbours()
    steps = pixels[second] - pixels[first]
    assert (steps[:across] == (1, 0)).all()
    assert (steps[across:] == (0, 1)).all()
    assert len(first) == (np.abs(pixels[:, None] - pixels).sum(-1) == 1).sum() // 2


def test_only_whole_adjacent_pixels_are_dense():
    pixels = Camera.centred((20, 20), 10).all_pixels()
    assert is_dense(pixels)
    assert is_dense(pixels.astype(float))
    assert not is_dense(pixels + 0.25)
    assert not is_dense(pixels * 3)


def test_subsets_and_regions_are_even():
    assert np.histogram(spread(10_000, 100), 4, (0, 10_000))[0].tolist() == [25] * 4
    sizes = np.bincount(regions(np.random.default_rng(0).random((1600, 2)), 16))
    assert sizes.tolist() == [100] * 16


@pytest.mark.parametrize("outliers", [0, 0.05])
def test_scatter_finds_the_noise_without_a_calibration(outliers):
    seen = trace(bench_scene(image_size=(240, 180))).observed(40e-6, np.random.default_rng(0), outliers)
    assert scatter(seen, Grid.of(seen.pixels)) == pytest.approx(40e-6, rel=0.05)
