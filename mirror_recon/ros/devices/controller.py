"""A joint trajectory controller, reached by its action where there is one, and otherwise by its topic."""

from __future__ import annotations

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from action_msgs.msg import GoalStatus
from rclpy.action import ActionClient
from rclpy.node import Node
from trajectory_msgs.msg import JointTrajectory

from mirror_recon.cell.arm import MoveEndedError
from mirror_recon.errors import BadInputError
from mirror_recon.ros.runtime.base import RELIABLE
from mirror_recon.ros.runtime.worker import Worker

try:
    from control_msgs.action import FollowJointTrajectory
except ImportError:
    FollowJointTrajectory = None

TOPIC = "joint_trajectory"
_DISCOVERY_S = 1.0  # by which the action may be found later than the topic
_CONFIRM_S = 2.0  # for a cancellation; less than a node has to wind down
_REJECTED = (
    "the controller rejected the move. Check that it is active, and that `joint_names` lists all of its joints and no "
    "others. Its log has the reason."
)


def action_beside_topic(node: Node) -> str:
    """The action's name as ros2_control gives it. Empty if the topic is not a controller's own, such as a filter's."""
    controller, _, name = node.resolve_topic_name(TOPIC).rpartition("/")
    return f"{controller}/follow_joint_trajectory" if name == TOPIC else ""


@dataclass
class _Move:
    """One goal. `over` is set once the controller has rejected it or given its result."""

    over: threading.Event = field(default_factory=threading.Event)
    handle: Any = None
    unwanted: bool = False
    failure: str = ""


class Controller:
    """Takes one move at a time. The action's client is used on the executor alone, since it is not thread safe."""

    def __init__(self, node: Worker) -> None:
        self._node = node
        self._topic = node.create_publisher(JointTrajectory, TOPIC, RELIABLE)
        self._required = bool(node.settings["trajectory_action"])
        self._name = node.settings["trajectory_action"] or action_beside_topic(node)
        if self._required and not FollowJointTrajectory:
            raise BadInputError("`trajectory_action` needs control_msgs. Install it, or use `trajectory_topic` alone.")
        self._action: Any = (
            ActionClient(node, FollowJointTrajectory, self._name) if FollowJointTrajectory and self._name else None
        )
        self._by_action, self._grace = False, _DISCOVERY_S
        self._move: _Move | None = None

    def connect(self) -> None:
        """Wait for the controller, and choose how the next moves reach it."""
        self._move, settings = None, self._node.settings
        action = self._action if settings["use_action"] else None
        deadline, grace = time.monotonic() + settings["timeout"], self._grace if action else 0.0
        while not (action and action.server_is_ready()):
            if self._topic.get_subscription_count() and not (action and self._required):
                if grace <= 0:
                    self._by_action, self._grace = False, 0.0
                    return
                grace -= 0.05
            elif time.monotonic() > deadline:
                raise BadInputError(
                    f"{self._name if action and self._required else self._topic.topic_name}: no controller listens. "
                    "Start the robot's joint trajectory controller, and name it in `trajectory_topic` or "
                    "`trajectory_action`."
                )
            self._node.cancelled.wait(0.05)
            self._node.check_cancelled()
        self._by_action, self._grace = True, _DISCOVERY_S

    def send(self, trajectory: JointTrajectory) -> None:
        """Begin a move, and return at once."""
        self._node.facts["arm"] = self._name if self._by_action else self._topic.topic_name
        if self._by_action:
            self._move = _Move()
            self._on_executor(self._follow, self._move, trajectory)
        else:
            self._topic.publish(trajectory)

    def check(self) -> None:
        """Raise `MoveEndedError` if the move in hand has failed."""
        if self._move and self._move.failure:
            raise MoveEndedError(f"{self._name}: {self._move.failure}")

    def cancel(self) -> bool | None:
        """See `Arm.cancel`."""
        if not self._by_action:
            return None
        if self._move is None:
            return True
        self._on_executor(self._withdraw, self._move)
        return self._move.over.wait(_CONFIRM_S)

    def _on_executor(self, *call: Any) -> None:
        assert self._node.executor
        self._node.executor.create_task(*call)

    async def _follow(self, move: _Move, trajectory: JointTrajectory) -> None:
        handle = await self._action.send_goal_async(FollowJointTrajectory.Goal(trajectory=trajectory))
        if handle.accepted:
            move.handle = handle
            if move.unwanted:
                self._withdraw(move)
            move.failure = _failure(await handle.get_result_async())
        else:
            move.failure = _REJECTED
        move.over.set()

    def _withdraw(self, move: _Move) -> None:
        """Cancel the goal now, or as soon as it is accepted."""
        move.unwanted = True
        if move.handle and not move.over.is_set():
            move.handle.cancel_goal_async()


def _failure(answer: Any) -> str:
    result = answer.result
    if answer.status == GoalStatus.STATUS_SUCCEEDED and result.error_code == result.SUCCESSFUL:
        return ""
    reason = f" ({result.error_string.rstrip('. ')})" if result.error_string else ""
    if answer.status == GoalStatus.STATUS_CANCELED:
        return f"the move was cancelled at the controller{reason}. Check that nothing else commands the arm."
    return (
        f"the controller aborted the move with code {result.error_code}{reason}. Clear whatever stopped the robot, "
        "and call again."
    )
