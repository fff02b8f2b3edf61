"""`mirror-recon decode`."""

from __future__ import annotations

import argparse
from pathlib import Path

from mirror_recon.cli.console import print_warnings
from mirror_recon.cli.options import add_input_arguments
from mirror_recon.errors import BadInputError
from mirror_recon.progress import progress_bars


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    add_input_arguments(parser, "CAPTURE", "a capture folder or a rosbag2 recording")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="FILE.npz", help="the file to write")


def run(args: argparse.Namespace) -> int:
    """Decode the capture, and save its correspondences."""
    import numpy as np

    from mirror_recon.cli.inputs import read_input
    from mirror_recon.files.formats.correspondences import write_correspondences

    if args.output.suffix.lower() != ".npz" or args.output.is_dir():
        raise BadInputError(f"{args.output}: is not the name of an .npz file. Give one, such as -o decoded.npz.")
    with progress_bars() as progress:
        found = read_input(args.input, progress, image_topic=args.image_topic, mirrored=args.mirrored)
    write_correspondences(args.output, found)
    print_warnings(found.warnings)
    for pose, seen in enumerate(found.seen):
        line = f"Pose {pose}: {np.count_nonzero(seen):,} pixels see the display"
        if found.sigma is not None and seen.any():
            sigma = found.sigma[pose][seen]
            line += f", with a median sigma of {1e6 * np.median(sigma[:: 1 + len(sigma) // 10_000]):.3g} um"
        print(line)
    print(f"Wrote {args.output}.")
    return 0
