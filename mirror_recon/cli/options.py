"""Options that several commands share."""

from __future__ import annotations

import argparse
import math
import re
from pathlib import Path

from mirror_recon.errors import BadInputError

_ARM_M = 0.5  # the ratio of a robot's scatter in position to that in orientation
_WORST_REPEATABILITY_MM = 5  # poses that scatter more are not the same poses
PATTERN_KINDS = ("fringe", "fast", "hierarchical", "sweep")  # as in coding/patterns.py, which would load NumPy


def positive(text: str) -> float:
    """A finite number above zero."""
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not 0 < value < math.inf:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number above zero, such as 0.25")
    return value


def size_m(text: str) -> tuple[float, float]:
    """A width and a height, written as WxH."""
    sides = re.split("[xX\u00d7]", text)
    if len(sides) != 2:
        raise argparse.ArgumentTypeError(f"{text!r} is not a width and a height with an x between them")
    return positive(sides[0]), positive(sides[1])


def size_px(text: str) -> tuple[int, int]:
    """A width and a height in whole pixels, written as WxH."""
    width, height = size_m(text)
    if not (width.is_integer() and height.is_integer()):
        raise argparse.ArgumentTypeError(f"{text!r} is not in whole pixels, such as 1920x1080")
    return int(width), int(height)


def add_display_arguments(parser: argparse.ArgumentParser, required: bool = True) -> None:
    """Add --size-px and --size-m."""
    parser.add_argument(
        "--size-px", type=size_px, required=required, metavar="WxH", help="the display's pixels, such as 1920x1080"
    )
    parser.add_argument(
        "--size-m",
        type=size_m,
        required=required,
        metavar="WxH",
        help="the size of its picture in metres, such as 0.5313x0.2988; this sets the scale of the result",
    )


def add_repeatability_argument(parser: argparse.ArgumentParser | argparse._ArgumentGroup) -> None:
    """Add --repeatability-mm."""
    parser.add_argument(
        "--repeatability-mm",
        type=positive,
        metavar="S",
        help="the sigma by which the display misses a taught pose along each axis (default: 0.05)",
    )


def repeatability(args: argparse.Namespace) -> tuple[float, float] | None:
    """Metres and radians, if given."""
    if args.repeatability_mm is None:
        return None
    if args.repeatability_mm > _WORST_REPEATABILITY_MM:
        raise BadInputError(f"--repeatability-mm is over {_WORST_REPEATABILITY_MM}. Calibrate on each part instead.")
    return args.repeatability_mm / 1e3, args.repeatability_mm / 1e3 / _ARM_M


def add_input_arguments(parser: argparse.ArgumentParser, name: str, meaning: str) -> None:
    """Add the input and the options for reading it."""
    parser.add_argument("input", type=Path, metavar=name, help=meaning)
    add_reading_arguments(parser)


def add_reading_arguments(parser: argparse.ArgumentParser) -> None:
    """Add --image-topic for when the input is a recording, and --mirrored."""
    parser.add_argument("--image-topic", metavar="TOPIC", help="the camera's topic, if a recording holds several")
    parser.add_argument(
        "--mirrored",
        choices=("display-x", "display-y", "camera-x", "camera-y"),
        help="undo a device's mirroring: x for left and right, y for top and bottom",
    )
