"""Move a robot arm to a list of joint positions, one at a time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.cell.route import TURN, Route, nearest
from mirror_recon.cell.route import joint_list as joint_list
from mirror_recon.errors import BadInputError, MirrorReconError

FRESH_S = 0.3
"""An older position is stale, and no command rests on it. This is three reports of a slow driver."""
AT_REST_S = 0.08
"""For which the arm must be seen to stand before a move: long enough for one on its way to leave the tolerance."""

_IN_FLIGHT_S = 0.1  # for which the arm goes on before a command reaches it
_SHORTEST_MOVE_S = 0.2  # so that the arm is never stopped with a jolt
_NOT_STOPPED = "The arm's position is not known, so it was not stopped. It may finish its move."
_NOT_CONFIRMED = "The controller did not confirm that it stopped the arm, which may finish its move."
_OFF_PATH = 10  # times the tolerance: joints that are stopped on their way do not all brake alike


class MoveEndedError(BadInputError):
    """The controller rejected, aborted or cancelled a move."""


class Arm(Protocol):
    """J joints, in radians or metres. Times are seconds on one steady clock."""

    @property
    def topic(self) -> str:
        """Where the joint states come from, for messages."""

    def now(self) -> float:
        """The time."""

    def next_state(self, wait: float) -> tuple[float, Array] | None:
        """The arrival time and the (J,) positions of the next report, or None after `wait` seconds.

        Raises `MoveEndedError` as soon as the controller tells that the move in hand has failed.
        """

    def send(self, positions: Array, duration: float) -> None:
        """Command a move to (J,) positions that takes `duration` seconds."""

    def cancel(self) -> bool | None:
        """Have the controller end the move, and tell whether it did. None if it cannot be asked to."""


@dataclass(frozen=True)
class Motion:
    """How to move, and when a move is over.

    Attributes:
        speed: Mean speed of the joint that moves farthest, per second.
        tolerance: Every joint must come this near to its goal.
        still_range: No joint may move farther than this ...
        still_time: ... for this many seconds.
        timeout: Seconds allowed for any report, and without progress once the planned duration is over.
        continuous: The joints, by number, for which whole turns do not count.
    """

    speed: float = 0.2
    tolerance: float = 0.002
    still_range: float = 0.0002
    still_time: float = 0.5
    timeout: float = 10.0
    continuous: tuple[int, ...] = ()

    def distance(self, position: Array, others: Array) -> float:
        """The largest difference in any joint between (J,) positions and (..., J) others."""
        return float(np.abs(nearest(others, position, self.continuous) - position).max())


class Mover:
    """Commands an arm so that no joint's mean speed exceeds the limit, wherever the arm really is.

    Reports can lag or freeze and still look fresh. So each command is timed for the farthest place to which earlier
    ones may have brought the arm, until it is seen to travel to a goal.
    """

    def __init__(self, arm: Arm) -> None:
        self._arm = arm
        self._possible: list[Array] = []

    def visit(self, route: Route, row: int, motion: Motion) -> None:
        """Return once the arm stands still at a row of the route. With waypoints, it stops at each row on the way."""
        motion = replace(motion, continuous=route.continuous)
        if route.has_waypoints:
            slack = _OFF_PATH * max(motion.tolerance, motion.still_range)
            for passed in route.way(self._at_rest(motion)[1], row, slack)[:-1]:
                self.move(route.rows[passed], replace(motion, still_time=0.0))
        self.move(route.rows[row], motion)

    def move(self, goal: Array, motion: Motion) -> None:
        """Return once the arm stands still at the (J,) goal. On a failure it is stopped, if that can be done safely."""
        arm = self._arm
        self._possible = [place for place in self._possible if place.shape == goal.shape]
        heard, position = self._at_rest(motion)
        goal = nearest(goal, position, motion.continuous)
        if len(self._possible) == 1:  # it stood there, and its driver may since have counted a turn more or less
            self._possible = [nearest(self._possible[0], position, motion.continuous)]
        origins = [position, *self._possible]
        start, duration = arm.now(), _duration(goal, origins, motion)
        approach = _Approach(goal, position, heard, start + duration, motion)
        try:
            self._possible = [*origins, goal]
            arm.send(goal, duration)
            while True:
                heard, position = _report(arm, motion)
                if approach.ended(heard, position, arm.topic):
                    break
        except MoveEndedError:
            raise  # the controller holds the arm, or has given it to someone else
        except BaseException as problem:
            stopped = arm.cancel()
            if stopped is None and arm.now() - heard <= FRESH_S and np.isfinite(position).all():
                share = _most_progress((arm.now() + _IN_FLIGHT_S - start) / duration)
                self._possible = [position, *origins[1:], *(origin + share * (goal - origin) for origin in origins)]
                arm.send(position, _duration(position, self._possible, motion))
            elif not stopped and isinstance(problem, MirrorReconError):
                # ros2_control has no stop on the topic: it refuses an empty trajectory.
                raise type(problem)(f"{problem} {_NOT_STOPPED if stopped is None else _NOT_CONFIRMED}") from problem
            raise
        # Reports that froze at the goal look like an arrival too.
        if approach.travelled or motion.distance(goal, np.array(origins)) <= motion.tolerance:
            self._possible = [goal]
        else:
            self._possible = list(np.unique([*origins[1:], goal], axis=0))

    def _at_rest(self, motion: Motion) -> tuple[float, Array]:
        """The time and the (J,) positions of a fresh report of an arm that stands."""
        arm = self._arm
        deadline = arm.now() + motion.timeout
        since, resting_at = _report(arm, motion)
        while True:
            heard, position = _report(arm, motion)
            if not motion.distance(position, resting_at) <= max(motion.tolerance, motion.still_range):
                since, resting_at = heard, position
            elif heard - since >= AT_REST_S and arm.now() - heard <= FRESH_S:
                return heard, position
            if arm.now() > deadline:
                raise BadInputError(
                    f"{arm.topic}: no fresh report showed the arm at rest in {motion.timeout:g} s, so it was not "
                    "moved. Let it stop, and check that nothing else commands it."
                )


class _Approach:
    """Judges the reports of one move. An arm whose speed is scaled down may take as long as it keeps coming nearer."""

    def __init__(self, goal: Array, position: Array, heard: float, due: float, motion: Motion) -> None:
        self._goal, self._due, self._motion = goal, due, motion
        self._resting_at, self._since = position, heard
        self._least_miss, self._advanced = motion.distance(goal, position), due
        self.travelled = self._least_miss > motion.tolerance

    def ended(self, heard: float, position: Array, topic: str) -> bool:
        """Whether the arm stands still at its goal, given one more report. Fails if it never will."""
        motion, miss = self._motion, self._motion.distance(self._goal, position)
        if not (miss <= motion.tolerance and motion.distance(position, self._resting_at) <= motion.still_range):
            self._resting_at, self._since = position, heard
        elif heard - self._since >= motion.still_time and heard >= self._due:
            return True
        if miss < self._least_miss - motion.still_range:
            self._least_miss, self._advanced = miss, max(heard, self._due)
        if heard - self._advanced > motion.still_time + motion.timeout:
            raise BadInputError(f"{topic}: {self._failure(position, miss)}")
        return False

    def _failure(self, position: Array, miss: float) -> str:
        if miss <= self._motion.tolerance:
            return "the arm arrived but keeps moving. Damp it, or raise `still_range`."
        if np.abs(nearest(self._goal, position, range(len(position))) - position).max() <= self._motion.tolerance:
            return (
                f"a joint is reported {miss:.3g} from its goal, which is {round(miss / TURN)} x 360 degrees. If that "
                "joint turns without end, name it in `continuous_joints`."
            )
        return (
            f"the arm did not arrive; a joint is {miss:.3g} from its goal and comes no nearer. Check that its "
            "controller is active, that `joint_names` lists all its joints, and that nothing stopped the robot."
        )


def _duration(goal: Array, origins: list[Array], motion: Motion) -> float:
    """Seconds to the (J,) goal from the farthest of the (J,) origins."""
    return max(float(np.abs(goal - np.array(origins)).max()) / motion.speed, _SHORTEST_MOVE_S)


def _most_progress(time: float) -> float:
    """The share of a move that is done after this share of its time, by the faster of a line and a quintic spline."""
    time = min(time, 1.0)
    return max(time, time**3 * (10 - 15 * time + 6 * time**2))


def _report(arm: Arm, motion: Motion) -> tuple[float, Array]:
    state = arm.next_state(motion.timeout)
    if state is None:
        raise BadInputError(
            f"{arm.topic}: no position of the joints in `joint_names` came for {motion.timeout:g} s. Check the names, "
            "and that the robot's driver runs."
        )
    return state
