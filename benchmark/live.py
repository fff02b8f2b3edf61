"""The nodes as separate processes over DDS: latency, throughput, and memory from part to part."""

from __future__ import annotations

import math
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
from mirror_recon.cell.route import joint_list
from mirror_recon.cell.simulated import cell_scene
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.files.formats.ply import write_mesh
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.ros.launch.graph import describe
from mirror_recon.ros.launch.supervisor import Supervisor
from mirror_recon.simulation.scenes import MONITOR, STOPS, bench_scene, freeform_height
from mirror_recon.simulation.tracing import Scene, trace

if TYPE_CHECKING:
    from benchmark.playback import Playback
    from mirror_recon.ros.client import Client

_HEADING = "## The nodes"
_METHOD = (
    "The nodes run as separate processes over Fast DDS on one host. One more process plays display, camera and arm, "
    "with simulated photographs that it rendered beforehand. It streams all the time, on the same cores, and the "
    "first frame after each change is half old and half new."
)
_RATE, _LAG, _KIND = 30, 3, "fast"
_PARTS_BETWEEN_F = 10  # measuring F takes as long as a part
_FRAMES_A_PATTERN, _REQUEST_S, _CLOUD_F, _VERDICT_F, _MOST = 3, 10.0, 1 / 4, 1 / 3, 19 / 20


@dataclass(frozen=True)
class _Cell:
    client: Client
    camera: Playback
    nodes: Supervisor


@dataclass(frozen=True)
class _Part:
    """When each thing happened, on the steady clock, and each node's memory in MB afterwards."""

    request: float
    last_frame: float
    cloud: float
    verdict: float
    outcome: str
    memory: dict[str, float]


def run(context: Context) -> str:
    """The section on the nodes."""
    if not find_spec("rclpy"):
        return f"{_HEADING}\n\nSkipped: ROS 2 is not installed."
    size, count = ((320, 240), 2) if context.quick else ((1280, 960), 20)
    parts, peers = _scan_parts(context.scratch / "parts", size, count)
    sections = [_cycle(size, parts, peers), _frames_a_pattern(context), _throughput(context), _memory(parts)]
    return "\n\n".join([_HEADING, _METHOD, *sections])


@contextmanager
def _cell(
    folder: Path, scene: Scene, rate: float, rig: Calibration | None = None, lag: int = 0, **arguments: Any
) -> Iterator[_Cell]:
    """The simulated cell's nodes in a calibrated rig, by default the scene's true one."""
    from benchmark.playback import Playback
    from mirror_recon.ros.client import Client, private_domain

    write_calibration(folder / "rig.yaml", rig or scene.calibration)
    sizes = {name: "{}x{}".format(*getattr(scene.display, name)) for name in ("size_px", "size_m")}
    files = {"output": str(folder), "calibration": str(folder / "rig.yaml")}
    specs = describe("simulated", sizes | files | {"max_lag": 0.4} | arguments)
    with (
        patch.dict(os.environ, private_domain()),
        (folder / "nodes.log").open("w") as log,
        Supervisor(specs, log) as nodes,
        Client(nodes.revive) as client,
    ):
        camera = Playback(client.node, scene, rate, lag, arguments.get("patterns", "fringe"))
        client.wait(lambda: len(client.status) == len(specs), "the nodes to start")
        yield _Cell(client, camera, nodes)


