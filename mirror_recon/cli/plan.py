"""`mirror-recon plan`."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import TYPE_CHECKING

from mirror_recon.cli.console import print_warnings
from mirror_recon.cli.options import positive
from mirror_recon.cli.scene_options import add_scene_arguments, scene_from
from mirror_recon.progress import progress_bars

if TYPE_CHECKING:
    from mirror_recon.arrays import Array
    from mirror_recon.planning.assessment import Accuracy, Plan


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder for the plan")
    add_scene_arguments(parser, hardware="monitor")
    parser.add_argument(
        "--noise-px",
        type=positive,
        metavar="SIGMA",
        help="the decoder's noise in display pixels (default: that of fringes in good light)",
    )
    parser.add_argument("--overwrite", action="store_true", help="replace an earlier plan")


def run(args: argparse.Namespace) -> int:
    """Assess the rig, and write the plan."""
    from mirror_recon.files.text import named
    from mirror_recon.planning.assessment import assess
    from mirror_recon.planning.plan_file import PICTURE, PLAN_FILE, check_plan_folder, write_plan

    check_plan_folder(args.output, overwrite=args.overwrite)
    with progress_bars() as progress:
        progress("Placing the display", 0.0)
        scene = scene_from(args)
        with named(args.part):
            plan = assess(scene, args.noise_px, progress=progress)
        write_plan(args.output, plan)
    print_warnings(plan.warnings)
    print(_summary(plan))
    print(f"The rig is in {args.output / PLAN_FILE}. Open {args.output / PICTURE} to see it.")
    return 0


def _summary(plan: Plan) -> str:
    from mirror_recon.planning.assessment import Reach

    limits, degrees = plan.limits, math.degrees(1)
    return (
        f"The camera sees {1e4 * plan.areas.sum():,.1f} cm2 of the part. {plan.share(Reach.THREE_POSES):.0%} of that "
        f"sees three display poses, and {plan.share(Reach.FEWER_POSES):.0%} one or two.\n"
        f"Normals: the farthest display takes {_pair(degrees * limits.normal_range)} degrees, "
        f"and the part's spread over {_pair(degrees * limits.normal_spread)}.\n"
        f"Size: it would light a flat part of {_pair(1e3 * limits.flat_size)} mm, "
        f"and this one is {_pair(1e3 * limits.part_size)} mm.\n"
        f"Predicted RMS error with nothing known, on {'ideal' if plan.scene.hardware.ideal else 'flawed'} hardware: "
        f"{_errors(plan.uncalibrated)}\n"
        f"Predicted RMS error in an exactly known rig: {_errors(plan.calibrated)}"
    )


def _pair(values: Array) -> str:
    return f"{values[0]:.0f} x {values[1]:.0f}"


def _errors(accuracy: Accuracy | None) -> str:
    if accuracy is None:
        return "not determined"
    return f"{_length(accuracy.position_m)} in position, {_length(accuracy.form_m)} in form"


def _length(metres: float) -> str:
    return f"{1e3 * metres:.3g} mm" if metres > 9e-5 else f"{1e6 * metres:.2g} um"
