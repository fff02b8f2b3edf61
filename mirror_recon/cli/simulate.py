"""`mirror-recon simulate`."""

from __future__ import annotations

import argparse
import shlex
from dataclasses import replace
from pathlib import Path

from mirror_recon.cli.console import print_warnings
from mirror_recon.cli.options import PATTERN_KINDS
from mirror_recon.cli.scene_options import add_scene_arguments, scene_from
from mirror_recon.errors import BadInputError
from mirror_recon.progress import progress_bars


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="a new folder for the capture")
    add_scene_arguments(parser, hardware="ideal")
    parser.add_argument("--kind", choices=PATTERN_KINDS, default="fringe", help="the patterns (default: fringe)")
    parser.add_argument(
        "--paint", type=float, default=0.0, metavar="ALBEDO", help="paint under a clear coat: 0.2 is grey, 0.8 white"
    )
    parser.add_argument(
        "--dent",
        type=float,
        nargs=5,
        action="append",
        metavar=("X", "Y", "Z", "DIAMETER", "DEPTH"),
        help="dent a mesh at its point nearest to X Y Z, all in mm; a negative depth makes a bump; may be repeated",
    )
    parser.add_argument("--seed", type=int, default=0, help="of the sensor's noise (default: 0)")


def run(args: argparse.Namespace) -> int:
    """Photograph the part at each display pose."""
    from mirror_recon.coding.patterns import make_sequence
    from mirror_recon.files.capture.simulated import TRUE_CALIBRATION, check_empty, write_simulated_capture
    from mirror_recon.planning.assessment import scene_warnings
    from mirror_recon.simulation.dented import dented
    from mirror_recon.simulation.occlusion import look

    if not 0 <= args.paint <= 1:
        raise BadInputError(f"--paint: is {args.paint:g}. Give the share of the light that is scattered, from 0 to 1.")
    check_empty(args.output)
    with progress_bars() as progress:
        progress("Tracing", 0.0)
        scene = scene_from(args)
        if args.dent:
            scene = replace(scene, part=dented(scene.part, args.dent))
        view = look(scene.part, scene.camera, progress)
        truth = view.truth(scene)
        if not len(truth.points):
            raise BadInputError(
                f"{args.part}: no pixel sees the display in it. Check the unit, and that the display's poses are in "
                "the camera frame. `mirror-recon plan` proposes poses."
            )
        print_warnings(scene_warnings(scene, view))
        sequence = make_sequence(scene.display, args.kind)
        write_simulated_capture(args.output, scene, truth, sequence, abs(args.seed), progress, args.paint)
    print(
        f"Simulated {len(scene.display_poses)} display poses of {len(sequence)} photographs each. "
        f"{len(truth.points):,} of the {len(view.points):,} pixels on the part see the display.\n"
        f"The true rig{'' if scene.hardware.ideal else ', without its flaws,'} is in "
        f"{args.output / TRUE_CALIBRATION}. To measure the part, run\n"
        f"  mirror-recon reconstruct {shlex.quote(str(args.output))} -o result"
    )
    return 0
