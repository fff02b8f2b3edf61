from dataclasses import replace

import numpy as np
import pytest

from mirror_recon import Pose, measure
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.simulation.coupons import Coupon
from mirror_recon.simulation.flaws import Flaw
from mirror_recon.simulation.hardware import Hardware
from mirror_recon.simulation.random_rigs import random_trial
from mirror_recon.simulation.scenes import bench_scene, freeform_height, sheet
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace, trace_points

SIZE = (320, 240)
NOISE = 1e-5


def images(scene):
    seen = trace(scene).correspondences
    xy = np.full((seen.pose_count, *scene.camera.size[::-1], 2), np.nan)
    xy[:, seen.pixels[:, 1], seen.pixels[:, 0]] = seen.display_xy
    return xy


def from_images(scene, xy, noise):
    v, u = np.nonzero(np.isfinite(xy[..., 0]).any(0))
    noisy = np.random.default_rng(0).normal(xy[:, v, u], noise)
    return replace(trace(scene).correspondences, pixels=np.stack([u, v], -1), display_xy=noisy)


@pytest.mark.parametrize("seed", range(2))
def test_an_arms_scatter_costs_no_points_and_raises_no_warning(seed):
    scene, rng = bench_scene(("freeform", "two_balls")[seed % 2], SIZE), np.random.default_rng(seed)
    poses = tuple(
        pose @ Pose.from_rotvec(rng.normal(0, 1e-4, 3), rng.normal(0, 5e-5, 3)) for pose in scene.display_poses
    )
    truth = trace(replace(scene, display_poses=poses))
    found = measure(truth.observed(NOISE, rng), scene.calibration)
    error = errors(found.pixels, found.points, truth)
    assert not found.warnings
    assert error.position_m < 4 * found.position_sigma_m < 1e-4
    assert error.form_m < 4 * found.form_sigma_m < 1e-6
    assert len(found.points) > 0.99 * len(truth.points)


@pytest.mark.parametrize("method", ["surface", "rays"])
@pytest.mark.parametrize("pose", range(3))
def test_a_part_that_tilts_by_a_milliradian_between_poses_is_a_doubt(pose, method):
    scene = bench_scene("panel", (160, 120))
    tilted = replace(scene.part, camera_from_part=scene.part.camera_from_part @ Pose.from_rotvec([1e-3, 0, 0]))
    xy = images(scene)
    xy[pose] = images(replace(scene, part=tilted))[pose]
    (doubt,) = measure(from_images(scene, xy, 3e-5), scene.calibration, method=method).doubts
    assert "the part may have moved between poses" in doubt


@pytest.mark.filterwarnings("ignore:Mean of empty slice")
@pytest.mark.parametrize("noise", [2e-6, 1e-5])
@pytest.mark.parametrize("part", ["freeform", "dented", "two_balls"])
def test_pixels_of_real_size_give_neither_a_step_nor_a_doubt(part, noise):
    scene = bench_scene(part, SIZE)
    camera = scene.camera
    shifted = [replace(camera, cx=camera.cx + x, cy=camera.cy + y) for x in (-0.29, 0.29) for y in (-0.29, 0.29)]
    xy = np.nanmean([images(replace(scene, camera=each)) for each in shifted], 0)
    found = measure(from_images(scene, xy, noise), scene.calibration)
    assert not found.record.counts[Status.AT_STEP]
    assert not found.doubts


@pytest.mark.parametrize("flaw", [{"vibration_px": 0.3}, {"warp_m": 5e-4}])
def test_errors_of_the_display_points_are_no_step(flaw):
    scene = bench_scene(image_size=SIZE, hardware=Hardware(**flaw))
    found = measure(trace(scene).observed(NOISE, np.random.default_rng(0)), scene.calibration)
    assert not found.record.counts[Status.AT_STEP]


def test_local_flaws_and_orange_peel_are_no_doubt():
    flaws = (
        Flaw("dent", (0.03, 0.02), 0.008, 4e-4),
        Flaw("crease", (0, 0), 0.002, 3e-5, 0.12, -0.5),
        Flaw("scratch", (-0.02, -0.02), 2e-4, 1, 0.04),
        Flaw("broken outline", (0.055, 0.04), 0.02),
    )
    coupon = Coupon(flaws, holes=((-0.03, -0.005, 0.008),), peel=5e-7)
    assert measure(coupon.correspondences(), coupon.scene.calibration).doubts == ()


def test_rays_leave_out_second_reflections_and_say_how_much():
    trial = random_trial(111)
    found = measure(trial.observed, trial.scene.calibration, method="rays")
    assert errors(found.pixels, found.points, trial.truth).position_m == pytest.approx(found.position_sigma_m, rel=0.1)
    share = 1 - len(found.points) / trial.observed.visible.any(0).sum()
    assert found.warnings[-1].startswith(f"{share:.0%} of the decoded pixels")
    assert "the poses disagree" in found.warnings[-1]


def test_a_rough_part_loses_its_second_reflections_too():
    trial, rng = random_trial(111), np.random.default_rng(0)
    smooth, rig, seen = trial.truth, trial.scene.calibration, trial.observed
    points = smooth.points * rng.normal(1, 0.03, (len(smooth.points), 1))
    truth = trace_points(rig, seen.display_size, smooth.correspondences.pixels, points, smooth.normals)
    rough = truth.observed(4.5e-5, rng)
    index = np.flatnonzero(np.isin(seen.pixels @ [1, 1000], rough.pixels @ [1, 1000]))
    twice = ~(np.abs(seen.display_xy - smooth.correspondences.display_xy) < 1e-3).any((0, 2))[index]
    rough.display_xy[:, twice] = seen.display_xy[:, index[twice]]
    found = measure(rough, rig)
    assert found.method == "rays"
    assert errors(found.pixels, found.points, truth).position_m == pytest.approx(found.position_sigma_m, rel=0.15)


@pytest.mark.parametrize("method", ["surface", "rays", "paper"])
def test_good_data_raise_no_warning(method):
    scene = bench_scene(sheet(freeform_height), (160, 120))
    assert (
        measure(trace(scene).observed(NOISE, np.random.default_rng(0)), scene.calibration, method=method).warnings == ()
    )
