import numpy as np
import pytest

from mirror_recon import Camera, Pose
from mirror_recon.geometry.grid import Grid, is_dense, regions, spread
from mirror_recon.geometry.noise import scatter
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace


@pytest.mark.parametrize("seed", range(8))
def test_poses_compose_and_invert(seed):
    rng = np.random.default_rng(seed)
    a, b = (Pose.from_rotvec(rng.normal(size=3), rng.normal(size=3)) for _ in range(2))
    points = rng.normal(size=(5, 3))
    assert (a @ b).apply(points) == pytest.approx(a.apply(b.apply(points)))
    assert a.inverse().apply(a.apply(points)) == pytest.approx(points)
    assert Pose.from_quaternion(a.quaternion, a.translation).apply(points) == pytest.approx(a.apply(points))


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
