"""Where the capture node gets photographs: from a live cell, or from a capture folder."""

from __future__ import annotations

import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.cell.lag import flat_pattern
from mirror_recon.cell.pacing import Pacer
from mirror_recon.cell.pairing import Timing
from mirror_recon.cell.route import Route
from mirror_recon.cell.same_part import difference, poses_to_repeat
from mirror_recon.coding.decoded import DecodedPose
from mirror_recon.coding.decoder import PoseDecoder
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.coding.sequence import PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.folder import read_capture
from mirror_recon.files.recipe.job import Job
from mirror_recon.files.text import named
from mirror_recon.files.workspace import CAMERA_FRAME, Flange, PartFolder, PoseNotes, read_notes
from mirror_recon.geometry.display import Display
from mirror_recon.pipeline import decode_saved_pose
from mirror_recon.ros.devices.display_and_camera import TopicDevices
from mirror_recon.ros.devices.robot import Robot
from mirror_recon.ros.devices.set_up import SetUpView
from mirror_recon.ros.faults import Fault, blamed
from mirror_recon.ros.messages import display_info
from mirror_recon.ros.runtime.base import LATCHED
from mirror_recon.ros.runtime.mailbox import Mailbox
from mirror_recon.ros.runtime.worker import Worker
from mirror_recon.ros.settings import sides

Keep = Callable[[int, Array | None], None]
"""Takes a frame's index in the sequence and its (H, W) photograph, None if it is missing."""

_FLANGE_DRIFT_M, _FLANGE_DRIFT_RAD = 0.0005, 0.001


class LiveCell:
    """A display, a camera and perhaps a robot. `job` gives that of the running command."""

    def __init__(self, node: Worker, job: Callable[[], Job]) -> None:
        self._node, self._settings, self._job = node, node.settings, job
        self._devices, self._robot = TopicDevices(node), Robot(node)
        self._pacer = Pacer(self._devices)
        self._reports: Mailbox[DiagnosticStatus] = Mailbox(1, node.check_cancelled)
        self._report: DiagnosticStatus | None = None
        self._info = self._given_display()
        self._ask_display = self._info is None
        node.create_subscription(DiagnosticStatus, display_info.TOPIC, self._hear_display, LATCHED)
        SetUpView(node, self._devices, self._display, lambda: self._pacer.lag)

    def sequence(self) -> PatternSequence:
        """The patterns to show."""
        if self._ask_display:
            self._reports.get(0 if self._info else self._settings["timeout"])
        return make_sequence(self._display(), self._planned()["patterns"])

    def _hear_display(self, report: DiagnosticStatus) -> None:
        self._report = report
        self._reports.put(report)

    def _display(self) -> Display:
        if self._ask_display and self._report:
            self._info = display_info.info_of(self._report)
        if self._info is None:
            raise BadInputError("The display's size is unknown. Start the display node, or set `size_px` and `size_m`.")
        limits.check_image_size(self._info.display.size_px, "`size_px`")
        limits.check_display_size(self._info.display.size_m, "`size_m`")
        return self._info.display

    def stops(self) -> list[tuple[str, Callable[[], None]]]:
        """The steps of a scan: each one in words, and what brings the display there."""
        route = self._route()
        limits.check_count(len(route.poses), limits.MAX_POSES, "poses", "`joint_positions`")
        return [(f"joints {route.rows[row].tolist()}", partial(self._visit, route, row)) for row in route.poses]

    def park(self) -> None:
        """Go through the waypoints that follow the last pose, if there are any."""
        route = self._route()
        for row in range(route.poses[-1] + 1, len(route.rows)):
            self._node.progress("Parking the arm", 0.0)
            self._visit(route, row)

    @blamed(Fault.ARM_FAILED)
    def _visit(self, route: Route, row: int) -> None:
        self._robot.visit(route, row)

    def _route(self) -> Route:
        planned = self._planned()
        names, continuous = planned["joint_names"], self._settings["continuous_joints"]
        return Route.of(names, planned["joint_positions"], planned["waypoints"], continuous)

    def _planned(self) -> dict[str, Any]:
        """The patterns and the poses: the recipe's where it has them."""
        own = {name: self._settings[name] for name in ("patterns", "joint_names", "joint_positions", "waypoints")}
        recipe = self._job().load()
        given = recipe.capture if recipe else {}
        if "joint_positions" in given:
            own["waypoints"] = []  # they count the rows of another list
        return {**own, **given}

    def difference(self, part: PartFolder) -> str | None:
        """In words, how what stands in the cell differs from the part's finished poses. None if it does not.

        The poses must be the first of `stops`. The display goes back to as few of them as see all of the part.
        """
        saved, stops = read_capture(part.capture), self.stops()
        try:
            earlier = [decode_saved_pose(saved, pose, self._node.progress) for pose in saved.poses]
        except BadInputError as problem:
            return str(problem).removesuffix(".")
        for number in poses_to_repeat([pose.seen for pose in earlier]):
            self._node.progress(f"Moving to pose_{number}", 0.0)
            stops[number][1]()
            if found := difference(earlier[number], self._repeat(saved.sequence, number)):
                return f"at pose_{number}, {found}"
        return None

    def _repeat(self, sequence: PatternSequence, pose: int) -> DecodedPose:
        decoder = PoseDecoder(sequence)

        def keep(index: int, image: Array | None) -> None:
            decoder.add(image)
            self._node.progress(f"Checking the part at pose_{pose}", (index + 1) / len(sequence))

        self.photograph(sequence, pose, time.time_ns(), keep, labelled=False)
        with named(f"pose_{pose}, photographed again"):
            return decoder.finish()

    def photograph(
        self, sequence: PatternSequence, pose: int, stamp: int, keep: Keep, *, labelled: bool = True
    ) -> PoseNotes:
        """Photograph the display where it stands. Unless the patterns are `labelled`, a recording ignores them."""
        display, settings = sequence.display, self._settings
        timing = Timing(settings["max_lag"], settings["timeout"], settings["settle_time"])
        pacer, stream = self._pacer, settings["stream"] and not settings["trigger_service"]

        def picture(index: int) -> Array:
            image = render(sequence.patterns[index], display)
            if labelled:
                self._devices.announce(index, image)
            return image

        self._devices.begin(pose, stamp)
        try:
            if pacer.lag is None:
                self._node.progress("Measuring the lag", 0.0)
            flange = self._robot.flange()
            for index, image in enumerate(pacer.photographs(sequence, picture, timing, settings["average"], stream)):
                keep(index, image)
        finally:
            self._devices.send(flat_pattern(display.size_px, 0))
            if lag := pacer.lag:
                self._node.facts.update(lag_s=f"{lag.settled_s:.3f}", lag_frames=lag.frames)
                self._node.facts.update(hold_frames=pacer.hold, retakes=pacer.retakes)
        _check_still(flange, self._robot.flange())
        source = self._info.size_source if self._info else "given"
        frame = self._devices.camera_frame or settings["tf_prefix"] + CAMERA_FRAME
        return PoseNotes(stamp, frame, source, flange=flange)

    def _given_display(self) -> display_info.DisplayInfo | None:
        size_px, size_m = self._settings["size_px"], self._settings["size_m"]
        if not (size_px and size_m):
            return None
        return display_info.DisplayInfo(Display(sides(size_px, int), sides(size_m)), "given")


