"""The decoder node: turns frames into correspondences as they come, and from the capture folder if any were lost."""

from __future__ import annotations

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from rclpy.time import Time
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from mirror_recon.coding.decoded import DecodedPose
from mirror_recon.coding.decoder import PoseDecoder
from mirror_recon.errors import BadInputError
from mirror_recon.files.bag.labels import parse_label
from mirror_recon.files.capture.folder import read_capture
from mirror_recon.files.workspace import PartFolder, PoseNotes, write_decoded
from mirror_recon.pipeline import decode_saved_pose
from mirror_recon.ros.messages.images import to_array, to_message
from mirror_recon.ros.runtime.base import RELIABLE, run
from mirror_recon.ros.runtime.worker import Worker

_IN_FLIGHT_S = 1.0


@dataclass
class _Stream:
    """The pose whose frames are coming."""

    stamp: int
    decoder: PoseDecoder
    length: int
    count: int = 0
    result: DecodedPose | None = None
    advanced: float = field(default_factory=time.monotonic)


class DecoderNode(Worker):
    """Publishes `correspondences`, one message a pose, under the stamp in the pose's notes.

    Each pixel's status, brightness and contrast, and the warnings, are in the pose's folder before that.
    """

    def __init__(self) -> None:
        super().__init__("decoder")
        self._stream: _Stream | None = None
        self._decoded: dict[int, DecodedPose] = {}
        self._in_order = ThreadPoolExecutor(1)
        self._publisher = self.create_publisher(Image, "correspondences", RELIABLE)
        self.create_subscription(Image, "frames", self._receive, RELIABLE)
        self.offer_step("decode", self._decode)
        self.offer("~/republish", lambda: self.step("republish", self._republish, wait=True))

    def _receive(self, frame: Image) -> None:
        self._in_order.submit(self._add, frame)

    def _add(self, frame: Image) -> None:
        """Take a frame. A gap or an error only ends the stream: the saved pose is then decoded, and errors told."""
        label, stream = parse_label(frame.header.frame_id), self._stream
        try:
            if label and label.frame == 0:
                sequence = self.workspace.part().sequence()
                stream = self._stream = _Stream(label.take, PoseDecoder(sequence), len(sequence))
            if not (label and stream and (label.take, label.frame) == (stream.stamp, stream.count)):
                self._stream = None
                return
            stream.decoder.add(to_array(frame))
            stream.count, stream.advanced = stream.count + 1, time.monotonic()
            if stream.count == stream.length:
                stream.result = stream.decoder.finish()
        except BadInputError:
            self._stream = None

    def _streamed(self, stamp: int) -> DecodedPose | None:
        """The pose as decoded from its frames, of which the last may still be on their way."""
        while True:
            self._in_order.submit(self.check_cancelled).result()
            stream = self._stream
            if stream is None or stream.stamp != stamp:
                return None
            if stream.result or time.monotonic() - stream.advanced > _IN_FLIGHT_S:
                self._stream = None
                return stream.result
            time.sleep(0.005)

    def _decode(self) -> str:
        """Publish each pose of the part in hand that has not been published yet."""
        part = self.workspace.part()
        poses, notes = part.poses(), part.notes()
        self._decoded = {note.stamp: self._decoded[note.stamp] for note in notes if note.stamp in self._decoded}
        message = "Every pose is decoded."
        for pose, note in zip(poses, notes, strict=True):
            if note.stamp not in self._decoded:
                decoded = self._streamed(note.stamp) or self._from_files(part, pose, last=pose == poses[-1])
                write_decoded(pose, decoded)
                self._publish(decoded, note)
                self._decoded[note.stamp] = decoded
                self.warn(warnings := [f"{pose.name}: {warning}" for warning in decoded.warnings])
                message = " ".join([f"{np.count_nonzero(decoded.seen):,} pixels see the display.", *warnings])
        return message

    def _from_files(self, part: PartFolder, pose: Path, last: bool) -> DecodedPose:
        try:
            return decode_saved_pose(read_capture(part.capture), pose, self.progress)
        except BadInputError as problem:
            if not last:  # the later poses would move up, and no longer match a calibration
                raise
            raise BadInputError(f"{problem} The pose does not count, and is now in {part.reject(pose)}.") from problem

    def _republish(self) -> str:
        """Publish every pose again, for a node that started late."""
        for note in self.workspace.part().notes():
            if note.stamp in self._decoded:
                self._publish(self._decoded[note.stamp], note)
        return self._decode()

    def _publish(self, decoded: DecodedPose, notes: PoseNotes) -> None:
        header = Header(stamp=Time(nanoseconds=notes.stamp).to_msg(), frame_id=notes.camera_frame)
        self._publisher.publish(to_message(decoded.image, header))


def main() -> int:
    """Run the node."""
    return run(DecoderNode)


if __name__ == "__main__":
    sys.exit(main())
