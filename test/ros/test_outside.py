"""Someone else's node plays display and camera."""

import array
import json
import os
import signal
import subprocess
import sys
from collections import deque
from pathlib import Path

import cv2
import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.qos import qos_profile_sensor_data
from running import DISPLAY, cloud_errors, scene_of, true_rig
from sensor_msgs.msg import CompressedImage, Image, PointCloud2
from std_msgs.msg import Header

from mirror_recon.ros.client import Client
from mirror_recon.ros.messages.display_info import DisplayInfo, info_message
from mirror_recon.ros.runtime.base import LATCHED
from mirror_recon.simulation.photograph import Optics, Photographer
from mirror_recon.simulation.tracing import trace


class Outsider:
    """Echoes each pattern and renders it without noise. Its frames have no stamp and no frame id."""

    def __init__(self, node, rendered=lambda image: None):
        truth, optics = trace(scene_of()).correspondences, Optics(full_well=1e15, read_noise=0)
        self.views = [Photographer(truth, pose, DISPLAY, optics) for pose in range(3)]
        self.pose, self.image, self.rendered = 0, np.full((180, 240), 90, np.uint8), rendered
        self.echo = node.create_publisher(Header, "pattern_shown", 10)
        node.create_subscription(Image, "pattern", self.show, 10)

    def show(self, pattern):
        picture = np.frombuffer(pattern.data, np.uint8).reshape(pattern.height, pattern.width)
        self.image = self.views[self.pose].shoot(picture)
        self.rendered(self.image)
        self.echo.publish(pattern.header)

    def capture_and_solve(self, client):
        for self.pose in range(3):
            client.call("capture")
        return client.call("solve")


def children(process):
    return [int(pid) for pid in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()]


def test_the_command_with_a_node_that_answers_each_pattern_with_two_frames(private_ros, tmp_path):
    words = ["nodes", "--no-display", "--size-px", "640x360", "--size-m", "0.5976x0.3362", "-o", str(tmp_path / "out")]
    command = [sys.executable, "-c", "from mirror_recon.cli import main; raise SystemExit(main())", *words]
    with (tmp_path / "log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=log, start_new_session=True)
    try:
        with Client() as client:
            camera, clouds = client.node.create_publisher(Image, "image", 10), []

            def answer(image):
                for _ in range(2):
                    data = array.array("B", image.tobytes())
                    camera.publish(Image(height=180, width=240, step=240, encoding="mono8", data=data))

            Outsider(client.node, answer).capture_and_solve(client)
            client.node.create_subscription(PointCloud2, "points", clouds.append, LATCHED)
            error = cloud_errors(client.wait(lambda: clouds, "points")[0], scene_of())
            assert error.form_m < 10e-6 and error.position_m < 0.005

            nodes, unfinished = children(process), client.send("capture")
            client.wait(lambda: client.status["capture"].get("stage") == "Photographing pose_3", "a fourth pose")
            os.killpg(process.pid, signal.SIGINT)
            assert process.wait(60) == 0
            assert not (unfinished.done() and unfinished.result().success)
    finally:
        process.terminate()
        process.wait()
        print(text := (tmp_path / "log").read_text())
    assert "Traceback" not in text
    assert len(nodes) == 5 and not any(Path(f"/proc/{pid}").exists() for pid in nodes)
    left = sorted(path.name for path in (tmp_path / "out/part_0001/capture").iterdir())
    assert left == ["capture.yaml", "pose_0", "pose_1", "pose_2"]


def test_a_late_compressed_stream_and_a_size_that_the_monitor_reports(start, tmp_path):
    settings = {"size_px": "", "size_m": "", "compressed": True, "image_topic": "/camera/image_raw"}
    cell = start("cell", display=False, calibration=true_rig(tmp_path), **settings)
    outsider, delayed = Outsider(cell.node), deque(maxlen=4)
    camera = cell.node.create_publisher(CompressedImage, "/camera/image_raw/compressed", qos_profile_sensor_data)
    info = cell.node.create_publisher(DiagnosticStatus, "display_info", LATCHED)
    info.publish(info_message(DisplayInfo(DISPLAY, "monitor")))

    def stream():
        delayed.append(array.array("B", cv2.imencode(".png", outsider.image)[1].tobytes()))
        camera.publish(CompressedImage(header=Header(frame_id="their_camera"), format="png", data=delayed[0]))

    cell.node.create_timer(0.01, stream)
    assert "what the monitor reports" in outsider.capture_and_solve(cell.ready())
    assert cell.errors(scene_of()).form_m < 2e-6
    assert cell.latched(PointCloud2, "points").header.frame_id == "their_camera"
    report = json.loads((cell.workspace.part().folder / "report.json").read_text())
    assert report["statistics"]["display_size_source"] == "monitor"
    assert any("what the monitor reports" in warning for warning in report["warnings"])
