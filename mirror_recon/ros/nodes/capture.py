"""The capture node: photographs each pose, saves it, and serves all the cell's commands."""

from __future__ import annotations

import sys
import time
from dataclasses import replace

from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import Image
from std_msgs.msg import Header, String

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError, CancelledError, MirrorReconError
from mirror_recon.files.bag.labels import pattern_label
from mirror_recon.files.capture.sequence import sequence_content
from mirror_recon.files.recipe.job import Job
from mirror_recon.files.results.folder import check_result_folder
from mirror_recon.files.results.stored_verdict import REPORT_PAGE, read_verdict, withdraw_verdict
from mirror_recon.files.workspace import PartFolder, write_notes
from mirror_recon.files.yaml_file import yaml_text
from mirror_recon.ros.devices.sources import LiveCell, Replay, job_of
from mirror_recon.ros.messages.images import to_message
from mirror_recon.ros.messages.verdict import no_verdict_message, verdict_message
from mirror_recon.ros.runtime.base import LATCHED, RELIABLE, run
from mirror_recon.ros.runtime.peers import Peer
from mirror_recon.ros.runtime.worker import Work, Worker


class CaptureNode(Worker):
    """Serves `capture`, `solve`, `scan`, `cancel` and `reset`, and publishes `verdict`.

    The verdict is this node's, because it learns of every command and every failure, a dead inspector included.
    """

    def __init__(self) -> None:
        super().__init__("capture")
        check_result_folder(self.workspace.part().folder, overwrite=True)
        job_of(self).load()  # a bad recipe is better refused now than after a scan
        replay = self.settings.path("replay")
        self._source = Replay(replay) if replay else LiveCell(self)
        self._frames = self.create_publisher(Image, "frames", RELIABLE)
        self._sequence = self.create_publisher(String, "sequence", LATCHED)
        self._verdict = self.create_publisher(DiagnosticStatus, "verdict", LATCHED)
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
            self.warn([f"{self._inherited.folder} is unfinished and can be continued. Call `reset` for a new part."])
        if replay and self.settings["autostart"]:
            self.start(lambda: self.step("scan", self._scan))

    def step(self, name: str, work: Work, *, wait: bool = False) -> str:
        """As `Worker.step`. Any step ends the last verdict, and its outcome goes to the log."""
        try:
            message = super().step(name, lambda: self._without_verdict(name, work), wait=wait)
        except MirrorReconError as problem:
            self.get_logger().error(f"{name}: {problem}")
            raise
        self.get_logger().info(f"{name}: {message}")
        return message

    def _without_verdict(self, name: str, work: Work) -> str:
        self._verdict.publish(no_verdict_message(f"No part has been judged since `{name}` was called."))
        try:
            return work()
        except Exception as problem:
            self._verdict.publish(no_verdict_message(str(problem)))
            raise

    def _capture(self) -> str:
        if self._inherited_solved and self.workspace.part() == self._inherited:  # an earlier run finished it
            self.workspace.new_part()
        # A display that is moved by hand cannot be sent back to a finished pose.
        notice = self._check_part() if isinstance(self._source, Replay) else ""
        return notice + self._take_pose(self.workspace.part(), "")

    def _scan(self) -> str:
        job = job_of(self)
        job.load()
        stops, part = self._source.stops(), self.workspace.part()
        if part.solved:
            part = self.workspace.new_part()
        taken = [notes.stop for notes in part.notes()]
        if taken != [name for name, _ in stops[: len(taken)]]:
            raise BadInputError(f"{part.capture}: holds poses that this scan did not take. Call `solve` or `reset`.")
        notice, part = self._check_part(), self.workspace.part()
        if done := len(part.poses()):
            notice = f"Resumed after {done} of {len(stops)} poses, since the part is unchanged. "
        try:
            for number, (name, go) in enumerate(stops[done:], done):
                self.progress(f"Moving to pose_{number}", number / len(stops))
                go()
                self._take_pose(part, name)
            self._source.park()
            return notice + self._solve(job)
        except MirrorReconError as problem:
            raise type(problem)(f"{notice}{problem}") from problem

    def _check_part(self) -> str:
        """Begin a new part unless the finished poses are of what is there now. Returns a notice if it did."""
        part = self.workspace.part()
        part.writer(self._source.sequence())  # whatever can fail early should, before the arm moves
        if not (part.poses() and (difference := self._source.difference(part))):
            return ""
        notice = (
            f"The part is another one, or it or the rig has moved: {difference}. The earlier poses stay in "
            f"{part.capture}, and {self.workspace.new_part().folder.name} was begun."
        )
        self.warn([notice])
        return notice + " "

    def _take_pose(self, part: PartFolder, stop: str) -> str:
        sequence = self._source.sequence()
        withdraw_verdict(part.folder)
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

    def _solve(self, job: Job | None = None) -> str:
        part = self.workspace.part()
        if not part.poses():
            raise BadInputError(f"{part.folder}: no pose has been captured. Call `capture` at each pose, or `scan`.")
        self.facts["part"] = part.folder.name
        withdraw_verdict(part.folder)
        (job or job_of(self)).write(part.folder)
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
        measured = " ".join(messages)
        return f"{measured} {self._inspect(part, measured)}" if self._inspector.in_graph else measured

    def _inspect(self, part: PartFolder, told: str) -> str:
        """The verdict and the warnings that are not `told` yet, or why there is none. The measurement stands anyway."""
        self.progress("Inspecting", 0.0)
        try:
            self._inspector.call()
            stored = read_verdict(part.folder)
        except MirrorReconError as problem:
            withdraw_verdict(part.folder)  # the inspector may have died, or been cancelled, after it wrote one
            if isinstance(problem, CancelledError):
                raise
            self._verdict.publish(no_verdict_message(str(problem)))
            self.warn([message := f"There is no verdict. {problem}"])
            return message
        self._verdict.publish(verdict_message(stored))
        sentences = [f"Verdict: {stored.verdict}.", *stored.reasons]
        sentences += [f"Warning: {warning}" for warning in stored.warnings if warning not in told]
        sentences += [f"Not checked: {what}" for what in stored.unchecked]
        return " ".join([*sentences, f"See {part.folder / REPORT_PAGE}"])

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
