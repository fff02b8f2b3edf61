"""Move a robot arm to a list of joint positions, one at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError, MirrorReconError

FRESH_S = 0.3
"""An older position is stale, and no command rests on it. This is three reports of a slow driver."""

_IN_FLIGHT_S = 0.1  # for which the arm goes on before a command reaches it
_AT_REST_S = 0.08  # long enough for an arm on its way to leave the tolerance
_SHORTEST_MOVE_S = 0.2  # so that the arm is never stopped with a jolt
_NOT_STOPPED = "The arm's position is not known, so it was not stopped. It may finish its move."


class Arm(Protocol):
    """J joints, in radians or metres. Times are seconds on one steady clock."""

    @property
    def topic(self) -> str:
        """Where the joint states come from, for messages."""

    def now(self) -> float:
        """The time."""

    def next_state(self, wait: float) -> tuple[float, Array] | None:
        """The arrival time and the (J,) positions of the next report, or None after `wait` seconds."""

    def send(self, positions: Array, duration: float) -> None:
        """Command a move to (J,) positions that takes `duration` seconds."""


@dataclass(frozen=True)
class Motion:
    """How to move, and when a move is over.

    Attributes:
        speed: Mean speed of the joint that moves farthest, per second.
        tolerance: Every joint must come this near to its goal.
        still_range: No joint may move farther than this ...
        still_time: ... for this many seconds.
        timeout: Seconds allowed beyond the planned duration, and for any report.
    """

    speed: float = 0.2
    tolerance: float = 0.002
    still_range: float = 0.0002
    still_time: float = 0.5
    timeout: float = 10.0


def joint_list(names: list[str], positions: list[float]) -> Array:
    """(K, J) goals from the joints' names and all their positions in one flat list."""
    if not names or not positions:
        raise BadInputError(
            "No joint positions are configured, so the arm is not moved. Set `joint_names` and `joint_positions`, or "
            "move the display yourself and call `capture` at each pose."
        )
    if len(positions) % len(names) or not np.isfinite(positions).all():
        raise BadInputError(
            f"`joint_positions` holds {len(positions)} values. Give one finite number for each of the {len(names)} "
            "joints in `joint_names`, for each pose."
        )
    return np.reshape(positions, (-1, len(names)))


class Mover:
    """Commands an arm so that no joint's mean speed exceeds the limit, wherever the arm really is.

    Reports can lag or freeze and still look fresh. So each command is timed for the farthest place to which earlier
    ones may have brought the arm, until it is seen to stand at a goal.
    """

    def __init__(self, arm: Arm) -> None:
        self._arm = arm
        self._possible: list[Array] = []

    def move(self, goal: Array, motion: Motion) -> None:
        """Return once the arm stands still at the (J,) goal. On a failure it is held, if its position is fresh."""
        arm = self._arm
        self._possible = [place for place in self._possible if place.shape == goal.shape]
        heard, position = self._at_rest(motion)
        origins = [position, *self._possible]
        start, since, resting_at = arm.now(), heard, position
        duration = _duration(goal, origins, motion)
        try:
            self._possible = [*origins, goal]
            arm.send(goal, duration)
            while True:
                heard, position = _report(arm, motion)
                miss = float(np.abs(position - goal).max())
                if not (miss <= motion.tolerance and np.abs(position - resting_at).max() <= motion.still_range):
                    since, resting_at = heard, position
                elif heard - since >= motion.still_time:
                    self._possible = [goal]
                    return
                if heard - start > duration + motion.still_time + motion.timeout:
                    raise _not_arrived(arm, miss, motion)
        except BaseException as problem:
            if arm.now() - heard <= FRESH_S and np.isfinite(position).all():
                share = _most_progress((arm.now() + _IN_FLIGHT_S - start) / duration)
                self._possible = [position, *origins[1:], *(origin + share * (goal - origin) for origin in origins)]
                arm.send(position, _duration(position, self._possible, motion))
            elif isinstance(problem, MirrorReconError):
                # ros2_control has no stop on this topic: it refuses an empty trajectory.
                raise type(problem)(f"{problem} {_NOT_STOPPED}") from problem
            raise

    def _at_rest(self, motion: Motion) -> tuple[float, Array]:
        """The time and the (J,) positions of a fresh report of an arm that stands."""
        arm = self._arm
        deadline = arm.now() + motion.timeout
        since, resting_at = _report(arm, motion)
        while True:
            heard, position = _report(arm, motion)
            if not np.abs(position - resting_at).max() <= max(motion.tolerance, motion.still_range):
                since, resting_at = heard, position
            elif heard - since >= _AT_REST_S and arm.now() - heard <= FRESH_S:
                return heard, position
            if arm.now() > deadline:
                raise BadInputError(
                    f"{arm.topic}: no fresh report showed the arm at rest in {motion.timeout:g} s, so it was not "
                    "moved. Let it stop, and check that nothing else commands it."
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


def _not_arrived(arm: Arm, miss: float, motion: Motion) -> BadInputError:
    if miss <= motion.tolerance:
        return BadInputError(f"{arm.topic}: the arm arrived but keeps moving. Damp it, or raise `still_range`.")
    return BadInputError(
        f"{arm.topic}: the arm did not arrive; a joint is {miss:.3g} from its goal. Check that its controller is "
        "active and listens to `joint_trajectory`, and that nothing stopped the robot."
    )
