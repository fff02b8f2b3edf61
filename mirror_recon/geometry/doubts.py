"""The warnings that put a whole result in doubt.

Files and topics carry warnings as text, so a doubt is known by a phrase. Stored results hold these phrases: add to
them, and change none.
"""

from __future__ import annotations

from collections.abc import Iterable

MISMATCH = "The calibration does not match the data"
MOVED_BETWEEN_POSES = "has moved. Only the display may move"
MOVED_WITHIN_POSE = "may have moved during the capture"
WRONG_SIZE = "The display's size is not the stated one"
DOUBLED = "as it does with a second reflection"
AFTERGLOW = "of the pattern before it"


def doubts_among(warnings: Iterable[str]) -> tuple[str, ...]:
    """Those that say that the calibration or the display's size is wrong, or that the part or the camera moved.

    Afterglow is among them because it hides motion, and a doubled reflection because it is of no surface.
    """
    phrases = (MISMATCH, MOVED_BETWEEN_POSES, MOVED_WITHIN_POSE, AFTERGLOW, WRONG_SIZE, DOUBLED)
    return tuple(warning for warning in warnings if any(phrase in warning for phrase in phrases))
