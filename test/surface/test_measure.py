from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.sparse.linalg import spsolve

from mirror_recon import BadInputError, Pose, UndeterminedError, measure
from mirror_recon.arrays import dot, rms
from mirror_recon.geometry.grid import Grid
from mirror_recon.rig.parameters import with_errors
from mirror_recon.simulation.scenes import STOPS, bench_scene, freeform_height, sheet
from mirror_recon.simulation.scoring import errors, form_errors, matching
from mirror_recon.simulation.tracing import trace, trace_points
from mirror_recon.surface.meshing import triangles
from mirror_recon.surface.multigrid import Multigrid, Network

SIZE = (320, 240)
NOISE = 3e-5


def scan(scene, seed=0, outliers=0.0, **arguments):
    truth = trace(scene)
    return truth, measure(truth.observed(NOISE, np.random.default_rng(seed), outliers), scene.calibration, **arguments)


def gaps(found, truth):
    mine, true = matching(found.pixels, truth)
    return dot(found.points[mine] - truth.points[true], truth.normals[true])


@dataclass
class Halves:
    """One part left of a slanted line through the image, and another right of it."""

    left: object
    right: object

    def hit(self, rays):
        on_left = rays[:, 0] < 0.02 + 0.4 * rays[:, 1]
        (depth, normals), (other_depth, other_normals) = self.left.hit(rays), self.right.hit(rays)
        return np.where(on_left, depth, other_depth), np.where(on_left[:, None], normals, other_normals)


@pytest.mark.parametrize("part", ["freeform", "flat", "two_balls"])
def test_fusion_reaches_a_tenth_of_a_micrometre_and_every_pixel(part):
    truth, found = scan(bench_scene(part, (480, 360)))
    error = errors(found.pixels, found.points, truth)
    assert error.form_m < (1e-6 if part == "two_balls" else 1e-7)
    assert error.form_m < 2.5 * found.form_sigma_m
    assert error.coverage > 0.999
    assert found.piece.max() == (part == "two_balls")
    assert (dot(found.normals, found.points) < 0).all()
    assert not found.warnings


def test_a_dent_keeps_its_depth():
    truth, found = scan(bench_scene("dented"))
    mine, true = matching(found.pixels, truth)
    assert np.abs(form_errors(found.points[mine], truth.points[true], truth.normals[true])).max() < 0.6e-6


@pytest.mark.parametrize("step", [2e-4, 0.02])
def test_a_step_that_the_normals_do_not_show_is_kept(step):
    lower = sheet(lambda x, y: freeform_height(x, y) - step)
    truth, found = scan(bench_scene(Halves(sheet(freeform_height), lower), SIZE))
    assert rms(gaps(found, truth)) < 3e-6
    assert np.count_nonzero(found.views == 3) > 0.95 * np.count_nonzero(truth.correspondences.seen.all(0))
    assert len(np.unique(found.piece[triangles(found)], axis=0)) == found.piece.max() + 1 > 1
    assert not any("search for steps" in warning for warning in found.warnings)


def test_a_search_for_steps_that_runs_out_of_rounds_says_so(monkeypatch):
    monkeypatch.setattr("mirror_recon.surface.fusion._STEP_ROUNDS", 0)
    lower = sheet(lambda x, y: freeform_height(x, y) - 2e-4)
    _, found = scan(bench_scene(Halves(sheet(freeform_height), lower), SIZE))
    assert any("search for steps ended" in warning for warning in found.warnings)


def test_a_crease_does_not_bend_its_sides():
    truth, found = scan(bench_scene(sheet(lambda x, y: -0.06 * np.abs(x + 0.3 * y) - 0.5 * y**2), SIZE))
    assert rms(gaps(found, truth)) < 2e-6
    assert errors(found.pixels, found.points, truth).coverage > 0.97


@pytest.mark.parametrize(("method", "worst"), [("surface", 1e-5), ("rays", 2e-3)])
def test_wrong_correspondences_become_holes(method, worst):
    truth, found = scan(bench_scene(image_size=SIZE), outliers=0.05, method=method)
    assert np.quantile(np.abs(gaps(found, truth)), 0.9999) < worst
    assert errors(found.pixels, found.points, truth).coverage > 0.6


def test_a_rough_part_is_measured_pixel_by_pixel():
    scene, rng = bench_scene(image_size=(160, 120)), np.random.default_rng(0)
    smooth = trace(scene)
    points = smooth.points * rng.normal(1, 0.004, (len(smooth.points), 1))
    truth = trace_points(scene.calibration, scene.display.size_m, smooth.correspondences.pixels, points, smooth.normals)
    found = measure(truth.observed(NOISE, rng), scene.calibration)
    assert found.method == "rays"
    assert "too rough" in found.warnings[0]
    assert errors(found.pixels, found.points, truth).position_m == pytest.approx(found.position_sigma_m, rel=0.2)


