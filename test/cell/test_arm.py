from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from mirror_recon.cell.arm import FRESH_S, Motion, MoveEndedError, Mover
from mirror_recon.cell.route import Route, joint_list
from mirror_recon.cell.simulated import JOINTS, SimulatedArm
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

    def cancel(self):
        return None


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
    """An arm whose reports lag, and from `fails_at` on fall silent or freeze. It records what each command asks.

    With an `action` it can be cancelled. If it `wraps`, its last joint is reported within half a turn of 0, and takes
    the shorter way.
    """

    topic = "/joint_states"

    def __init__(self, fault, fails_at, lag=0.0, cancel_at=np.inf, scaling=1.0, action=False, wraps=False):
        self.scaling, self.action, self.wraps = scaling, action, wraps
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
                joints = self.history[max(round((min(self.time, self.fails_at) - self.lag) / 0.05), 0)]
                return self.time, np.append(joints[:5], wrapped(joints[5])) if self.wraps else joints
        return None

    def send(self, positions, duration):
        if self.wraps:
            angle = self.arm.joints(self.time)[5]
            positions = np.append(positions[:5], angle + wrapped(positions[5] - angle))
        self.speeds.append(np.abs(positions - self.arm.joints(self.time)).max() / duration)
        self.ages.append(self.time - self.heard)
        self.arm.command(self.time, positions, duration / self.scaling)

    def cancel(self):
        if self.action:
            self.arm.stop(self.time)
        return self.action or None


def wrapped(angle):
    return (angle + np.pi) % (2 * np.pi) - np.pi


def turned(angle):
    return np.array([0, 0, 0.3, 0, 0, angle])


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


@pytest.mark.parametrize("scaling", [0.25, 0.02])
def test_an_arm_whose_speed_is_scaled_down_is_waited_for(scaling):
    robot = FaultyReports("silent", np.inf, scaling=scaling)
    Mover(robot).move(turned(1.5), Motion(timeout=2))
    assert robot.speeds == [pytest.approx(0.2)] and robot.time == pytest.approx(7.5 / scaling, rel=0.05)


def test_an_arm_that_stalls_is_given_up_after_the_timeout():
    robot = FaultyReports("frozen", 20.0, scaling=0.25)
    with pytest.raises(BadInputError, match="comes no nearer"):
        Mover(robot).move(turned(1.5), Motion(timeout=2))
    assert robot.time == pytest.approx(22.5, abs=0.1)


def test_an_action_stops_the_arm_even_when_its_reports_have_stopped():
    robot = FaultyReports("silent", 1.1, action=True)
    with pytest.raises(BadInputError, match=r"driver runs\.$"):
        Mover(robot).move(turned(1.5), Motion(timeout=2))
    assert len(robot.speeds) == 1 and robot.arm.joints(99.0)[5] < 0.7


def test_a_cancellation_that_is_not_confirmed_is_told():
    robot = FaultyReports("silent", np.inf, cancel_at=1.0)
    robot.cancel = lambda: False
    with pytest.raises(CancelledError, match="did not confirm"):
        Mover(robot).move(turned(1.5), Motion())
    assert len(robot.speeds) == 1


def test_nothing_is_sent_after_the_controller_has_ended_a_move():
    def abort(time):
        if time > 1:
            raise MoveEndedError("aborted")
        return 0.0

    robot = Robot(abort)
    with pytest.raises(MoveEndedError):
        Mover(robot).move(GOAL, Motion())
    assert len(robot.sent) == 1


def test_a_continuous_joint_arrives_at_3_1416_and_goes_on_by_the_shorter_way():
    robot = FaultyReports("silent", np.inf, wraps=True)
    mover = Mover(robot)
    for angle in (3.0, 3.1416, -3.0, 2.9):
        mover.move(turned(angle), Motion(continuous=(5,)))
        assert robot.arm.joints(robot.time)[5] == pytest.approx(angle % (2 * np.pi), abs=0.002)
    assert robot.speeds == pytest.approx([0.2] * 4, rel=0.02)


def test_a_joint_that_wraps_unannounced_is_named_as_such():
    robot = FaultyReports("silent", np.inf, wraps=True)
    robot.arm.command(0.0, turned(3.0), 0.0)
    with pytest.raises(BadInputError, match=r"6\.28 from its goal.*`continuous_joints`"):
        Mover(robot).move(turned(3.1416), Motion())


