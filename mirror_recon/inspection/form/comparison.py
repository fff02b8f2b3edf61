"""A scan's deviations from its nominal, and how much of the nominal it covers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import ndimage

from mirror_recon.arrays import Array, blocks, dot, in_parallel, norm, unit
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.form.alignment import align
from mirror_recon.inspection.form.facets import bent_faces
from mirror_recon.inspection.form.grades import Grade, Summary, graded
from mirror_recon.inspection.form.nominal import Nominal, extent

_BLOCK = 1 << 16
_RIM = 0.002
_CONTINUING = 0.1
"""A point lies beside the nominal if it is more than `_RIM` of the scan's size past its border, and continues the
surface there within this slope. Any steeper and it has a deviation, so that moving further off never hides a point."""
_IN_SIGHT, _SIGHT_LINES = 0.1, 20_000
"""A piece is a fixture if the nominal lies on less than this share of its lines of sight, of so many in all."""

_CHORD_DOUBT = 0.2
"""The share of a face's bend that is taken as unknown."""
_ENOUGH = 5000
"""Points for a size or a median."""
_CELL_SAMPLES, _CELL_POINTS = 3, 2.5
"""Coverage is counted in cells so many spacings wide, of the nominal's samples and of the scan. None is then empty by
chance."""


@dataclass(frozen=True, eq=False)
class Comparison:
    """N measured points against the nominal, in metres in the camera frame.

    Attributes:
        name: The nominal's.
        camera_from_nominal: The alignment.
        deviation: (N,) distance from the nominal, positive for excess material. NaN beside the nominal.
        chord_error: (N,) how far the surface that the mesh stands for may lie from where it was taken to be.
        normals: (N, 3) the nominal's unit normals under the points.
        grades: (N,) the `Grade` of each point.
        coverage: The share of the nominal's outline in the camera's view that holds points.
        gaps: The number of patches without points that the scan surrounds, where the nominal has a surface.
    """

    name: str
    camera_from_nominal: Pose
    deviation: Array
    chord_error: Array
    normals: Array
    grades: Array
    coverage: float
    gaps: int

    @property
    def judged(self) -> Array:
        """(N,) the points that the verdict on form rests on."""
        return self.grades <= Grade.OUTSIDE

    @cached_property
    def summary(self) -> Summary:
        """The figures to record."""
        return Summary.of(self.deviation, self.grades)


def compare(
    measurement: Measurement, nominal: Nominal, tolerance: float | None = None, camera_from_nominal: Pose | None = None
) -> Comparison:
    """Measure each point against the nominal, and grade it by the `tolerance` in metres. The default pose fits best."""
    camera_from_nominal = camera_from_nominal or align(measurement, nominal, tolerance)
    inverse, size = camera_from_nominal.inverse(), scan_size(measurement)

    def compare_block(block: slice) -> tuple[Array, Array, Array, Array]:
        normals = measurement.normals[block] @ camera_from_nominal.rotation
        footing = nominal.footing(inverse.apply(measurement.points[block]), normals)
        rise, slope, planned = bent_faces(nominal, footing, normals)
        flat = nominal.normals.take(footing.faces, 0)
        upwards = flat - slope
        scale = np.where(dot(upwards, normals) < 0, -1, 1) / norm(upwards)
        return (
            (footing.heights - rise) * scale,
            footing.overhang,
            (_CHORD_DOUBT * np.abs(rise)).astype(np.float32),
            (unit((flat - planned) * scale[:, None]) @ inverse.rotation).astype(np.float32),
        )

    parts = in_parallel(compare_block, blocks(len(measurement.points), _BLOCK))
    heights, overhang, chord_error, normals = (np.concatenate(column) for column in zip(*parts, strict=True))
    beside = (overhang > _RIM * size) & (np.abs(heights) < _CONTINUING * overhang)
    # Where a whole piece has moved sideways into the nominal's place, that distance is its deviation.
    adrift = (np.bincount(measurement.piece, ~beside) == 0)[measurement.piece]
    deviation = np.select(
        [_fixtures(measurement, nominal, inverse), adrift, beside], [np.nan, overhang, np.nan], heights
    )
    grades = graded(measurement, deviation, chord_error, tolerance)
    wanted = camera_from_nominal.apply(nominal.samples.points)
    coverage, gaps = coverage_of(measurement, np.isfinite(deviation), wanted, nominal.samples.spacing)
    return Comparison(nominal.mesh.name, camera_from_nominal, deviation, chord_error, normals, grades, coverage, gaps)


def scan_size(measurement: Measurement) -> float:
    """The extent of the scan's largest piece in metres. The others may belong to a fixture."""
    chosen = spread(len(measurement.points), _ENOUGH)
    piece = measurement.piece[chosen]
    return extent(measurement.points[chosen[piece == np.bincount(piece).argmax()]])


def _fixtures(measurement: Measurement, nominal: Nominal, nominal_from_camera: Pose) -> Array:
    """(N,) the points on pieces that the camera sees past the nominal. What it sees in the nominal's place is not."""
    piece = measurement.piece
    if not piece.any():
        return np.zeros(len(piece), bool)
    some = np.union1d(spread(len(piece), _SIGHT_LINES), np.unique(piece, return_index=True)[1])
    headings = measurement.points[some] @ nominal_from_camera.rotation.T
    met = nominal.caster.first_faces(np.broadcast_to(nominal_from_camera.translation, headings.shape), headings) >= 0
    hits = np.bincount(piece[some], met)
    return ((hits < _IN_SIGHT * np.bincount(piece[some])) & (hits < hits.max()))[piece]


def coverage_of(measurement: Measurement, over: Array, wanted: Array, spacing: float) -> tuple[float, int]:
    """The share of (M, 3) `wanted` samples, `spacing` apart, that the (N,) points `over` them cover, and the gaps.

    It compares outlines as the camera sees them, so that the back and the hidden parts of a solid do not count.
    """
    measured = measurement.points.compress(over, 0)
    if len(measured) < 2 or not len(wanted):
        return 0.0, 0
    distance = float(np.median(norm(measured[:: 1 + len(measured) // _ENOUGH])))
    wanted, measured = _directions(wanted), _directions(measured)
    cell = max(_CELL_SAMPLES * spacing / distance, _CELL_POINTS * _spacing(measured, measurement))
    low = wanted.min(0) - cell
    shape = tuple(((wanted.max(0) - low) / cell).astype(int) + 2)

    def occupied(directions: Array) -> Array:
        image = np.zeros(shape, bool)
        row, column = (((directions[:, i] - low[i]) / cell).astype(int).clip(0, shape[i] - 1) for i in (0, 1))
        image.ravel()[row * shape[1] + column] = True
        return image

    outline, seen = occupied(wanted), occupied(measured)
    enclosed = ndimage.binary_fill_holes(seen) & ~seen & ndimage.binary_erosion(outline)
    return float(seen[outline].mean()), int(ndimage.label(enclosed, np.ones((3, 3)))[1]) * measurement.dense


def _directions(points: Array) -> Array:
    """(N, 2) image coordinates that equal angles near the axis, and stay finite behind the camera."""
    return (points.T[:2] * (2 / (norm(points) + np.maximum(points[:, 2], 0)))).T


def _spacing(directions: Array, measurement: Measurement) -> float:
    """The angle from a point to the next."""
    if measurement.dense:
        return 1 / measurement.calibration.camera.fx
    return float(np.sqrt(4 * np.pi * np.sqrt(abs(np.linalg.det(np.cov(directions.T)))) / len(directions)))
