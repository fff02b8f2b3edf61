from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mirror_recon import Pose, read_calibration, write_calibration, write_correspondences
from mirror_recon.cli import main
from mirror_recon.simulation.hardware import HARDWARE
from mirror_recon.simulation.scenes import bench_scene, sheet
from mirror_recon.simulation.tracing import trace

MONITOR = replace(HARDWARE["monitor"], lens_px=0.01, drift_px=0.005, scale_error=0.004)


def call(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def capture(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cell")

    @cache
    def written(part, number, bump=0.0):
        scene = bench_scene(part, (96, 72), hardware=replace(MONITOR, capture=number))
        poses = tuple(Pose.from_rotvec([0, 0, bump]) @ pose for pose in scene.display_poses)
        seen = trace(replace(scene, display_poses=poses)).observed(3e-6, np.random.default_rng(number))
        write_correspondences(path := folder / f"{number}.npz", seen)
        return path

    return written


@pytest.fixture(scope="module")
def rig(capture):
    path = capture("freeform", 0).with_name("rig.yaml")
    words = ("--ball-diameter-mm", 200, "--repeatability-mm", 0.06, "-o", path)
    assert call("calibrate", capture("freeform", 0), capture("ball", 1), *words) == 0
    return path


def test_captures_are_joined_and_a_ball_sets_the_scale(rig):
    found = read_calibration(rig)
    assert (found.statistics["captures"], found.scale.source) == (2, "ball")
    assert abs(found.scale.factor - 1.004) < 3 * found.scale.sigma < 0.004
    assert found.repeatability == pytest.approx((6e-5, 1.2e-4))


def test_verify_tells_a_flat_from_one_that_is_bent(rig, capture, capsys):
    assert call("verify", capture("flat", 2), "--calibration", rig, "--flat") == 0
    assert "The error bars held." in capsys.readouterr().out
    assert call("verify", capture(sheet(lambda x, y: 5e-3 * x**2), 3), "--calibration", rig, "--flat") == 1


def test_a_capture_after_a_bump_is_refused_by_name(capture, tmp_path, capsys):
    assert call("calibrate", capture("freeform", 0), capture("panel", 4, 5e-3), "-o", tmp_path / "rig.yaml") == 2
    message = capsys.readouterr().err
    assert "4.npz" in message and "the camera was bumped" in message
    assert not list(tmp_path.iterdir())


def test_an_existing_calibration_is_kept(capture, tmp_path, capsys):
    write_calibration(path := tmp_path / "rig.yaml", bench_scene().calibration)
    assert call("calibrate", capture("freeform", 0), "-o", path) == 2
    assert "--overwrite" in capsys.readouterr().err
