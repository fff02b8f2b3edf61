"""Join the two coordinates, and leave out the pixels whose neighbours show that they cannot be right."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.fringe.unwrapping import Coordinate
from mirror_recon.coding.level import occupied_columns, row_blocks
from mirror_recon.geometry.display import Display

_EDGE_BLURS = 2.2
_MOST_SHADE = 0.15
_HALO = 2  # rows that the tests below look beyond a pixel


def screened_image(
    coordinates: Sequence[Coordinate], display: Display, jumps: Sequence[float], blurs: Sequence[float]
) -> Array:
    """(height, width, 3) float32 x, y and sigma in metres, NaN in the holes.

    For x and y, in display pixels: `jumps` is how far a point may lie off the line through its neighbours, and
    `blurs` is the sigma of the blur. Blur that reaches beyond the pattern pulls a point inwards.
    """
    x, y = coordinates
    image = np.empty((*x.position.shape, 3), np.float32)
    pitch_x, pitch_y = display.pitch.tolist()
    margins = np.minimum(_EDGE_BLURS * np.array(blurs), 0.03 * np.array(display.size_px)).tolist()
    pull = 2 * float(np.mean(blurs * display.pitch))  # metres for each share of the light that is lost

    def fill(rows: slice) -> None:
        image[rows] = np.nan
        if not (columns := occupied_columns(np.maximum(x.sigma[rows], y.sigma[rows]) < np.inf)):
            return
        start = max(rows.start - _HALO, 0)
        wide = slice(start, rows.stop + _HALO), slice(max(columns.start - _HALO, 0), columns.stop + _HALO)
        positions = [np.ascontiguousarray(along.position[wide]) for along in coordinates]
        sigma = cv2.magnitude(x.sigma[wide] * (pitch_x / 2**0.5), y.sigma[wide] * (pitch_y / 2**0.5))
        good = sigma < np.inf
        for position, extent, margin in zip(positions, display.size_px, margins, strict=True):
            good &= (position >= margin) & (position <= extent - margin)
        shade = _shade(y.strength[wide], y.strength_noise)
        good = _in_line(positions, jumps, good) & (shade < _MOST_SHADE) & _as_sure_as_neighbours(sigma)
        planes = [positions[0] * pitch_x, positions[1] * pitch_y, cv2.magnitude(sigma, shade * pull)]
        own = slice(rows.start - start, rows.stop - start)
        cv2.copyTo(cv2.merge([plane[own] for plane in planes]), good[own].view(np.uint8), image[rows, wide[1]])

    in_parallel(fill, row_blocks(x.position.shape, 2))
    return image


def _in_line(positions: Sequence[Array], jumps: Sequence[float], good: Array) -> Array:
    """Whether the pixel is one of three in a row, and of three in a column, whose points lie in line.

    A wrong fringe order is not. The pixels on either side of a real step are, with their neighbours on that side.
    """
    result: Array = good.view(np.uint8)
    for axis, shape in enumerate([(3, 1), (1, 3)]):
        three = np.ones(shape, np.uint8)
        straight: Array = cv2.erode(good.view(np.uint8), three, borderType=cv2.BORDER_CONSTANT, borderValue=(0,))
        for position, jump in zip(positions, jumps, strict=True):
            bend = np.diff(position, 2, axis)
            straight[(slice(None),) * axis + (slice(1, -1),)] &= np.abs(bend, out=bend) < jump
        result = cv2.bitwise_and(result, cv2.dilate(straight, three))
    return result.view(bool)


def _shade(strength: Array, noise: float) -> Array:
    """The share of a pixel's light that misses the pattern, as at a taskbar or the part's rim, beyond noise."""
    full: Array = cv2.dilate(strength, np.ones((5, 5), np.uint8))
    lost: Array = cv2.addWeighted(full, 1.0, strength, -1.0, -5 * noise)
    full += 1e-20
    return cv2.threshold(np.divide(lost, full, out=lost), 0, 0, cv2.THRESH_TOZERO, lost)[1]


def _as_sure_as_neighbours(sigma: Array) -> Array:
    """False where two reflections in one pixel cancel, as on the line of a step."""
    return sigma / 4 <= cv2.erode(sigma, np.ones((3, 3), np.uint8))
