"""`mirror-recon calibrate`."""

from __future__ import annotations

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from mirror_recon.cli.console import print_warnings
from mirror_recon.cli.options import add_reading_arguments, add_repeatability_argument, positive, repeatability
from mirror_recon.errors import BadInputError
from mirror_recon.progress import progress_bars

if TYPE_CHECKING:
    from mirror_recon.rig.model import Calibration


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument(
        "inputs",
        type=Path,
        nargs="+",
        metavar="CAPTURE",
        help="capture folders, recordings or correspondences, all at the same display poses",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE", help="the calibration to write")
    add_reading_arguments(parser)
    parser.add_argument("--overwrite", action="store_true", help="replace an existing file")
    parser.add_argument("--camera", type=Path, metavar="FILE", help="intrinsics, as ROS camera_info or OpenCV YAML")
    add_repeatability_argument(parser)
    scale = parser.add_argument_group(
        "what sets the scale, in place of the display's size"
    ).add_mutually_exclusive_group()
    scale.add_argument("--ball-diameter-mm", type=positive, metavar="D", help="a capture shows balls of this size")
    scale.add_argument(
        "--robot-poses", type=Path, metavar="FILE", help="the flange's poses, listed in metres under display_poses"
    )


def run(args: argparse.Namespace) -> int:
    """Find one rig from all the captures, and write it."""
    if args.output.is_dir() or not args.output.absolute().parent.is_dir():
        raise BadInputError(f"{args.output}: is no place for a file. Name one in a folder that exists.")
    if args.output.exists() and not args.overwrite:
        raise BadInputError(f"{args.output}: exists already. Add --overwrite, or choose another name.")

    from mirror_recon.calibration.travel import scale_by_robot
    from mirror_recon.cli.inputs import read_input
    from mirror_recon.files.formats.calibration import read_camera, read_display_poses, write_calibration
    from mirror_recon.files.text import named
    from mirror_recon.inspection.artefacts import scale_by_ball
    from mirror_recon.pipeline import calibrate_jointly, measure

    camera = args.camera and read_camera(args.camera)
    flanges = args.robot_poses and read_display_poses(args.robot_poses)
    with progress_bars() as progress:
        captures = {}
        for path in args.inputs:
            found = read_input(path, progress, image_topic=args.image_topic, mirrored=args.mirrored)
            captures[str(path)] = replace(found, record=None)
            print_warnings(f"{path}: {warning}" for warning in captures[str(path)].warnings)
        rig = calibrate_jointly(captures, camera=camera, repeatability=repeatability(args), progress=progress)
        if args.ball_diameter_mm:
            measurements = (measure(seen, rig, progress=progress) for seen in captures.values())
            rig = scale_by_ball(rig, measurements, args.ball_diameter_mm / 1e3)
        if flanges:
            with named(args.robot_poses):
                rig = scale_by_robot(rig, flanges)
    write_calibration(args.output, rig)
    print_warnings(rig.warnings)
    print(_summary(rig, len(captures), args.output))
    return 0


def _summary(rig: Calibration, captures: int, path: Path) -> str:
    from mirror_recon.rig.scaling import scale_sigma

    assert rig.covariance is not None
    lines = [
        f"Calibrated {len(rig.display_poses)} display poses from {captures} capture{'s' * (captures > 1)}.",
        f"Focal length: {rig.camera.fx:.1f} px, with a sigma of {rig.covariance[0, 0] ** 0.5:.2g} px",
        f"Scale: from the {rig.scale.source}, with a sigma of {100 * scale_sigma(rig):.2g} %",
        f"The calibration is in {path}. Check it with `mirror-recon verify`.",
    ]
    return "\n".join(lines)
