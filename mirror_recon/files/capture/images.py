"""Photographs as PNG, TIFF, JPEG, BMP, PGM or PPM."""

from __future__ import annotations

import re
import struct
from pathlib import Path

import cv2
import numpy as np

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError, out_of_memory
from mirror_recon.files.atomic import atomic_file
from mirror_recon.files.text import cannot_read, file_size

IMAGE_SUFFIXES = (".png", ".tif", ".tiff", ".jpg", ".jpeg", ".bmp", ".pgm", ".ppm", ".pnm")
_PNG, _JPEG = b"\x89PNG\r\n\x1a\n", b"\xff\xd8"
_NETPBM_SIZE = re.compile(rb"P[2356](?:\s|#[^\r\n]*[\r\n])+(\d+)(?:\s|#[^\r\n]*[\r\n])+(\d+)\s")
_LONGEST_HEADER = 1 << 16  # bytes of a PGM or PPM file, comments included
_WORKING_BYTES = 8  # a pixel: the most that a codec's own buffers take, for four channels of 16 bits


def read_image(path: Path) -> Array:
    """The (height, width) grey image in the file's own depth, as the sensor saw it: EXIF's turn is not applied."""
    limits.check_count(file_size(path), limits.MAX_IMAGE_BYTES, "bytes", str(path))
    try:
        data = path.read_bytes()
    except OSError as problem:
        raise cannot_read(path, problem) from problem
    return decode_image(data, str(path))


def decode_image(data: bytes, source: str) -> Array:
    """As `read_image`, for the bytes of a file that came from `source`."""
    kind, size_of = next((known for start, known in _FORMATS.items() if data.startswith(start)), ("", None))
    if size_of is None:
        raise BadInputError(
            f"{source}: is not a whole PNG, TIFF, JPEG, BMP, PGM or PPM image: it is empty, or of another format. "
            "Save it as one of those."
        )
    damaged = BadInputError(f"{source}: is not a whole {kind} image. Copy it again, or take it again.")
    try:
        limits.check_image_size(size := size_of(data), source)
        image = cv2.imdecode(np.frombuffer(data, np.uint8), cv2.IMREAD_UNCHANGED)
    except (struct.error, LookupError, ValueError, OverflowError, cv2.error) as problem:
        raise (MemoryError(source) if out_of_memory(problem) else damaged) from problem
    if image is None:
        np.empty((*size, _WORKING_BYTES), np.uint8)  # codecs swallow their own lack of memory, and this raises it
        raise damaged
    return _grey(image)


def write_image(path: Path, image: Array) -> None:
    """Write a (height, width) uint8 or uint16 image in the format of the path's suffix, all of it or nothing."""
    suffix = path.suffix.lower()
    depths = (np.uint8,) if suffix in (".jpg", ".jpeg", ".bmp") else (np.uint8, np.uint16)
    if suffix not in IMAGE_SUFFIXES or image.dtype not in depths:
        raise BadInputError(f"{path}: cannot hold an image of {image.dtype}. Use PNG or TIFF, with 8 or 16 bits.")
    with atomic_file(path) as file:
        file.write(cv2.imencode(suffix, cv2.merge([image] * 3) if suffix == ".ppm" else image)[1].data)


def _grey(image: Array) -> Array:
    if image.dtype not in (np.uint8, np.uint16):
        image = np.nan_to_num(image.astype(np.float32), posinf=0, neginf=0)
    if image.ndim == 2:
        return image
    if image.shape[2] < 3:
        return np.ascontiguousarray(image[..., 0])
    return cv2.cvtColor(image, cv2.COLOR_BGR2GRAY if image.shape[2] == 3 else cv2.COLOR_BGRA2GRAY)


def _png_size(data: bytes) -> tuple[int, int]:
    if b"IEND" not in data[-4096:]:
        raise ValueError("cut short")
    return struct.unpack_from(">II", data, 16)


def _bmp_size(data: bytes) -> tuple[int, int]:
    oldest = struct.unpack_from("<I", data, 14)[0] == 12  # OS/2's header, with sides of 16 bits
    width, height = struct.unpack_from("<HH" if oldest else "<ii", data, 18)
    return width, abs(height)  # which is negative if the top row comes first


def _netpbm_size(data: bytes) -> tuple[int, int]:
    if not (found := _NETPBM_SIZE.match(data[:_LONGEST_HEADER])):
        raise ValueError("no size")
    return int(found[1]), int(found[2])


def _jpeg_size(data: bytes) -> tuple[int, int]:
    at = len(_JPEG)
    while data[at] == 0xFF:
        marker = data[at + 1]
        if 0xC0 <= marker <= 0xCF and marker not in (0xC4, 0xC8, 0xCC):
            if data.find(b"\xff\xd9", at) < 0:  # libjpeg would fill the rest with grey
                raise ValueError("cut short")
            height, width = struct.unpack_from(">HH", data, at + 5)
            return width, height
        at += 1 if marker == 0xFF else 2 + struct.unpack_from(">H", data, at + 2)[0]
    raise ValueError("no frame header")


def _tiff_size(data: bytes) -> tuple[int, int]:
    order = {b"II": "<", b"MM": ">"}[data[:2]]

    def number(kind: str, at: int) -> int:
        return struct.unpack_from(order + kind, data, at)[0]

    offset, count, width = {42: ("I", "H", 4), 43: ("Q", "Q", 8)}[number("H", 2)]  # TIFF and BigTIFF
    directory = number(offset, width)
    sides: dict[int, int] = {}
    for index in range(number(count, directory)):
        entry = directory + struct.calcsize(count) + index * (4 + 2 * width)
        if (tag := number("H", entry)) in (256, 257):
            side = number({3: "H", 4: "I", 16: "Q"}[number("H", entry + 2)], entry + 4 + width)
            sides[tag] = max(side, sides.get(tag, 0))
    return sides[256], sides[257]


_FORMATS = {
    (_PNG,): ("PNG", _png_size),
    (_JPEG,): ("JPEG", _jpeg_size),
    (b"II", b"MM"): ("TIFF", _tiff_size),
    (b"BM",): ("BMP", _bmp_size),
    (b"P2", b"P5"): ("PGM", _netpbm_size),
    (b"P3", b"P6"): ("PPM", _netpbm_size),
}
"""By their first bytes, with a reader of (width, height). OpenCV tells the size only by allocating the image."""
