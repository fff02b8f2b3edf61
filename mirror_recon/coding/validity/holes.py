"""Join the two coordinates, and give each pixel that cannot be right the reason why."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np

from mirror_recon.arrays import Array, in_parallel
from mirror_recon.coding.decoded import DecodedPose
from mirror_recon.coding.fringe.unwrapping import Coordinate
from mirror_recon.coding.images import grid_step, occupied_columns, row_blocks
from mirror_recon.coding.photometry import Photometry
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.robust.scale import robust_sigma

_EDGE_BLURS = 2.2
"""Sigmas of the blur from the display's edge, within which it pulls a point inwards by more than the noise."""
_WIDEST_MARGIN = 0.03
"""Of the display. Washed-out fringes overstate the blur."""
_MOST_SHADE = 0.15
"""A pixel that loses more of its light to an edge no longer looks through its own centre."""
_PENUMBRA = 6
"""Pixels: how far from a hole the blur of its edge is followed."""
_SLOPING = 0.9
"""In a penumbra, a neighbour has less than this share of a pixel's light. On a darker patch of paint, none has."""
_NOISE_SIGMAS, _TEXTURE_SIGMAS = 5.0, 3.0
"""What noise explains, of a loss of light or a shift, and what uneven paint does."""
_LESS_SURE = 4.0
"""How many times a neighbour's sigma shows that two reflections cancel in a pixel."""


def screened(
    coordinates: Sequence[Coordinate],
    light: Photometry,
    display: Display,
    jumps: Sequence[float],
    blurs: Sequence[float],
) -> DecodedPose:
    """The pose's images.

    For x and y, in display pixels: `jumps` is how far a point may lie off the line through its neighbours, and
    `blurs` is the sigma of the blur. Blur that reaches beyond the pattern pulls a point inwards.
    """
    x, y = coordinates
    shape = x.position.shape
    image, status = np.empty((*shape, 3), np.float32), np.empty(shape, np.uint8)
    brightness, contrast = np.empty(shape, np.float16), np.empty(shape, np.float16)
    pitch_x, pitch_y = display.pitch.tolist()
    margins = np.minimum(_EDGE_BLURS * np.array(blurs), _WIDEST_MARGIN * np.array(display.size_px)).tolist()
    pull = 2 * float(np.mean(blurs * display.pitch))  # metres for each share of the light that is lost
    texture = _texture(light.strength, y.sigma)

    def fill(rows: slice) -> None:
        image[rows] = np.nan
        decoded = np.maximum(x.sigma[rows], y.sigma[rows]) < np.inf
        brightness[rows], contrast[rows], lit = light.of_rows(rows, decoded)
        status[rows] = lit.view(np.uint8) + np.uint8(Status.DARK)  # which makes the lit ones NO_CONTRAST
        for along in coordinates:
            status[rows][along.disagreed[rows]] = along.reason
        np.copyto(status[rows], np.uint8(Status.OUT_OF_LINE), where=decoded)  # until neighbours bear them out
        if not (columns := occupied_columns(decoded)):
            return
        start = max(rows.start - _PENUMBRA, 0)
        wide = slice(start, rows.stop + _PENUMBRA), slice(max(columns.start - 2, 0), columns.stop + 2)
        own = slice(rows.start - start, rows.stop - start)
        positions = [np.ascontiguousarray(along.position[wide]) for along in coordinates]
        sigma = cv2.magnitude(x.sigma[wide] * (pitch_x / 2**0.5), y.sigma[wide] * (pitch_y / 2**0.5))
        cv2.patchNaNs(sigma, np.inf)  # which OpenCV's vector code makes of infinity, and which would spoil a minimum
        found, strength = sigma < np.inf, np.ascontiguousarray(light.strength[wide])
        inside = found.copy()
        for along, position, extent, least in zip(coordinates, positions, display.size_px, margins, strict=True):
            margin = np.maximum(_NOISE_SIGMAS * along.sigma[wide], least) if along.cyclic else least
            inside &= (position >= margin) & (position <= extent - margin)
        shade = _shade(strength, found, light.strength_noise, texture)
        tests = {
            Status.DISPLAY_EDGE: inside,
            Status.PARTLY_LIT: shade < _MOST_SHADE,
            Status.NO_CONTRAST: _as_sure_as_neighbours(sigma, strength),
            Status.OUT_OF_LINE: _in_line(positions, jumps, inside),
        }
        good, reasons = found[own], status[rows, wide[1]]
        for reason, passed in tests.items():
            reasons[good & ~passed[own]] = reason
            good = good & passed[own]
        reasons *= ~good
        planes = [positions[0][own] * pitch_x, positions[1][own] * pitch_y, cv2.magnitude(sigma, shade * pull)[own]]
        cv2.copyTo(cv2.merge(planes), good.view(np.uint8), image[rows, wide[1]])

    in_parallel(fill, row_blocks(shape, 3))
    return DecodedPose(image, status=status, brightness=brightness, contrast=contrast)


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


def _texture(strength: Array, sigma: Array) -> float:
    """The usual relative scatter of the reflectance from pixel to pixel, among those whose `sigma` is finite."""
    step = 2 * grid_step(strength.shape)
    left, right = np.s_[::step, :-1:step], np.s_[::step, 1::step]
    both = np.maximum(sigma[left], sigma[right]) < np.inf
    one, other = strength[left][both], strength[right][both]
    return 2**0.5 * robust_sigma((one - other) / (one + other)) if both.any() else 0.0


def _shade(strength: Array, decoded: Array, noise: float, texture: float) -> Array:
    """The share of a pixel's light that misses the pattern, as at a taskbar or the part's rim, beyond noise.

    Darker paint lowers the light too. A shadow differs in that it goes on falling, into a hole close by.
    """
    holes = (~decoded).view(np.uint8)
    shade = np.zeros(strength.shape, np.float32)
    near = np.flatnonzero(_widened(holes, _PENUMBRA).view(bool) & decoded)
    if not len(near):
        return shade
    own, on_rim = strength.ravel()[near], _widened(holes, 1).ravel()[near] > 0
    full = _widened(cv2.blur(strength, (3, 3)), 2).ravel()[near] + 1e-20
    sloping = cv2.erode(strength, np.ones((3, 3), np.uint8)).ravel()[near] < _SLOPING * own
    # The outermost pixels are cut more often than not, so uneven paint is no excuse there.
    explained = np.maximum(_NOISE_SIGMAS * noise / full, _TEXTURE_SIGMAS * texture * ~on_rim)
    shade.ravel()[near] = np.maximum(1 - own / full - explained, 0) * (sloping | on_rim)
    return shade


def _as_sure_as_neighbours(sigma: Array, strength: Array) -> Array:
    """False where two reflections in one pixel cancel, as on the line of a step. Being darker is no such sign."""
    best = cv2.erode(sigma, np.ones((3, 3), np.uint8))
    with np.errstate(invalid="ignore"):
        return sigma * strength / (_LESS_SURE * _widened(strength, 1)) <= best


def _widened(image: Array, by: int) -> Array:
    """The greatest value within `by` pixels."""
    return cv2.dilate(image, np.ones((2 * by + 1,) * 2, np.uint8))
