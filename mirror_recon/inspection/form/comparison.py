"""A scan's deviations from its nominal, and how much of the nominal it covers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from mirror_recon.arrays import Array, blocks, dot, in_parallel, norm, unit
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.form.alignment import align
from mirror_recon.inspection.form.facets import bent_faces
from mirror_recon.inspection.form.nominal import Nominal, extent

_BLOCK = 1 << 16
_RIM, _REACH = 0.002, 0.05
"""A point lies beside the nominal if it is further than these shares of the scan's size past its border, or off it."""

_CHORD_DOUBT = 0.2
"""The share of a face's bend that is taken as unknown."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """N measured points against the nominal, in metres in the camera frame.

    Attributes:
        name: The nominal's.
        camera_from_nominal: The best fit.
        deviation: (N,) distance from the nominal, positive for excess material. NaN beside the nominal.
        chord_error: (N,) how far the surface that the mesh stands for may lie from where it was taken to be.
        normals: (N, 3) the nominal's unit normals under the points.
        coverage: The share of the nominal's outline in the camera's view that holds points.
        gaps: The number of patches without points that the scan surrounds, where the nominal has a surface.
    """

    name: str
    camera_from_nominal: Pose
    deviation: Array
    chord_error: Array
    normals: Array
    coverage: float
    gaps: int


def compare(measurement: Measurement, nominal: Nominal) -> Comparison:
    """Align the two, and measure every point against the nominal."""
    camera_from_nominal = align(measurement, nominal)
    inverse, size = camera_from_nominal.inverse(), scan_size(measurement)

    def compare_block(block: slice) -> tuple[Array, Array, Array]:
        normals = measurement.normals[block] @ camera_from_nominal.rotation
        footing = nominal.footing(inverse.apply(measurement.points[block]), normals)
        rise, slope = bent_faces(nominal, footing, normals)
        upwards = nominal.normals[footing.faces] - slope
        scale = np.where(dot(upwards, normals) < 0, -1, 1) / norm(upwards)
        over = (footing.overhang < _RIM * size) & (np.abs(footing.heights) < _REACH * size)
        return (
            np.where(over, (footing.heights - rise) * scale, np.nan),
            (_CHORD_DOUBT * np.abs(rise)).astype(np.float32),
            (upwards * scale[:, None] @ inverse.rotation).astype(np.float32),
        )

    parts = in_parallel(compare_block, blocks(len(measurement.points), _BLOCK))
    deviation, chord_error, normals = (np.concatenate(column) for column in zip(*parts, strict=True))
    coverage, gaps = _coverage(measurement, np.isfinite(deviation), nominal, camera_from_nominal)
    return Comparison(nominal.mesh.name, camera_from_nominal, deviation, chord_error, normals, coverage, gaps)


def scan_size(measurement: Measurement) -> float:
    """The extent of the scan's largest piece in metres. The others may belong to a fixture."""
    chosen = spread(len(measurement.points), 5000)
    piece = measurement.piece[chosen]
    return extent(measurement.points[chosen[piece == np.bincount(piece).argmax()]])


def _coverage(measurement: Measurement, over: Array, nominal: Nominal, pose: Pose) -> tuple[float, int]:
    """Compare outlines as the camera sees them, so that the back and the hidden parts of a solid do not count."""
    wanted, measured = pose.apply(nominal.samples.points), measurement.points[over]
    if len(measured) < 2:
        return 0.0, 0
    distance = float(np.median(norm(measured[:: 1 + len(measured) // 5000])))
    wanted, measured = _directions(wanted), _directions(measured)
    cell = max(3 * nominal.samples.spacing / distance, 2.5 * _spacing(measured, measurement))
    low = wanted.min(0) - cell
    shape = tuple(((wanted.max(0) - low) / cell).astype(int) + 2)

    def occupied(directions: Array) -> Array:
        image = np.zeros(shape, bool)
        image[tuple(np.clip(((directions - low) / cell).astype(int), 0, np.subtract(shape, 1)).T)] = True
        return image

    outline, seen = occupied(wanted), occupied(measured)
    enclosed = ndimage.binary_fill_holes(seen) & ~seen & ndimage.binary_erosion(outline)
    return float(seen[outline].mean()), int(ndimage.label(enclosed, np.ones((3, 3)))[1]) * measurement.dense


def _directions(points: Array) -> Array:
    """(N, 2) image coordinates that equal angles near the axis, and stay finite behind the camera."""
    rays = unit(points)
    return 2 * rays[:, :2] / np.maximum(1 + rays[:, 2:], 1)


def _spacing(directions: Array, measurement: Measurement) -> float:
    """The angle from a point to the next."""
    if measurement.dense:
        return 1 / measurement.calibration.camera.fx
    return float(np.sqrt(4 * np.pi * np.sqrt(abs(np.linalg.det(np.cov(directions.T)))) / len(directions)))