class Replay:
    """The poses of a capture folder, one after the other."""

    def __init__(self, folder: Path) -> None:
        capture = read_capture(folder)
        self._capture = replace(capture, sequence=capture.sequence.in_decoding_order())

    def sequence(self) -> PatternSequence:
        """The patterns that were shown. Frames keep their names if the copies, which are PNG files, can."""
        shown = self._capture.sequence
        plain = all(re.fullmatch(r"\w+\.png", name) for name in shown.names)
        return shown if plain else PatternSequence.numbered(shown.display, shown.patterns)

    def stops(self) -> list[tuple[str, Callable[[], None]]]:
        """See `LiveCell.stops`."""
        return [(str(pose), lambda: None) for pose in self._capture.poses]

    def park(self) -> None:
        """See `LiveCell.park`. A replay has no arm."""

    def difference(self, part: PartFolder) -> str | None:
        """See `LiveCell.difference`. The part's poses are copies, so each photograph must be the very same."""
        saved = read_capture(part.capture)
        if len(saved.poses) > len(self._capture.poses):
            return f"{self._capture.folder} has fewer poses"
        for copy, pose in zip(saved.poses, self._capture.poses, strict=False):
            for old, new in zip(saved.photographs(copy), self._capture.photographs(pose), strict=True):
                if not (old is new if old is None or new is None else np.array_equal(old, new)):
                    return f"{pose} holds other photographs"
        return None

    def photograph(self, sequence: PatternSequence, pose: int, stamp: int, keep: Keep) -> PoseNotes:
        """Read the photographs of a pose."""
        if pose >= len(self._capture.poses):
            raise BadInputError(f"{self._capture.folder}: has no more poses. Call `solve`, or `reset` to begin again.")
        folder = self._capture.poses[pose]
        for index, image in enumerate(self._capture.photographs(folder)):
            keep(index, image)
        return replace(read_notes(folder), stamp=stamp)


def _check_still(before: Flange | None, after: Flange | None) -> None:
    if before and after:
        drift = before.base_from_flange.inverse() @ after.base_from_flange
        distance = float(np.linalg.norm(drift.translation))
        if distance > _FLANGE_DRIFT_M or drift.angle > _FLANGE_DRIFT_RAD:
            raise BadInputError(
                f"{after.flange_frame}: moved by {1e3 * distance:.2g} mm and {np.degrees(drift.angle):.2g} degrees "
                "during the capture. Keep the arm still, and capture this pose again."
            )
