"""Scan a simulated part through the real nodes, and compare the result with the truth."""

from __future__ import annotations

import argparse
import os
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from mirror_recon.cell.arm import joint_list
from mirror_recon.cell.simulated import cell_scene
from mirror_recon.errors import BadInputError, CancelledError, MirrorReconError
from mirror_recon.files.formats.ply import write_mesh
from mirror_recon.files.results.folder import REPORT_PAGE, read_result
from mirror_recon.files.results.stored_verdict import read_verdict
from mirror_recon.files.workspace import PartFolder, Workspace
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.progress import progress_bars
from mirror_recon.ros.faults import Fault
from mirror_recon.ros.launch.graph import NodeSpec, describe
from mirror_recon.ros.launch.supervisor import Supervisor, require_ros
from mirror_recon.ros.settings import NAMESPACE, sides
from mirror_recon.simulation.hardware import HARDWARE
from mirror_recon.simulation.scenes import MONITOR, freeform_height
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

_SERIAL = "demo-1"
_SETTINGS = {
    "part": "dented",
    "hardware": "monitor",
    "image_size": "640x480",
    "max_lag": 0.5,
    "tolerance_mm": 0.025,
    "nominal_unit": "m",
}


def main() -> int:
    """Run the demo, and return the exit status."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("-o", "--output", type=Path, default=Path("demo_output"), metavar="DIR")
    workspace = Workspace(parser.parse_args().output.absolute())
    try:
        require_ros()
        _demonstrate(workspace)
    except MirrorReconError as problem:
        print(f"mirror-recon: {problem}", file=sys.stderr)
        return problem.exit_status
    except KeyboardInterrupt:
        return CancelledError.exit_status
    return 0


def _demonstrate(workspace: Workspace) -> None:
    part, nominal, log = workspace.new_part(), workspace.folder / "nominal.ply", workspace.folder / "nodes.log"
    mesh = height_field_mesh(freeform_height, (0.2, 0.14), 0.001)
    write_mesh(nominal, mesh.vertices, mesh.faces)
    specs = describe("simulated", _SETTINGS | {"output": str(workspace.folder), "nominal": str(nominal)})
    print("Scanning a simulated mirror of 200 x 140 mm with a dent 12 um deep. Nothing is calibrated.")
    print("The display has cover glass and a warp, the lens has errors, and the arm scatters.")
    print(f"The nodes log to {log}", flush=True)
    _scan(specs, log)
    _print_errors(part, next(spec.parameters for spec in specs if spec.name == "simulator"))
    verdict = read_verdict(part.folder)
    print(f"Verdict at a tolerance of {_SETTINGS['tolerance_mm']} mm: {verdict.verdict}")
    print("".join(f"  {reason}\n" for reason in verdict.reasons), end="")
    print(f"Result: {part.folder}\nReport: {part.folder / REPORT_PAGE}")


def _scan(specs: list[NodeSpec], log_path: Path) -> None:
    """Have the part scanned and judged."""
    from mirror_recon.ros.client import Client, private_domain

    os.environ.update(private_domain())
    with log_path.open("w") as log, Supervisor(specs, log) as nodes, Client(nodes.revive) as client:
        client.wait(lambda: len(client.status) == len(specs) - 1, "the nodes to start")
        if not find_spec("mirror_recon_interfaces"):
            print("Calling the service `scan`. The action needs mirror_recon_interfaces: see docs/install.md.")
            with progress_bars() as progress:

                def follow() -> None:
                    nodes.revive()
                    if stage := (status := client.status["capture"]).get("stage"):
                        progress(stage, float(status["progress"]))

                client.idle = follow
                if "Verdict:" not in (reply := client.call("scan")):
                    raise BadInputError(reply)
            return
        print(f"Sending the goal {_SERIAL!r} to the action {NAMESPACE}/inspect", flush=True)
        with progress_bars() as progress:
            result = client.result(client.order(_SERIAL, feedback=lambda _, done: progress("Inspecting", done)))
            if not result.error:
                client.call("inspector/report")
    if result.error:
        raise BadInputError(f"Error {result.error}, {Fault(result.error).name}. {result.message}")
    name = next(name for name in ("PASS", "FAIL", "UNDECIDED") if getattr(result, name) == result.verdict)
    print(f"The action's result: {name}, defects: {len(result.defects)}, warnings: {len(result.warnings)}")


def _print_errors(part: PartFolder, simulator: dict[str, Any]) -> None:
    joints = joint_list(simulator["joint_names"], simulator["joint_positions"])
    scene = cell_scene(
        simulator["part"], sides(simulator["image_size"], int), MONITOR, joints, HARDWARE[simulator["hardware"]]
    )
    measured = read_result(part.folder)
    error = errors(measured.pixels, measured.points, trace(scene))
    print(f"Measured {len(measured.points):,} points, {error.coverage:.0%} of those that see the display.")
    print("RMS error against the truth:")
    print(f"  position      {1e3 * error.position_m:.3f} mm (predicted {1e3 * measured.position_sigma_m:.3f} mm)")
    print(f"  form          {1e6 * error.form_m:.2f} um (predicted {1e6 * measured.form_sigma_m:.2f} um)")
    print(f"  focal length  {abs(measured.calibration.camera.fx / scene.camera.fx - 1):.3%}")


if __name__ == "__main__":
    sys.exit(main())
