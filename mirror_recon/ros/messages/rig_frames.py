"""The rig's frames on /tf_static, and the edge that joins them to the robot's."""

from __future__ import annotations

import threading
import time
from contextlib import suppress
from dataclasses import dataclass

from rclpy.node import Node

from mirror_recon.calibration.hand_eye import HandEye
from mirror_recon.errors import BadInputError
from mirror_recon.rig.model import Calibration
from mirror_recon.ros.messages.transforms import Edge, StaticTransforms, TransformReader
from mirror_recon.surface.viewing import rig_frames

_DISCOVERY_S = 5.0  # until then, a frame may have a parent that has not been heard of


@dataclass(frozen=True)
class FrameNames:
    """Each is empty while it is not known."""

    camera: str
    base: str
    flange: str


class RigFrames:
    """Publishes as much as is known. `prefix` goes in front of the frames that are named here."""

    def __init__(self, node: Node, prefix: str) -> None:
        self._tree, self._transforms = TransformReader(node), StaticTransforms(node)
        self._prefix, self._born, self._lock = prefix, time.monotonic(), threading.Lock()
        self._edges: list[Edge] = []
        self._unjoined: Edge | None = None
        node.create_timer(0.5, self._follow)

    def publish(self, names: FrameNames, rig: Calibration | None, mounts: HandEye | None, attach: bool) -> None:
        """Replace the frames. With `attach`, the camera's tree hangs under the base unless something joins them."""
        edges = [Edge(names.camera, child, pose) for child, pose in rig_frames(rig).items()] if rig else []
        if mounts:
            edges.append(Edge(names.flange, "mirror_recon_display", mounts.flange_from_display))
            edges.append(Edge(names.base, "mirror_recon_camera", mounts.base_from_camera))
        with self._lock:
            self._edges = [edge._replace(child=self._prefix + edge.child) for edge in edges if edge.parent]
            self._unjoined = None
            if mounts and attach and names.base and names.camera:
                self._unjoined = Edge(names.base, names.camera, mounts.base_from_camera)
            self._join()
            self._transforms.publish(self._edges)

    def _follow(self) -> None:
        with self._lock:
            if self._join():
                self._transforms.publish(self._edges)

    def _join(self) -> bool:
        """Whether the edge to the base was added."""
        if self._unjoined and time.monotonic() - self._born > _DISCOVERY_S:
            with suppress(BadInputError):  # the camera's own tree is not whole yet
                link, self._unjoined = self._transforms.link(self._tree, *self._unjoined, timeout=0.0), None
                self._edges += [link] if link else []
                return link is not None
        return False
