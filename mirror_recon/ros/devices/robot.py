"""The robot, as the capture node reaches it: moves out, joint states and TF in."""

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
from mirror_recon.cell.arm import AT_REST_S, Motion, Mover
from mirror_recon.cell.route import Route
from mirror_recon.files.workspace import Flange
from mirror_recon.ros.devices.controller import Controller
from mirror_recon.ros.messages.transforms import TransformReader
from mirror_recon.ros.runtime.mailbox import Mailbox
from mirror_recon.ros.runtime.worker import Worker


class Robot:
    """`cell.arm.Arm` on a trajectory controller and /joint_states. It listens only once a robot is in use."""

    def __init__(self, node: Worker) -> None:
        self._node = node
        self.topic = node.resolve_topic_name("/joint_states")
        self._controller = Controller(node)
        self._states: Mailbox[dict[str, float]] = Mailbox(200, self._interrupt)
        self._subscription: Subscription | None = None
        self._names: list[str] = []
        self._stamps: dict[str, tuple[int, int]] = {}
        self._mover = Mover(self)

    def visit(self, route: Route, row: int) -> None:
        """Return once the joints stand still at a row of the route."""
        settings, self._names = self._node.settings, route.names
        if self._subscription is None:
            any_publisher = QoSProfile(depth=10, reliability=ReliabilityPolicy.BEST_EFFORT)
            self._subscription = self._node.create_subscription(JointState, self.topic, self._hear, any_publisher)
        self._controller.connect()
        self._states.clear(keep_s=AT_REST_S)  # so that the next report can already show the arm at rest
        keys = ("joint_speed", "joint_tolerance", "still_range", "still_time", "timeout")
        self._mover.visit(route, row, Motion(*(settings[key] for key in keys)))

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
        self._controller.send(JointTrajectory(joint_names=self._names, points=[point]))

    def cancel(self) -> bool | None:
        """See `Arm.cancel`."""
        return self._controller.cancel()

    def _interrupt(self) -> None:
        self._node.check_cancelled()
        self._controller.check()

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
