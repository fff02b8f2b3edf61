"""Capture folders through the nodes."""

import numpy as np
from running import DISPLAY, cloud_grid, scene_of
from sensor_msgs.msg import PointCloud2

from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.files.capture.images import write_image
from mirror_recon.files.capture.writer import CaptureWriter
from mirror_recon.files.formats.calibration import read_calibration
from mirror_recon.files.results.folder import read_result
from mirror_recon.pipeline import decode_capture, measure
from mirror_recon.simulation.photograph import Photographer
from mirror_recon.simulation.tracing import trace


def test_the_heliostat_agrees_with_sofast_and_with_the_command(start, shared_data):
    capture, sofast = shared_data / "heliostat", np.load(shared_data / "heliostat_sofast_result.npz")
    middle = np.linalg.norm(sofast["pixels"] - sofast["pixels"].mean(0), axis=1).argmin()
    anchor = [*map(float, sofast["pixels"][middle]), float(sofast["points"][middle, 2])]
    rig = capture / "calibration.yaml"
    cell = start("replay", replay=str(capture), calibration=str(rig), anchor=anchor)

    u, v = sofast["pixels"].astype(int).T
    cloud = cloud_grid(cell.latched(PointCloud2, "points"))[v, u]
    both = np.isfinite(cloud[:, 2])
    assert both.mean() > 0.9
    assert np.median(np.linalg.norm(cloud[both, :3] - sofast["points"][both], axis=1)) < 0.001
    assert np.median(np.linalg.norm(cloud[both, 3:6] - sofast["normals"][both], axis=1)) < 0.0005

    cell.wait(lambda: "Verdict" in cell.status.get("capture", {}).get("message", ""), "the scan to end")
    direct = measure(decode_capture(capture), read_calibration(rig), anchor=tuple(anchor))
    np.testing.assert_allclose(read_result(cell.workspace.part().folder).points, direct.points, atol=1e-9)
    assert "no more poses" in cell.failure("capture")


def test_a_missing_frame_is_a_warning_and_a_useless_pose_is_set_aside(start, tmp_path):
    sequence, camera = make_sequence(DISPLAY), Photographer(trace(scene_of()).correspondences, 0, DISPLAY)
    images = [camera.shoot(render(pattern, DISPLAY)) for pattern in sequence.patterns]
    writer = CaptureWriter(tmp_path / "capture", sequence)
    for frames in ([*images[:-2], None, images[-1]], [images[0]] * len(images)):
        with writer.pose() as pose:
            for image in frames:
                pose.add(image)

    cell = start("replay", replay=str(writer.folder), autostart=False, only=["capture", "decoder"]).ready()
    assert sequence.names[-2] in cell.call("capture")
    assert "The pose does not count" in cell.failure("capture")
    part = cell.workspace.part()
    assert len(part.poses()) == len(list((part.folder / "rejected").iterdir())) == 1

    # The folder now holds another part's photographs under the same names.
    write_image(writer.poses[0] / sequence.names[5], camera.shoot(render(sequence.patterns[5], DISPLAY)))
    reply = cell.call("capture")
    assert "pose_0 holds other photographs" in reply and "part_0002 was begun" in reply
    assert len(part.poses()) == len(cell.workspace.part().poses()) == 1
