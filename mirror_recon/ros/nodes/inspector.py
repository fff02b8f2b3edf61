"""The inspector node: compares each result with the nominal, finds defects, and writes the verdict."""

from __future__ import annotations

import sys
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from mirror_recon.errors import BadInputError, MirrorReconError, UndeterminedError
from mirror_recon.files.formats.hand_eye import read_base_from_camera
from mirror_recon.files.recipe.job import Job
from mirror_recon.files.recipe.nominal import read_kept_nominal
from mirror_recon.files.results.folder import read_result, write_plain_page, write_verdict
from mirror_recon.files.results.stored_verdict import NO_VERDICT, withdraw_verdict
from mirror_recon.files.workspace import CAMERA_FRAME, PartFolder
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.colours import deviation_colours
from mirror_recon.inspection.recipe.recipe import Limits, Recipe
from mirror_recon.inspection.verdict import Inspection, inspect
from mirror_recon.ros.faults import Fault
from mirror_recon.ros.messages.clouds import deviation_message
from mirror_recon.ros.messages.markers import inspection_markers, no_markers
from mirror_recon.ros.runtime.base import LATCHED, run
from mirror_recon.ros.runtime.worker import Worker

_LIMITS = ("tolerance_mm", "defect_height_mm", "defect_size_mm")


class InspectorNode(Worker):
    """Writes inspection.json, from which the capture node tells the verdict. Publishes `deviation` and `defects`.

    report.html follows the reply, and `~/report` waits for it.
    """

    def __init__(self) -> None:
        super().__init__("inspector")
        if not self.settings.restored:  # a value that was set at run time fails a part, and must not end the graph
            self._own_recipe()  # a bad file is better refused now than after a scan
        self._frame = CAMERA_FRAME
        self._told: list[str] = []
        self._pages = ThreadPoolExecutor(1)
        self._page: Future[str] | None = None
        self._deviation = self.create_publisher(PointCloud2, "deviation", LATCHED)
        self._defects = self.create_publisher(MarkerArray, "defects", LATCHED)
        self.create_subscription(DiagnosticStatus, "verdict", self._follow_verdict, LATCHED)
        self.offer_step("inspect", self._inspect)
        self.offer("~/report", lambda: self.step("report", self._await_page, wait=True))

    def _own_recipe(self) -> Recipe:
        """That of the parameters."""
        settings, path = self.settings, self.settings.path("nominal")
        tolerance, height, size = (settings[key] / 1000 or None for key in _LIMITS)
        nominal = read_kept_nominal(path, settings["nominal_unit"], tolerance) if path else None
        return Recipe(nominal=nominal, limits=Limits(tolerance, height, size), min_coverage=settings["min_coverage"])

    def _inspect(self) -> str:
        wait([self._page] if self._page else [])  # or pages could queue up without end
        part = self.workspace.part()
        measurement, job = read_result(part.folder), Job.read(part.folder)
        try:
            inspection = inspect(
                measurement,
                recipe=job.load(read_kept_nominal) or self._own_recipe(),
                serial=job.serial,
                base_from_camera=read_base_from_camera(part.folder),
                progress=self.progress,
            )
        except (BadInputError, UndeterminedError):
            with suppress(BadInputError):
                write_plain_page(part.folder, measurement)
            raise
        self.check_cancelled()
        write_page = write_verdict(part.folder, measurement, inspection)
        if self.cancelled.is_set():  # during the writing, which the capture node may not have waited for
            withdraw_verdict(part.folder)
            self.check_cancelled()
        self._publish(part, measurement, inspection)
        self.warn(inspection.warnings)
        self._told = self.warnings
        self._page = self._pages.submit(self._write_page, write_page)
        return f"Judged {part.folder.name}: {inspection.verdict}."

    def _write_page(self, write: Callable[[], None]) -> str:
        """Why there is no page, if there is none."""
        try:
            write()
        except Exception as problem:
            self.warn([message := self.explain(problem)])
            return message
        return ""

    def _await_page(self) -> str:
        if failure := self._page.result() if self._page else "The inspector was started again before it wrote one.":
            raise MirrorReconError(failure)
        self.warnings = self._told  # which /diagnostics goes on showing
        return "The report is written."

    def _publish(self, part: PartFolder, measurement: Measurement, inspection: Inspection) -> None:
        self._frame = part.notes()[0].camera_frame
        header = self._header()
        deviation = inspection.comparison.deviation if inspection.comparison else np.empty(0)
        limit = inspection.tolerance or max(float(np.nanmax(np.abs(deviation), initial=0)), 1e-6)
        colours = deviation_colours(deviation, limit)
        self._deviation.publish(deviation_message(measurement.points[: len(deviation)], deviation, colours, header))
        defects, unchecked = inspection.defects, len(inspection.unchecked)
        self._defects.publish(inspection_markers(measurement.points, defects, inspection.verdict, header, unchecked))

    def _follow_verdict(self, verdict: DiagnosticStatus) -> None:
        """When the verdict ends, so does what RViz shows of it."""
        if verdict.message == NO_VERDICT:
            self._deviation.publish(deviation_message(np.empty((0, 3)), np.empty(0), np.empty((0, 3)), self._header()))
            self._defects.publish(no_markers(self._header()))
            values = {entry.key: entry.value for entry in verdict.values}
            if values.get("error") == str(Fault.SCAN_LOST.value) and self.facts["state"] == "inspect":
                self.cancelled.set()  # for no one waits for this verdict

    def _header(self) -> Header:
        return Header(stamp=self.get_clock().now().to_msg(), frame_id=self._frame)


def main() -> int:
    """Run the node."""
    return run(InspectorNode)


if __name__ == "__main__":
    sys.exit(main())
