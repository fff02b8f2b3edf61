"""STEP files, meshed by Open CASCADE through the optional package cascadio."""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from mirror_recon.arrays import Array, unit
from mirror_recon.errors import BadInputError
from mirror_recon.files.text import cannot_read

SUFFIXES = ("step", "stp")
CHORD = 2e-6
"""Metres by which a facet may leave the surface, where no limit says what is needed."""

_OF_LIMIT = 0.1
_CHORDS = (0.5e-6, 5e-6)
"""Finer takes minutes on a large part. On a coarser mesh, the facets' normals begin to pass for designed relief."""
_TURN = 0.15
"""Radians from facet to facet on a small fillet: well under the angle that counts as an edge."""
_MESHER = (
    "import sys, cascadio; "
    "sys.exit(cascadio.step_to_glb(*sys.argv[1:3], *map(float, sys.argv[3:]), use_parallel=False))"
)
_AGAIN = "Export it again as STEP, or as a mesh."


def chord_for(tolerance: float | None) -> float:
    """The chord error in metres that suits a form tolerance."""
    return min(max(_OF_LIMIT * tolerance, _CHORDS[0]), _CHORDS[1]) if tolerance else CHORD


def step_triangles(path: Path, chord: float) -> tuple[Array, Array]:
    """(F, 3, 3) corners, in metres whatever the file's unit, and the surface's own normals there.

    The faces stay within `chord` metres of it. They are so uneven that normals estimated from them would be a
    milliradian off, which passes for dents.
    """
    if not find_spec("cascadio"):
        raise BadInputError(f"{path}: reading STEP needs cascadio. Run `pip install cascadio`, or export a mesh.")
    try:
        data = path.read_bytes()
    except OSError as problem:
        raise cannot_read(path, problem) from problem
    if (start := data.find(b"ISO-10303-21;")) < 0 or b"END-ISO-10303-21" not in data:
        raise BadInputError(f"{path}: does not end with `END-ISO-10303-21`, so it is cut short or no STEP. {_AGAIN}")
    if b"LENGTH_UNIT" not in data:  # Open CASCADE would assume millimetres
        raise BadInputError(f"{path}: states no unit of length. {_AGAIN}")
    import trimesh

    with tempfile.TemporaryDirectory() as folder:
        source, meshed = Path(folder, "part.step"), Path(folder, "part.glb")
        source.write_bytes(data[start:])
        # A process of its own: Open CASCADE tells of damage only on standard output, and may crash on it.
        command = [sys.executable, "-c", _MESHER, str(source), str(meshed), repr(1e3 * chord), repr(_TURN)]
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", check=False)
        complaint = re.search(r"ERR (.*?) \*", done.stdout)
        if complaint or done.returncode or not meshed.exists():
            cause = complaint[1] if complaint else (done.stderr.strip().splitlines() or ["it holds no surface"])[-1]
            raise BadInputError(f"{path}: cannot be meshed whole ({cause}). {_AGAIN}")
        scene: Any = trimesh.load(meshed, process=False, force="scene")
    corners, normals = [np.empty((0, 3, 3))], [np.empty((0, 3, 3))]
    for placement, name in (scene.graph[node] for node in scene.graph.nodes_geometry):
        if isinstance(mesh := scene.geometry[name], trimesh.Trimesh):
            corners.append(mesh.vertices[mesh.faces] @ placement[:3, :3].T + placement[:3, 3])
            normals.append(unit(mesh.vertex_normals[mesh.faces] @ placement[:3, :3].T))
    return np.concatenate(corners), np.concatenate(normals)
