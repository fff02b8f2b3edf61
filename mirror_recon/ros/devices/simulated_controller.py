"""The simulated arm's joint trajectory controller, with the topic and the action that ros2_control offers."""

from __future__ import annotations

import time
from typing import Any

import numpy as np
from rclpy.action import ActionServer, CancelResponse, GoalResponse
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.task import Future
from trajectory_msgs.msg import JointTrajectory

from mirror_recon.arrays import Array
from mirror_recon.cell.simulated import JOINTS, SimulatedArm
from mirror_recon.ros.devices.controller import TOPIC, FollowJointTrajectory, action_beside_topic
from mirror_recon.ros.runtime.base import RELIABLE
from mirror_recon.ros.runtime.parameters import Parameters


class SimulatedController:
    """Moves straight to a trajectory's last point. A new trajectory aborts the goal in hand.

    Attributes:
        commanded: Set by each trajectory that is followed.
    """

    def __init__(self, node: Node, arm: SimulatedArm, settings: Parameters) -> None:
        self._node, self._arm, self._settings = node, arm, settings
        self.commanded = False
        self._active: tuple[Any, Future] | None = None
        node.create_subscription(JointTrajectory, TOPIC, self._follow, RELIABLE)
        if FollowJointTrajectory and (name := action_beside_topic(node)):
            self._server = ActionServer(
                node,
                FollowJointTrajectory,
                name,
                self._execute,
                callback_group=ReentrantCallbackGroup(),
                goal_callback=self._judge,
                cancel_callback=lambda _: CancelResponse.ACCEPT,
            )

    def tend(self) -> None:
        """End the goal in hand if it is reached or cancelled. Call this often."""
        if self._active and self._active[0].is_cancel_requested:
            self._arm.stop(time.monotonic())
        if not self._arm.moving(time.monotonic()):
            self._end(reached=True)

    def _end(self, *, reached: bool) -> None:
        if self._active:
            self._active[1].set_result(reached)
            self._active = None

    def _judge(self, goal: Any) -> GoalResponse:
        return GoalResponse.REJECT if self._target(goal.trajectory) is None else GoalResponse.ACCEPT

    async def _execute(self, handle: Any) -> Any:
        self._follow(handle.request.trajectory)
        ended: Any = Future(executor=self._node.executor)
        self._active = handle, ended
        reached, result = await ended, FollowJointTrajectory.Result()
        if handle.is_cancel_requested:
            handle.canceled()
        elif reached:
            handle.succeed()
        else:
            result.error_code, result.error_string = result.INVALID_GOAL, "another trajectory took its place"
            handle.abort()
        return result

    def _follow(self, trajectory: JointTrajectory) -> None:
        if (target := self._target(trajectory)) is not None:
            self._end(reached=False)
            duration = Duration.from_msg(trajectory.points[-1].time_from_start).nanoseconds / 1e9
            self._arm.command(time.monotonic(), target, duration / self._settings["speed_scaling"])
            self.commanded = True

    def _target(self, trajectory: JointTrajectory) -> Array | None:
        """The (6,) positions at which it ends, or None if it cannot be followed."""
        positions = trajectory.points[-1].positions if trajectory.points else ()
        goal = dict(zip(trajectory.joint_names, positions, strict=False))
        if set(goal) != set(JOINTS) or not np.isfinite(list(goal.values())).all():
            self._node.get_logger().error(f"A trajectory must end at positions of {', '.join(JOINTS)}. It is refused.")
            return None
        return np.array([goal[name] for name in JOINTS])
