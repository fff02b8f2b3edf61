"""The inspector node: compares each result with the nominal, finds defects, and gives the verdict."""

from __future__ import annotations

import sys

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import MarkerArray

from mirror_recon.files.formats.mesh import read_mesh
from mirror_recon.files.results.folder import REPORT_PAGE, read_result, write_inspection
from mirror_recon.files.text import file_size
from mirror_recon.files.workspace import PartFolder
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.colours import deviation_colours
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.verdict import Inspection, inspect
from mirror_recon.ros.messages.clouds import deviation_message
from mirror_recon.ros.messages.markers import inspection_markers
from mirror_recon.ros.runtime.base import LATCHED, run
from mirror_recon.ros.runtime.worker import Worker

_LEVELS = {"pass": DiagnosticStatus.OK, "undecided": DiagnosticStatus.WARN, "fail": DiagnosticStatus.ERROR}


class InspectorNode(Worker):
    """Publishes `deviation`, `defects` and `verdict`."""

    def __init__(self) -> None:
        super().__init__("inspector")
        self._prepared: tuple[object, Nominal] | None = None
        self._nominal()  # a bad file is better refused now than after a scan
        self._deviation = self.create_publisher(PointCloud2, "deviation", LATCHED)
        self._defects = self.create_publisher(MarkerArray, "defects", LATCHED)
        self._verdict = self.create_publisher(DiagnosticStatus, "verdict", LATCHED)
        self.offer_step("inspect", self._inspect)

    def _nominal(self) -> Nominal | None:
        """The nominal, prepared again only when its file or its unit has changed."""
        path, unit = self.settings.path("nominal"), self.settings["nominal_unit"]
        if path is None:
            return None
        version = path, unit, file_size(path), path.stat().st_mtime_ns
        if self._prepared is None or self._prepared[0] != version:
            self._prepared = version, Nominal(read_mesh(path, unit))
        return self._prepared[1]

    def _inspect(self) -> str:
        part = self.workspace.part()
        measurement = read_result(part.folder)
        inspection = inspect(
            measurement,
            self._nominal(),
            tolerance=self.settings["tolerance_mm"] / 1000 or None,
            min_coverage=self.settings["min_coverage"],
            defect_height=self.settings["defect_height_mm"] / 1000 or None,
            progress=self.progress,
        )
        self.check_cancelled()
        self._publish(part, measurement, inspection)
        self.warn(inspection.warnings)
        write_inspection(part.folder, measurement, inspection)
        return " ".join([f"Verdict: {inspection.verdict}.", *inspection.reasons, f"See {part.folder / REPORT_PAGE}"])

    def _publish(self, part: PartFolder, measurement: Measurement, inspection: Inspection) -> None:
        header = Header(stamp=self.get_clock().now().to_msg(), frame_id=part.notes()[0].camera_frame)
        deviation = inspection.comparison.deviation if inspection.comparison else np.empty(0)
        limit = inspection.tolerance or max(float(np.nanmax(np.abs(deviation), initial=0)), 1e-6)
        colours = deviation_colours(deviation, limit)
        self._deviation.publish(deviation_message(measurement.points[: len(deviation)], deviation, colours, header))
        self._defects.publish(inspection_markers(measurement.points, inspection.defects, inspection.verdict, header))
        values = [("defects", len(inspection.defects)), ("folder", part.folder)]
        values += [("reason", reason) for reason in inspection.reasons]
        status = DiagnosticStatus(level=_LEVELS[inspection.verdict], name=part.folder.name, message=inspection.verdict)
        status.values = [KeyValue(key=key, value=str(value)) for key, value in values]
        self._verdict.publish(status)


def main() -> int:
    """Run the node."""
    return run(InspectorNode)


if __name__ == "__main__":
    sys.exit(main())
