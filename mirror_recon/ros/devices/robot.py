"""The robot, as the capture node reaches it: trajectories out, joint states and TF in."""

from __future__ import annotations

import math
import time
from functools import cached_property

import numpy as np
from rclpy.duration import Duration
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription
from sensor_msgs.msg import JointState
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from mirror_recon.arrays import Array
from mirror_recon.cell.arm import Motion, Mover
from mirror_recon.errors import BadInputError
from mirror_recon.files.workspace import Flange
from mirror_recon.ros.messages.transforms import TransformReader
from mirror_recon.ros.runtime.base import RELIABLE
from mirror_recon.ros.runtime.mailbox import Mailbox
from mirror_recon.ros.runtime.worker import Worker


class Robot:
    """`cell.arm.Arm` on `joint_trajectory` and /joint_states. It listens only once a robot is in use."""

    def __init__(self, node: Worker) -> None:
        self._node = node
        self.topic = node.resolve_topic_name("/joint_states")
        self._commands = node.create_publisher(JointTrajectory, "joint_trajectory", RELIABLE)
        self._states: Mailbox[dict[str, float]] = Mailbox(200, node.check_cancelled)
        self._subscription: Subscription | None = None
        self._names: list[str] = []
        self._stamps: dict[str, tuple[int, int]] = {}
        self._mover = Mover(self)

    def move_to(self, names: list[str], goal: Array) -> None:
        """Return once the joints stand still at their (J,) goal."""
        settings, self._names = self._node.settings, names
        if self._subscription is None:
            any_publisher = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._subscription = self._node.create_subscription(JointState, self.topic, self._hear, any_publisher)
        self._await_controller()
        self._states.clear()
        keys = ("joint_speed", "joint_tolerance", "still_range", "still_time", "timeout")
        self._mover.move(goal, Motion(*(settings[key] for key in keys)))

    def flange(self) -> Flange | None:
        """The flange's pose now. None if no `flange_frame` is set."""
        base, flange = self._node.settings["base_frame"], self._node.settings["flange_frame"]
        if not flange:
            return None
        return Flange(base, flange, self._tree.lookup(base, flange, self._node.settings["timeout"], fresh=True))

    def now(self) -> float:
        """See `Arm.now`."""
        return time.monotonic()

    def next_state(self, wait: float) -> tuple[float, Array] | None:
        """See `Arm.next_state`. The joints may come in any order, and in several messages, timed by the first."""
        deadline, joints = time.monotonic() + wait, {}
        while time.monotonic() < deadline and (arrival := self._states.get(deadline - time.monotonic())):
            joints.update({name: (arrival[0], value) for name, value in arrival[1].items()})
            if all(name in joints for name in self._names):
                times, positions = np.array([joints[name] for name in self._names]).T
                return float(times.min()), positions
        return None

    def send(self, positions: Array, duration: float) -> None:
        """See `Arm.send`."""
        point = JointTrajectoryPoint(positions=positions.tolist(), velocities=[0.0] * len(positions))
        point.time_from_start = Duration(nanoseconds=round(duration * 1e9)).to_msg()
        self._commands.publish(JointTrajectory(joint_names=self._names, points=[point]))

    def _hear(self, state: JointState) -> None:
        """Keep the positions that are new. One that repeats its stamp is an old one, sent again."""
        stamp = state.header.stamp.sec, state.header.stamp.nanosec
        reported = zip(state.name, state.position, strict=False)
        new = {name: value for name, value in reported if math.isfinite(value) and self._stamps.get(name) != stamp}
        if any(stamp):
            self._stamps.update(dict.fromkeys(new, stamp))
        self._states.put(new)

    @cached_property
    def _tree(self) -> TransformReader:
        return TransformReader(self._node)

    def _await_controller(self) -> None:
        deadline = time.monotonic() + self._node.settings["timeout"]
        while not self._commands.get_subscription_count():
            if time.monotonic() > deadline:
                raise BadInputError(
                    f"{self._commands.topic_name}: no controller listens. Start the robot's joint trajectory "
                    "controller, and set `trajectory_topic` to its topic."
                )
            self._node.cancelled.wait(0.05)
            self._node.check_cancelled()
