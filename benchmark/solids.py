"""Simulate each mesh in a folder, reconstruct it in the true rig, and inspect it against itself.

A perfect part should pass. Run `python -m benchmark.solids FOLDER`.
"""

from __future__ import annotations

import argparse
import sys
import tempfile
from collections import Counter
from pathlib import Path

import numpy as np

from benchmark.context import table
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.files.capture.simulated import write_simulated_capture
from mirror_recon.files.formats.mesh import read_mesh
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.recipe.recipe import MIN_COVERAGE
from mirror_recon.inspection.verdict import inspect
from mirror_recon.inspection.wording import length, percent
from mirror_recon.pipeline import decode_capture, reconstruct
from mirror_recon.planning.assessment import PLACEMENT_PIXELS, coarse_view
from mirror_recon.planning.placement import place_part, propose_poses
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.occlusion import look
from mirror_recon.simulation.scenes import MONITOR, bench_scene
from mirror_recon.simulation.tracing import Scene

_SMALLEST = 0.015
"""Metres. Mesh files state no unit, so a part is taken to be in the smallest one that makes it at least this long."""


def main() -> None:
    """Print a table of the verdicts."""
    parser = argparse.ArgumentParser(prog="python -m benchmark.solids", description=__doc__)
    parser.add_argument("folder", type=Path, help="holds STL, PLY or OBJ files")
    parser.add_argument("--tolerance-mm", type=float, default=0.02, help="default: %(default)s")
    parser.add_argument("--min-coverage", type=float, default=MIN_COVERAGE, help="default: %(default)s")
    args = parser.parse_args()
    paths = sorted(path for path in args.folder.glob("*") if path.suffix.lower() in (".stl", ".ply", ".obj"))
    if not paths:
        parser.error(f"{args.folder}: holds no STL, PLY or OBJ file. Give a folder of meshes.")
    rows = []
    for path in paths:
        rows.append([path.name, *judged(path, 1e-3 * args.tolerance_mm, args.min_coverage)])
        print(*rows[-1][:2], file=sys.stderr, flush=True)
    print(table(["Mesh", "Verdict", "Unit", "Coverage", "Deviation", "Defects", "Reason"], rows))
    counts = ", ".join(f"{verdict}: {count}" for verdict, count in Counter(row[1] for row in rows).most_common())
    print(f"\nOf {len(rows)} meshes at ±{args.tolerance_mm} mm, {counts}.")


def judged(path: Path, tolerance: float, min_coverage: float) -> list[object]:
    """A mesh's row in the table, without its name. `tolerance` is in metres."""
    try:
        mesh = in_likely_unit(path)
        found = inspect(scanned(mesh)[0], Nominal(mesh), tolerance=tolerance, min_coverage=min_coverage)
    except (BadInputError, UndeterminedError) as refusal:
        return ["not measured", "-", "-", "-", "-", str(refusal)]
    coverage = deviation = "-"
    if found.comparison:
        coverage = percent(found.comparison.coverage)
        if (summary := found.comparison.summary).judged:
            deviation = f"{length(summary.lowest, 2)} to {length(summary.highest, 2)}"
    return [found.verdict, mesh.unit, coverage, deviation, len(found.defects), " ".join(found.reasons)]


def in_likely_unit(path: Path) -> Mesh:
    """The mesh in millimetres, inches or metres."""
    meshes = (read_mesh(path, unit) for unit in ("mm", "in"))
    return next((mesh for mesh in meshes if np.ptp(mesh.vertices, axis=0).max() >= _SMALLEST), None) or read_mesh(
        path, "m"
    )


def scanned(mesh: Mesh) -> tuple[Measurement, MeshPart]:
    """The measurement from photographs in the rig that `simulate` sets up by default, and the part as it stood."""
    camera = bench_scene().camera
    part = MeshPart(mesh, place_part(mesh, camera))
    scene = Scene(part, camera, MONITOR, propose_poses(coarse_view(part, camera, PLACEMENT_PIXELS)[0], MONITOR))
    with tempfile.TemporaryDirectory() as folder:
        write_simulated_capture(Path(folder), scene, look(part, camera).truth(scene), make_sequence(MONITOR))
        return reconstruct(decode_capture(Path(folder)), calibration=scene.calibration), part


if __name__ == "__main__":
    main()
