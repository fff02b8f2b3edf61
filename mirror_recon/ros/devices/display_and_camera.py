"""The display and the camera, as the capture node reaches them over topics."""

from __future__ import annotations

import math
import threading
import time

from rclpy.client import Client
from rclpy.task import Future
from rclpy.time import Time
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import Header
from std_srvs.srv import Trigger

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.labels import pattern_label
from mirror_recon.files.text import named
from mirror_recon.ros.messages.images import to_grey, to_message
from mirror_recon.ros.runtime.base import LATCHED, RELIABLE
from mirror_recon.ros.runtime.mailbox import Mailbox
from mirror_recon.ros.runtime.matching import subscribe_as_published
from mirror_recon.ros.runtime.worker import Worker

_QUEUED_FRAMES = 12
_RESEND_S = 1.5


class TopicDevices:
    """`cell.stream.Devices` on `pattern`, `pattern_shown` and `image`.

    Attributes:
        screen: Held by whoever shows a pattern outside a capture.
        last_echo: When the display last confirmed any pattern.
    """

    def __init__(self, node: Worker) -> None:
        self._node = node
        compressed = node.settings["compressed"]
        self.topic = node.resolve_topic_name("image") + ("/compressed" if compressed else "")
        self.camera_frame = ""
        self.screen, self.last_echo = threading.Lock(), -math.inf
        self._idle_shown = False
        self._newest: tuple[float, Image | CompressedImage] | None = None
        self._frames: Mailbox[Image | CompressedImage] = Mailbox(_QUEUED_FRAMES, node.check_cancelled)
        self._echoes: Mailbox[Header] = Mailbox(50, node.check_cancelled)
        self._patterns = node.create_publisher(Image, "pattern", LATCHED)
        node.create_subscription(Header, "pattern_shown", self._hear_echo, RELIABLE)
        subscribe_as_published(node, CompressedImage if compressed else Image, self.topic, self._receive, 5)
        service = node.settings["trigger_service"]
        self._trigger: Client | None = node.create_client(Trigger, service) if service else None
        self._exposure: Future | None = None
        self._pose, self._take, self._last_stamp = 0, 0, 0
        self._subject: tuple[int, Array] | None = None
        self._format: tuple[object, ...] | None = None
        node.facts["frames_received"] = 0

    def begin(self, pose: int, take: int) -> None:
        """Start a capture: forget the frames that came before it."""
        with self.screen:
            self._idle_shown = False
            self._pose, self._take, self._subject, self._format = pose, take, None, None
        self._frames.clear()
        if self._trigger and not self._trigger.wait_for_service(self._node.settings["timeout"]):
            raise BadInputError(f"{self._trigger.srv_name}: there is no such service. Check `trigger_service`.")

    def announce(self, index: int, pattern: Array) -> None:
        """Say which picture is the sequence's frame `index`. Its header then tells so, for recordings."""
        self._subject = index, pattern

    def send(self, pattern: Array) -> int:
        """Publish a pattern without waiting for it, and return its stamp in nanoseconds."""
        index = self._subject[0] if self._subject and self._subject[1] is pattern else None
        return self._publish(pattern, pattern_label(self._pose, self._take, index))

    def show_idle(self, pattern: Array) -> None:
        """Publish a pattern that belongs to no capture, without waiting for it."""
        self._idle_shown = True
        self._publish(pattern, "")

    def end_idle(self, black: Array) -> None:
        """Replace that pattern, unless a capture has done so."""
        if self._idle_shown:
            self._idle_shown = False
            self._publish(black, "")

    def newest_frame(self) -> tuple[float, Array] | None:
        """Outside a capture: the arrival time and (H, W) grey image of the last frame. Asks for the next one."""
        if self._trigger and self._trigger.service_is_ready():
            self._expose()
        if self._newest is None:
            return None
        self._format = None
        return self._newest[0], self._grey(self._newest[1])

    def show(self, pattern: Array) -> float:
        """See `Devices.show`."""
        timeout, start = self._node.settings["timeout"], time.monotonic()
        stamps = {self.send(pattern)}
        while (left := start + timeout - time.monotonic()) > 0:
            if not (echo := self._echoes.get(min(left, _RESEND_S))):
                stamps.add(self.send(pattern))  # for a display that has only just started
            elif Time.from_msg(echo[1].stamp).nanoseconds in stamps:
                return echo[0]
        raise BadInputError(
            f"{self._node.resolve_topic_name('pattern_shown')}: the display did not confirm a pattern for {timeout:g} "
            "s. Check that the display node runs, and that its monitor has the pixels of `size_px`."
        )

    def next_frame(self, wait: float) -> tuple[float, Array] | None:
        """See `Devices.next_frame`."""
        arrival = self._frames.get(0)
        if arrival is None:
            self._expose()
            arrival = self._frames.get(wait)
        return None if arrival is None else (arrival[0], self._grey(arrival[1]))

    def _publish(self, pattern: Array, label: str) -> int:
        self._last_stamp = max(self._node.get_clock().now().nanoseconds, self._last_stamp + 1)
        header = Header(stamp=Time(nanoseconds=self._last_stamp).to_msg(), frame_id=label)
        self._patterns.publish(to_message(pattern, header))
        return self._last_stamp

    def _hear_echo(self, header: Header) -> None:
        self.last_echo = time.monotonic()
        self._echoes.put(header)

    def _receive(self, message: Image | CompressedImage) -> None:
        self._node.facts["frames_received"] += 1
        self._newest = time.monotonic(), message
        self._frames.put(message)

    def _expose(self) -> None:
        """Trigger the camera, if it needs that. What counts is the frame, whatever the service replies."""
        if self._trigger:
            if self._exposure is not None:
                self._trigger.remove_pending_request(self._exposure)
            self._exposure = self._trigger.call_async(Trigger.Request())

    def _grey(self, message: Image | CompressedImage) -> Array:
        with named(self.topic):
            image = to_grey(message)
        self._format = self._format or (image.shape, image.dtype)
        if (image.shape, image.dtype) != self._format:
            raise BadInputError(
                f"{self.topic}: the frames changed their size or depth during the capture. Let only one camera "
                "publish here, and leave its settings alone."
            )
        self.camera_frame = message.header.frame_id.lstrip("/")
        return image
