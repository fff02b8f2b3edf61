from dataclasses import replace

import numpy as np
import pytest

from mirror_recon import BadInputError, Pose, UndeterminedError, scale_by_robot
from mirror_recon.rig.scaling import rescaled
from mirror_recon.simulation.scenes import STOPS, bench_scene

BASE_FROM_CAMERA = Pose.from_rotvec((2.0, -1.0, 0.5), (0.4, -1.2, 0.9))
DISPLAY_FROM_FLANGE = Pose.from_rotvec((0.1, 3.0, 0.2), (0.3, 0.17, 0.08))
RAIL = [(distance, (4, -3, 0)) for distance in (0.17, 0.26, 0.35)]
TILTED = [*STOPS, (0.2, (-9, -8, 3)), (0.38, (2, 3, -5))]


def rig_and_flanges(stops, rng, scatter=5e-5):
    """A rig that is 0.4 % too small, and the robot's true poses with its scatter."""
    true = bench_scene(stops=stops).calibration
    flanges = [
        BASE_FROM_CAMERA @ pose @ DISPLAY_FROM_FLANGE @ Pose.from_rotvec(*rng.normal(0, scatter, (2, 3)) * [[2], [1]])
        for pose in true.display_poses
    ]
    return replace(rescaled(true, 1 / 1.004, "display", 0.0), scale=true.scale), flanges


@pytest.mark.parametrize(("stops", "scatter"), [(RAIL, 5e-5), (STOPS, 5e-5), (TILTED, 5e-5), (TILTED, 3e-4)])
def test_the_travel_gives_the_scale_within_its_error_bar(stops, scatter):
    rng = np.random.default_rng(0)
    scales = [scale_by_robot(*rig_and_flanges(stops, rng, scatter)).scale for _ in range(12)]
    assert 0.4 < np.sqrt(np.mean([((scale.factor - 1.004) / scale.sigma) ** 2 for scale in scales])) < 1.6
    assert all(scale.source == "robot" and scale.sigma < 30 * scatter for scale in scales)


def test_turns_on_the_spot_give_no_scale():
    with pytest.raises(UndeterminedError, match="only to"):
        scale_by_robot(*rig_and_flanges([(0.25, turn) for _, turn in STOPS], np.random.default_rng(0)))


def test_poses_of_another_order_or_number_are_refused():
    rig, flanges = rig_and_flanges(TILTED, np.random.default_rng(0))
    with pytest.raises(BadInputError, match="their order"):
        scale_by_robot(rig, flanges[1:] + flanges[:1])
    with pytest.raises(BadInputError, match="Give one each"):
        scale_by_robot(rig, flanges[1:])
