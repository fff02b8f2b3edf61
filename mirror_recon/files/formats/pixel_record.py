"""The record of each pixel's fate: its arrays in an archive, and its picture."""

from __future__ import annotations

from pathlib import Path

import cv2
import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.atomic import atomic_file
from mirror_recon.files.formats.archive import Archive, open_archive
from mirror_recon.files.text import FORMAT
from mirror_recon.geometry.pixel_status import PixelRecord, Status
from mirror_recon.surface.viewing import status_colours

_AGAIN = "Restore it, or run `reconstruct` again."
_HALF_INFINITY = 0x7C00
"""The bits of every float16 that is finite and not negative are below this. Testing them is far quicker."""


def record_arrays(record: PixelRecord | None) -> dict[str, Array]:
    """What an archive holds of a record, by name."""
    images = {name: getattr(record, name, None) for name in ("status", "brightness", "contrast")}
    return {name: image for name, image in images.items() if image is not None}


def record_in(archive: Archive, poses: int, image_size: tuple[int, int], remedy: str) -> PixelRecord | None:
    """The archive's record, which must be of so many poses and this (width, height). None if it has none."""
    if "status" not in archive:
        return None
    wanted, images = (poses, *image_size[::-1]), {}
    limits.check_count(poses * image_size[0] * image_size[1], limits.MAX_OBSERVATIONS, "pixels", str(archive.path))
    for name in ("status", "brightness", "contrast"):
        if name in archive:
            if (shape := archive.shape(name)) != wanted:
                raise BadInputError(f"{archive.path}: `{name}` has the shape {shape}, and not {wanted}. {remedy}")
            images[name] = archive.load(name)
    status = images.pop("status")
    small = status.astype(np.uint8, copy=False) if status.dtype.kind in "iu" else None
    unknown = np.isin(np.arange(256), list(Status), invert=True).astype(np.uint8)
    if small is None or (small != status).any() or cv2.LUT(small.reshape(-1, wanted[2]), unknown).any():
        raise BadInputError(f"{archive.path}: `status` holds numbers that are no pixel status. {remedy}")
    for name, image in images.items():
        with np.errstate(over="ignore"):
            images[name] = half = image.astype(np.float16, copy=False)
        if half.view(np.uint16).max() >= _HALF_INFINITY and not ((half >= 0) & (half < np.inf)).all():
            raise BadInputError(f"{archive.path}: `{name}` holds values that are negative or not finite. {remedy}")
    return PixelRecord(small, **images)


def write_record(path: Path, record: PixelRecord) -> None:
    """Write a `.npz` file. It is not compressed: noise packs badly and slowly."""
    arrays = record_arrays(record) | {"format": np.array(FORMAT)}
    with atomic_file(path) as file:
        np.savez(file, **arrays)  # type: ignore[arg-type, unused-ignore]


def read_record(path: Path, poses: int, image_size: tuple[int, int]) -> PixelRecord:
    """What `write_record` wrote for so many poses and this (width, height)."""
    with open_archive(path, _AGAIN) as archive:
        record = record_in(archive, poses, image_size, _AGAIN)
    if record is None:
        raise BadInputError(f"{path}: has no array `status`. {_AGAIN}")
    return record


def write_status_picture(path: Path, record: PixelRecord) -> None:
    """Write a PNG of each pixel's overall status in its colour."""
    palette = np.ascontiguousarray(status_colours()[:, None, ::-1])
    with atomic_file(path) as file:
        file.write(cv2.imencode(".png", cv2.applyColorMap(record.overall, palette))[1].data)
