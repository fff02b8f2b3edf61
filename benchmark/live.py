"""The nodes as separate processes over DDS: latency, throughput, and memory from part to part."""

from __future__ import annotations

import os
import statistics
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unittest.mock import patch

import numpy as np

from benchmark.context import Context, table
from benchmark.peer import peer_seconds
from mirror_recon import Calibration, calibrate
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.files.formats.ply import write_mesh
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.ros.launch.graph import describe
from mirror_recon.ros.launch.supervisor import Supervisor
from mirror_recon.simulation.scenes import STOPS, bench_scene, freeform_height
from mirror_recon.simulation.tracing import Scene, trace

if TYPE_CHECKING:
    from benchmark.playback import Playback
    from mirror_recon.ros.client import Client

_HEADING = "## The nodes"
_METHOD = (
    "The nodes run as separate processes over Fast DDS on one host. One more process plays display and camera with "
    "simulated photographs that it rendered beforehand. It streams all the time, on the same cores."
)


@dataclass(frozen=True)
class _Cell:
    client: Client
    camera: Playback
    nodes: Supervisor

    def measure_part(self) -> None:
        self.client.call("reset")
        for _ in STOPS:
            self.client.call("capture")
        self.client.call("solve")


def run(context: Context) -> str:
    """The section on the nodes."""
    if not find_spec("rclpy"):
        return f"{_HEADING}\n\nSkipped: ROS 2 is not installed."
    return "\n\n".join([_HEADING, _METHOD, _latency(context), _throughput(context), _memory(context)])


@contextmanager
def _cell(folder: Path, scene: Scene, rate: float, rig: Calibration | None = None, **arguments: Any) -> Iterator[_Cell]:
    """The nodes in a calibrated rig, by default the scene's true one."""
    from benchmark.playback import Playback
    from mirror_recon.ros.client import Client, private_domain

    write_calibration(folder / "rig.yaml", rig or scene.calibration)
    sizes = {name: "{}x{}".format(*getattr(scene.display, name)) for name in ("size_px", "size_m")}
    files = {"output": str(folder), "calibration": str(folder / "rig.yaml")}
    specs = describe("cell", sizes | files | {"display": False, "max_lag": 0.2} | arguments)
    with (
        patch.dict(os.environ, private_domain()),
        (folder / "nodes.log").open("w") as log,
        Supervisor(specs, log) as nodes,
        Client(nodes.revive) as client,
    ):
        camera = Playback(client.node, scene, rate)
        client.wait(lambda: len(client.status) == len(specs), "the nodes to start")
        yield _Cell(client, camera, nodes)


def _latency(context: Context) -> str:
    from sensor_msgs.msg import PointCloud2

    from mirror_recon.ros.runtime.base import LATCHED

    size, parts = ((320, 240), 1) if context.quick else ((1280, 960), 15)
    delays: list[float] = []
    deliveries: list[float] = []
    peers: list[float] = []
    nodes = "capture,decoder,calibrator,reconstructor"
    scene = bench_scene(image_size=size)
    rig = calibrate(trace(scene).observed(1.5e-5, np.random.default_rng(0)))
    with _cell(context.scratch / "latency", scene, 30, rig, only=nodes) as cell:

        def hear(_: PointCloud2, info: dict[str, Any]) -> None:
            delays.append(time.monotonic() - cell.camera.first_sent[-1])
            deliveries.append((time.time_ns() - info["source_timestamp"]) / 1e9)

        cell.client.node.create_subscription(PointCloud2, "points", hear, LATCHED)
        for count in range(1, parts + 1):
            cell.measure_part()
            cell.client.wait(lambda count=count: len(delays) == count, "the cloud")
            peers.append(peer_seconds())
    ratios = [delay / peer for delay, peer in zip(delays, peers, strict=True)]
    medians = [statistics.median(values) for values in (delays, deliveries, peers, ratios)]
    header = ["Camera", "Parts", "First (s)", "Median (s)", "Delivery (s)", "F (s)", "In F", "Limit", "Parts over"]
    row = [f"{size[0]}x{size[1]}", parts, delays[0], *medians, 0.5, sum(ratio > 0.5 for ratio in ratios)]
    return (
        "### From the last frame to the cloud\n\nA saved calibration with its covariance, three poses, 30 frames a "
        "second. The time runs from the camera's first frame of the last pattern until another process has received "
        "`points`. *Delivery* is the share of that after the cloud was published. F is measured after each part, while "
        "the nodes and the camera rest, and *In F* is the median of those ratios.\n\n" + table(header, [row])
    )


def _throughput(context: Context) -> str:
    size, rate = (320, 240) if context.quick else (2448, 2048), 15
    scene = bench_scene(image_size=size, stops=STOPS[:1])
    with _cell(context.scratch / "throughput", scene, rate, only="capture,decoder") as cell:
        client, camera = cell.client, cell.camera
        client.wait(lambda: int(client.status["capture"]["frames_received"]) > 2 * rate, "frames")
        began, sent, received = _counts(cell)
        client.call("capture")
        answered = time.monotonic()
        ended, sent_after, received_after = _counts(cell)
    seconds = camera.first_sent[-1] - camera.first_sent[1]
    row = [
        f"{size[0]}x{size[1]}",
        (sent_after - sent) / (ended - began),
        f"{received_after - received} of {sent_after - sent}",
        seconds * rate / (len(camera.first_sent) - 2),
        answered - camera.first_sent[-1],
    ]
    header = ["Camera", "Sent (frames/s)", "Received", "Frame times a pattern", "Last frame to saved and decoded (s)"]
    return (
        f"### Keeping up with the camera\n\nOne pose at {rate} frames a second, saved as PNG and decoded as it comes. "
        "A pattern needs at least two frame times, because its frame must equal the one before. The counts are read "
        "from /diagnostics, and can differ by the frames that are on their way.\n\n" + table(header, [row])
    )


def _counts(cell: _Cell) -> tuple[float, int, int]:
    """The time, and the frames sent and received, at the capture node's next report."""
    last = cell.client.status["capture"]
    cell.client.wait(lambda: cell.client.status["capture"] is not last, "a report")
    return time.monotonic(), cell.camera.sent, int(cell.client.status["capture"]["frames_received"])


def _memory(context: Context) -> str:
    folder, parts = context.scratch / "memory", 2 if context.quick else 9
    mesh = height_field_mesh(freeform_height, (0.2, 0.14), 0.002)
    write_mesh(folder / "nominal.ply", mesh.vertices, mesh.faces)
    inspection = {"nominal": str(folder / "nominal.ply"), "nominal_unit": "m", "tolerance_mm": 0.05}
    history = []
    with _cell(folder, bench_scene(image_size=(320, 240)), 150, **inspection) as cell:
        for _ in range(parts):
            cell.measure_part()
            history.append({name: _private_megabytes(process.pid) for name, process in cell.nodes.processes.items()})
    shown = sorted({1, parts // 3 + 1, 2 * parts // 3 + 1, parts})
    rows = [[name, *(history[count - 1][name] for count in shown)] for name in history[0]]
    return (
        "### Memory from part to part\n\nEach node's private resident memory in MB, after so many parts were measured "
        "and inspected at 320x240 with no restart.\n\n" + table(["Node", *map(str, shown)], rows)
    )


def _private_megabytes(pid: int) -> float:
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(fields["RssAnon"].split()[0]) / 1024
