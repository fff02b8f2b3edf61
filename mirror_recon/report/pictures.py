"""Images with a palette, their colour bars, and the rings that mark defects on them."""

from __future__ import annotations

import base64
import struct
import zlib
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.inspection.colours import LEVELS, levels, palette
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.wording import number
from mirror_recon.rig.camera import Camera

_MOST_RINGS = 50


@dataclass(frozen=True, eq=False)
class Map:
    """An (H, W) image in `unit`, NaN for no value, on a scale from `low` to `high`. `key` is its id in the page."""

    key: str
    title: str
    meaning: str
    image: Array
    unit: str
    low: float
    high: float

    @property
    def colours(self) -> Array:
        """The palette, which is white in the middle for a scale about zero."""
        return palette(signed=self.low == -self.high)

    @property
    def source(self) -> str:
        """The picture as a data URL."""
        return png_url(levels(self.image, self.low, self.high), self.colours, clear=LEVELS)

    @property
    def ramp(self) -> list[str]:
        """The colour bar's stops."""
        return [css_colour(colour) for colour in self.colours[np.linspace(0, LEVELS - 1, 17).astype(int)]]

    @property
    def ticks(self) -> list[str]:
        """The colour bar's numbers."""
        count = int(min(self.high, 10)) + 1 if self.unit == "poses" else 5
        return [number(value) for value in np.linspace(self.low, self.high, count)]


@dataclass(frozen=True)
class Overlay:
    """Over a picture of `width` by `height` cells: x, y and radius of each defect's ring, in cells."""

    width: int
    height: int
    rings: list[tuple[float, float, float]]

    @classmethod
    def of(cls, defects: Sequence[Defect], camera: Camera, origin: Array, step: int, shape: Sequence[int]) -> Overlay:
        """For a picture whose first cell is the (2,) pixel `origin`, with `step` pixels from cell to cell."""
        rings, least = [], max(shape) / 50
        for defect in defects[:_MOST_RINGS]:
            x, y = (camera.project(defect.position) - origin) / step + 0.5
            rings.append((x, y, max(0.6 * extent_px(defect, camera) / step, least)))
        return cls(shape[1], shape[0], rings)


def extent_px(defect: Defect, camera: Camera) -> float:
    """The most pixels that the defect can span."""
    return max(defect.diameter, defect.length) * camera.fx / defect.position[2]


def scale_top(image: Array, percentile: float = 99.5) -> float:
    """The magnitude that all but a few values stay under."""
    values = image[np.isfinite(image)]
    return float(np.percentile(np.abs(values[:: 1 + len(values) // 20_000]), percentile)) if len(values) else 0.0


def round_up(value: float) -> float:
    """To a number whose quarters make short ticks."""
    value = max(value, 1e-6)
    decade = 10 ** np.floor(np.log10(value))
    return float(decade * next(step for step in (1, 1.2, 1.6, 2, 3, 4, 6, 8, 10) if step * decade > 0.999 * value))


def css_colour(colour: Array) -> str:
    """Of (3,) uint8 RGB."""
    return f"#{bytes(colour).hex()}"


def png_url(indices: Array, colours: Array, clear: int | None = None) -> str:
    """(H, W) uint8 indices into (N, 3) uint8 RGB, of which `clear` is transparent. OpenCV cannot write a palette."""

    def chunk(kind: bytes, data: bytes) -> bytes:
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    height, width = indices.shape
    chunks = [
        chunk(b"IHDR", struct.pack(">IIBBBBB", width, height, 8, 3, 0, 0, 0)),
        chunk(b"PLTE", colours.tobytes()),
        b"" if clear is None else chunk(b"tRNS", b"\xff" * clear + b"\0"),
        chunk(b"IDAT", zlib.compress(np.pad(indices, ((0, 0), (1, 0))).tobytes(), 1)),
        chunk(b"IEND", b""),
    ]
    return "data:image/png;base64," + base64.b64encode(b"".join([b"\x89PNG\r\n\x1a\n", *chunks])).decode()
