"""The binding, and the kernels with the most corners against plain statements of what they compute."""

import os
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from mirror_recon.inspection.defects import relief
from mirror_recon.inspection.defects.expectation import footprint
from mirror_recon.inspection.raster import blur, blur_at, curvature
from mirror_recon.kernels import building
from mirror_recon.kernels.library import Kernel
from mirror_recon.rig.light_paths import LightPaths, LineFit
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace
from mirror_recon.surface.multigrid import components


def test_arrays_that_are_read_are_converted_and_those_that_are_written_are_checked():
    prolong, fine = Kernel("prolong"), np.zeros(3)
    prolong([1, 0, 1], np.arange(4, dtype=np.float32)[::2] + 5, 3, fine)
    assert fine.tolist() == [7, 5, 7]
    for wrong in (np.zeros(3, np.float32), np.zeros(6)[::2], np.frombuffer(bytes(24))):
        with pytest.raises(TypeError, match="contiguous array of float64"):
            prolong([0, 0, 0], [1.0], 3, wrong)


def test_a_checkout_without_a_compiler_says_what_to_install(tmp_path):
    code = "import mirror_recon.kernels.building as b; b.library_name = 'new'.lower; import mirror_recon.pipeline"
    environment = os.environ | {"CXX": "no-such-compiler", "XDG_CACHE_HOME": str(tmp_path)}
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=building.FOLDER.parents[1], env=environment, capture_output=True, text=True
    )
    assert "Install g++" in done.stderr
    assert not list(tmp_path.rglob("*.so"))


@pytest.mark.parametrize("edges", [0, 150, 400])
def test_components_are_those_of_scipy(edges):
    first, second = np.random.default_rng(edges).integers(300, size=(2, edges))
    graph = sparse.coo_matrix((np.ones(edges), (first, second)), (300, 300))
    assert np.array_equal(components(300, first, second), connected_components(graph, directed=False)[1])


def test_the_paths_fit_has_the_line_of_line_fit():
    scene = bench_scene(image_size=(60, 45))
    exact, rng = LightPaths.of(trace(scene).correspondences, scene.calibration), np.random.default_rng(0)
    weights = exact.weights * rng.uniform(1, 3, exact.weights.shape)
    paths = LightPaths(exact.rays, rng.normal(exact.targets, 1e-4), weights, exact.into_screens)
    fit, several = paths.fit(), np.count_nonzero(weights, axis=0) > 1
    line = LineFit(paths.targets[..., several], weights[:, several], paths.into_screens @ weights[:, several])
    assert np.abs(np.cross(fit.target[:, several] - line.centre, line.heading, axis=0)).max() < 1e-12
    squares = (np.square(paths.residuals(fit.depth)).sum(0) * weights).sum(0)
    assert fit.chi2[several] == pytest.approx(squares[several], rel=0.02, abs=1e-11)
    assert np.isnan(fit.depth[~several]).all() and (~several).any()


@pytest.mark.parametrize("degrees", [(0, 2), (None, 4)])
def test_the_relief_beside_gaps_is_a_least_squares_fit(degrees):
    rng = np.random.default_rng(0)
    image = rng.normal(size=(24, 37)).astype(np.float32)
    image[:9, 15:] = image[20, 3] = image[17, 25:28] = np.nan
    found, padded = relief.relief(image, degrees), np.pad(image, relief.REACH, constant_values=np.nan)
    assert np.isfinite(found).mean() > 0.6
    for row, column in np.argwhere(np.isfinite(found)):
        values = padded[row : row + 13, column : column + 13][relief._WINDOW]
        known = np.isfinite(values)
        degree = degrees[0] if known.mean() < 0.5 else degrees[1] if known.mean() < 0.8 else 4
        weights = np.linalg.pinv(relief._design()[known][:, [*range((degree + 1) * (degree + 2) // 2), -1]])[-1]
        shrunk = weights @ values[known] * np.linalg.norm(relief._kernel()) / np.linalg.norm(weights)
        assert found[row, column] == pytest.approx(shrunk, abs=1e-4)


def test_a_ball_has_its_curvature_up_to_the_edge_and_across_no_piece():
    y, x = (np.mgrid[:20, :30] - 12) * 1e-3
    normals = np.dstack([x, y, -np.sqrt(0.01 - x * x - y * y)]) / 0.1
    piece, points = (x > 0).astype(np.float32), 0.1 * normals + (0, 0, 0.8)
    normals[x > 0] *= -1
    normals[5, 5] = np.nan
    mean = curvature(points, normals, piece)[0]
    assert np.argwhere(np.isnan(mean)).tolist() == [[5, 5]]
    assert np.nanmax(np.abs(mean - np.where(x > 0, -10, 10))) < 0.05


def test_a_sparse_blur_is_the_dense_one():
    rng = np.random.default_rng(0)
    image, known = rng.random((40, 55), np.float32), rng.random((40, 55)) < 0.2
    assert blur_at(image, known, known, 3.0) == pytest.approx(blur(np.where(known, image, np.nan), 3.0)[known], 1e-4)


def test_a_footprint_is_the_longest_step_to_a_known_neighbour():
    xy = np.array([[[0, 0], [3, 4], [np.nan, np.nan]], [[0, 1], [3, 6], [3, 7]]])
    assert footprint(xy) == pytest.approx(np.array([[5, 5, 0], [34**0.5, 34**0.5, 1]]))