@pytest.mark.parametrize("method", ["surface", "rays"])
def test_each_point_scatters_as_its_sigma_says_with_the_calibrations_error(method):
    scene = bench_scene(image_size=(120, 90))
    sigmas = np.r_[0.002, 0.002, 0.001, 0.001, np.zeros(8), np.tile([1e-6] * 3 + [3e-7] * 3, 3)]
    truth, squares, rng = trace(scene), [], np.random.default_rng(0)
    for _ in range(30):
        rig = replace(with_errors(scene.calibration, rng.normal(0, sigmas)), covariance=np.diag(sigmas**2))
        found = measure(truth.observed(NOISE, rng), rig, method=method)
        mine, true = matching(found.pixels, truth)
        squares.append(np.full(len(truth.points), np.nan))
        squares[-1][true] = np.square(found.points[mine] - truth.points[true]).sum(1) / found.sigma[mine] ** 2
    ratios = np.sqrt(np.mean(squares, axis=0))
    low, high = np.nanquantile(ratios, [0.02, 0.98])
    assert 1 / 1.5 < low < high < 1.5


@pytest.mark.parametrize("shift", [6e-4, 2e-3])
def test_a_calibration_that_no_longer_matches_is_noticed_and_owned_up_to(shift):
    scene = bench_scene(image_size=SIZE)
    first, second, third = scene.display_poses
    truth = trace(replace(scene, display_poses=(first, second, third @ Pose.from_rotvec([0, 0, 0], [shift, shift, 0]))))
    found = measure(truth.observed(NOISE, np.random.default_rng(0)), scene.calibration)
    error = errors(found.pixels, found.points, truth)
    assert any("does not match" in warning for warning in found.warnings)
    assert error.position_m < 4 * found.position_sigma_m
    assert error.form_m < 4 * found.form_sigma_m


def test_one_pose_needs_an_anchor_on_the_part():
    scene = bench_scene(image_size=SIZE, stops=STOPS[:1])
    truth = trace(scene)
    middle = len(truth.points) // 2
    found = scan(scene, anchor=(*truth.correspondences.pixels[middle], truth.points[middle, 2]))[1]
    assert errors(found.pixels, found.points, truth).position_m < 5e-7
    assert len(found.points) == len(truth.points)
    with pytest.raises(UndeterminedError, match="--anchor"):
        scan(scene)
    with pytest.raises(BadInputError, match=r"\(0, 0\) does not see"):
        scan(scene, anchor=(0, 0, 0.7))


def test_an_anchor_beside_a_wrong_pixel_still_holds_the_part():
    scene = bench_scene(image_size=SIZE, stops=STOPS[:1])
    truth = trace(scene)
    seen = truth.observed(NOISE, np.random.default_rng(0))
    middle = np.flatnonzero((seen.pixels == (160, 120)).all(1))[0]
    seen.display_xy[0, middle + 2] += 0.05
    found = measure(seen, scene.calibration, anchor=(160, 120, truth.points[middle, 2]))
    assert len(found.points) == len(truth.points) - 1
    assert errors(found.pixels, found.points, truth).position_m < 5e-7


@pytest.mark.parametrize("keep", [1.0, 0.3])
def test_triangles_face_the_camera_and_cover_the_part(keep):
    scene, rng = bench_scene("flat", (120, 90)), np.random.default_rng(0)
    seen = trace(scene).observed(1e-7, rng)
    found = measure(seen.select(np.flatnonzero(rng.random(len(seen.pixels)) < keep)), scene.calibration)
    a, b, c = found.points[triangles(found)].transpose(1, 0, 2)
    doubled = np.cross(b - a, c - a)
    assert (dot(doubled, a) < 0).all()
    assert np.linalg.norm(doubled, axis=1).sum() / 2 == pytest.approx(0.2 * 0.14, rel=0.08)


@pytest.mark.parametrize("seed", range(3))
def test_multigrid_agrees_with_a_direct_solve_on_a_cut_grid(seed):
    rng = np.random.default_rng(seed)
    pixels = np.argwhere(rng.random((130, 130)) < 0.9)
    first, second, _ = Grid.of(pixels).neighbours()
    whole = (pixels[first, 0] < 61) == (pixels[second, 0] < 61)
    network = Network(first[whole], second[whole], rng.uniform(1, 3, whole.sum()), rng.uniform(0, 1e-6, len(pixels)))
    right = network.right_side(rng.normal(size=whole.sum()), rng.normal(size=len(pixels)))
    assert Multigrid(network, pixels).solve(right, 20) == pytest.approx(spsolve(network.matrix(), right), abs=1e-5)
