"""`mirror-recon verify`."""

from __future__ import annotations

import argparse
from pathlib import Path

from mirror_recon.cli.console import print_warnings
from mirror_recon.cli.options import add_input_arguments, positive
from mirror_recon.progress import progress_bars


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_input_arguments(parser, "CAPTURE", "the reference, as a capture folder, a recording or correspondences")
    parser.add_argument("--calibration", type=Path, required=True, metavar="FILE", help="the calibration to check")
    shape = parser.add_mutually_exclusive_group(required=True)
    shape.add_argument("--flat", action="store_true", help="the reference is a flat mirror")
    shape.add_argument("--ball-diameter-mm", type=positive, metavar="D", help="it is one ball, or several of this size")
    parser.add_argument(
        "--reference-error-um", type=positive, metavar="RMS", help="the reference's own form error (default: none)"
    )


def run(args: argparse.Namespace) -> int:
    """Measure the reference, and tell whether the error bars held."""
    from mirror_recon.cli.inputs import read_input
    from mirror_recon.files.formats.calibration import read_calibration
    from mirror_recon.files.text import named
    from mirror_recon.pipeline import measure, verify

    rig = read_calibration(args.calibration)
    with progress_bars() as progress:
        found = read_input(args.input, progress, image_topic=args.image_topic, mirrored=args.mirrored)
        with named(args.input):
            measurement = measure(found, rig, progress=progress)
            outcome = verify(
                measurement,
                ball_diameter=args.ball_diameter_mm and args.ball_diameter_mm / 1e3,
                reference_error=(args.reference_error_um or 0) / 1e6,
            )
    print_warnings(warning for warning in measurement.warnings if warning not in outcome.doubts)
    print("\n".join(outcome.sentences()))
    return 0 if outcome.held else 1
