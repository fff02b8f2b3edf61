"""Waviness: patches where the curvature swings evenly, for several waves in a row."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from mirror_recon.arrays import Array, dot, norm
from mirror_recon.inspection.defects.defect import Defect
from mirror_recon.inspection.defects.pyramid import Level
from mirror_recon.inspection.defects.relief import gain

LEAST_HEIGHT = 0.5e-6
LEAST_SLOPE = 2e-4
"""Metres from trough to crest, and the steepest slope in radians. Waves must reach both."""

_WAVELENGTHS = (4.2, 9.2)
"""The band of a level, in cells. It is wider than an octave, so that no wave falls between two levels."""

_WINDOW = 8.0
_MOST_KURTOSIS, _MOST_FINER_KURTOSIS = 2.5, 3.6
"""A sine has 1.5, two crossed ones 2.25 and noise 3. A lone dent or crease has far more."""

_LEAST_WAVES = 2.5


def find_waviness(levels: Sequence[Level], design: Sequence[Level] | None) -> list[Defect]:
    """The wavy patches that the `design` lacks."""
    found = [patch for number in range(len(levels)) for patch in _patches(levels, number, design)]
    kept: list[Defect] = []
    for patch in sorted(found, key=lambda patch: -patch.diameter * patch.height):
        if not any(_same(patch, other) for other in kept):
            kept.append(patch)
    return kept


def _same(one: Defect, other: Defect) -> bool:
    ratio = (one.wavelength or 1) / (other.wavelength or 1)
    return bool(1 / 2 < ratio < 2 and norm(one.position - other.position) < (one.diameter + other.diameter) / 2)


def _local_mean(image: Array) -> Array:
    """Over the window. It is taken at a quarter of the resolution, which loses nothing and saves most of the time."""
    known, size = np.isfinite(image), image.shape[::-1]
    layers = np.dstack([np.where(known, image, np.float32(0)), known.astype(np.float32)])
    small = cv2.resize(layers, (max(size[0] // 4, 1), max(size[1] // 4, 1)), interpolation=cv2.INTER_AREA)
    layers = cv2.resize(cv2.GaussianBlur(small, (0, 0), _WINDOW / 4, borderType=cv2.BORDER_CONSTANT), size)
    return layers[..., 0] / np.where(layers[..., 1] > 0.4, layers[..., 1], np.float32(np.nan))


def _power(image: Array) -> Array:
    return _local_mean(np.square(image)) + np.float32(1e-15)


def _waves(level: Level) -> tuple[Array, Array, Array]:
    """(H, W) each, of the wave around a cell: its length in cells, its radians a metre, and its steepest slope."""
    band = level.even_relief
    power = _power(band)
    # A sine of wavenumber k differs from cell to cell by 2 sin(k / 2) times its own size.
    steps = [_local_mean(np.square(np.diff(band, axis=axis, append=np.float32(np.nan)))) for axis in (1, 0)]
    per_cell = 2 * np.arcsin(np.clip(np.sqrt(np.dstack(steps) / power[..., None]) / 2, 0.01, 1))
    wavenumber, wavelength = norm(per_cell / level.pitch), 2 * np.pi / norm(per_cell)
    # Curvature comes from central differences, which flatten short waves too.
    shares = np.square(per_cell / level.pitch / wavenumber[..., None])
    passed = gain(2 * np.pi / wavelength) * dot(shares, np.sin(per_cell) / per_cell)
    return wavelength, wavenumber, 2 * np.sqrt(2 * power) / np.maximum(passed, 0.05) / wavenumber


def _even(levels: Sequence[Level], number: int) -> Array:
    """(H, W) where the relief is spread evenly. A blurred line can seem so, but not one level finer as well."""
    height, width = levels[number].piece.shape
    even = _kurtosis(levels[number].even_relief) < _MOST_KURTOSIS
    if number:
        even &= ~(_kurtosis(levels[number - 1].even_relief[: 2 * height : 2, : 2 * width : 2]) > _MOST_FINER_KURTOSIS)
    return even


def _kurtosis(image: Array) -> Array:
    return _local_mean(np.square(np.square(image))) / np.square(_power(image))


def _patches(levels: Sequence[Level], number: int, design: Sequence[Level] | None) -> list[Defect]:
    level = levels[number]
    wavelength, wavenumber, slope = _waves(level)
    height = 2 * slope / wavenumber

    wavy = (wavelength > _WAVELENGTHS[0]) & (wavelength < _WAVELENGTHS[1]) & (height > LEAST_HEIGHT)
    wavy &= slope > np.maximum(LEAST_SLOPE, 1.5 * level.noise)
    if wavy.any():
        wavy &= _even(levels, number)
    if wavy.any() and design:
        wavy &= ~(_power(design[number].even_relief) > _power(level.even_relief) / 4)

    labels = ndimage.label(wavy & np.isfinite(level.normals[..., 0]))[0]
    patches = []
    for label, box in enumerate(ndimage.find_objects(labels), 1):
        cells = labels[box] == label
        if cells.sum() > (_LEAST_WAVES * np.median(wavelength[box][cells])) ** 2:
            patches.append(_patch(level, box, cells, height[box][cells], wavenumber[box][cells]))
    return patches


def _patch(level: Level, box: tuple[slice, ...], cells: Array, heights: Array, wavenumbers: Array) -> Defect:
    points = level.points[box][cells].astype(float)
    middle = np.argmin(norm(points - np.average(points, 0, np.square(heights))))
    diameter = float(np.sqrt(4 / np.pi * level.pitch[box][cells].prod(-1).sum()))
    return Defect(
        "waviness",
        points[middle],
        level.normals[box][cells][middle].astype(float),
        height=float(np.percentile(heights, 75)),
        diameter=diameter,
        length=diameter,
        width=diameter,
        wavelength=2 * np.pi / float(np.median(wavenumbers)),
    )
