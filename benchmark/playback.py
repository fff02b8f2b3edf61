"""A display and a camera that cost almost nothing to run: every photograph is rendered beforehand."""

from __future__ import annotations

import time

from rclpy.node import Node
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from mirror_recon.arrays import Array
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.files.bag.labels import parse_take
from mirror_recon.ros.messages.images import to_array, to_message
from mirror_recon.ros.runtime.base import LATCHED
from mirror_recon.simulation.photograph import Photographer
from mirror_recon.simulation.tracing import Scene, trace


class Playback:
    """Streams the photograph of the pattern last received, `rate` times a second.

    Attributes:
        sent: The number of frames so far.
        first_sent: When the first frame of each pattern of the sequence was last sent, on the steady clock.
    """

    def __init__(self, node: Node, scene: Scene, rate: float) -> None:
        pictures = [render(pattern, scene.display) for pattern in make_sequence(scene.display).patterns]
        truth = trace(scene).correspondences
        views = [Photographer(truth, pose, scene.display) for pose in range(truth.pose_count)]
        header = Header(frame_id="camera")
        self._frames = [[to_message(view.shoot(picture), header) for picture in pictures] for view in views]
        self._indices = {_key(picture): index for index, picture in enumerate(pictures)}
        self._pose, self._index, self._last_index = 0, 0, 0
        self.sent, self.first_sent = 0, [0.0] * len(pictures)
        self._images = node.create_publisher(Image, "image", 5)
        self._shown = node.create_publisher(Header, "pattern_shown", 10)
        node.create_subscription(Image, "pattern", self._show, LATCHED)
        node.create_timer(1 / rate, self._send)

    def _show(self, pattern: Image) -> None:
        self._pose, self._index = parse_take(pattern.header.frame_id)[0], self._indices[_key(to_array(pattern))]
        self._shown.publish(pattern.header)

    def _send(self) -> None:
        if self._index != self._last_index:
            self._last_index, self.first_sent[self._index] = self._index, time.monotonic()
        self._images.publish(self._frames[self._pose][self._index])
        self.sent += 1


def _key(picture: Array) -> bytes:
    return picture[0].tobytes() + picture[:, 0].tobytes()
