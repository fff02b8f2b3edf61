from dataclasses import replace

import numpy as np
import pytest

from mirror_recon import BadInputError, CancelledError, Pose, UndeterminedError, calibrate, measure, reconstruct
from mirror_recon.calibration.adjustment.outliers import consistent
from mirror_recon.calibration.sampling.samples import condense
from mirror_recon.calibration.sampling.weighting import with_shared_noise
from mirror_recon.calibration.solver import solve
from mirror_recon.rig.parameters import difference
from mirror_recon.simulation.random_rigs import random_trial
from mirror_recon.simulation.scenes import MONITOR, PART_CENTRE, STOPS, bench_scene, display_poses
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

SIZE = (160, 120)
NOISE = 1e-5
RAIL = [(distance, (0, 0, 0)) for distance, _ in STOPS]


def observe(scene, seed=0, outliers=0.0):
    truth = trace(scene)
    return truth, truth.observed(NOISE, np.random.default_rng(seed), outliers)


def assert_right_and_honest(found, truth, position_m):
    error = errors(found.pixels, found.points, truth)
    assert error.position_m < min(position_m, 4 * found.position_sigma_m)
    assert error.form_m < 4 * found.form_sigma_m
    assert found.position_sigma_m < position_m


@pytest.mark.parametrize(
    "stops",
    [STOPS, RAIL, [STOPS[2], (0.2, (0, 5, 90)), STOPS[0], (0.3, (8, 0, 180))]],
    ids=["by hand", "rail", "turned and out of order"],
)
def test_nothing_known(stops):
    truth, seen = observe(bench_scene(image_size=SIZE, stops=stops))
    found = reconstruct(seen)
    assert_right_and_honest(found, truth, 2e-3)
    assert found.method == "surface"
    assert not found.warnings


def test_lens_distortion_and_bow_are_found_among_outliers():
    scene = bench_scene(image_size=(240, 180))
    scene = replace(scene, camera=replace(scene.camera, distortion=(-0.25, 0, 0, 0, 0)), bow=(4e-4, -2e-4, 1e-4))
    truth, seen = observe(scene, outliers=0.05)
    found = reconstruct(seen)
    assert_right_and_honest(found, truth, 2e-3)
    assert found.calibration.camera.distortion[0] == pytest.approx(-0.25, abs=0.02)
    assert found.calibration.bow == pytest.approx(scene.bow, abs=1e-5)


def test_pixels_that_are_not_square_join_the_model():
    scene = bench_scene(image_size=SIZE)
    scene = replace(scene, camera=replace(scene.camera, fy=1.004 * scene.camera.fx))
    rig = solve(observe(scene)[1], smooth=True, start=bench_scene(image_size=SIZE).calibration)
    assert "aspect" in rig.statistics["estimated"]
    assert rig.camera.fy / rig.camera.fx == pytest.approx(1.004, abs=2e-4)


def test_two_stations_give_one_cloud():
    scene = bench_scene("two_balls", (320, 240))
    below = display_poses(MONITOR, PART_CENTRE, np.array([0, 0.95, -0.31]), STOPS)
    scene = replace(scene, display_poses=scene.display_poses + below)
    truth, seen = observe(scene)
    assert not (seen.visible[:3].any(0) & seen.visible[3:].any(0) & (seen.visible.sum(0) > 2)).any()
    found = reconstruct(seen)
    assert_right_and_honest(found, truth, 3e-3)
    assert errors(found.pixels, found.points, truth).coverage > 0.9


def test_scattered_pixels_are_solved_ray_by_ray():
    truth, seen = observe(bench_scene("two_balls", (320, 240)), outliers=0.02)
    found = reconstruct(seen.select(np.flatnonzero(np.random.default_rng(1).random(len(seen.pixels)) < 0.4)))
    assert (found.method, found.dense) == ("rays", False)
    assert_right_and_honest(found, truth, 0.03)


@pytest.mark.parametrize("shared", [False, True])
def test_an_error_that_a_pixels_observations_share_enters_the_weights(shared):
    stops = [(0.04, (0, 0, 0)), (0.12, (-8, 9, 0)), (0.2, (10, -6, 0))]
    scene, rng = bench_scene("freeform", SIZE, stops), np.random.default_rng(0)
    seen = observe(scene)[1]
    places = seen.pixels + rng.normal(0, 0.1 if shared else 1e-6, seen.pixels.shape)
    samples = condense(replace(seen, pixels=places))
    reweighted = with_shared_noise(samples, scene.calibration)
    assert (reweighted is not None) == shared
    if shared:
        before, after = (len(consistent(some, scene.calibration)[0]) for some in (samples, reweighted))
        assert before < after


def test_a_known_camera_is_kept():
    scene = bench_scene(image_size=SIZE)
    truth, seen = observe(scene)
    found = reconstruct(seen, camera=scene.camera)
    assert found.calibration.camera == scene.camera
    assert_right_and_honest(found, truth, 1e-4)


def in_robot_frame(poses):
    return [Pose.from_rotvec([0.4, -2, 1], [1, 2, 3]) @ pose for pose in poses]


@pytest.mark.parametrize("method", ["surface", "rays"])
def test_known_poses_may_be_in_any_frame_and_are_kept(method):
    scene = bench_scene(image_size=SIZE)
    truth, seen = observe(scene)
    found = reconstruct(seen, method=method, display_poses=in_robot_frame(scene.display_poses))
    assert_right_and_honest(found, truth, 5e-3)
    mine, true = (poses[0].inverse() @ poses[2] for poses in (found.calibration.display_poses, scene.display_poses))
    assert mine.translation == pytest.approx(true.translation, abs=1e-9)