def _scan_parts(folder: Path, size: tuple[int, int], count: int) -> tuple[list[_Part], list[float]]:
    """The parts, and F for each: the mean of the measurements before and after it."""
    from diagnostic_msgs.msg import DiagnosticStatus
    from sensor_msgs.msg import PointCloud2

    from mirror_recon.ros.runtime.base import LATCHED

    taught = describe("simulated", {})[0].parameters
    scene = cell_scene("freeform", size, MONITOR, joint_list(taught["joint_names"], taught["joint_positions"]))
    rig = calibrate(trace(scene).observed(1.5e-5, np.random.default_rng(0)))
    mesh = height_field_mesh(freeform_height, (0.2, 0.14), 0.002)
    write_mesh(folder / "nominal.ply", mesh.vertices, mesh.faces)
    inspection = {"nominal": str(folder / "nominal.ply"), "nominal_unit": "m", "tolerance_mm": 0.05}
    nodes = "capture,decoder,calibrator,reconstructor,inspector"
    parts: list[_Part] = []
    clouds: list[float] = []
    verdicts: list[tuple[float, str]] = []

    def hear(verdict: DiagnosticStatus) -> None:
        if verdict.name:
            verdicts.append((time.monotonic(), verdict.message))

    peers = [peer_seconds()]
    with _cell(folder, scene, _RATE, rig, _LAG, only=nodes, patterns=_KIND, **inspection) as cell:
        client = cell.client
        cell.camera.add_arm()
        client.node.create_subscription(PointCloud2, "points", lambda _: clouds.append(time.monotonic()), LATCHED)
        client.node.create_subscription(DiagnosticStatus, "verdict", hear, LATCHED)
        for number in range(1, count + 1):
            request = time.monotonic()
            client.call("scan")
            client.wait(lambda number=number: len(clouds) == len(verdicts) == number, "the cloud and the verdict")
            client.call("inspector/report")
            memory = {name: _private_megabytes(process.pid) for name, process in cell.nodes.processes.items()}
            parts.append(_Part(request, cell.camera.first_sent[-1], clouds[-1], *verdicts[-1], memory))
            if number % _PARTS_BETWEEN_F == 0 or number == count:
                peers.append(peer_seconds())
                rested = time.monotonic() + 1  # the camera and the arm were silent meanwhile
                client.wait(lambda rested=rested: time.monotonic() > rested, "a second")
    return parts, [statistics.mean(peers[number // _PARTS_BETWEEN_F :][:2]) for number in range(count)]


def _cycle(size: tuple[int, int], parts: list[_Part], peers: list[float]) -> str:
    def row(name: str, seconds: list[float], limit: float, unit: str, share: float) -> list[object]:
        values = [value / peer for value, peer in zip(seconds, peers, strict=True)] if unit == "F" else seconds
        within = sum(value <= limit for value in values)
        medians = [statistics.median(seconds), statistics.median(np.divide(seconds, peers).tolist())]
        needed = math.ceil(share * len(values) - 1e-9)
        limits = [f"{limit:.3g} {unit}", f"{within} of {len(values)}", needed, "yes" if within >= needed else "no"]
        return [name, seconds[0], *medians, max(seconds), *limits]

    rows = [
        row("Request to verdict", [part.verdict - part.request for part in parts], _REQUEST_S, "s", _MOST),
        row("Last frame to cloud", [part.cloud - part.last_frame for part in parts], _CLOUD_F, "F", _MOST),
        row("Cloud to verdict", [part.verdict - part.cloud for part in parts], _VERDICT_F, "F", _MOST),
    ]
    header = ["Time", "First (s)", "Median (s)", "In F", "Longest (s)", "Limit", "Parts within", "Needed", "Holds"]
    passed = sum(part.outcome == "pass" for part in parts)
    return (
        f"### From the request to the verdict\n\n`scan` at {size[0]}x{size[1]} with the `{_KIND}` patterns, {_RATE} "
        f"frames a second that come {_LAG} frames late, and the simulated arm at its three poses. The calibration is "
        "saved with its covariance, and the part is judged against its nominal. Only the first part measures the lag. "
        "The *last frame* is the first whole one of the last pattern. The cloud and the verdict count once another "
        "process has received them. The next part is requested when the report is written. F is measured every "
        f"{_PARTS_BETWEEN_F} parts while the cell rests, and was {min(peers):.3g} to {max(peers):.3g} s. Of the "
        f"{len(parts)} sound parts, {passed} passed.\n\n" + table(header, rows)
    )


def _frames_a_pattern(context: Context) -> str:
    scene, rows = bench_scene(image_size=(320, 240), stops=STOPS[:1]), []
    for lag in (3,) if context.quick else (0, 3, 8):
        with _cell(context.scratch / f"lag_{lag}", scene, _RATE, lag=lag, only="capture,decoder") as cell:
            cell.client.call("capture")
            frames, each = cell.camera.frames_of_pose()
            holds = "yes" if round(each, 1) <= _FRAMES_A_PATTERN else "no"
            rows.append([lag, frames, f"{each:.1f}", _FRAMES_A_PATTERN, holds])
    return (
        f"### Camera frames a pattern\n\nOne pose of the default patterns at 320x240 and {_RATE} frames a second. The "
        "frames are counted from white, the second pattern, until the screen is given back. They include any that "
        "were taken again, and the lag once, which *A pattern* leaves out.\n\n"
        + table(["Lag (frames)", "Frames", "A pattern", "Limit", "Holds"], rows)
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
    row = [
        f"{size[0]}x{size[1]}",
        (sent_after - sent) / (ended - began),
        f"{received_after - received} of {sent_after - sent}",
        camera.frames_of_pose()[1],
        answered - camera.first_sent[-1],
    ]
    header = ["Camera", "Sent (frames/s)", "Received", "Frames a pattern", "Last frame to saved and decoded (s)"]
    return (
        f"### Keeping up with the camera\n\nOne pose at {rate} frames a second, saved as PNG and decoded as it comes. "
        "The counts are read from /diagnostics, and can differ by the frames that are on their way.\n\n"
        + table(header, [row])
    )


def _counts(cell: _Cell) -> tuple[float, int, int]:
    """The time, and the frames sent and received, at the capture node's next report."""
    last = cell.client.status["capture"]
    cell.client.wait(lambda: cell.client.status["capture"] is not last, "a report")
    return time.monotonic(), cell.camera.sent, int(cell.client.status["capture"]["frames_received"])


def _memory(parts: list[_Part]) -> str:
    shown = sorted({1, len(parts) // 3 + 1, 2 * len(parts) // 3 + 1, len(parts)})
    rows = [[name, *(parts[count - 1].memory[name] for count in shown)] for name in parts[0].memory]
    return (
        "### Memory from part to part\n\nEach node's private resident memory in MB, after so many of the parts above "
        "were measured and inspected with no restart.\n\n" + table(["Node", *map(str, shown)], rows)
    )


def _private_megabytes(pid: int) -> float:
    fields = dict(line.split(":", 1) for line in Path(f"/proc/{pid}/status").read_text().splitlines())
    return int(fields["RssAnon"].split()[0]) / 1024