def test_a_limited_joint_goes_the_long_way_to_the_angle_that_was_taught():
    robot = FaultyReports("silent", np.inf)
    mover = Mover(robot)
    for angle in (3.0, -3.0, 2 * np.pi - 3.0):
        mover.move(turned(angle), Motion(speed=1.0, continuous=(4,)))
        assert robot.arm.joints(robot.time)[5] == angle


@pytest.mark.parametrize(
    ("angles", "options", "message"),
    [
        ([0, 2.1, -2.1], {"continuous": ["a"]}, "wind up a cable"),
        ([0, 1], {"continuous": ["b"]}, "`continuous_joints` names b"),
        ([0, 1], {"waypoints": [2]}, "has 2 rows"),
        ([0, 1], {"waypoints": [-1]}, "has 2 rows"),
        ([0, 1], {"waypoints": [0, 1]}, "leave one or more"),
    ],
)
def test_an_unusable_route_is_refused(angles, options, message):
    with pytest.raises(BadInputError, match=message):
        Route.of(["a"], angles, **options)


def test_the_way_follows_the_list_in_both_directions_and_a_repeated_row_closes_it():
    corners = [0, 0, 1, 0, 1, 1, 0, 1]
    route = Route.of(["a", "b"], corners, [1, 2])
    assert route.poses == (0, 3)
    assert route.way(np.array([0, 1]), 0, 0.02) == [3, 2, 1, 0]
    assert route.way(np.array([1.01, 0.5]), 3, 0.02) == [2, 3]
    assert route.way(np.array([1.01, 0.5]), 0, 0.02) == [1, 0]
    assert Route.of(["a", "b"], [*corners, 0, 0], [1, 2, 4]).way(np.zeros(2), 0, 0.02) == [0]
    with pytest.raises(BadInputError, match="off the path"):
        route.way(np.array([0, 0.5]), 0, 0.02)


@settings(max_examples=25, derandomize=True, deadline=None)
@given(seed=st.integers(0, 999), action=st.booleans(), wraps=st.booleans())
def test_whatever_is_cancelled_the_arm_keeps_to_its_path_and_winds_no_cable(seed, action, wraps):
    rng = np.random.default_rng(seed)
    rows = rng.uniform(-1.5, 1.5, (5, 6)) + turned(rng.uniform(-4, 4))
    taught = rows + [turned(2 * np.pi * turns) - turned(0) for turns in rng.integers(-1, 2, 5)]
    route = Route.of(list(JOINTS), taught.ravel().tolist(), [1, 3], ["wrist_z"])
    robot = FaultyReports("silent", np.inf, action=action, wraps=wraps)
    robot.arm.command(0.0, rows[0], 0.0)
    mover = Mover(robot)
    for row in rng.choice(route.poses, 6):
        robot.cancel_at = robot.time + rng.uniform(0, 6)
        with suppress(CancelledError):
            mover.visit(route, row, Motion(speed=2))
            assert robot.arm.joints(robot.time) == pytest.approx(rows[row], abs=0.002)
    unwound = Route.of(list(JOINTS), rows.ravel().tolist())
    assert all(unwound.way(position, 0, 0.003) for position in robot.history[1::3])
    assert max(robot.speeds) <= 2 * (1 + 1e-3)


@settings(max_examples=300, derandomize=True, deadline=None)
@given(
    fault=st.sampled_from(["silent", "frozen"]),
    fails_at=st.floats(0, 25),
    lag=st.sampled_from([0, 0, 0.1, 1.0, 4.0]),
    cancel_at=st.floats(0, 40),
    speed=st.floats(0.2, 2),
    scaling=st.sampled_from([1.0, 1.0, 0.25]),
    action=st.booleans(),
    joint=st.sampled_from(["limited", "continuous", "wrapping"]),
    seed=st.integers(0, 999),
)
def test_no_command_is_stale_or_too_fast(fault, fails_at, lag, cancel_at, speed, scaling, action, joint, seed):
    robot, rng = (
        FaultyReports(fault, fails_at, lag, cancel_at, scaling, action, joint == "wrapping"),
        np.random.default_rng(seed),
    )
    mover, motion = Mover(robot), Motion(speed=speed, timeout=5, continuous=() if joint == "limited" else (5,))
    goals = [turned(0), *rng.uniform(-1.5, 1.5, (3, 6)) + turned(rng.uniform(-4, 4))]
    for goal in rng.choice(goals, 4):  # a goal may come again, or be where the reports froze
        with suppress(BadInputError, CancelledError):
            mover.move(goal, motion)
    assert max(robot.speeds, default=0) <= speed * (1 + 1e-9)
    assert max(robot.ages, default=0) <= FRESH_S
