"""Part after part through the action, while nodes are killed. No verdict may be wrong, or another part's."""

from __future__ import annotations

import json
import os
import random
import statistics
import sys
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any
from unittest.mock import patch

from benchmark.context import Context, table
from mirror_recon.cell.arm import joint_list
from mirror_recon.cell.simulated import cell_scene
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.files.formats.ply import write_mesh
from mirror_recon.files.yaml_file import write_yaml
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.ros.faults import Fault
from mirror_recon.ros.launch.graph import NodeSpec, describe
from mirror_recon.ros.launch.supervisor import Supervisor
from mirror_recon.ros.settings import sides
from mirror_recon.simulation.scenes import PARTS

if TYPE_CHECKING:
    from mirror_recon.ros.client import Client

_HEADING = "## A soak with nodes killed at random"
_CELL = {
    "size_px": "640x360",
    "size_m": "0.5976x0.3362",
    "image_size": "200x150",
    "patterns": "fast",
    "trigger_service": "expose",
    "lag_frames": 0,
    "max_lag": 0.1,
    "joint_speed": 2.0,
    "still_time": 0.05,
}
_LIMITS = {"nominal_unit": "m", "tolerance_mm": 0.05, "defect_height_mm": 0.005}
_NOMINALS = {"cover": "freeform", "panel": "panel"}
_KILL_SHARE = 0.4


@dataclass(frozen=True)
class _Kind:
    """A simulated `part`, the `recipe` that it comes with, and its right `verdict`."""

    words: str
    part: str
    recipe: str
    verdict: str


_KINDS = (
    _Kind("A good cover", "freeform", "cover", "pass"),
    _Kind("A cover with a dent 12 µm deep", "dented", "cover", "fail"),
    _Kind("A good panel", "panel", "panel", "pass"),
    _Kind("A cover that comes as a panel", "freeform", "panel", "fail"),
    _Kind("A good cover, by parameters set at run time", "freeform", "", "pass"),
)


@dataclass
class _Record:
    """What became of one serial. `results` has one entry for each goal."""

    kind: _Kind
    killed: list[str] = field(default_factory=list)
    results: list[Any] = field(default_factory=list)
    seconds: float = 0.0


def run(context: Context) -> str:
    """The section. Raises if any verdict is wrong."""
    if not (find_spec("rclpy") and find_spec("mirror_recon_interfaces")):
        return f"{_HEADING}\n\nSkipped: ROS 2 or mirror_recon_interfaces is not installed."
    folder = context.scratch / "soak"
    records, published = _soak(folder, len(_KINDS) if context.quick else 100)
    if wrong := list(_wrong(records, published, folder / "scans")):
        raise AssertionError("The soak failed:\n" + "\n".join(wrong))
    return _text(records)