def test_known_poses_that_the_reflections_contradict_are_corrected():
    scene = bench_scene(image_size=SIZE)
    truth, seen = observe(scene)
    first, second, third = scene.display_poses
    found = reconstruct(seen, display_poses=[first, second @ Pose.from_rotvec([0, 5e-4, 0], [1e-4, 0, 2e-4]), third])
    assert_right_and_honest(found, truth, 2e-3)
    assert any("given display poses" in warning for warning in found.warnings)


def test_predicted_and_observed_scatter_agree():
    scene = bench_scene(image_size=(96, 72))
    truth, gaps, observed, predicted = trace(scene), [], [], []
    for seed in range(24):
        seen = truth.observed(NOISE, np.random.default_rng(seed))
        rig = solve(seen, smooth=True, start=scene.calibration, flawed=False)
        gaps.append(difference(rig, scene.calibration))
        found = measure(seen, rig)
        error = errors(found.pixels, found.points, truth)
        observed.append((error.position_m, error.form_m))
        predicted.append((found.position_sigma_m, found.form_sigma_m))
    sigmas = np.sqrt(np.diag(rig.covariance))
    ratios = np.sqrt(np.mean(np.square(gaps), 0))[sigmas > 0] / sigmas[sigmas > 0]
    ratios = np.r_[ratios, np.sqrt(np.square(observed).sum(0) / np.square(predicted).sum(0))]
    assert ((ratios > 1 / 1.5) & (ratios < 1.5)).all(), ratios


@pytest.mark.parametrize(
    ("part", "stops", "method", "cause"),
    [
        ("flat", STOPS, None, "nearly flat"),
        ("ball", STOPS, None, "one ball"),
        ("freeform", RAIL, "rays", "hardly tilted"),
        ("freeform", [STOPS[0]] * 3, None, "did not move"),
        ("freeform", STOPS[:2], None, "2 display poses do not"),
    ],
)
def test_what_the_data_leave_open_is_refused(part, stops, method, cause):
    with pytest.raises(UndeterminedError, match=cause):
        calibrate(observe(bench_scene(part, SIZE, stops))[1], method=method)


def test_one_ball_is_refused_at_any_noise_unless_the_camera_is_known():
    scene = bench_scene("ball", (320, 240))
    truth = trace(scene)
    seen = truth.observed(3e-7, np.random.default_rng(0))
    with pytest.raises(UndeterminedError, match="one ball"):
        solve(seen, smooth=True, start=scene.calibration)
    assert_right_and_honest(
        reconstruct(truth.observed(NOISE, np.random.default_rng(0)), camera=scene.camera), truth, 0.01
    )


def test_a_pose_that_shares_no_pixels_is_named():
    seen = observe(bench_scene(image_size=SIZE, stops=[*STOPS, (0.3, (0, 0, 0))]))[1]
    left = seen.pixels[:, 0] < 60
    seen.display_xy[:3, left] = seen.display_xy[3, ~left] = np.nan
    with pytest.raises(UndeterminedError, match="overlap at pose 3"):
        calibrate(seen)


def test_inputs_that_do_not_belong_together_are_refused():
    scene = bench_scene(image_size=(80, 60))
    seen = observe(scene)[1]
    for arguments, cause in [
        ({"camera": bench_scene().camera}, "640x480"),
        ({"display_poses": scene.display_poses[:2]}, "2 display poses are given"),
        ({"calibration": replace(scene.calibration, display_size=(0.5, 0.3))}, "0.5x0.3 m"),
        ({"calibration": scene.calibration, "camera": scene.camera}, "alone"),
        ({"calibration": scene.calibration, "anchor": (40, 30, 0.7)}, "single pose"),
        ({"method": "magic"}, "no method"),
    ]:
        with pytest.raises(BadInputError, match=cause):
            reconstruct(seen, **arguments)


@pytest.mark.parametrize("seed", [111, 1055, 1139, 2431, 3047, 3807])
def test_a_second_reflection_that_fits_by_chance_or_cannot_be_checked_is_no_surface(seed):
    trial = random_trial(seed)
    found = measure(trial.observed, trial.scene.calibration)
    assert errors(found.pixels, found.points, trial.truth).position_m < 5e-6
    assert "reflected twice" in found.warnings[0]


def test_wrong_poses_for_a_tiny_capture_are_refused():
    scene = bench_scene(image_size=(16, 12))
    first, second, third = scene.display_poses
    with pytest.raises(UndeterminedError):
        reconstruct(observe(scene)[1], display_poses=(second, first, third))


def test_the_log_follows_a_solve(caplog):
    with caplog.at_level("INFO", "mirror_recon.calibration"):
        rig = calibrate(observe(bench_scene(image_size=(80, 60)))[1])
    assert any(message.startswith("Searched") for message in caplog.messages)
    assert f"focal length {rig.camera.fx:.1f} px" in caplog.messages[-1]


def test_progress_can_cancel():
    def progress(stage, done):
        if done > 0.1:
            raise CancelledError(stage)

    with pytest.raises(CancelledError, match="calibrating"):
        reconstruct(observe(bench_scene(image_size=SIZE))[1], progress=progress)


@pytest.mark.parametrize("seed", [3, 17, 1151, 2083, 8018, 8259])
def test_random_rigs(seed):
    trial = random_trial(seed)
    assert_right_and_honest(reconstruct(trial.observed), trial.truth, 0.03)
