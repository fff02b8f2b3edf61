"""A display, a camera and an arm that cost almost nothing to run: every photograph is rendered beforehand."""

from __future__ import annotations

import time
from collections import deque

import numpy as np
from rclpy.node import Node
from sensor_msgs.msg import Image, JointState
from std_msgs.msg import Header

from mirror_recon.arrays import Array
from mirror_recon.cell.simulated import JOINTS, SimulatedArm
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.files.bag.labels import parse_take
from mirror_recon.ros.devices.simulated_controller import SimulatedController
from mirror_recon.ros.messages.images import to_array, to_message
from mirror_recon.ros.runtime.base import LATCHED
from mirror_recon.simulation.photograph import Photographer
from mirror_recon.simulation.tracing import Scene, trace

_JOINT_STATES_HZ = 50


class Playback:
    """Streams the photograph of the pattern last received, `rate` times a second and `lag` frames late.

    Attributes:
        sent: The number of frames so far.
        first_sent: When the first whole frame of each pattern of the sequence was last sent, on the steady clock.
    """

    def __init__(self, node: Node, scene: Scene, rate: float, lag: int, kind: str) -> None:
        pictures = [render(pattern, scene.display) for pattern in make_sequence(scene.display, kind).patterns]
        truth = trace(scene).correspondences
        rng = np.random.default_rng(0)  # one for all, or each pose would have the same noise
        views = [Photographer(truth, pose, scene.display, rng=rng) for pose in range(truth.pose_count)]
        self._node, self._header = node, Header(frame_id="camera")
        self._frames = [[to_message(view.shoot(picture), self._header) for picture in pictures] for view in views]
        self._indices = {_key(picture): index for index, picture in enumerate(pictures)}
        self._pose, self._index, self._exposed, self._last_sent = 0, 0, 0, 0
        self._pipeline: deque[tuple[int | None, Image]] = deque()
        self._lag, self._shown = lag, [0] * len(pictures)
        self.sent, self.first_sent = 0, [0.0] * len(pictures)
        self._images = node.create_publisher(Image, "image", 5)
        self._echoes = node.create_publisher(Header, "pattern_shown", 10)
        node.create_subscription(Image, "pattern", self._show, LATCHED)
        node.create_timer(1 / rate, self._send)

    def add_arm(self) -> None:
        """Serve the simulated arm too."""
        node, arm = self._node, SimulatedArm()
        controller = SimulatedController(node, arm, {"speed_scaling": 1.0})
        states = node.create_publisher(JointState, "/joint_states", 10)

        def report() -> None:
            controller.tend()
            states.publish(JointState(name=JOINTS, position=arm.joints(time.monotonic()).tolist()))

        node.create_timer(1 / _JOINT_STATES_HZ, report)

    def frames_of_pose(self) -> tuple[int, float]:
        """The frames from the last pose's white until the black after it, and those for each pattern, less the lag."""
        frames = self._shown[0] - self._shown[1]
        return frames, (frames - self._lag) / (len(self._shown) - 1)

    def _show(self, pattern: Image) -> None:
        self._pose, self._index = parse_take(pattern.header.frame_id)[0], self._indices[_key(to_array(pattern))]
        self._shown[self._index] = self.sent
        self._echoes.publish(pattern.header)

    def _send(self) -> None:
        old, new = (self._frames[self._pose][index] for index in (self._exposed, self._index))
        if old is new:
            self._pipeline.append((self._index, new))
        else:
            self._pipeline.append((None, to_message(to_array(old) // 2 + to_array(new) // 2, self._header)))
        self._exposed = self._index
        while len(self._pipeline) > self._lag:
            index, frame = self._pipeline.popleft()
            if index not in (None, self._last_sent):
                self._last_sent, self.first_sent[index] = index, time.monotonic()
            self._images.publish(frame)
            self.sent += 1


def _key(picture: Array) -> bytes:
    return picture[0].tobytes() + picture[:, 0].tobytes()
