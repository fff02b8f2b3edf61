import re
from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag

from mirror_recon.calibration.hand_eye import solve_hand_eye
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.files.formats.calibration import read_calibration
from mirror_recon.files.formats.hand_eye import read_hand_eye, write_hand_eye
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration
from mirror_recon.rig.parameters import difference, with_errors

SHARED = 12
CAMERA = Camera.centred((640, 480), 1800.0)
ROBOT_SIGMA = (2e-4, 1e-4)


class Cell:
    """Random mounts, and a display that moves about a place in front of the camera."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.flange_from_display = self.random_pose(2, 0.15)
        self.base_from_camera = self.random_pose(2, 0.8)
        self.home = Pose.from_rotvec(self.rng.normal(0, 2, 3), (0, -0.2, 0.5))

    def random_pose(self, turn, shift):
        return Pose.from_rotvec(self.rng.normal(0, turn, 3), self.rng.normal(0, shift, 3))

    def rig(self, moves):
        if isinstance(moves, int):
            moves = [self.random_pose(0.2, 0.08) for _ in range(moves)]
        return Calibration(CAMERA, tuple(self.home @ move for move in moves), (1e-4, 0, 0), display_size=(0.6, 0.34))

    def flanges(self, rig, sigma=(0, 0)):
        mount = self.flange_from_display.inverse()
        return [self.base_from_camera @ pose @ mount @ self.random_pose(*sigma) for pose in rig.display_poses]

    def measured(self, rig):
        """As from a real calibration: the focal length's error shifts all displays, and each by its own amount."""
        count = len(rig.display_poses)
        shifts = [(0, 0, 0, 0, 0, 3e-3 * pose.translation[2]) for pose in rig.display_poses]
        focal = np.r_[2.0, 2.0, np.zeros(SHARED - 2), np.ravel(shifts)]
        factor = np.column_stack([focal, block_diag(np.zeros((SHARED, 0)), 2e-5 * np.eye(6 * count))])
        noisy = with_errors(rig, factor @ self.rng.normal(size=factor.shape[1]))
        return replace(noisy, covariance=factor @ factor.T)

    def solve(self, count):
        rig = self.rig(count)
        return solve_hand_eye(self.measured(rig), self.flanges(rig, ROBOT_SIGMA))


@pytest.mark.parametrize("seed", range(8))
def test_exact_poses_give_the_mounts(seed):
    cell = Cell(seed)
    rig = cell.rig(3 + seed % 3)
    found = solve_hand_eye(rig, cell.flanges(rig))
    for name in ("flange_from_display", "base_from_camera"):
        error = getattr(found, name).inverse() @ getattr(cell, name)
        assert error.angle < 1e-8
        assert np.abs(error.translation).max() < 1e-8
    assert [warning for warning in found.warnings if "camera as exact" not in warning] == []


def test_predicted_errors_match_repeated_noisy_solves():
    mounts, rigs, false_alarms = [], [], 0
    for seed in range(40):
        cell = Cell(seed)
        found, later = cell.solve(5), cell.rig(3)
        truth = Calibration(CAMERA, (cell.flange_from_display, cell.base_from_camera), later.bow)
        errors = difference(Calibration(found.camera, (found.flange_from_display, found.base_from_camera)), truth)
        mounts.append(np.delete(errors, range(1, SHARED)) ** 2 / np.delete(np.diag(found.covariance), range(1, SHARED)))
        predicted = found.calibration(cell.flanges(later, ROBOT_SIGMA))
        errors = difference(predicted, later)[SHARED:]
        rigs.append(errors @ np.linalg.solve(predicted.covariance[SHARED:, SHARED:], errors) / len(errors))
        false_alarms += any("size in metres" in warning for warning in found.warnings)
    for observed_over_predicted in (*np.sqrt(np.mean(mounts, 0)), np.sqrt(np.mean(rigs))):
        assert 1 / 1.5 < observed_over_predicted < 1.5
    assert false_alarms == 0


def test_many_poses_measure_the_robots_scatter_and_improve_the_camera():
    found = Cell(1).solve(20)
    assert found.robot_sigma == pytest.approx(ROBOT_SIGMA, rel=0.3)
    assert np.sqrt(found.covariance[0, 0]) < 0.5


@pytest.mark.parametrize(
    ("turns", "cause"),
    [
        ([(0, 0, 0), (0.3, 0.1, 0)], "three poses"),
        ([(0, 0, 0)] * 4, "hardly turned"),
        ([(0, 0, 0), (0.1, 0.2, 0), (0.2, 0.4, 0.002), (-0.2, -0.4, 0)], "one axis only"),
    ],
)
def test_motions_that_cannot_determine_it_are_named(turns, cause):
    cell = Cell(0)
    rig = cell.rig([Pose.from_rotvec(turn, cell.rng.normal(0, 0.1, 3)) for turn in turns])
    with pytest.raises(UndeterminedError, match=cause):
        solve_hand_eye(cell.measured(rig), cell.flanges(rig, ROBOT_SIGMA))


@pytest.mark.parametrize(
    "spoil",
    [
        lambda poses: poses[1:] + poses[:1],
        lambda poses: [pose.inverse() for pose in poses],
        lambda poses: [Pose(pose.rotation, 1000 * pose.translation) for pose in poses],
        lambda poses: poses[1:],
    ],
    ids=["order", "inverted", "millimetres", "count"],
)
def test_flange_poses_that_do_not_belong_are_refused(spoil):
    for seed in range(4):
        cell = Cell(seed)
        rig = cell.rig(5)
        with pytest.raises(BadInputError, match="flange poses"):
            solve_hand_eye(cell.measured(rig), spoil(cell.flanges(rig, ROBOT_SIGMA)))


def test_the_robot_reveals_a_wrong_display_size():
    cell = Cell(2)
    rig = cell.rig(6)
    scaled = replace(rig, display_poses=tuple(Pose(p.rotation, 1.02 * p.translation) for p in rig.display_poses))
    found = solve_hand_eye(cell.measured(scaled), cell.flanges(rig, ROBOT_SIGMA))
    percent = re.search(r"moves measure (\S+) %", found.warnings[0])[1]
    assert float(percent) == pytest.approx(2.0, abs=0.3)


def test_the_file_gives_the_same_calibration(tmp_path):
    cell, path = Cell(3), tmp_path / "hand_eye.yaml"
    found = cell.solve(5)
    write_hand_eye(path, found)
    flanges = cell.flanges(cell.rig(3))
    before, after = found.calibration(flanges), read_hand_eye(path).calibration(flanges)
    assert np.abs(difference(after, before)).max() < 1e-12
    np.testing.assert_allclose(after.covariance, before.covariance, atol=1e-18)
    assert after.display_size == (0.6, 0.34)
    assert read_hand_eye(path).statistics == found.statistics
    with pytest.raises(BadInputError, match="display_poses"):
        read_calibration(path)
    path.write_text(path.read_text().replace("format: 1", "format: 2"))
    with pytest.raises(BadInputError, match="format"):
        read_hand_eye(path)
