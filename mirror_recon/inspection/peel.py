"""Orange peel: the RMS height and slope of a surface in bands of wavelength.

The slopes of overlapping tiles, less a polynomial for the form, are split by a Fourier transform into the part along
each wave vector and the part across it. A surface's slopes have only the first, and noise has both alike. So the second
measures the noise, whatever the measurement states.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product

import cv2
import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import fft, ndimage

from mirror_recon.arrays import Array, norm, unit
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.inspection.defects.masks import grown, shrunk
from mirror_recon.inspection.defects.pyramid import Level, finest_level
from mirror_recon.inspection.fits import tangent_frames
from mirror_recon.inspection.raster import Raster, blur
from mirror_recon.inspection.wording import length, number

BANDS = {"0.3-1": (0.3e-3, 1e-3), "1-3": (1e-3, 3e-3), "3-10": (3e-3, 10e-3), "10-30": (10e-3, 30e-3)}
"""The shortest and the longest wavelength in metres, by name."""

_PIXELS_A_WAVE, _CELLS_A_WAVE = 3, 4
"""The fewest in the shortest wave. A pixel then keeps 83 % of it. Cells of several pixels let shorter waves alias."""
_LEAST_WAVES = 3  # of the longest, along each side of the area. With two, the error reaches 16 %.
_HALF_TILE = 64  # cells: a tile holds five of the longest waves or more
_FEWEST_CELLS, _FITTED_CELLS = 150, 1500
_TAPER = 0.75  # of the longest wave: the weight rises from an edge over this length, or the edge would ring
_FORM = 1.6  # of the longest wave: the shortest that the polynomial follows in the middle of a tile
_DEGREES, _METRES_A_DEGREE = (3, 12), 0.015  # a small tile of a smooth form needs few
_FACING = np.cos(np.radians([30, 20]))  # a surface that turns further from a tile's plane is left to other tiles
_METHOD_ERROR, _SIGMAS = 0.1, 3


@dataclass(frozen=True, eq=False)
class Band:
    """The texture in one band of `BANDS`, less the noise.

    Attributes:
        name: The band's.
        height, slope: RMS, in metres and radians. The slope is the gradient's length.
        height_range, slope_range: Within which the true values lie.
        local_height: (N,) the RMS height around each point. NaN near an edge.
    """

    name: str
    height: float
    slope: float
    height_range: tuple[float, float]
    slope_range: tuple[float, float]
    local_height: Array

    def describe(self) -> str:
        """Such as `250 nm and 0.4 mrad RMS`."""
        return f"{length(self.height, 2)} and {number(1e3 * self.slope, 2)} mrad RMS"


@dataclass(frozen=True, eq=False)
class Peel:
    """The `bands` that could be measured, and for the name of each other one why it is `left_out`."""

    bands: tuple[Band, ...]
    left_out: dict[str, str]


def measure_peel(measurement: Measurement, among: Array | None = None) -> Peel:
    """Of a whole scan, or of the points that the (N,) mask `among` picks."""
    among = np.ones(len(measurement.points), bool) if among is None else among
    nothing = Peel((), dict.fromkeys(BANDS, "the points are scattered or too few"))
    if not measurement.dense or among.sum() < _FEWEST_CELLS:
        return nothing
    raster = Raster.of(measurement)
    # A pixel on an edge is partly lit, and has a false normal.
    kept = among[raster.index] & raster.filled & shrunk(_closed(raster.filled), 2)
    level, stride = finest_level(measurement, raster).without(~kept), 1
    with np.errstate(invalid="ignore", divide="ignore"):
        pitches = level.pitch[np.isfinite(level.pitch).all(-1)]
    if len(pitches) < _FEWEST_CELLS:
        return nothing
    pitches = np.median(pitches[spread(len(pitches), _FITTED_CELLS)], 0)
    cells, bands, left_out = (measurement.pixels - raster.origin).astype(int), [], {}
    for name, (shortest, longest) in BANDS.items():
        if not shortest >= _PIXELS_A_WAVE * pitches.max():
            left_out[name] = f"pixels of {length(pitches.max(), 2)} cannot resolve waves of {length(shortest)}"
            continue
        while shortest >= _CELLS_A_WAVE * 2 * stride * pitches.max() and min(level.piece.shape) > 2 * _CELLS_A_WAVE:
            level, stride = level.halved(), 2 * stride
        sums = _powers(level, stride * pitches, shortest, longest)
        waves = sums[-1].sum() * (stride * pitches).prod() / longest**2
        if waves < _LEAST_WAVES**2:
            left_out[name] = f"the unbroken area is too small for waves of {length(longest)}"
            continue
        local = _local_height(sums, longest / (stride * pitches.mean()))
        own = local[tuple(np.minimum(cells[:, ::-1] // stride, np.subtract(local.shape, 1)).T)]
        powers = sums[:-1].sum((1, 2)) / sums[-1].sum()
        (height, heights), (slope, slopes) = (_less_noise(total, noise, waves) for total, noise in powers.reshape(2, 2))
        bands.append(Band(name, height, slope, heights, slopes, np.where(among, own, np.float32(np.nan))))
    return Peel(tuple(bands), left_out)


def _closed(mask: Array) -> Array:
    """Without pinholes."""
    return mask | shrunk(grown(mask, 1), 1)


def _less_noise(total: float, noise: float, waves: float) -> tuple[float, tuple[float, float]]:
    """The RMS value and its range, from mean squares over an area of so many squares of the longest wave."""
    # A height's power lies mostly in the band's first octave, which has 3 pi independent modes in each square.
    doubt = _SIGMAS * np.sqrt(4 * total * noise / (3 * np.pi * waves))
    low, value, high = np.sqrt(np.maximum(max(total - noise, 0) + np.array([-doubt, 0, doubt]), 0)).tolist()
    return value, (low * (1 - _METHOD_ERROR), high * (1 + _METHOD_ERROR))


def _local_height(sums: Array, wave_cells: float) -> Array:
    power, weight = (cv2.GaussianBlur(image, (0, 0), wave_cells / 2) for image in (sums[0] - sums[1], sums[-1]))
    return np.sqrt(np.maximum(power, 0) / np.where(sums[-1] > 0.05, weight, np.nan)).astype(np.float32)


def _powers(level: Level, pitches: Array, shortest: float, longest: float) -> Array:
    """(5, H, W) weighted squares of the height, of its noise, of the slope and of its noise, and the weights."""
    known = np.isfinite(level.normals[..., 0])
    piece, around = np.where(known, level.piece, np.float32(np.nan)), np.ones((3, 3), np.uint8)
    lowest, highest = cv2.erode(np.nan_to_num(piece, nan=1e9), around), cv2.dilate(np.nan_to_num(piece, nan=-1), around)
    unbroken = _closed(known) & (lowest == highest)
    distance = ndimage.distance_transform_edt(np.pad(unbroken, 1), pitches[::-1])[1:-1, 1:-1]
    taper = np.square(np.sin(np.pi / 2 * np.minimum(distance / (_TAPER * longest), 1)))
    sums = np.zeros((5, *known.shape))
    for (rows, down), (columns, along) in product(*map(_windows, known.shape)):
        box = rows, columns
        labels, counts = np.unique(piece[box][known[box] & unbroken[box]], return_counts=True)
        for label in labels[counts >= _FEWEST_CELLS]:
            own, weights = piece[box] == label, taper[box] * (lowest[box] == label) * down[:, None] * along
            sums[:, rows, columns] += _tile(level.points[box], level.normals[box], own, weights, shortest, longest)
    return sums


def _windows(size: int) -> Iterator[tuple[slice, Array]]:
    """Tiles along one axis that overlap by half, with weights whose squares add up to 1."""
    starts = range(0, max(size - _HALF_TILE, 1), _HALF_TILE)
    for start in starts:
        weights = np.sin(np.pi * (np.arange(2 * _HALF_TILE) + 0.5) / (2 * _HALF_TILE))
        if start == starts[0]:
            weights[:_HALF_TILE] = 1
        if start == starts[-1]:
            weights[_HALF_TILE:] = 1
        yield slice(start, start + 2 * _HALF_TILE), weights[: size - start]


def _tile(points: Array, normals: Array, known: Array, weights: Array, shortest: float, longest: float) -> Array:
    """(5, H, W) as `_powers`, from the (H, W, 3) images of one piece in one tile."""
    frame = tangent_frames(unit(normals[known].mean(0, float)))
    facing = np.clip((np.nan_to_num(normals @ frame[:, 2], nan=1) - _FACING[0]) / np.ptp(_FACING), 0, 1)
    known, weights = known & (facing > 0), weights * facing
    cells = np.argwhere(known)[:, ::-1]
    if len(cells) < _FEWEST_CELLS or np.ptp(cells, axis=0).min() < _CELLS_A_WAVE:
        return np.zeros((5, *known.shape))
    xy = (points[known] - points[known].mean(0, float)) @ frame[:, :2]
    steps = np.linalg.lstsq(cells - cells.mean(0), xy, rcond=None)[0]  # metres of a step along a row and down a column
    rough = _less_form(xy @ np.linalg.inv(steps) * norm(steps), normals[known] @ frame[:, :2], longest)
    shape = tuple(fft.next_fast_len(side + _HALF_TILE // 4, real=True) for side in known.shape)
    spectra = []
    for component in rough.T:
        image = np.full(known.shape, np.nan, np.float32)
        image[known] = component
        spectra.append(fft.rfft2(np.where(known, image, np.nan_to_num(blur(image, 0.7))) * weights, shape))
    cycles = np.stack(np.meshgrid(fft.rfftfreq(shape[1]), fft.fftfreq(shape[0])), -1)
    vectors = 2 * np.pi * cycles @ np.linalg.inv(steps).T
    k = np.maximum(norm(vectors), 1e-9)
    # A cell averages the slope over its area, which flattens short waves.
    gain = 1j * ((k >= 2 * np.pi / longest) & (k < 2 * np.pi / shortest)) / np.sinc(cycles).prod(-1) / k
    along = gain * (vectors[..., 0] * spectra[0] + vectors[..., 1] * spectra[1])
    across = gain * (vectors[..., 0] * spectra[1] - vectors[..., 1] * spectra[0])
    images = fft.irfft2(np.stack([along / k, across / k, along, across]), shape)
    return np.square(np.concatenate([images[:, : known.shape[0], : known.shape[1]], weights[None]]))


def _less_form(xy: Array, slopes: Array, longest: float) -> Array:
    """(N, 2) slopes at (N, 2) places in metres, less the polynomial that leaves the band alone."""
    extents = np.ptp(xy, axis=0)
    # Degree n follows waves of pi L / n in the middle of a length L.
    wanted = np.minimum(np.pi * extents / (_FORM * longest), _DEGREES[0] + extents / _METRES_A_DEGREE)
    degrees = np.clip(np.rint(wanted), *_DEGREES).astype(int)
    x, y = map(legvander, (2 * (xy - xy.min(0)) / extents - 1).T, degrees)
    i, j = np.nonzero(np.hypot.outer(*(np.arange(degree + 1) / degree for degree in degrees)) < 1.001)
    terms, some = x[:, i] * y[:, j], spread(len(xy), _FITTED_CELLS * (1 + len(i) // 20))
    normal = terms[some].T @ terms[some]
    return slopes - terms @ np.linalg.solve(normal + 1e-12 * len(some) * np.eye(len(i)), terms[some].T @ slopes[some])
