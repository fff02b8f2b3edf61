"""Gather the `correspondences` messages of the part in hand."""

from __future__ import annotations

import threading
from contextlib import suppress
from dataclasses import replace

from rclpy.time import Time
from sensor_msgs.msg import Image

from mirror_recon.arrays import Array
from mirror_recon.coding.decoded import combine
from mirror_recon.errors import BadInputError
from mirror_recon.files.recipe.job import Job
from mirror_recon.files.workspace import PartFolder, read_decoded
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.mirroring import unmirrored
from mirror_recon.ros.messages.images import to_array
from mirror_recon.ros.runtime.base import RELIABLE
from mirror_recon.ros.runtime.peers import Peer
from mirror_recon.ros.runtime.worker import Worker

_PATIENCE_S = (2.0, 5.0, 30.0)


class Collector:
    """Keeps the poses of one part, and has the decoder send again those that it missed."""

    def __init__(self, node: Worker) -> None:
        self._node = node
        self._images: dict[int, Array] = {}
        self._arrived = threading.Condition()
        self._decoder = Peer(node, "decoder", "republish")
        node.create_subscription(Image, "correspondences", self._receive, RELIABLE)

    def collect(self, part: PartFolder) -> Correspondences:
        """The correspondences of all the part's poses, with their record and the warnings so far."""
        poses, notes = part.poses(), part.notes()
        if not poses:
            raise BadInputError(f"{part.folder}: no pose has been captured. Call `capture` at each pose, or `scan`.")
        images = self._await([note.stamp for note in notes])
        decoded = [read_decoded(pose, image) for image, pose in zip(images, poses, strict=True)]
        width, height = size = part.sequence().display.size_m
        found = combine(decoded, size, [pose.name for pose in poses])
        if mirroring := Job.read(part.folder).mirrored:
            found = unmirrored(found, mirroring)
        if all(note.size_source == "given" for note in notes):
            return found
        warning = (
            f"The display's size, {width:g} x {height:g} m, is what the monitor reports. An error in it scales the "
            "whole result. Measure the picture, and give `size_m`."
        )
        return replace(found, warnings=(*found.warnings, warning))

    def _await(self, stamps: list[int]) -> list[Array]:
        for attempt, patience in enumerate(_PATIENCE_S):
            if attempt:
                self._decoder.call()
            with self._arrived:
                if self._arrived.wait_for(lambda: all(stamp in self._images for stamp in stamps), patience):
                    return [self._images[stamp] for stamp in stamps]
        raise BadInputError(
            f"{self._node.resolve_topic_name('correspondences')}: the decoder's messages do not arrive. Run the "
            "decoder, the calibrator and the reconstructor on one host, with the same `output`."
        )

    def _receive(self, message: Image) -> None:
        if message.encoding != "32FC3":
            return
        with suppress(BadInputError, OSError), self._arrived:  # `collect` meets the same fault, and tells it
            self._images[Time.from_msg(message.header.stamp).nanoseconds] = to_array(message)
            self._arrived.notify_all()
            wanted = {note.stamp for note in self._node.workspace.part().notes()}
            self._images = {stamp: image for stamp, image in self._images.items() if stamp in wanted}
