import numpy as np
import pytest

from mirror_recon.cell.arm import Motion, joint_list, move
from mirror_recon.cell.simulated import SimulatedArm
from mirror_recon.errors import BadInputError, CancelledError

GOAL = np.array([0.1, 0.0, 0.3, 0.2, -0.4, 0.0])


class Robot:
    """The simulated arm on a virtual clock. `fault(time)` is added to its joints."""

    topic = "/joint_states"

    def __init__(self, fault=lambda time: 0.0, delay=0.0):
        self.arm, self.now, self.sent, self.fault, self.delay = SimulatedArm(), 0.0, [], fault, delay

    def next_state(self, wait):
        self.now += 0.01
        return self.now, self.arm.joints(max(self.now - self.delay, self.sent[0][0] if self.sent else 0)) + self.fault(
            self.now
        )

    def send(self, positions, duration):
        self.sent.append((self.now, positions, duration))
        self.arm.command(self.now, positions, duration)


def test_the_farthest_joint_sets_the_duration():
    robot = Robot()
    move(robot, GOAL, Motion(speed=0.2, still_time=0.5))
    assert [duration for _, _, duration in robot.sent] == [pytest.approx(2.0)]
    assert 2.4 < robot.now < 2.6


def test_an_arm_that_has_not_started_yet_is_not_taken_for_still():
    robot = Robot(delay=3.0)
    move(robot, GOAL, Motion())
    assert robot.now > 5.3


def test_ringing_is_waited_out():
    robot = Robot(lambda time: 0.0015 * np.sin(20 * time) * (time < 4))
    move(robot, GOAL, Motion())
    assert 4.4 < robot.now < 4.6


@pytest.mark.parametrize(
    ("fault", "message"),
    [(lambda time: 0.01, "did not arrive; a joint is 0.01"), (lambda time: 0.001 * np.sin(9 * time), "keeps moving")],
)
def test_an_arm_that_does_not_settle_at_its_goal_fails_and_is_stopped(fault, message):
    robot = Robot(fault)
    with pytest.raises(BadInputError, match=message):
        move(robot, GOAL, Motion(timeout=2))
    assert len(robot.sent) == 2


def test_cancelling_holds_the_arm_where_it_is():
    def cancel_half_way(time):
        if time > 1:
            raise CancelledError
        return 0.0

    robot = Robot(cancel_half_way)
    with pytest.raises(CancelledError):
        move(robot, GOAL, Motion())
    assert robot.arm.joints(9.0)[4] == pytest.approx(-0.2, abs=0.02)


def test_an_arm_that_reports_nothing_is_not_moved():
    robot = Robot()
    robot.next_state = lambda wait: None
    with pytest.raises(BadInputError, match="/joint_states: no position"):
        move(robot, GOAL, Motion())
    assert not robot.sent


@pytest.mark.parametrize(
    ("names", "positions"), [([], []), (["a"], []), ([], [1.0]), (["a", "b"], [1.0, 2.0, 3.0]), (["a"], [np.nan])]
)
def test_an_unusable_joint_list_is_refused(names, positions):
    with pytest.raises(BadInputError, match="joint_positions"):
        joint_list(names, positions)
