"""`mirror-recon nodes`."""

from __future__ import annotations

import argparse
import signal
import textwrap
import time
from pathlib import Path
from typing import Any

from mirror_recon.cli.options import add_display_arguments
from mirror_recon.errors import BadInputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Declare the options."""
    parser.add_argument("-o", "--output", type=Path, metavar="DIR", help="the folder for captures and results")
    cell = parser.add_mutually_exclusive_group()
    cell.add_argument("--simulate", action="store_true", help="simulate the display, the camera and the arm")
    cell.add_argument("--simulate-arm", action="store_true", help="the same, with hand-eye calibration from TF")
    cell.add_argument("--replay", type=Path, metavar="CAPTURE", help="take the poses from a capture folder")
    parser.add_argument("--no-display", action="store_true", help="leave out the display node")
    add_display_arguments(parser, required=False)
    parser.add_argument("--mirrored", metavar="DEVICE-AXIS", help="undo a mirrored picture, as `reconstruct` does")
    parser.add_argument("--params", type=Path, metavar="FILE", help="a ROS parameter file")
    parser.add_argument("--list", action="store_true", help="list the parameters, and start nothing")
    parser.add_argument("values", nargs="*", metavar="NAME:=VALUE", help="parameters, as for `ros2 launch`")


def run(args: argparse.Namespace) -> int:
    """Run the nodes until Ctrl-C, and start again any that dies."""
    from mirror_recon.ros.launch.graph import describe
    from mirror_recon.ros.launch.supervisor import Supervisor

    if args.list:
        return _list_parameters()
    cells = {"simulated": args.simulate, "simulated_arm": args.simulate_arm, "replay": args.replay, "cell": True}
    specs = describe(next(cell for cell, chosen in cells.items() if chosen), _arguments(args))
    signals: list[int] = []
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda number, _: signals.append(number))
    with Supervisor(specs) as nodes:
        where = f" under {specs[0].namespace}" if specs else ""
        print(f"Starting {', '.join(nodes.processes)}{where}. Ctrl-C stops them.", flush=True)
        while not signals:
            nodes.revive()
            time.sleep(0.2)
    return 0


def _arguments(args: argparse.Namespace) -> dict[str, Any]:
    arguments: dict[str, Any] = {}
    for word in args.values:
        name, separator, value = word.partition(":=")
        if not separator:
            raise BadInputError(f"{word!r} is not a parameter. Write it as NAME:=VALUE, such as average:=4.")
        arguments[name] = value
    options = ("output", "replay", "params", "mirrored")
    arguments |= {name: str(getattr(args, name)) for name in options if getattr(args, name)}
    arguments |= {name: "{}x{}".format(*getattr(args, name)) for name in ("size_px", "size_m") if getattr(args, name)}
    return arguments | ({"display": False} if args.no_display else {})


def _list_parameters() -> int:
    from mirror_recon.ros.launch.graph import ARGUMENTS

    for name, setting in ARGUMENTS.items():
        default = f" Default: {setting.default}." if setting.default not in ("", ()) else ""
        print(f"{name} ({setting.expected})")
        print(textwrap.fill(setting.description + default, 100, initial_indent="    ", subsequent_indent="    "))
    return 0
