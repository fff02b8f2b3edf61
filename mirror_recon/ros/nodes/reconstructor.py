"""The reconstructor node: measures the surface in the calibrated rig, publishes it, and saves it."""

from __future__ import annotations

import sys
import time
from dataclasses import replace

from sensor_msgs.msg import Image, PointCloud2
from std_msgs.msg import Header
from visualization_msgs.msg import Marker, MarkerArray

from mirror_recon.errors import MirrorReconError
from mirror_recon.files.formats.calibration import read_calibration
from mirror_recon.files.recipe.job import Job
from mirror_recon.files.results.folder import read_result, write_result
from mirror_recon.pipeline import measure, verify
from mirror_recon.ros.messages.clouds import points_message
from mirror_recon.ros.messages.images import to_message
from mirror_recon.ros.messages.markers import mesh_marker, rig_markers
from mirror_recon.ros.runtime.base import LATCHED, run
from mirror_recon.ros.runtime.collector import Collector
from mirror_recon.ros.runtime.worker import Worker
from mirror_recon.surface.viewing import PIXEL_IMAGES, pixel_images

_DELIVERY_BYTES_PER_S = 4e8


class ReconstructorNode(Worker):
    """Publishes `points`, `mesh`, `rig`, and the images `status`, `brightness` and `contrast`."""

    def __init__(self) -> None:
        super().__init__("reconstructor")
        self._collector = Collector(self)
        self._points = self.create_publisher(PointCloud2, "points", LATCHED)
        self._mesh = self.create_publisher(Marker, "mesh", LATCHED)
        self._rig = self.create_publisher(MarkerArray, "rig", LATCHED)
        self._images = {name: self.create_publisher(Image, name, LATCHED) for name in PIXEL_IMAGES}
        self.offer_step("reconstruct", self._reconstruct)
        self.offer("~/verify", lambda: self.step("verify", self._verify))

    def _reconstruct(self) -> str:
        part = self.workspace.part()
        found, notes = self._collector.collect(part), part.notes()[0]
        measurement = measure(
            found,
            read_calibration(part.rig),
            method=self.settings["method"] or None,
            anchor=tuple(self.settings["anchor"]) or None,
            progress=self.progress,
        )
        self.check_cancelled()
        header = Header(stamp=self.get_clock().now().to_msg(), frame_id=notes.camera_frame)
        self._publish_first(points_message(measurement, header))
        self._mesh.publish(mesh_marker(measurement, header))
        self._rig.publish(rig_markers(measurement.calibration, found.display_size, header))
        for name, image in pixel_images(measurement.record).items():
            self._images[name].publish(to_message(image, header, PIXEL_IMAGES[name]))
        self.warn(measurement.warnings)
        self.progress("Writing the result", 0.0)
        display = {"display_size_m": list(found.display_size), "display_size_source": notes.size_source}
        stored = replace(measurement, statistics=measurement.statistics | display)
        write_result(part.folder, stored, overwrite=True, page=not Job.read(part.folder).judged)
        self.workspace.mark_latest(part)
        summary = (
            f"Measured {len(measurement.points):,} points by the {measurement.method} method, with a predicted error "
            f"of {1e3 * measurement.position_sigma_m:.3g} mm in position. The result is in {part.folder}."
        )
        return " ".join([summary, *(f"Warning: {warning}" for warning in measurement.warnings)])

    def _verify(self) -> str:
        """Check the error bars on the part in hand, which must be a reference."""
        outcome = verify(
            read_result(self.workspace.part().folder),
            ball_diameter=self.settings["reference_diameter_mm"] / 1e3 or None,
            reference_error=self.settings["reference_error_um"] / 1e6,
        )
        if not outcome.held:
            raise MirrorReconError(" ".join(outcome.sentences()))
        return " ".join(outcome.sentences())

    def _publish_first(self, cloud: PointCloud2) -> None:
        """Publish, and leave the cores to DDS for a moment. Beside other work, the cloud takes twice as long."""
        self._points.publish(cloud)
        if self._points.get_subscription_count():
            time.sleep(len(cloud.data) / _DELIVERY_BYTES_PER_S)


def main() -> int:
    """Run the node."""
    return run(ReconstructorNode)


if __name__ == "__main__":
    sys.exit(main())
