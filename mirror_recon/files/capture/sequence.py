"""capture.yaml: the display, and what it showed."""

from __future__ import annotations

from dataclasses import asdict
from pathlib import Path, PurePosixPath, PureWindowsPath
from typing import Any

from mirror_recon import limits
from mirror_recon.coding.fringe.spatial import KnownPoint
from mirror_recon.coding.sequence import AXES, Flat, Fringe, Gray, Pattern, PatternSequence, Stripe
from mirror_recon.files.text import FORMAT
from mirror_recon.files.yaml_file import Fields, read_yaml, write_yaml
from mirror_recon.geometry.display import Display

SEQUENCE_FILE = "capture.yaml"
_GRAY_BITS = 16  # which number every pixel of the largest display


def read_sequence(path: Path) -> PatternSequence:
    """The sequence in a capture.yaml."""
    return sequence_from(read_yaml(path))


def write_sequence(path: Path, sequence: PatternSequence) -> None:
    """Write a capture.yaml, all of it or nothing."""
    write_yaml(path, sequence_content(sequence))


def sequence_from(fields: Fields) -> PatternSequence:
    """The sequence that the content of a capture.yaml describes."""
    display = _display_from(fields.section("display"))
    frames = fields.sections("frames")
    limits.check_count(len(frames), limits.MAX_FRAMES, "frames", fields.source)
    names: dict[str, None] = {}
    for frame in frames:
        name = _name_from(frame)
        if name in names:
            raise frame.error("file", f"is {name}, like that of an earlier frame. Give each frame its own file.")
        names[name] = None
    return PatternSequence(display, tuple(_pattern_from(frame) for frame in frames), tuple(names))


def known_points_from(fields: Fields) -> dict[str, KnownPoint]:
    """Those in the content of a capture.yaml, by the name of their pose's folder."""
    known = {}
    for point in fields.sections("known_points") if "known_points" in fields else []:
        if point.text("pose") in known:
            raise point.error("pose", "is that of an earlier point. Give one point a pose.")
        pixel = round(point.number("u")), round(point.number("v"))
        known[point.text("pose")] = KnownPoint(pixel, (point.number("x_px"), point.number("y_px")))
    return known


def sequence_content(sequence: PatternSequence) -> dict[str, Any]:
    """The content of a capture.yaml."""
    (width_px, height_px), (width_m, height_m) = sequence.display.size_px, sequence.display.size_m
    return {
        "format": FORMAT,
        "display": {"width_px": width_px, "height_px": height_px, "width_m": width_m, "height_m": height_m},
        "frames": [
            {"file": name, "kind": type(pattern).__name__.lower(), **asdict(pattern)}
            for name, pattern in zip(sequence.names, sequence.patterns, strict=True)
        ],
    }


def _display_from(fields: Fields) -> Display:
    size_px = fields.count("width_px"), fields.count("height_px")
    limits.check_image_size(size_px, fields.source)
    size_m = fields.positive("width_m"), fields.positive("height_m")
    limits.check_display_size(size_m, fields.source)
    return Display(size_px, size_m)


def _name_from(frame: Fields) -> str:
    name = frame.text("file")
    path = PureWindowsPath(name)  # which takes both kinds of slash
    if path.anchor or ".." in path.parts or not path.parts or not name.isprintable():
        raise frame.error("file", f"is {name!r}, which is not within a pose's folder. Give a plain name, as 000.png.")
    return str(PurePosixPath(*path.parts))


def _pattern_from(frame: Fields) -> Pattern:
    kind = frame.text("kind").lower()
    if kind == "flat":
        level = frame.number("level")
        if not 0 <= level <= 1:
            raise frame.error("level", f"is {level:g}. Give 0 for black up to 1 for white.")
        return Flat(level)
    if kind not in ("fringe", "stripe", "gray"):
        raise frame.error("kind", f"is {kind!r}. Give flat, fringe, stripe or gray.")
    axis = frame.text("axis").lower()
    if axis not in AXES:
        raise frame.error("axis", f"is {axis!r}. Give x or y.")
    if kind == "stripe":
        return Stripe(axis, frame.number("center_px"), frame.positive("width_px"))
    if kind == "gray":
        return _gray_from(frame, axis)
    period = frame.number("period_px")
    if not 2 <= period <= 1e6:
        raise frame.error("period_px", f"is {period:g}. Give the period in display pixels, from 2 to a million.")
    return Fringe(axis, period, frame.number("phase_rad"))


def _gray_from(frame: Fields, axis: str) -> Gray:
    bit, inverted = frame.number("bit"), frame.content.get("inverted", False)
    if bit not in range(_GRAY_BITS):
        raise frame.error(
            "bit", f"is {bit:g}. Give a whole number from 0, for the finest stripes, to {_GRAY_BITS - 1}."
        )
    if inverted not in (True, False):
        raise frame.error("inverted", "is neither true nor false. Give one of those.")
    return Gray(axis, int(bit), frame.positive("step_px"), frame.number("offset_px", 0.0), bool(inverted))
