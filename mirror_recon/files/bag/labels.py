"""The label in a pattern's `header.frame_id`, by which a recording tells what was on the display."""

from __future__ import annotations

import re
from typing import NamedTuple

_LABEL = re.compile(r"pose_(\d{1,9})/take_(\d{1,20})/(?:frame_(\d{1,9})|other)", re.ASCII)


class Label(NamedTuple):
    """Frame `frame` of the sequence, shown at display pose `pose`. `take` changes with every capture of a pose."""

    pose: int
    take: int
    frame: int


def pattern_label(pose: int, take: int, index: int | None) -> str:
    """The label of the sequence's frame `index`, or of a picture outside the sequence for None."""
    return f"pose_{pose}/take_{take}/" + ("other" if index is None else f"frame_{index}")


def parse_label(text: str) -> Label | None:
    """What `text` names, or None if it is no frame of the sequence."""
    match = _LABEL.fullmatch(text)
    return Label(*map(int, match.groups())) if match and match[3] else None


def parse_take(text: str) -> tuple[int, int] | None:
    """The pose and the take of any label, or None if `text` is not one."""
    match = _LABEL.fullmatch(text)
    return (int(match[1]), int(match[2])) if match else None
