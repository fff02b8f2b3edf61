import numpy as np
import pytest

from mirror_recon.geometry.lines import (
    direction,
    dual,
    homogeneous,
    line_projection,
    line_through,
    moment,
    point_projection,
)

seeds = pytest.mark.parametrize("seed", range(10))


@seeds
def test_a_line_holds_its_direction_and_moment(seed):
    a, b = np.random.default_rng(seed).normal(size=(2, 5, 3))
    assert np.allclose(direction(line_through(a, b)), a - b)
    assert np.allclose(moment(line_through(a, b)), np.cross(a, b))


@seeds
def test_only_lines_in_one_plane_have_a_zero_product(seed):
    a, b, c, d = np.random.default_rng(seed).normal(size=(4, 3))
    line = line_through(a, b)
    assert line @ dual(line) == pytest.approx(0, abs=1e-12)
    assert line @ dual(line_through(0.3 * a + 0.7 * b, c)) == pytest.approx(0, abs=1e-12)
    assert abs(line @ dual(line_through(c, d))) == pytest.approx(abs(np.linalg.det([b - a, c - a, d - a])))


@seeds
def test_a_line_projects_to_the_line_through_the_images_of_its_points(seed):
    rng = np.random.default_rng(seed)
    camera, (a, b) = rng.normal(size=(3, 4)), rng.normal(size=(2, 3))
    image = line_projection(camera) @ dual(line_through(a, b))
    assert np.allclose(image, np.cross(camera @ homogeneous(a), camera @ homogeneous(b)))


@seeds
def test_the_two_projection_matrices_convert_into_each_other(seed):
    camera = np.random.default_rng(seed).normal(size=(3, 4))
    lines = line_projection(camera)
    assert np.allclose(lines @ dual(lines).T, 0)
    assert np.allclose(point_projection(lines), camera * np.linalg.det(camera[:, :3]))
