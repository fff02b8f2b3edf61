"""The set-up mode: while the capture node is idle, a steady pattern and a live view of what the camera makes of it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from sensor_msgs.msg import Image
from std_msgs.msg import Header, String

from mirror_recon.arrays import Array
from mirror_recon.cell.aiming import Aim, Aimer, chequerboard, unjudged
from mirror_recon.cell.aiming_picture import draw
from mirror_recon.cell.lag import Lag, flat_pattern
from mirror_recon.errors import BadInputError, MirrorReconError
from mirror_recon.files.workspace import read_measured
from mirror_recon.geometry.display import Display
from mirror_recon.ros.devices.display_and_camera import TopicDevices
from mirror_recon.ros.messages.images import to_message
from mirror_recon.ros.runtime.base import RELIABLE
from mirror_recon.ros.runtime.worker import Worker

_PERIOD_S = 0.2
_RESEND_S = 1.0  # for a display that starts late, or again
_SILENT_S = 3.0  # after which a camera or a display is reported missing
_NO_PICTURE = np.zeros((240, 320), np.uint8)


@dataclass
class _Session:
    """From a black screen, which shows the room's own light, until the poses or the camera's format change."""

    subject: object
    pattern: Array
    began: float
    sent: float = -math.inf
    black_since: tuple[float, int] | None = None
    aimer: Aimer | None = None


class SetUpView:
    """Publishes `set_up_view` and `set_up_advice` while the parameter `set_up` is on. It runs on the executor."""

    def __init__(
        self, node: Worker, devices: TopicDevices, display: Callable[[], Display], lag: Callable[[], Lag | None]
    ) -> None:
        self._node, self._devices, self._display, self._lag = node, devices, display, lag
        self._session: _Session | None = None
        self._view = node.create_publisher(Image, "set_up_view", 1)
        self._advice = node.create_publisher(String, "set_up_advice", RELIABLE)
        node.create_timer(_PERIOD_S, self._tick)

    def _tick(self) -> None:
        with self._devices.screen:
            if self._node.busy.locked() or not self._node.settings["set_up"]:
                if self._session:
                    self._devices.end_idle(np.zeros_like(self._session.pattern))
                self._session = None
                return
            try:
                aim = self._aim()
            except (MirrorReconError, OSError) as problem:
                aim = unjudged(_NO_PICTURE, str(problem))
        header = Header(stamp=self._node.get_clock().now().to_msg(), frame_id=self._devices.camera_frame)
        self._view.publish(to_message(draw(aim), header, "rgb8"))
        self._advice.publish(String(data=aim.advice))

    def _aim(self) -> Aim:
        now, display, part = time.monotonic(), self._display(), self._node.workspace.part()
        poses, (arrived, frame) = part.poses(), self._devices.newest_frame() or (-math.inf, _NO_PICTURE)
        subject = part, poses, display, frame.shape, frame.dtype
        if not self._session or self._session.subject != subject:
            self._session = _Session(subject, flat_pattern(display.size_px, 0), now)
        session = self._session
        if now - session.sent > _RESEND_S:
            session.sent = now
            self._devices.show_idle(session.pattern)
        if now - max(self._devices.last_echo, session.began) > _SILENT_S:
            raise BadInputError("The display confirms no pattern. Check that its node runs.")
        if now - max(arrived, session.began) > _SILENT_S:
            raise BadInputError(f"No frame comes on {self._devices.topic}. Check `image_topic` and the driver.")
        if session.aimer:
            return session.aimer.judge(frame)
        if self._shows_black(session, arrived):
            session.aimer = Aimer(frame, [mask for pose in poses if (mask := read_measured(pose)) is not None])
            session.pattern, session.sent = chequerboard(display), -math.inf
        return unjudged(frame, "Measuring the room's light.")

    def _shows_black(self, session: _Session, arrived: float) -> bool:
        """Whether a frame that `arrived` then is late enough to show the session's black screen."""
        count, lag = self._node.facts["frames_received"], self._lag()
        if session.black_since is None:
            if self._devices.last_echo > session.began:
                session.black_since = self._devices.last_echo, count
            return False
        seconds, frames = (2 * lag.settled_s, lag.frames) if lag else (self._node.settings["max_lag"], 1)
        return arrived > session.black_since[0] + seconds and count > session.black_since[1] + frames
