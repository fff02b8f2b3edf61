"""The flaws come from the simulator, which shares no model of them with the solver."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mirror_recon import (
    BadInputError,
    Camera,
    Pose,
    UndeterminedError,
    calibrate,
    measure,
    read_calibration,
    write_calibration,
)
from mirror_recon.calibration.sampling.samples import condense
from mirror_recon.report.page import report_page
from mirror_recon.rig.scaling import rescaled
from mirror_recon.simulation.hardware import HARDWARE, IDEAL
from mirror_recon.simulation.random_rigs import random_trial
from mirror_recon.simulation.scenes import STOPS, bench_scene, with_orange_peel
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

SIZE, NOISE = (112, 84), 3e-6
# A pixel here is six of the benchmark's.
MONITOR = replace(HARDWARE["monitor"], lens_px=0.01, drift_px=0.005)


def capture(part="freeform", hardware=MONITOR, number=0, change=lambda scene: scene):
    truth = trace(change(bench_scene(part, SIZE, hardware=replace(hardware, capture=number))))
    return truth, truth.observed(NOISE, np.random.default_rng(number))


@cache
def saved():
    return calibrate(capture()[1])


def assert_honest(found, truth, position_m, form_m):
    error = errors(found.pixels, found.points, truth)
    assert error.position_m < 3 * found.position_sigma_m < 3 * position_m
    assert error.form_m < 3 * found.form_sigma_m < 3 * form_m
    assert error.coverage > 0.99


def test_an_ordinary_monitor_lens_and_robot_are_absorbed():
    truth, seen = capture()
    found = measure(seen, saved())
    assert_honest(found, truth, 2e-3, 4e-6)
    assert not found.warnings
    assert saved().display_terms["glass"] == pytest.approx(MONITOR.glass_m, rel=0.1)
    assert saved().display_terms["picture_aspect"] == pytest.approx(MONITOR.aspect_error, rel=0.1)
    true_drifts = np.array([MONITOR.drift(pose) for pose in range(3)])
    assert np.diff(saved().drifts, axis=0) == pytest.approx(np.diff(true_drifts, axis=0), abs=1e-3)


def test_the_error_budget_adds_up_and_the_report_shows_the_hardware():
    found = measure(capture()[1], saved())
    budget = found.statistics["error_budget"]
    for key, total in ("position_m", found.position_sigma_m), ("form_m", found.form_sigma_m):
        assert np.linalg.norm([source[key] for source in budget.values()]) == pytest.approx(total, rel=0.01)
    assert max(budget, key=lambda source: budget[source]["position_m"]) == "lens"
    page = report_page("cover", found, (), None)
    assert all(text in page for text in ("hardware-panel", "hardware-lens", "Cover glass", "Lens field</td>"))


def test_a_monitor_with_a_radius_of_one_metre_and_thick_glass_is_found_with_no_hint():
    truth, seen = capture(hardware=replace(MONITOR, radius_m=1.0, glass_m=2e-3, seed=1))
    found = measure(seen, calibrate(seen))
    assert_honest(found, truth, 2e-3, 4e-6)
    assert not found.warnings
    assert found.calibration.display_terms["curvature"] == pytest.approx(1.0, rel=0.01)


def test_moire_in_one_area_does_not_pass_for_a_lens_field():
    truth, rng = trace(bench_scene(image_size=(128, 96))), np.random.default_rng(0)
    seen = truth.observed(1e-5, rng)
    strip = seen.pixels[:, 0] < 40
    for pose, axis in enumerate((1, 0, 0)):
        seen.display_xy[pose, strip, axis] += rng.uniform(-5e-5, 5e-5, strip.sum())
    rig = calibrate(seen)
    assert_honest(measure(seen, rig), truth, 2e-3, 4e-6)
    assert rig.statistics["smooth_share"] > 0.8
    assert np.abs(rig.camera.field_weights).max() < 0.05


@pytest.mark.parametrize(
    ("seed", "position_m", "form_m"),
    [
        pytest.param(14086, 0.02, 5e-5, id="a flaw that the data hardly show"),
        pytest.param(15009, 0.01, 3e-6, id="a wrong rig that wins on its own tiles"),
        pytest.param(15071, 0.01, 3e-5, id="a strip of a second reflection that survives the search for steps"),
        pytest.param(15130, 0.05, 5e-5, id="rivals on their way to one minimum"),
    ],
)
def test_hard_rigs_are_solved_within_their_error_bars(seed, position_m, form_m):
    trial = random_trial(seed, flawed=True)
    found = measure(trial.observed, calibrate(trial.observed))
    error = errors(found.pixels, found.points, trial.truth)
    assert error.position_m < 3 * found.position_sigma_m < 3 * position_m
    assert error.form_m < 3 * found.form_sigma_m < 3 * form_m


def test_the_flow_that_drift_is_judged_by_is_known_everywhere_and_nearly_free_of_noise():
    truth = trace(bench_scene(image_size=SIZE))
    noisy, exact = (condense(truth.observed(noise, np.random.default_rng(0))) for noise in (1e-4, 1e-6))
    assert noisy.seen.flow[noisy.seen.visible].any(-2).all()
    _, mine, theirs = np.intersect1d(noisy.cells @ (1, 1000), exact.cells @ (1, 1000), return_indices=True)
    # Central differences alone would leave a median error of 0.48 sigma.
    assert np.median(np.abs(noisy.seen.flow[:, mine] - exact.seen.flow[:, theirs])) < 0.2 * 1e-4


def test_a_small_lens_field_imitates_a_turn_of_the_camera_exactly():
    camera, turn = Camera.centred((640, 480), 1400.0), Pose.from_rotvec([0, 1e-3 / 0.7, 0])
    pixels = camera.all_pixels()[::7].astype(float)
    shifts = camera.project(turn.apply(camera.rays(pixels))) - pixels
    field = shifts - shifts.mean(0)  # The rest is a shift of the principal point.
    assert np.sqrt(np.mean(field**2)) == pytest.approx(0.029, abs=0.001)


@pytest.mark.parametrize("noise_m", [6e-6, 3e-5])
def test_a_flat_is_called_flat_on_flawed_hardware(noise_m):
    seen = trace(bench_scene("flat", (320, 240), hardware=HARDWARE["tv"])).observed(noise_m, np.random.default_rng(0))
    with pytest.raises(UndeterminedError, match="nearly flat"):
        calibrate(seen)


def test_orange_peel_does_not_stop_the_smooth_calibration():
    truth = trace(with_orange_peel(bench_scene(image_size=(320, 240)), 3e-7))
    seen = truth.observed(1.5e-5, np.random.default_rng(0))
    found = measure(seen, calibrate(seen))
    assert_honest(found, truth, 2e-3, 4e-6)
    assert not found.warnings
    assert found.calibration.statistics["smooth_share"] > 0.7


@pytest.mark.parametrize("part", ["flat", "panel"])
def test_another_capture_gets_its_own_poses_drift_and_sag(part):
    truth, seen = capture(part, number=1)
    found = measure(seen, saved())
    assert_honest(found, truth, 2e-3, 3e-6)
    assert not found.warnings
    assert found.statistics["noise_m"] < 1.15 * NOISE


def test_a_single_pose_keeps_the_repeatability_in_its_error_bars():
    scene = bench_scene("panel", SIZE, STOPS[:1], hardware=replace(IDEAL, scatter_m=5e-5, scatter_rad=1e-4))
    truth = trace(scene)
    middle = len(truth.points) // 2
    anchor = (*truth.correspondences.pixels[middle], truth.points[middle, 2])
    seen, rig = truth.observed(NOISE, np.random.default_rng(0)), replace(scene.calibration, repeatability=(5e-5, 1e-4))
    assert_honest(measure(seen, rig, anchor=anchor), truth, 1e-4, 2e-5)


def test_an_anchor_does_not_hide_a_wrong_scale():
    scene = bench_scene("panel", SIZE, STOPS[:1])
    truth = trace(scene)
    middle = len(truth.points) // 2
    anchor = (*truth.correspondences.pixels[middle], truth.points[middle, 2])
    rig = replace(rescaled(scene.calibration, 1.001, "ball", 1e-3), repeatability=None)
    found = measure(truth.observed(NOISE, np.random.default_rng(0)), rig, anchor=anchor)
    assert errors(found.pixels, found.points, truth).position_m == pytest.approx(found.position_sigma_m, rel=0.1)


def moved(move):
    return lambda scene: replace(scene, display_poses=tuple(move(k, p) for k, p in enumerate(scene.display_poses)))


BUMP = Pose.from_rotvec([0, 0, 4e-3], [1e-3, 0, 0])
MISS = Pose.from_rotvec([1e-3, 0, 0], [0, 1e-3, 1e-3])


@pytest.mark.parametrize(
    ("move", "cause"),
    [
        (lambda k, pose: BUMP @ pose, "the camera was bumped"),
        (lambda k, pose: pose @ MISS if k == 1 else pose, "pose 1 is off"),
        (lambda k, pose: pose @ (MISS, BUMP, MISS.inverse())[k], "missed several"),
    ],
)
def test_a_real_change_is_a_doubt_that_names_it(move, cause):
    truth, seen = capture(number=2, change=moved(move))
    found = measure(seen, saved())
    assert [cause in doubt for doubt in found.doubts] == [True]
    assert_honest(found, truth, 2e-3, 4e-6)


def test_a_stated_repeatability_excuses_a_poor_robot():
    seen = capture(hardware=replace(MONITOR, scatter_m=5e-4, scatter_rad=1e-3), number=3)[1]
    assert not measure(seen, replace(saved(), repeatability=(5e-4, 1e-3))).warnings


def test_an_image_that_jumps_between_poses_is_a_doubt():
    seen = capture(hardware=replace(MONITOR, drift_px=0.2), number=4)[1]
    assert ["the part's image lies" in doubt for doubt in measure(seen, saved()).doubts] == [True]


def test_the_file_keeps_the_flaws_their_covariance_and_the_capture(tmp_path):
    write_calibration(path := tmp_path / "rig.yaml", saved())
    back = read_calibration(path)
    assert back.parameters == saved().parameters
    assert back.covariance == pytest.approx(saved().covariance, rel=1e-9, abs=1e-30)
    assert (back.capture, back.repeatability) == (saved().capture, saved().repeatability)
    text = path.read_text()
    for damaged, key in [
        (text.replace("lower_triangle: ", "lower_triangle: AAAA"), "lower_triangle"),
        (text.replace("repeatability_m: ", "repeatability_m: -"), "repeatability_m"),
    ]:
        path.write_text(damaged)
        with pytest.raises(BadInputError, match=key):
            read_calibration(path)
