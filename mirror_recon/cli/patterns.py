"""`mirror-recon patterns`."""

from __future__ import annotations

import argparse
from pathlib import Path

from mirror_recon import limits
from mirror_recon.cli.console import print_warnings
from mirror_recon.cli.options import PATTERN_KINDS, add_display_arguments
from mirror_recon.progress import progress_bars


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_display_arguments(parser)
    parser.add_argument(
        "--kind",
        choices=PATTERN_KINDS,
        default="fringe",
        help="40 frames of short fringes (the default), 20 of them, 40 of long and short ones, or under 400 stripes",
    )
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR", help="the folder to write")


def run(args: argparse.Namespace) -> int:
    """Write the images and capture.yaml."""
    from mirror_recon.coding.patterns import make_sequence
    from mirror_recon.files.capture.writer import TEST_CARD, write_patterns
    from mirror_recon.geometry.display import Display

    limits.check_image_size(args.size_px, "--size-px")
    limits.check_display_size(args.size_m, "--size-m")
    display = Display(args.size_px, args.size_m)
    sequence = make_sequence(display, args.kind)
    with progress_bars() as progress:
        write_patterns(args.output, sequence, progress)
    across, down = 1e3 * display.pitch
    if abs(across / down - 1) > 0.005:
        print_warnings([f"These sizes make a pixel {across:.4f} x {down:.4f} mm. Most are square: check --size-m."])
    print(
        f"Wrote {len(sequence)} patterns and capture.yaml to {args.output}.\n"
        f"First show {args.output / TEST_CARD}, which tells whether the display crops, scales or mirrors.\n"
        "Show each pattern full screen, pixel for pixel, and save its photograph under the same name in\n"
        f"{args.output / 'pose_0'}. Move the display and do the same for pose_1 and pose_2."
    )
    return 0
