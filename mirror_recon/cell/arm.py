"""Move a robot arm to a list of joint positions, one at a time."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError


class Arm(Protocol):
    """J joints, in radians or metres. Times are seconds on one steady clock."""

    @property
    def topic(self) -> str:
        """Where the joint states come from, for messages."""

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


def move(arm: Arm, goal: Array, motion: Motion) -> None:
    """Return once the arm stands still at the (J,) goal. On any failure or cancellation it is told to stop."""
    start, position = _report(arm, motion)
    duration = max(float(np.abs(goal - position).max()) / motion.speed, 0.2)
    since, resting_at = start, position
    arm.send(goal, duration)
    try:
        while True:
            now, position = _report(arm, motion)
            miss = float(np.abs(position - goal).max())
            if not (miss <= motion.tolerance and np.abs(position - resting_at).max() <= motion.still_range):
                since, resting_at = now, position
            elif now - since >= motion.still_time:
                return
            if now - start > duration + motion.still_time + motion.timeout:
                raise _not_arrived(arm, miss, motion)
    except BaseException:
        if np.isfinite(position).all():
            arm.send(position, 0.2)
        raise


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
