"""The options with which `plan` and `simulate` describe a part and a rig."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from mirror_recon import limits
from mirror_recon.cli.options import add_display_arguments, positive
from mirror_recon.errors import BadInputError

if TYPE_CHECKING:
    from mirror_recon.planning.plan_file import Layout
    from mirror_recon.simulation.parts import Part
    from mirror_recon.simulation.tracing import Scene

BUILT_IN = ("freeform", "dented", "panel", "flat", "ball", "two_balls")
HARDWARE_KINDS = ("ideal", "monitor", "tv", "curved")
_RIG = ("camera", "size_px", "size_m", "display_poses", "facing", "distance_m")
_SMALLEST, _LARGEST = 0.002, 30
"""Metres. A mesh of another size has been read in the wrong unit."""


def add_scene_arguments(parser: argparse.ArgumentParser, hardware: str) -> None:
    """Add the part, and the options for the rig, which has this `hardware` by default."""
    parser.add_argument(
        "part",
        nargs="?",
        default=BUILT_IN[0],
        metavar="PART",
        help=f"an STL, PLY, OBJ or STEP file, or a built-in part: {', '.join(BUILT_IN)} (default: %(default)s)",
    )
    parser.add_argument("--unit", choices=("mm", "m", "in"), default="mm", help="the mesh's unit (default: mm)")
    parser.add_argument(
        "--facing",
        type=float,
        nargs=3,
        metavar=("X", "Y", "Z"),
        help="where the side to measure faces, in the mesh's frame (default: its broadest side)",
    )
    parser.add_argument(
        "--distance-m", type=positive, metavar="D", help="from the camera to the mesh (default: it fills the picture)"
    )
    parser.add_argument("--camera", type=Path, metavar="FILE", help="intrinsics (default: 640x480, 20 degrees wide)")
    add_display_arguments(parser, required=False)
    parser.add_argument(
        "--display-poses", type=Path, metavar="FILE", help="the display's poses in the camera frame (default: proposed)"
    )
    parser.add_argument("--plan", type=Path, metavar="FILE", help="the whole rig, from a plan.yaml")
    parser.add_argument(
        "--hardware",
        choices=HARDWARE_KINDS,
        default=hardware,
        help="the flaws of display, lens and robot, by the kind of display (default: %(default)s)",
    )


def scene_from(args: argparse.Namespace) -> Scene:
    """The scene that the options describe. Display poses are proposed if none are given."""
    from mirror_recon.files.text import named
    from mirror_recon.planning.assessment import PLACEMENT_PIXELS, coarse_view
    from mirror_recon.planning.placement import propose_poses
    from mirror_recon.simulation.hardware import HARDWARE
    from mirror_recon.simulation.tracing import Scene

    layout = _layout(args)
    part = _part(args, layout)
    with named(args.part):
        poses = layout.display_poses or propose_poses(
            coarse_view(part, layout.camera, PLACEMENT_PIXELS)[0], layout.display
        )
    return Scene(part, layout.camera, layout.display, poses, hardware=HARDWARE[args.hardware])


def _layout(args: argparse.Namespace) -> Layout:
    from mirror_recon.files.formats.calibration import read_camera, read_display_poses
    from mirror_recon.geometry.display import Display
    from mirror_recon.planning.plan_file import Layout, read_layout
    from mirror_recon.simulation.scenes import bench_scene

    if args.plan:
        if given := [f"--{name.replace('_', '-')}" for name in _RIG if getattr(args, name)]:
            raise BadInputError(f"--plan holds the whole rig. Leave out {' and '.join(given)}, or edit {args.plan}.")
        return read_layout(args.plan)
    if bool(args.size_px) != bool(args.size_m):
        raise BadInputError("--size-px and --size-m describe the display together. Give both, or neither.")
    bench = bench_scene()
    display = Display(args.size_px, args.size_m) if args.size_px else bench.display
    limits.check_image_size(display.size_px, "--size-px")
    limits.check_display_size(display.size_m, "--size-m")
    camera = read_camera(args.camera) if args.camera else bench.camera
    return Layout(camera, display, read_display_poses(args.display_poses) if args.display_poses else None, None)


def _part(args: argparse.Namespace, layout: Layout) -> Part:
    from mirror_recon.files.formats.mesh import read_mesh
    from mirror_recon.planning.placement import place_part
    from mirror_recon.simulation.mesh_part import MeshPart
    from mirror_recon.simulation.scenes import PARTS

    if args.part in BUILT_IN:
        if args.facing or args.distance_m or layout.camera_from_part:
            raise BadInputError(f"{args.part}: is built in and cannot be moved. Name a mesh, or do not place the part.")
        return PARTS[args.part]
    if not Path(args.part).suffix and not Path(args.part).exists():
        raise BadInputError(f"{args.part}: is no built-in part. Name a mesh file, or one of {', '.join(BUILT_IN)}.")
    if args.facing and not 0 < math.hypot(*args.facing) < 1e100:
        raise BadInputError("--facing is no direction. Give three finite numbers, such as 0 0 1.")
    mesh = read_mesh(args.part, args.unit)
    size = float((mesh.vertices.max(0) - mesh.vertices.min(0)).max())
    if not _SMALLEST < size < _LARGEST:
        raise BadInputError(f"{args.part}: is {size:.3g} m long if its unit is {args.unit}. Give the right --unit.")
    return MeshPart(mesh, layout.camera_from_part or place_part(mesh, layout.camera, args.facing, args.distance_m))