def _soak(folder: Path, count: int) -> tuple[dict[str, _Record], list[Any]]:
    """The records by serial, and the messages on `verdict`."""
    from diagnostic_msgs.msg import DiagnosticStatus

    from mirror_recon.ros.client import Client, private_domain
    from mirror_recon.ros.runtime.base import RELIABLE

    rng, specs = random.Random(0), _prepare(folder)
    kinds = rng.sample(_KINDS * (count // len(_KINDS)), count)
    # In rounds, since the supervisor gives up on a node that dies five times in two minutes.
    victims = (spec.name for _ in range(count) for spec in rng.sample(specs, len(specs)))
    records: dict[str, _Record] = {}
    published: list[Any] = []
    with (
        patch.dict(os.environ, private_domain()),
        (folder / "nodes.log").open("w") as log,
        Supervisor(specs, log) as nodes,
        Client(nodes.revive) as client,
    ):
        client.node.create_subscription(DiagnosticStatus, "verdict", published.append, RELIABLE)
        client.wait(lambda: len(client.status) == len(specs) - 1, "the nodes to start")
        client.set("inspector", nominal=str(folder / "cover.ply"))
        for number, kind in enumerate(kinds):
            calm = [record.seconds for record in records.values() if not record.killed]
            delay = rng.random() * statistics.median(calm[-5:]) if calm else 0.0
            kill = (delay, next(victims)) if calm and rng.random() < _KILL_SHARE else None
            record = records[serial := f"S-{number:03d}"] = _Record(kind)
            _inspect(client, nodes, serial, record, kill, rng)
            print(serial, kind.words, record.killed, f"{record.seconds:.1f} s", _told(record), file=sys.stderr)
    return records, published


def _prepare(folder: Path) -> list[NodeSpec]:
    """The inspector is launched with the wrong nominal, to which it must not return."""
    for recipe, part in _NOMINALS.items():
        mesh = height_field_mesh(PARTS[part].height, (0.2, 0.14), 0.002)
        write_mesh(folder / f"{recipe}.ply", mesh.vertices, mesh.faces)
        write_yaml(folder / f"recipes/{recipe}.yaml", {"format": 1, "nominal": f"../{recipe}.ply", **_LIMITS})
    files = {"output": "scans", "recipes": "recipes", "calibration": "rig.yaml", "nominal": "panel.ply"}
    specs = describe("simulated", _CELL | _LIMITS | {name: str(folder / file) for name, file in files.items()})
    cell = specs[0].parameters
    display = Display(sides(cell["size_px"], int), sides(cell["size_m"]))
    joints = joint_list(cell["joint_names"], cell["joint_positions"])
    scene = cell_scene("freeform", sides(cell["image_size"], int), display, joints)
    write_calibration(folder / "rig.yaml", scene.calibration)
    return specs


def _inspect(
    client: Client, nodes: Supervisor, serial: str, record: _Record, kill: tuple[float, str] | None, rng: random.Random
) -> None:
    """Play the controller for one part. `kill` is the seconds after which a node dies, and its name."""
    client.set("simulator", part=record.kind.part)
    began = time.monotonic()

    def meddle() -> None:
        if kill and not record.killed and time.monotonic() > began + kill[0]:
            nodes.processes[kill[1]].kill()
            record.killed.append(kill[1])
        nodes.revive()

    client.idle = meddle
    # Always `resume`: after an error, the last part's poses lie there to be mistaken for this one's.
    record.results.append(client.result(client.order(serial, record.kind.recipe, resume=True)))
    if record.results[-1].error and rng.random() < 0.5:
        record.results.append(client.result(client.order(serial, record.kind.recipe, resume=True)))
    client.idle, record.seconds = nodes.revive, time.monotonic() - began


def _outcome(result: Any) -> str:
    verdicts = {result.PASS: "pass", result.FAIL: "fail", result.UNDECIDED: "undecided"}
    return verdicts.get(result.verdict) or Fault(result.error).name


def _told(record: _Record) -> list[str]:
    return [_outcome(result) + f": {result.message}" * bool(result.error) for result in record.results]


def _wrong(records: dict[str, _Record], published: list[Any], scans: Path) -> Iterator[str]:
    """Each verdict that is not its serial's right one: in a result, on the topic or on the disk."""
    stored = {path.parent: json.loads(path.read_text()) for path in scans.glob("part_*/inspection.json")}
    for path, content in stored.items():
        kind = records[content["serial"]].kind
        if (content["verdict"], content["recipe"]) != (kind.verdict, kind.recipe):
            yield f"{path.name}: {content['serial']} ({kind.words}) is stored as {content['verdict']}"
    for message in published:
        serial = next((entry.value for entry in message.values if entry.key == "serial"), "")
        if message.name and message.message != records[serial].kind.verdict:
            yield f"{serial} was published as {message.message}"
    for serial, record in records.items():
        for result in record.results:
            if bool(result.error) == bool(result.verdict):
                yield f"{serial} has the verdict {result.verdict} with the error {result.error}"
            elif result.verdict and _outcome(result) != record.kind.verdict:
                yield f"{serial} ({record.kind.words}) was answered with {_outcome(result)}: {result.message}"
            elif result.verdict and stored.get(Path(result.folder), {}).get("serial") != serial:
                yield f"{serial} was answered with {result.folder}, which does not hold its verdict"


def _text(records: dict[str, _Record]) -> str:
    rows = []
    for kind in _KINDS:
        own = [record for record in records.values() if record.kind is kind]
        right = sum(_outcome(record.results[-1]) == kind.verdict for record in own)
        errors, killed = sum(bool(record.results[-1].error) for record in own), sum(bool(one.killed) for one in own)
        rows.append([kind.words, kind.verdict, len(own), killed, right, errors, len(own) - right - errors])
    first: dict[str, Counter[str]] = {}
    for record in records.values():
        result = record.results[0]
        outcome = f"`{_outcome(result)}`" if result.error else "verdict"
        first.setdefault(record.killed[0] if record.killed else "none", Counter())[outcome] += 1
    ends = [[node, ", ".join(f"{n} {name}" for name, n in first[node].most_common())] for node in sorted(first)]
    again = [record.results[1] for record in records.values() if record.results[1:]]
    return "\n\n".join(
        [
            _HEADING,
            f"A controller sends {len(records)} parts in random order through [the action](ros.md#the-action) of the "
            f"simulated cell, at {_CELL['image_size']} with the fast patterns and the true calibration. For about "
            f"{_KILL_SHARE:.0%} of them, one of the six nodes is killed at a random moment. Every goal asks to resume. "
            "After an error, the controller sends the same part once more or goes on to the next, by a coin's toss. "
            "The inspector is launched with the panel's nominal, and is given the cover's at run time. The section "
            "fails if a verdict in a result, on `verdict` or in any inspection.json is not its serial's right one.",
            table(["Part", "Must", "Parts", "With a kill", "Right verdict", "Error", "Wrong"], rows),
            table(["Node killed", "The first goal ended with"], ends),
            f"{len(again)} parts were sent again, and {sum(not result.error for result in again)} of them then got "
            "their verdict.",
        ]
    )
