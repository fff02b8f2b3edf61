"""What a camera records while a display shows a pattern."""

from __future__ import annotations

from dataclasses import dataclass, replace

import cv2
import numpy as np

from mirror_recon.arrays import Array
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.display import Display
from mirror_recon.simulation.paint import Paint
from mirror_recon.simulation.tracing import Scene, Truth

_MARGIN = 2  # dark display pixels around the picture
_BAND_ROWS = 90
_PAINT_BITS = 12  # the mirror image in white paint would get some 20 levels of 8 bits


@dataclass(frozen=True)
class Optics:
    """The display's response, the light and the sensor. Brightness is a share of the sensor's full scale.

    Attributes:
        gamma: The display emits its level to this power.
        white: The brightness of a white display seen in the part. Above 1 the sensor saturates.
        ambient: The brightness that the room adds everywhere.
        defocus_px: The blur of the display, which lies beyond the plane in focus: a sigma in display pixels.
        lens_blur_px: The blur of the whole image: a sigma in camera pixels.
        full_well: Electrons at full scale, which set the shot noise.
        read_noise: Electrons.
        bits: The depth of the output. Over 8 bits are stored in the low bits of a uint16.
        flicker: The standard deviation of the display's brightness from frame to frame, as a share of it.
        banding: The amplitude of the bands by row that a rolling shutter makes of a pulsed backlight, as a share.
    """

    gamma: float = 2.2
    white: float = 0.8
    ambient: float = 0.03
    defocus_px: float = 0.8
    lens_blur_px: float = 0.0
    full_well: float = 10_000
    read_noise: float = 5.0
    bits: int = 8
    flicker: float = 0.0
    banding: float = 0.0


class Photographer:
    """Photographs patterns at one pose of exact correspondences, such as those of `trace`.

    With `paint`, `Optics.white` is what the clear coat mirrors, and the scattered light comes on top of it.
    """

    def __init__(
        self,
        correspondences: Correspondences,
        pose: int,
        display: Display,
        optics: Optics | None = None,
        rng: np.random.Generator | None = None,
        paint: Paint | None = None,
    ) -> None:
        self._paint = paint
        self._optics = optics or Optics()
        self._rng = rng or np.random.default_rng(0)
        self._shape = correspondences.image_size[::-1]
        seen = correspondences.seen[pose]
        u, v = np.rint(correspondences.pixels[seen]).astype(np.intp).T
        self._lit = v * self._shape[1] + u
        # cv2.remap would round positions to 1/32 pixel, which is more than a decoder's noise.
        position = correspondences.display_xy[pose][seen] / display.pitch - 0.5 + _MARGIN
        corner = np.floor(position).astype(np.intp)
        self._stride = display.size_px[0] + 2 * _MARGIN
        self._corner = corner[:, 1] * self._stride + corner[:, 0]
        self._across, self._down = np.ascontiguousarray((position - corner).T, np.float32)
        self._response = ((np.arange(256) / 255) ** self._optics.gamma).astype(np.float32)

    @classmethod
    def of_paint(
        cls,
        albedo: float,
        scene: Scene,
        truth: Truth,
        pose: int,
        optics: Optics | None = None,
        rng: np.random.Generator | None = None,
    ) -> Photographer:
        """One of a painted part, with 12 bits. The exposure makes its brightest place `optics.white`."""
        exact, optics = truth.correspondences, optics or Optics()
        paint = Paint(albedo, exact.pixels, truth.points, truth.normals, scene.display_poses[pose], scene.display)
        veil = float(paint.scattered(np.ones(scene.display.size_px[::-1], np.float32)).max())
        exposed = replace(optics, white=optics.white / (1 + veil), bits=_PAINT_BITS)
        return cls(exact, pose, scene.display, exposed, rng, paint)

    def shoot(self, pattern: Array) -> Array:
        """The (height, width) photograph, uint8 or uint16, of the display's (height, width) uint8 image."""
        optics = self._optics
        picture = cv2.LUT(pattern, self._response)
        emitted = np.pad(picture, _MARGIN)
        light = np.zeros(self._shape, np.float32)
        light.reshape(-1)[self._lit] = self._reflected(_blurred(emitted, optics.defocus_px).reshape(-1))
        if self._paint:
            light[self._paint.pixels[:, 1], self._paint.pixels[:, 0]] += self._paint.scattered(picture)
        light = _blurred(light, optics.lens_blur_px)
        light *= self._brightness()
        light += optics.ambient
        return recorded(light, optics, self._rng)

    def _reflected(self, emitted: Array) -> Array:
        """The flattened display's light at the points that the lit pixels see, interpolated bilinearly."""
        top, top_right, low, low_right = (
            emitted[offset:].take(self._corner) for offset in (0, 1, self._stride, self._stride + 1)
        )
        top += (top_right - top) * self._across
        low += (low_right - low) * self._across
        return top + (low - top) * self._down

    def _brightness(self) -> Array:
        """(height, 1) the brightness of white in each row of this frame."""
        optics = self._optics
        bands = np.sin(2 * np.pi * (np.arange(self._shape[0])[:, None] / _BAND_ROWS + self._rng.random()))
        gain = (1 + optics.flicker * self._rng.standard_normal()) * (1 + optics.banding * bands)
        return (optics.white * np.maximum(gain, 0)).astype(np.float32)


def recorded(light: Array, optics: Optics, rng: np.random.Generator) -> Array:
    """The sensor's uint8 or uint16 image of (height, width) float32 light, which is used up."""
    noise = rng.standard_normal(light.shape, np.float32)
    noise *= np.sqrt(light / optics.full_well + (optics.read_noise / optics.full_well) ** 2)
    light += noise
    light *= 2**optics.bits - 1
    return np.rint(light.clip(0, 2**optics.bits - 1)).astype(np.uint8 if optics.bits <= 8 else np.uint16)


def _blurred(image: Array, sigma: float) -> Array:
    return cv2.GaussianBlur(image, (0, 0), sigma, borderType=cv2.BORDER_REPLICATE) if sigma else image
