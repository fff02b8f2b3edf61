"""The capture node: photographs each pose, saves it, and serves all the cell's commands."""

from __future__ import annotations

import sys
import time
from dataclasses import replace

from sensor_msgs.msg import Image
from std_msgs.msg import Header, String

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError, CancelledError, MirrorReconError
from mirror_recon.files.bag.labels import pattern_label
from mirror_recon.files.capture.sequence import sequence_content
from mirror_recon.files.results.folder import check_result_folder
from mirror_recon.files.workspace import PartFolder, write_notes
from mirror_recon.files.yaml_file import yaml_text
from mirror_recon.ros.devices.sources import LiveCell, Replay
from mirror_recon.ros.messages.images import to_message
from mirror_recon.ros.runtime.base import LATCHED, RELIABLE, run
from mirror_recon.ros.runtime.peers import Peer
from mirror_recon.ros.runtime.worker import Work, Worker


class CaptureNode(Worker):
    """Serves `capture`, `solve`, `scan`, `cancel` and `reset`."""

    def __init__(self) -> None:
        super().__init__("capture")
        check_result_folder(self.workspace.part().folder, overwrite=True)
        replay = self.settings.path("replay")
        self._source = Replay(replay) if replay else LiveCell(self)
        self._frames = self.create_publisher(Image, "frames", RELIABLE)
        self._sequence = self.create_publisher(String, "sequence", LATCHED)
        self._decoder = Peer(self, "decoder", "decode")
        self._calibrator = Peer(self, "calibrator", "calibrate")
        self._reconstructor = Peer(self, "reconstructor", "reconstruct")
        self._inspector = Peer(self, "inspector", "inspect")
        self._inherited = self.workspace.part()
        self._inherited_solved = self._inherited.solved
        self.offer("capture", lambda: self.step("capture", self._capture))
        self.offer("solve", lambda: self.step("solve", self._solve))
        self.offer("scan", lambda: self.step("scan", self._scan))
        self.offer("cancel", self.cancel)
        self.offer("reset", self._reset)
        if not self._inherited_solved and any(self._inherited.capture.glob("pose_*")):
            self.warn([f"{self._inherited.folder} is unfinished and will be continued. Call `reset` for a new part."])
        if replay and self.settings["autostart"]:
            self.start(lambda: self.step("scan", self._scan))

    def step(self, name: str, work: Work, *, wait: bool = False) -> str:
        """As `Worker.step`, and the outcome goes to the log."""
        try:
            message = super().step(name, work, wait=wait)
        except MirrorReconError as problem:
            self.get_logger().error(f"{name}: {problem}")
            raise
        self.get_logger().info(f"{name}: {message}")
        return message

    def _capture(self) -> str:
        part = self.workspace.part()
        if self._inherited_solved and part == self._inherited:  # an earlier run finished it
            part = self.workspace.new_part()
        return self._take_pose(part, "")

    def _scan(self) -> str:
        stops, part = self._source.stops(), self.workspace.part()
        if part.solved:
            part = self.workspace.new_part()
        done = [notes.stop for notes in part.notes()]
        if done != [name for name, _ in stops[: len(done)]]:
            raise BadInputError(f"{part.capture}: holds poses that this scan did not take. Call `solve` or `reset`.")
        part.writer(self._source.sequence())  # whatever can fail early should, before the arm moves
        for number, (name, go) in enumerate(stops[len(done) :], len(done)):
            self.progress(f"Moving to pose_{number}", number / len(stops))
            go()
            self._take_pose(part, name)
        return (f"Resumed after {len(done)} of {len(stops)} poses. " if done else "") + self._solve()

    def _take_pose(self, part: PartFolder, stop: str) -> str:
        sequence = self._source.sequence()
        writer = part.writer(sequence)
        number, stamp = len(writer.poses), time.time_ns()
        self.facts.update(part=part.folder.name, poses=number)
        self._sequence.publish(String(data=yaml_text(sequence_content(sequence))))
        with writer.pose() as pose:

            def keep(index: int, image: Array | None) -> None:
                if image is not None:
                    header = Header(stamp=self.get_clock().now().to_msg(), frame_id=pattern_label(number, stamp, index))
                    self._frames.publish(to_message(image, header))
                pose.add(image)
                self.progress(f"Photographing pose_{number}", (index + 1) / len(sequence))

            write_notes(pose.draft, replace(self._source.photograph(sequence, number, stamp, keep), stop=stop))
        self.facts["poses"] = number + 1
        self.progress(f"Decoding pose_{number}", 0.0)
        return f"Saved {pose.path}. {self._decoder.call()}"

    def _solve(self) -> str:
        part = self.workspace.part()
        if not part.poses():
            raise BadInputError(f"{part.folder}: no pose has been captured. Call `capture` at each pose, or `scan`.")
        self.facts["part"] = part.folder.name
        try:
            self.progress("Calibrating", 0.0)
            self._decoder.call()
            messages = [self._calibrator.call()]
            self.progress("Reconstructing", 0.0)
            messages.append(self._reconstructor.call())
        except CancelledError:
            raise
        except MirrorReconError as problem:
            raise MirrorReconError(f"{problem} The capture is kept in {part.capture}.") from problem
        return " ".join([*messages, self._inspect()] if self._inspector.in_graph else messages)

    def _inspect(self) -> str:
        """The verdict, or why there is none. The measurement stands either way."""
        self.progress("Inspecting", 0.0)
        try:
            return self._inspector.call()
        except CancelledError:
            raise
        except MirrorReconError as problem:
            self.warn([message := f"There is no verdict. {problem}"])
            return message

    def _reset(self) -> str:
        self.cancel()
        return self.step("reset", self._begin_part)

    def _begin_part(self) -> str:
        part = self.workspace.new_part()
        self.facts.update(part=part.folder.name, poses=0)
        return f"Began {part.folder}."


def main() -> int:
    """Run the node."""
    return run(CaptureNode)


if __name__ == "__main__":
    sys.exit(main())
