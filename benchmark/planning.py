"""The planner's predictions against simulated scans of the rigs that it proposes."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

from benchmark.context import Context, table
from benchmark.workers import in_processes
from mirror_recon.arrays import rms
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.files.capture.simulated import write_simulated_capture
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.pipeline import decode_capture, reconstruct
from mirror_recon.planning.assessment import PLACEMENT_PIXELS, Reach, assess, coarse_view
from mirror_recon.planning.placement import place_part, propose_poses
from mirror_recon.simulation.hardware import ORDINARY
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.occlusion import look
from mirror_recon.simulation.scenes import MONITOR, bench_scene, freeform_height
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import Scene

SHAPES = {
    "convex cover": freeform_height,
    "saddle": lambda x, y: 0.9 * y**2 - 1.1 * x**2 + 2 * x**3,
}


def run(context: Context) -> str:
    """The section of the benchmark's page."""
    size, scans, names = ((128, 96), 1, ["convex cover"]) if context.quick else ((640, 480), 3, list(SHAPES))
    jobs = [(name, size, scans, context.scratch / f"planning {name}") for name in names]
    header = ["Mesh", "Known", "Lit %, planned", "scanned", "Position um, planned", "scanned"]
    rows = [row for some in in_processes(_compare, jobs) for row in some]
    return (
        "## The planner against simulated scans\n\n"
        f"`plan` proposes three poses of a 27-inch display for a mesh of 200 by 140 mm and a {size[0]}x{size[1]} "
        f"camera. Scans of that rig ({scans} for each mesh) are then photographed in the simulator, decoded and "
        "reconstructed. `Lit` is the planned share of the visible area, and the measured share of its pixels. Errors "
        "are RMS against the truth. With nothing known, each scan has its own draw of [an ordinary monitor's flaws]"
        "(planning.md#the-hardware), and its position error is nearly one random number, so the RMS of so few scatters "
        "widely. The known rig is ideal, and its plan covers random noise only, while a scan also holds the error of "
        f"the mesh's 0.5 mm triangles.\n\n{table([*header, 'Form um, planned', 'scanned'], rows)}"
    )


def _compare(job: tuple[str, tuple[int, int], int, Path]) -> list[list[object]]:
    name, size, scans, folder = job
    camera, mesh = bench_scene(image_size=size).camera, height_field_mesh(SHAPES[name], (0.2, 0.14), 0.0005)
    part = MeshPart(mesh, place_part(mesh, camera))
    scene = Scene(part, camera, MONITOR, propose_poses(coarse_view(part, camera, PLACEMENT_PIXELS)[0], MONITOR))
    plan, view, rows = assess(replace(scene, hardware=ORDINARY)), look(part, camera), []
    lit = 100 * (plan.share(Reach.THREE_POSES) + plan.share(Reach.FEWER_POSES))
    for known, rig, planned in (("nothing", None, plan.uncalibrated), ("the rig", scene.calibration, plan.calibrated)):
        if planned is None:
            rows.append([name, known, lit, "-", "not determined", "-", "not determined", "-"])
            continue
        found = []
        for seed in range(scans):
            own, capture = (
                scene if rig else replace(scene, hardware=replace(ORDINARY, seed=seed)),
                folder / f"{known}{seed}",
            )
            write_simulated_capture(capture, own, truth := view.truth(own), make_sequence(MONITOR), seed)
            result = reconstruct(decode_capture(capture), calibration=rig)
            found.append(errors(result.pixels, result.points, truth))
        position, form = (1e6 * rms([getattr(error, key) for error in found]) for key in ("position_m", "form_m"))
        measured = 100 * len(result.points) / len(view.points)
        rows.append([name, known, lit, measured, 1e6 * planned.position_m, position, 1e6 * planned.form_m, form])
    return rows
