"""The display node with a real window on a virtual X screen."""

import os
import shutil
import struct
import subprocess
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from diagnostic_msgs.msg import DiagnosticStatus
from sensor_msgs.msg import Image
from std_msgs.msg import Header

from mirror_recon.errors import BadInputError
from mirror_recon.geometry.display import Display
from mirror_recon.ros.client import Client
from mirror_recon.ros.devices.monitor import Monitor
from mirror_recon.ros.messages.display_info import DisplayInfo, info_message, info_of
from mirror_recon.ros.messages.images import to_message
from mirror_recon.ros.nodes.display import resolve_display
from mirror_recon.ros.runtime.base import LATCHED, RELIABLE

WIDTH, HEIGHT = 682, 384  # rows that are no multiple of four bytes


@contextmanager
def running(command, **options):
    with subprocess.Popen(command, **options) as process:
        try:
            yield process
        finally:
            process.terminate()


@pytest.fixture
def screenshot(tmp_path, monkeypatch):
    """Starts a desktop that is scaled to 175 %. The function returns the screen's memory, cursor and all."""
    pytest.importorskip("glfw")
    if not (shutil.which("Xvfb") and shutil.which("xrdb")):
        pytest.skip("needs Xvfb and xrdb")
    command = ["Xvfb", "-displayfd", "1", "-nolisten", "tcp", "-noreset", "-dpi", "168", "-fbdir", tmp_path]
    with running([*command, "-screen", "0", f"{WIDTH}x{HEIGHT}x24"], stdout=subprocess.PIPE) as server:
        desktop = {"XDG_SESSION_TYPE": "x11", "QT_SCALE_FACTOR": "1.75", "GDK_DPI_SCALE": "1.75"}
        for name, value in {"DISPLAY": f":{int(server.stdout.readline())}", **desktop}.items():
            monkeypatch.setenv(name, value)
        monkeypatch.delenv("WAYLAND_DISPLAY", raising=False)
        subprocess.run(["xrdb", "-nocpp", "-merge"], input=b"Xft.dpi: 168\n", check=True)

        def read():
            dump = (tmp_path / "Xvfb_screen0").read_bytes()
            head = struct.unpack_from(">20I", dump)
            return np.frombuffer(dump, np.uint8, 4 * WIDTH * HEIGHT, head[0] + 12 * head[19]).reshape(HEIGHT, WIDTH, 4)

        yield lambda: read()[..., :3]


def display_command(**parameters):
    words = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    return [sys.executable, "-m", "mirror_recon.ros.nodes.display", "--ros-args", *words]


class Sender(Client):
    def __init__(self):
        super().__init__()
        self.echoes, self.infos = [], []
        self.node.create_subscription(DiagnosticStatus, "display_info", self.infos.append, LATCHED)
        self.node.create_subscription(Header, "pattern_shown", self.echoes.append, RELIABLE)
        self.patterns = self.node.create_publisher(Image, "pattern", RELIABLE)

    def show(self, pattern, label):
        """Send it until it is confirmed: the first may go out before the two nodes have found each other."""
        message = to_message(pattern, Header(frame_id=label))
        self.patterns.publish(message)
        again = self.node.create_timer(0.5, lambda: self.patterns.publish(message))
        self.wait(lambda: message.header in self.echoes, label, 60)
        self.node.destroy_timer(again)


def test_the_screen_holds_each_pattern_by_the_time_it_is_confirmed(private_ros, screenshot):
    with running(display_command(monitor="screen", size_m="0.341x0.192")) as node, Sender() as sender:
        for seed in range(5):
            pattern = np.random.default_rng(seed).integers(0, 256, (HEIGHT, WIDTH), np.uint8)
            sender.show(pattern, f"noise {seed}")
            np.testing.assert_array_equal(screenshot(), np.dstack([pattern] * 3))
            sender.patterns.publish(to_message(pattern[1:], Header(frame_id="too small")))
        assert "too small" not in [echo.frame_id for echo in sender.echoes]
        info = info_of(sender.wait(lambda: sender.infos, "display_info")[0])
        assert (info.display, info.size_source) == (Display((WIDTH, HEIGHT), (0.341, 0.192)), "given")
        node.terminate()
        assert node.wait(30) == 0


def test_a_headless_display_confirms_at_once(private_ros):
    with running(display_command(headless=True, size_px="8x6", size_m="0.4x0.3")), Sender() as sender:
        sender.show(np.zeros((6, 8), np.uint8), "black")
        assert info_of(sender.wait(lambda: sender.infos, "display_info")[0]).display.size_px == (8, 6)


@pytest.mark.parametrize(("changes", "cause"), [({}, "no believable size"), ({"DISPLAY": ""}, "set DISPLAY")])
def test_a_display_that_cannot_start_says_why(private_ros, screenshot, changes, cause):
    result = subprocess.run(display_command(), env=os.environ | changes, capture_output=True, text=True, timeout=60)
    assert result.returncode == 2
    assert cause in result.stderr
    assert "Traceback" not in result.stderr


def test_the_source_of_the_size_is_reported():
    monitor = Monitor("HDMI-1", (1920, 1080), (531, 299))
    message = info_message(resolve_display("", "", monitor))
    assert info_of(message) == DisplayInfo(Display((1920, 1080), (0.531, 0.299)), "monitor", "HDMI-1")
    assert message.level == DiagnosticStatus.WARN
    assert resolve_display("1920x1080", "0.5313x0.2988", monitor).size_source == "given"
    for size_px, size_m, cause in (("1097x617", "", "the monitor is HDMI-1"), ("", "531x299", "millimetres")):
        with pytest.raises(BadInputError, match=cause):
            resolve_display(size_px, size_m, monitor)
