"""The `mirror-recon` command. Each sub-command is a module with `add_arguments(parser)` and `run(args)`."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from importlib import import_module

from mirror_recon import __version__
from mirror_recon.cli.console import log_shown
from mirror_recon.errors import CancelledError, MirrorReconError, out_of_memory

COMMANDS = {
    "patterns": "write the images to show on the display",
    "decode": "find the display point that each pixel sees in a capture",
    "reconstruct": "calibrate the rig and measure the surface",
    "calibrate": "find one rig from several captures, for later parts",
    "verify": "check a calibration on a reference flat or ball",
    "inspect": "compare a result with a nominal mesh, and find defects",
    "summary": "sum up a folder of inspected results, as a table or a page",
    "plan": "predict what a rig can measure of a part, and propose display poses",
    "simulate": "write a capture folder for a simulated part",
    "nodes": "start the ROS 2 nodes",
}
_STATUSES = (
    "Exit status: 0 done, 1 the part failed inspection or the calibration its check, 2 bad input, "
    "3 the data do not determine the answer."
)


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # so that BLAS does not even start its threads
    words = list(sys.argv[1:] if argv is None else argv)
    try:
        args = _parser(next((word for word in words if not word.startswith("-")), None)).parse_args(words)
        with log_shown(args.verbose):
            return args.run(args)
    except MirrorReconError as problem:
        return _fail(str(problem), problem.exit_status)
    except KeyboardInterrupt:
        return _fail("Stopped.", CancelledError.exit_status)
    except BrokenPipeError:
        sys.stdout = None  # or Python would try to flush it again on the way out
        return 141
    except OSError as problem:
        place = f"{problem.filename}: " if problem.filename else ""
        return _fail(f"{place}{problem.strerror or problem}. Check the path and its permissions.", 2)
    except Exception as problem:
        if not out_of_memory(problem):
            raise
        return _fail("There is not enough memory. Close other programs, or use smaller images or fewer poses.", 2)


def _parser(chosen: str | None) -> argparse.ArgumentParser:
    """Only the chosen command's module is imported, so that help comes at once."""
    parser = argparse.ArgumentParser(
        prog="mirror-recon",
        description="Measure the shape of mirror-like parts from the reflection of a display.",
        epilog=_STATUSES,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    _add_verbose(parser, default=False)
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name, purpose in COMMANDS.items():
        description = f"{purpose[0].upper()}{purpose[1:]}."
        command = commands.add_parser(name, help=purpose, description=description, epilog=_STATUSES, allow_abbrev=False)
        if name == chosen:
            module = import_module(f"{__name__}.{name}")
            module.add_arguments(command)
            _add_verbose(command, default=argparse.SUPPRESS)  # or it would undo the flag given before the command
            command.set_defaults(run=module.run)
    return parser


def _add_verbose(parser: argparse.ArgumentParser, default: object) -> None:
    parser.add_argument("-v", "--verbose", action="store_true", default=default, help="log each step of the work")


def _fail(message: str, status: int) -> int:
    print(f"mirror-recon: {message}", file=sys.stderr)
    return status
