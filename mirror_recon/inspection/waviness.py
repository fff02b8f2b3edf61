"""Waviness: patches where the curvature swings evenly, for several waves in a row."""

from __future__ import annotations

from collections.abc import Sequence

import cv2
import numpy as np
from scipy import ndimage

from mirror_recon.arrays import Array, norm
from mirror_recon.inspection.defect import Defect
from mirror_recon.inspection.pyramid import Design, Level
from mirror_recon.inspection.relief import gain

LEAST_HEIGHT = 0.5e-6
LEAST_SLOPE = 2e-4
"""Metres from trough to crest, and the steepest slope in radians. Waves must reach both."""

_WAVELENGTHS = (4.2, 9.2)
"""The band of a level, in cells. It is wider than an octave, so that no wave falls between two levels."""

_WINDOW = 8.0
_MOST_KURTOSIS = 2.5
"""A sine has 1.5, two crossed ones 2.25 and noise 3. A lone dent or crease has far more."""

_LEAST_WAVES = 2.5


def find_waviness(levels: Sequence[Level], design: Design) -> list[Defect]:
    """The wavy patches that the `design` lacks."""
    found = [patch for n, level in enumerate(levels) for patch in _patches(level, n, design)]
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


def _patches(level: Level, number: int, design: Design) -> list[Defect]:
    band = level.relief
    power = _local_mean(np.square(band)) + np.float32(1e-15)
    # A sine of wavenumber k differs from cell to cell by 2 sin(k / 2) times its own size.
    steps = [_local_mean(np.square(np.diff(band, axis=axis, append=np.float32(np.nan)))) for axis in (1, 0)]
    per_cell = 2 * np.arcsin(np.clip(np.sqrt(np.dstack(steps) / power[..., None]) / 2, 0.01, 1))
    wavenumber, wavelength = norm(per_cell / level.pitch), 2 * np.pi / norm(per_cell)
    # Curvature comes from central differences, which flatten short waves too.
    passed = gain(norm(per_cell)) * np.sinc(2 / wavelength)
    slope = 2 * np.sqrt(2 * power) / np.maximum(passed, 0.05) / wavenumber
    height = 2 * slope / wavenumber

    wavy = (wavelength > _WAVELENGTHS[0]) & (wavelength < _WAVELENGTHS[1]) & (height > LEAST_HEIGHT)
    wavy &= slope > np.maximum(LEAST_SLOPE, 1.5 * level.noise)
    if wavy.any():
        wavy &= _local_mean(np.square(np.square(band))) < _MOST_KURTOSIS * np.square(power)
    if wavy.any() and design:
        wavy &= ~(_local_mean(np.square(design()[number].relief)) > power / 4)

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
    return Defect(
        "waviness",
        points[middle],
        level.normals[box][cells][middle].astype(float),
        height=float(np.percentile(heights, 90)),
        diameter=float(np.sqrt(4 / np.pi * level.pitch[box][cells].prod(-1).sum())),
        wavelength=2 * np.pi / float(np.median(wavenumbers)),
    )
