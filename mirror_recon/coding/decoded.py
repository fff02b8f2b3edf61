"""One decoded pose, and how several become correspondences."""

from __future__ import annotations

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.coding.validity.cropping import cropping_warnings
from mirror_recon.coding.validity.motion import room_shift
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.doubts import MOVED_BETWEEN_POSES, doubts_among
from mirror_recon.geometry.pixel_status import PixelRecord


@dataclass(frozen=True, eq=False)
class DecodedPose:
    """What each camera pixel sees at one display pose.

    Attributes:
        image: (height, width, 3) float32: the display point's x and y and their standard deviation, in metres.
            All three are NaN where the pixel sees no display.
        warnings: What the decoder noticed.
        room: A small image of the scene under a black display, which shows whether the camera stays in place.
        status: (height, width) uint8 `Status`, which is `MEASURED` where `image` has a point.
        brightness: (height, width) float16, as in `PixelRecord`.
        contrast: Likewise.
    """

    image: Array
    warnings: tuple[str, ...] = ()
    room: Array | None = None
    status: Array | None = None
    brightness: Array | None = None
    contrast: Array | None = None

    @property
    def seen(self) -> Array:
        """(height, width) whether the pixel sees the display."""
        return np.isfinite(self.image[..., 0])


def combine(
    poses: Sequence[DecodedPose], display_size: tuple[float, float], names: Sequence[str] | None = None
) -> Correspondences:
    """The pixels that see the display, of `display_size` metres, at one pose or more. `names` are for messages."""
    names = names or [f"pose {index}" for index in range(len(poses))]
    height, width = poses[0].image.shape[:2]
    for name, pose in zip(names, poses, strict=True):
        if pose.image.shape[:2] != (height, width):
            raise BadInputError(
                f"{name}: its photographs are {pose.image.shape[1]}x{pose.image.shape[0]}, but those of {names[0]} "
                f"are {width}x{height}. Take every pose with the same camera settings."
            )
    seen = [pose.seen for pose in poses]
    index = np.flatnonzero(functools.reduce(np.logical_or, seen)).astype(np.int32)
    display_xy = np.empty((len(poses), len(index), 2), np.float32)
    sigma = np.empty((len(poses), len(index)), np.float32)
    for number, pose in enumerate(poses):
        values = pose.image.reshape(-1, 3).take(index, axis=0)
        display_xy[number, :, 0], display_xy[number, :, 1], sigma[number] = values.T
    warnings = _merged(poses, names) + _motion_warnings(poses, seen, names)
    pixels = np.stack(np.divmod(index, np.int32(width))[::-1], -1)
    status, brightness, contrast = (_stacked(poses, name) for name in ("status", "brightness", "contrast"))
    warnings += cropping_warnings(display_xy, display_size, status)
    record = None if status is None else PixelRecord(status, brightness, contrast)
    return Correspondences(
        (width, height), display_size, pixels, display_xy, sigma, tuple(warnings), record, doubts_among(warnings)
    )


def _merged(poses: Sequence[DecodedPose], names: Sequence[str]) -> list[str]:
    """Each warning once, after the names of its poses. Percentages that differ between them become ranges."""
    alike: dict[tuple[str, ...], list[tuple[str, list[int]]]] = {}
    for name, pose in zip(names, poses, strict=True):
        for warning in pose.warnings:
            parts = re.split(r"\b(\d+)%", warning)
            alike.setdefault(tuple(parts[::2]), []).append((name, [int(figure) for figure in parts[1::2]]))
    merged = []
    for words, found in alike.items():
        sources, figures = zip(*found, strict=True)
        ranges = [sorted({min(column), max(column)}) for column in zip(*figures, strict=True)]
        shares = [" to ".join(f"{end}%" for end in ends) for ends in ranges]
        merged.append(f"{', '.join(sources)}: " + "".join(map(str.__add__, words, [*shares, ""])))
    return merged


def _stacked(poses: Sequence[DecodedPose], name: str) -> Array | None:
    """(K, height, width) one of the poses' optional images, if they all have it."""
    images = [getattr(pose, name) for pose in poses]
    return None if any(image is None for image in images) else np.stack(images)


def _motion_warnings(poses: Sequence[DecodedPose], seen: Sequence[Array], names: Sequence[str]) -> list[str]:
    warnings = []
    for number in range(1, len(poses)):
        before, after = poses[number - 1].room, poses[number].room
        if before is None or after is None:
            continue
        if shift := room_shift(before, after, seen[number - 1] | seen[number]):
            warnings.append(
                f"{names[number]}: The room lies {shift:.1f} pixels from where it was in {names[number - 1]}, so the "
                f"camera {MOVED_BETWEEN_POSES}: fix the rest in place, and take all poses again."
            )
    return warnings
