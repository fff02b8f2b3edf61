from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mirror_recon.cell.arm import FRESH_S, Motion, Mover, joint_list
from mirror_recon.cell.simulated import SimulatedArm
from mirror_recon.errors import BadInputError, CancelledError

GOAL = np.array([0.1, 0.0, 0.3, 0.2, -0.4, 0.0])


class Robot:
    """The simulated arm on a virtual clock. `fault(time)` is added to its joints."""

    topic = "/joint_states"

    def __init__(self, fault=lambda time: 0.0, delay=0.0):
        self.arm, self.time, self.sent, self.fault, self.delay = SimulatedArm(), 0.0, [], fault, delay

    def now(self):
        return self.time

    def next_state(self, wait):
        self.time += 0.01
        return self.time, self.arm.joints(
            max(self.time - self.delay, self.sent[0][0] if self.sent else 0)
        ) + self.fault(self.time)

    def send(self, positions, duration):
        self.sent.append((self.time, positions, duration))
        self.arm.command(self.time, positions, duration)


def test_the_farthest_joint_sets_the_duration():
    robot = Robot()
    Mover(robot).move(GOAL, Motion(speed=0.2, still_time=0.5))
    assert [duration for _, _, duration in robot.sent] == [pytest.approx(2.0)]
    assert 2.4 < robot.time - robot.sent[0][0] < 2.6


def test_an_arm_that_has_not_started_yet_is_not_taken_for_still():
    robot = Robot(delay=3.0)
    Mover(robot).move(GOAL, Motion())
    assert robot.time > 5.3


def test_ringing_is_waited_out():
    robot = Robot(lambda time: 0.0015 * np.sin(20 * time) * (time < 4))
    Mover(robot).move(GOAL, Motion())
    assert 4.4 < robot.time < 4.6


@pytest.mark.parametrize(
    ("fault", "message"),
    [(lambda time: 0.01, "did not arrive; a joint is 0.01"), (lambda time: 0.001 * np.sin(9 * time), "keeps moving")],
)
def test_an_arm_that_does_not_settle_at_its_goal_fails_and_is_stopped(fault, message):
    robot = Robot(fault)
    with pytest.raises(BadInputError, match=message):
        Mover(robot).move(GOAL, Motion(timeout=2))
    assert len(robot.sent) == 2


def test_cancelling_holds_the_arm_where_it_is():
    def cancel_half_way(time):
        if time > 1.1:
            raise CancelledError
        return 0.0

    robot = Robot(cancel_half_way)
    with pytest.raises(CancelledError):
        Mover(robot).move(GOAL, Motion())
    assert robot.arm.joints(9.0)[4] == pytest.approx(-0.2, abs=0.02)


def test_an_arm_that_reports_nothing_is_not_moved():
    robot = Robot()
    robot.next_state = lambda wait: None
    with pytest.raises(BadInputError, match="/joint_states: no position"):
        Mover(robot).move(GOAL, Motion())
    assert not robot.sent


@pytest.mark.parametrize(
    ("names", "positions"), [([], []), (["a"], []), ([], [1.0]), (["a", "b"], [1.0, 2.0, 3.0]), (["a"], [np.nan])]
)
def test_an_unusable_joint_list_is_refused(names, positions):
    with pytest.raises(BadInputError, match="joint_positions"):
        joint_list(names, positions)


class FaultyReports:
    """An arm whose reports lag, and from `fails_at` on fall silent or freeze. It records what each command asks."""

    topic = "/joint_states"

    def __init__(self, fault, fails_at, lag=0.0, cancel_at=np.inf):
        self.fault, self.fails_at, self.lag, self.cancel_at = fault, fails_at, lag, cancel_at
        self.arm, self.time, self.heard = SimulatedArm(), 0.0, 0.0
        self.history, self.speeds, self.ages = [self.arm.joints(0)], [], []

    def now(self):
        return self.time

    def next_state(self, wait):
        for _ in range(round(wait / 0.05)):
            self.time += 0.05
            self.history.append(self.arm.joints(self.time))
            if self.time > self.cancel_at:
                self.cancel_at = np.inf
                raise CancelledError("Cancelled.")
            if self.fault == "frozen" or self.time < self.fails_at:
                self.heard = self.time
                return self.time, self.history[max(round((min(self.time, self.fails_at) - self.lag) / 0.05), 0)]
        return None

    def send(self, positions, duration):
        self.speeds.append(np.abs(positions - self.arm.joints(self.time)).max() / duration)
        self.ages.append(self.time - self.heard)
        self.arm.command(self.time, positions, duration)


@pytest.mark.parametrize(("cancel_at", "error"), [(np.inf, BadInputError), (9.0, CancelledError)])
def test_an_arm_whose_reports_stop_is_not_sent_back(cancel_at, error):
    robot, goal = FaultyReports("silent", 1.1, cancel_at=cancel_at), np.array([0, 0, 0.3, 1.5, 0, 0])
    with pytest.raises(error, match="was not stopped"):
        Mover(robot).move(goal, Motion(speed=0.2))
    assert robot.speeds == [pytest.approx(0.2)]
    assert robot.arm.joints(99.0)[3] == 1.5


def test_an_arm_that_is_still_on_its_way_is_not_commanded():
    robot = FaultyReports("silent", np.inf)
    robot.arm.command(0.0, np.full(6, 3.0), 10.0)
    while robot.time < 2:
        robot.next_state(1.0)
    with pytest.raises(BadInputError, match="at rest"):
        Mover(robot).move(GOAL, Motion(timeout=2))
    assert not robot.speeds


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    fault=st.sampled_from(["silent", "frozen"]),
    fails_at=st.floats(0, 25),
    lag=st.sampled_from([0, 0, 0.1, 1.0, 4.0]),
    cancel_at=st.floats(0, 40),
    speed=st.floats(0.2, 2),
    seed=st.integers(0, 999),
)
def test_no_command_is_stale_or_too_fast(fault, fails_at, lag, cancel_at, speed, seed):
    robot = FaultyReports(fault, fails_at, lag, cancel_at)
    mover = Mover(robot)
    for goal in np.random.default_rng(seed).uniform(-1.5, 1.5, (3, 6)):
        with suppress(BadInputError, CancelledError):
            mover.move(goal, Motion(speed=speed, timeout=5))
    assert max(robot.speeds, default=0) <= speed * (1 + 1e-9)
    assert max(robot.ages, default=0) <= FRESH_S
