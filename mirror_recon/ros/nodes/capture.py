"""The capture node: photographs each pose, saves it, and serves all the cell's commands."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from sensor_msgs.msg import Image
from std_msgs.msg import Header, String

from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError, CancelledError, MirrorReconError
from mirror_recon.files.bag.labels import pattern_label
from mirror_recon.files.capture.sequence import sequence_content
from mirror_recon.files.recipe.job import Job
from mirror_recon.files.results.folder import check_result_folder
from mirror_recon.files.results.stored_verdict import INSPECTION, REPORT_PAGE, read_verdict, withdraw_verdict
from mirror_recon.files.workspace import PartFolder, write_notes
from mirror_recon.files.yaml_file import yaml_text
from mirror_recon.ros.devices.sources import LiveCell, Replay
from mirror_recon.ros.faults import Fault, blamed
from mirror_recon.ros.messages.images import to_message
from mirror_recon.ros.runtime.base import LATCHED, RELIABLE, run
from mirror_recon.ros.runtime.orders import Order
from mirror_recon.ros.runtime.peers import Peer
from mirror_recon.ros.runtime.room import Room
from mirror_recon.ros.runtime.teller import Teller
from mirror_recon.ros.runtime.worker import Work, Worker

_Stops = list[tuple[str, Callable[[], None]]]

_PHOTOGRAPHING, _CALIBRATED, _MEASURED = 0.7, 0.8, 0.9
"""The shares of a scan that count as done after each stage."""


class CaptureNode(Worker):
    """Serves `capture`, `solve`, `scan`, `cancel`, `reset` and the action `inspect`, and publishes `verdict`.

    The verdict is this node's, because it learns of every command and every failure, a dead inspector included.
    """

    def __init__(self) -> None:
        super().__init__("capture")
        check_result_folder(self.workspace.part().folder, overwrite=True)
        self._job = self._own_job()
        if not self.settings.restored:
            self._job.load()  # a bad recipe is better refused now than after a scan
        replay = self.settings.path("replay")
        self._source = Replay(replay) if replay else LiveCell(self, lambda: self._job)
        self._frames = self.create_publisher(Image, "frames", RELIABLE)
        self._sequence = self.create_publisher(String, "sequence", LATCHED)
        self._decoder = Peer(self, "decoder", "decode", Fault.DECODING_FAILED)
        self._calibrator = Peer(self, "calibrator", "calibrate", Fault.CALIBRATION_FAILED)
        self._reconstructor = Peer(self, "reconstructor", "reconstruct", Fault.MEASUREMENT_FAILED)
        self._inspector = Peer(self, "inspector", "inspect", Fault.INSPECTION_FAILED)
        self._reporter = Peer(self, "inspector", "report")
        self._room = Room(self, (self._calibrator, self._inspector))
        self._inherited = self.workspace.part()
        self._inherited_solved = self._inherited.solved
        self._teller = Teller(self, self._scan_to_order)
        self.offer("capture", lambda: self.step("capture", self._capture))
        self.offer("solve", lambda: self.step("solve", self._solve_in_hand))
        self.offer("scan", lambda: self.step("scan", self._scan_in_hand))
        self.offer("cancel", self.cancel)
        self.offer("reset", self._reset)
        if self._inherited.begun and not self._inherited_solved:
            self.warn([f"{self._inherited.folder} is unfinished and can be continued. Call `reset` for a new part."])
        if replay and self.settings["autostart"]:
            self.start(lambda: self.step("scan", self._scan_in_hand))

    def step(self, name: str, work: Work, *, wait: bool = False) -> str:
        """As `Worker.step`. Any step ends the last verdict, and its outcome goes to the log."""

        def told() -> str:
            self._job = self._own_job()
            with self._teller.command(name, self._job.serial):
                return work()

        try:
            message = super().step(name, told, wait=wait)
        except MirrorReconError as problem:
            self.get_logger().error(f"{name}: {problem}")
            raise
        self.get_logger().info(f"{name}: {message}")
        return message

    def progress(self, stage: str, done: float) -> None:
        """As `Worker.progress`. It is the action's feedback too."""
        super().progress(stage, done)
        self._teller.progress(stage, done)

    def _own_job(self) -> Job:
        settings = self.settings
        return Job(settings["serial"], settings["recipe"], settings.path("recipes"), mirrored=settings["mirrored"])

    def _job_in_hand(self) -> None:
        """A part that came with a goal keeps its serial and its recipe."""
        with suppress(BadInputError):
            if (part := self.workspace.part()).begun and (job := Job.read(part.folder)).ordered:
                self._job = replace(self._job, serial=job.serial, recipe=job.recipe, ordered=True)

    def _capture(self) -> str:
        if self._inherited_solved and self.workspace.part() == self._inherited:  # an earlier run finished it
            self.workspace.new_part()
        self._job_in_hand()
        # A display that is moved by hand cannot be sent back to a finished pose.
        notice = self._check_part() if isinstance(self._source, Replay) else ""
        return notice + self._photograph(self.workspace.part(), "", 1)()

    def _scan_in_hand(self) -> str:
        stops = self._stops()
        if self.workspace.part().solved:
            self.workspace.new_part()
        if not _took(self.workspace.part(), stops):
            capture = self.workspace.part().capture
            raise BadInputError(f"{capture}: holds poses that this scan did not take. Call `solve` or `reset`.")
        return self._scan(stops)

    def _scan_to_order(self, order: Order) -> str:
        self._job = job = replace(self._job, serial=order.serial, recipe=order.recipe or self._job.recipe, ordered=True)
        stops, part = self._stops(), self.workspace.part()
        with blamed(Fault.STORAGE_FAILED):
            earlier = Job.read(part.folder) if order.resume and not (part.folder / INSPECTION).exists() else None
            if not (earlier and (earlier.serial, earlier.recipe) == (job.serial, job.recipe) and _took(part, stops)):
                self.workspace.new_part()
        return self._scan(stops)

    @blamed(Fault.BAD_SETTINGS)
    def _stops(self) -> _Stops:
        self._job.load()
        return self._source.stops()

    def _scan(self, stops: _Stops) -> str:
        with blamed(Fault.CAPTURE_FAILED):
            self._room.make(len(self._source.sequence()), len(stops) - len(self.workspace.part().poses()))
            notice, part = self._check_part(), self.workspace.part()
        if done := len(part.poses()):
            notice = f"Resumed after {done} of {len(stops)} poses, since the part is unchanged. "
        try:
            saving = None
            for number, (name, go) in enumerate(stops[done:], done):
                self._teller.span(_PHOTOGRAPHING * number / len(stops))
                with _meanwhile(saving):
                    self.progress(f"Moving to pose_{number}", number / len(stops))
                    go()
                self._teller.span(_PHOTOGRAPHING * number / len(stops), _PHOTOGRAPHING * (number + 1) / len(stops))
                saving = self._photograph(part, name, len(stops) - number)
            with _meanwhile(saving):
                self._source.park()
            return notice + self._solve()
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

    @blamed(Fault.STORAGE_FAILED)
    def _take_up(self, part: PartFolder) -> None:
        """From here on, the part's folder is that of the running command."""
        withdraw_verdict(part.folder)
        self._job.write(part.folder)
        self._teller.take_up(part, self._job.serial)

    @blamed(Fault.CAPTURE_FAILED)
    def _photograph(self, part: PartFolder, stop: str, poses_left: int) -> Work:
        """Photograph a pose. What is returned must be called: it saves and decodes it, and needs the arm no more."""
        sequence = self._source.sequence()
        self._take_up(part)
        writer = part.writer(sequence)
        number, stamp = len(writer.poses), time.time_ns()
        self.facts["poses"] = number
        self._sequence.publish(String(data=yaml_text(sequence_content(sequence))))
        with ExitStack() as stack:
            pose = stack.enter_context(writer.pose())

            def keep(index: int, image: Array | None) -> None:
                if index == 0:  # only a frame tells how large they are
                    self._room.make(len(sequence), poses_left, image)
                if image is not None:
                    header = Header(stamp=self.get_clock().now().to_msg(), frame_id=pattern_label(number, stamp, index))
                    self._frames.publish(to_message(image, header))
                pose.add(image)
                self.progress(f"Photographing pose_{number}", (index + 1) / len(sequence))

            write_notes(pose.draft, replace(self._source.photograph(sequence, number, stamp, keep), stop=stop))
            draft = stack.pop_all()

        @blamed(Fault.CAPTURE_FAILED)
        def save() -> str:
            draft.close()
            self.facts["poses"] = number + 1
            return f"Saved {pose.path}. {self._decoder.call()}"

        return save

    def _solve_in_hand(self) -> str:
        self._job_in_hand()
        return self._solve()

    def _solve(self) -> str:
        part = self.workspace.part()
        if not part.poses():
            raise BadInputError(f"{part.folder}: no pose has been captured. Call `capture` at each pose, or `scan`.")
        self._job = replace(self._job, judged=self._inspector.in_graph or self._teller.has_order)
        self._take_up(part)
        try:
            self._stage("Calibrating", _PHOTOGRAPHING)
            self._decoder.call()
            messages = [self._calibrator.call()]
            self._stage("Reconstructing", _CALIBRATED)
            messages.append(self._reconstructor.call())
        except CancelledError:
            raise
        except MirrorReconError as problem:
            raise MirrorReconError(f"{problem} The capture is kept in {part.capture}.") from problem
        measured = " ".join(messages)
        judged = self._job.judged or self._inspector.in_graph
        return f"{measured} {self._inspect(part, measured)}" if judged else measured

    def _inspect(self, part: PartFolder, told: str) -> str:
        """The verdict and the warnings that are not `told` yet, or why there is none. The measurement stands anyway."""
        self._stage("Inspecting", _MEASURED)
        try:
            with blamed(Fault.INSPECTION_FAILED):
                self._inspector.call()
                stored = read_verdict(part.folder)
        except MirrorReconError as problem:
            withdraw_verdict(part.folder)  # the inspector may have died, or been cancelled, after it wrote one
            if isinstance(problem, CancelledError) or self._teller.has_order:
                raise
            self._teller.no_verdict(problem)
            self.warn([message := f"There is no verdict. {problem}"])
            return message
        self._teller.verdict(stored)
        sentences = [f"Verdict: {stored.verdict}.", *stored.reasons]
        sentences += [f"Warning: {warning}" for warning in stored.warnings if warning not in told]
        sentences += [f"Not checked: {what}" for what in stored.unchecked]
        try:
            if not self._teller.has_order:  # a controller does not wait for the page
                self._reporter.call()
        except MirrorReconError as problem:
            return " ".join([*sentences, f"There may be no {REPORT_PAGE}. {problem}"])
        return " ".join([*sentences, f"See {part.folder / REPORT_PAGE}"])

    def _stage(self, stage: str, share: float) -> None:
        self._teller.span(share)
        self.progress(stage, 0.0)

    def _reset(self) -> str:
        self.cancel()
        return self.step("reset", self._begin_part)

    def _begin_part(self) -> str:
        part = self.workspace.new_part()
        self.facts.update(part=part.folder.name, poses=0)
        return f"Began {part.folder}."


@contextmanager
def _meanwhile(work: Work | None) -> Iterator[None]:
    """Do `work` beside the block, and wait for it. The block's error comes first, since that is where the arm moves."""
    with ThreadPoolExecutor(1) as pool:
        pending = pool.submit(work or str)
        yield
        pending.result()


def _took(part: PartFolder, stops: _Stops) -> bool:
    """Whether the part's finished poses are the first of these stops."""
    taken = [notes.stop for notes in part.notes()]
    return taken == [name for name, _ in stops[: len(taken)]]


def main() -> int:
    """Run the node."""
    return run(CaptureNode)


if __name__ == "__main__":
    sys.exit(main())
