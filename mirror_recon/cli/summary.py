"""`mirror-recon summary`."""

from __future__ import annotations

import argparse
from collections import Counter
from pathlib import Path

from mirror_recon.cli.console import print_warnings
from mirror_recon.progress import progress_bars

_MOST_LISTED = 10


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("folder", type=Path, metavar="FOLDER", help="holds inspected results, at any depth")
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        action="append",
        required=True,
        metavar="FILE",
        help="a .csv with a row for each result, or an .html page; repeat it for both",
    )


def run(args: argparse.Namespace) -> int:
    """Write the summary. Parts that failed, and results that are damaged, are no failure of it."""
    from mirror_recon.files.results.summary import write_summary
    from mirror_recon.inspection.series import DAMAGED

    with progress_bars() as progress:
        entries, _ = write_summary(args.folder, args.output, progress)
    damaged = [f"{args.folder / entry.folder}: {entry.reasons}" for entry in entries if entry.verdict == DAMAGED]
    more = [f"{len(damaged) - _MOST_LISTED} more results are damaged."] * (len(damaged) > _MOST_LISTED)
    print_warnings([*damaged[:_MOST_LISTED], *more])
    counts = ", ".join(f"{count:,} {name}" for name, count in Counter(one.verdict for one in entries).most_common())
    print(f"Results: {counts}. Wrote {' and '.join(map(str, args.output))}.")
    return 0
