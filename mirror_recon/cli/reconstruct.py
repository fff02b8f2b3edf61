"""`mirror-recon reconstruct`."""

from __future__ import annotations

import argparse
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from mirror_recon.cli.console import print_warnings
from mirror_recon.cli.options import add_input_arguments, add_repeatability_argument, repeatability
from mirror_recon.errors import BadInputError
from mirror_recon.progress import progress_bars

if TYPE_CHECKING:
    from mirror_recon.geometry.measurement import Measurement
    from mirror_recon.progress import Progress

_BAG, _WATERTIGHT = "bag", "watertight.ply"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_input_arguments(parser, "INPUT", "a capture folder, a rosbag2 recording, or correspondences as .npz or .csv")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the result")
    parser.add_argument(
        "--method", choices=("surface", "rays", "paper"), help="default: surface on dense captures, else rays"
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier result")
    parser.add_argument("--bag", action="store_true", help=f"also write DIR/{_BAG}, for RViz and Foxglove")
    parser.add_argument("--watertight", action="store_true", help=f"also write a closed mesh, DIR/{_WATERTIGHT}")
    known = parser.add_argument_group("what is known already")
    known.add_argument("--camera", type=Path, metavar="FILE", help="intrinsics, as ROS camera_info or OpenCV YAML")
    known.add_argument("--display-poses", type=Path, metavar="FILE", help="the display's poses in any one frame")
    known.add_argument("--calibration", type=Path, metavar="FILE", help="the whole rig, from an earlier result")
    add_repeatability_argument(known)
    known.add_argument(
        "--anchor",
        type=float,
        nargs=3,
        action="append",
        metavar=("U", "V", "Z"),
        help="a pixel and its depth in metres, for a single pose with --calibration; repeat it for separate pieces",
    )


def run(args: argparse.Namespace) -> int:
    """Measure the part, and write the result."""
    _check_options(args)
    _check_output(args)
    known = _read_known(args)

    from mirror_recon.cli.inputs import read_input
    from mirror_recon.files.text import named
    from mirror_recon.pipeline import reconstruct

    with progress_bars() as progress:
        found = read_input(args.input, progress, image_topic=args.image_topic, mirrored=args.mirrored)
        print_warnings(told := found.warnings)  # at once, since they may be why the rest fails
        with named(args.input):
            measurement = reconstruct(found, method=args.method, anchor=args.anchor, progress=progress, **known)
        del found
        _write(args, measurement, progress)
    print_warnings(warning for warning in measurement.warnings if warning not in told)
    print(_summary(measurement, args.output))
    return 0


def _check_options(args: argparse.Namespace) -> None:
    if args.calibration and (args.camera or args.display_poses):
        raise BadInputError("--calibration holds the camera and the poses. Leave out --camera and --display-poses.")
    if repeatability(args) and not args.calibration:
        raise BadInputError("--repeatability-mm is about the poses of a saved rig. Add --calibration, or leave it out.")
    if args.anchor:
        if not args.calibration:
            raise BadInputError("--anchor works only in a known rig. Add --calibration, or take three poses.")
        if not all(all(map(math.isfinite, anchor)) and anchor[2] > 0 for anchor in args.anchor):
            raise BadInputError("--anchor needs a pixel's column and row, and its depth in metres above zero.")


def _check_output(args: argparse.Namespace) -> None:
    """Refuse now what could not be written after the work."""
    from mirror_recon.files.results.folder import check_result_folder

    check_result_folder(args.output, overwrite=args.overwrite)
    for name in (_BAG, _WATERTIGHT):
        if (args.output / name).exists() and not args.overwrite:
            raise BadInputError(f"{args.output / name}: exists already. Add --overwrite, or choose another folder.")
    if args.bag:
        from mirror_recon.files.bag.result import require_rosbags

        require_rosbags()
    if args.watertight:
        from mirror_recon.surface.poisson import require_poisson

        require_poisson()


def _read_known(args: argparse.Namespace) -> dict[str, Any]:
    from mirror_recon.files.formats.calibration import read_calibration, read_camera, read_display_poses

    readers = {"camera": read_camera, "display_poses": read_display_poses, "calibration": read_calibration}
    known: dict[str, Any] = {name: read(getattr(args, name)) for name, read in readers.items() if getattr(args, name)}
    if scatter := repeatability(args):
        known["calibration"] = replace(known["calibration"], repeatability=scatter)
    return known


def _write(args: argparse.Namespace, measurement: Measurement, progress: Progress) -> None:
    from mirror_recon.files.results.folder import write_result

    progress("Writing the result", 0.0)
    write_result(args.output, measurement, overwrite=args.overwrite)
    if args.bag:
        from mirror_recon.files.bag.result import write_result_bag

        progress("Writing the bag", 0.0)
        write_result_bag(args.output / _BAG, measurement, overwrite=args.overwrite)
    if args.watertight:
        from mirror_recon.files.formats.ply import write_mesh
        from mirror_recon.surface.poisson import watertight_mesh

        progress("Closing the mesh", 0.0)
        write_mesh(args.output / _WATERTIGHT, *watertight_mesh(measurement))
    for name, written in ((_BAG, args.bag), (_WATERTIGHT, args.watertight)):
        if not written and (args.output / name).exists():
            print_warnings([f"{args.output / name} is left from an earlier result, and does not belong to this one."])


def _summary(measurement: Measurement, folder: Path) -> str:
    rig = measurement.calibration
    poses = f"{len(rig.display_poses)} display pose{'s' if len(rig.display_poses) > 1 else ''}"
    return (
        f"Measured {len(measurement.points):,} points from {poses} by the {measurement.method} method.\n"
        f"Focal length: {rig.camera.fx:.1f} px\n"
        f"Predicted RMS error: {1e3 * measurement.position_sigma_m:.3g} mm in position, "
        f"{1e6 * measurement.form_sigma_m:,.2f} um in form\n"
        f"The result is in {folder}. Open {folder / 'report.html'} to see it."
    )
