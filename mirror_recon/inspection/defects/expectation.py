"""Where this rig should see the display in a sound part.

The nominal tells that for every camera pixel. Without one, the surface around a gap does.
"""

from __future__ import annotations

from dataclasses import dataclass

import cv2
import numpy as np

from mirror_recon.arrays import Array, blocks, dot, in_parallel, unit
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pixel_status import PixelRecord, Status
from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.defects.masks import enclosed, grown, joined_to, shrunk
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.raster import Raster, blur
from mirror_recon.kernels.library import Kernel
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.display import Screen

EDGE = 2
"""Pixels. So near to a designed edge, a pixel may be partly lit, or the alignment may have put it on the wrong side."""

_DISPLAY_MARGIN = 0.04
"""Of each side. The decoder gives up to 3 % away to blur, and a part within tolerance turns the rays a little."""

_WIDEST_FOOTPRINT = 0.0065
"""Of the display's longer side. A pixel that sees more, 0.4 of the finest default period, may wash the fringes out."""

_BEZELS = (0.08, 0.04, 0.02, 0.01, 0.0)  # of each side of the picture
_LEAST_FACING = 0.2  # the cosine of a grazing view, at which little is reflected straight
_STEP = 0.3  # of a pixel's size: a neighbour so far out of the tangent plane lies on another face
_FEWEST_ANCHORED = 100  # pixels that see enough poses for a depth, in a piece that is surely kept
_SMOOTHING = 6.0  # pixels: wider than the flank of a steep flaw, which must not pass for the design
_LIFT = 2e-4  # of the distance: a ray that starts on a face would meet it
_BLOCK = 1 << 15  # pixels to a job, whose arrays stay in the cache

_reflect_at_faces = Kernel("reflect_at_faces")
_footprints = Kernel("footprints")
_mark_steps = Kernel("mark_steps")


@dataclass(frozen=True, eq=False)
class Expectation:
    """A sound part in the rig, as H x W images of a box of camera pixels. Lengths are metres in the camera frame.

    Attributes:
        raster: The measured points in the box.
        rays: (H, W, 3) with z = 1.
        focal: The camera's, in pixels.
        points: (H, W, 3) of the sound surface, NaN where there is none.
        normals: (H, W, 3) likewise.
        interior: (H, W) its pixels that are clear of every edge.
        display_xy: (K, H, W, 2) the display points that they reflect.
        lit: (K, H, W) where the pixel should surely be decoded at each pose.
        due: (H, W) where it should surely give a point.
        shadowed: (H, W) where the part sees itself.
        steps: (H, W) the pixels beside a designed step or sharp edge.
        from_nominal: Whether the nominal gave all this, and so the outline and the holes too.
    """

    raster: Raster
    rays: Array
    focal: float
    points: Array
    normals: Array
    interior: Array
    display_xy: Array
    lit: Array
    due: Array
    shadowed: Array
    steps: Array
    from_nominal: bool

    @classmethod
    def of_nominal(
        cls, measurement: Measurement, record: PixelRecord, nominal: Nominal, camera_from_nominal: Pose
    ) -> Expectation:
        """From the nominal where it was aligned."""
        camera, corners = measurement.calibration.camera, camera_from_nominal.apply(nominal.mesh.vertices)
        corners[:, 2] = np.maximum(corners[:, 2], 1e-6)
        raster = Raster.around(
            measurement, corners[:, :2] / corners[:, 2:] * (camera.fx, camera.fy) + camera.matrix[:2, 2]
        )
        rays, inverse = _rays(camera, raster), camera_from_nominal.inverse()
        points, normals = np.full((2, *rays.shape), np.nan, np.float32)
        shadowed, caster = np.zeros(raster.index.shape, bool), nominal.caster

        def fill(rows: slice) -> None:
            own = rays[rows].reshape(-1, 3)
            headings = np.where(np.isnan(own), 0, own) @ camera_from_nominal.rotation
            faces = caster.first_faces(np.broadcast_to(inverse.translation, headings.shape), headings)
            hit = np.flatnonzero(faces >= 0)
            depth, (smooth, starts, onward) = np.empty(len(hit)), (np.empty((len(hit), 3)) for _ in range(3))
            met = inverse.translation, headings.take(hit, 0), faces[hit], len(hit)
            mesh = nominal.origins, nominal.normals, nominal.gradients, nominal.bulges
            _reflect_at_faces(*met, *mesh, _LIFT, depth, smooth, starts, onward)
            shadowed[rows].reshape(-1)[hit] = caster.first_faces(starts, onward) >= 0
            points[rows].reshape(-1, 3)[hit] = own.take(hit, 0) * depth[:, None]
            normals[rows].reshape(-1, 3)[hit] = smooth @ inverse.rotation

        in_parallel(fill, _row_blocks(raster))
        return cls._traced(measurement, record, raster, rays, points, normals, shadowed, from_nominal=True)

    @classmethod
    def of_scan(cls, measurement: Measurement, record: PixelRecord) -> Expectation:
        """From the scan, carried on into its gaps, its notches, and whatever else was seen to mirror the display."""
        mirrors = record.overall >= Status.POSES_DISAGREE
        raster = Raster.around(measurement, np.argwhere(mirrors)[:, ::-1])
        within = enclosed(raster.filled) | _hulls(measurement, raster) | raster.cut(mirrors)
        rays = _rays(measurement.calibration.camera, raster).astype(np.float32)
        normals = unit(np.dstack([_carried_on(raster.image(axis), _SMOOTHING) for axis in measurement.normals.T]))
        points = rays * _carried_on(raster.image(measurement.points[:, 2]), _SMOOTHING)[..., None]
        points[raster.filled] = measurement.points[raster.index[raster.filled]]
        points[~within] = normals[~within] = np.nan
        shadowed = np.zeros_like(within)
        return cls._traced(measurement, record, raster, rays, points, normals, shadowed, from_nominal=False)

    @classmethod
    def _traced(
        cls,
        measurement: Measurement,
        record: PixelRecord,
        raster: Raster,
        rays: Array,
        points: Array,
        normals: Array,
        shadowed: Array,
        from_nominal: bool,
    ) -> Expectation:
        rig, sight = measurement.calibration, unit(points)
        assert rig.display_size is not None
        size, facing = np.array(rig.display_size), -dot(sight, normals)
        onward = sight + 2 * facing[..., None] * normals
        steps = _at_steps(points, normals) if from_nominal else np.zeros_like(shadowed)
        interior = shrunk(np.isfinite(facing) & ~steps, EDGE)
        clear = interior & (facing > _LEAST_FACING) & ~grown(shadowed, EDGE)

        def at_pose(k: int) -> tuple[Array, Array]:
            pose, status = rig.display_poses[k], raster.cut(record.status[k])
            xy, distance = rig.screen.met_by(points, onward, pose)
            frontal = (onward.reshape(-1, 3) @ pose.rotation[:, 2].astype(onward.dtype) > 0).reshape(distance.shape)
            reached = (distance > 0) & frontal & (_off_centre(xy, size) < 0.5 - _DISPLAY_MARGIN)
            # An excuse for a dark pixel holds only as far as the scan bears it out.
            tried, decoded = clear & reached, status == Status.MEASURED
            hidden = _behind_display(points, rig.screen, pose, tried, decoded)
            spans = footprint(xy)
            shown = np.quantile(np.append(spans[tried & decoded][::7], 0), 0.9)
            washed_out = spans > max(_WIDEST_FOOTPRINT * size.max(), 1.1 * shown)
            return xy, clear & shrunk(reached, 1) & ~grown(hidden | washed_out, EDGE)

        display_xy, lit = map(np.array, zip(*in_parallel(at_pose, range(len(rig.display_poses))), strict=True))
        views = lit.sum(0, dtype=np.int16)
        due = views >= min(len(lit), 3)
        if measurement.method == "surface":  # the normals carry the depth on into what fewer poses see
            due = joined_to(shrunk(views > 0, 1), due, _FEWEST_ANCHORED)
            due = grown(due, 1) & (views > 0)
        images = points, normals, interior, display_xy, lit, due, shadowed, steps
        return cls(raster, rays.astype(np.float32, copy=False), rig.camera.fx, *images, from_nominal)


def footprint(display_xy: Array) -> Array:
    """(H, W) metres: how far the (H, W, 2) display points move from one pixel to the next, at most."""
    widest = np.zeros(display_xy.shape[:2], np.float32)
    _footprints(display_xy, *widest.shape, widest)
    return widest


def reflections(points: Array, normals: Array, screen: Screen, camera_from_display: Pose) -> Array:
    """(..., 2) the display points that the camera sees in (..., 3) points with unit normals."""
    return screen.met_by(points, points - 2 * dot(points, normals)[..., None] * normals, camera_from_display)[0]


def _row_blocks(raster: Raster) -> list[slice]:
    return blocks(len(raster.index), max(_BLOCK // raster.index.shape[1], 1))


def _rays(camera: Camera, raster: Raster) -> Array:
    """(H, W, 3) with z = 1."""
    rays, pixels = np.ones((*raster.index.shape, 3)), raster.pixels

    def fill(rows: slice) -> None:
        rays[rows, :, 0], rays[rows, :, 1] = camera.normalised(pixels[rows])

    in_parallel(fill, _row_blocks(raster))
    return rays


def _behind_display(points: Array, screen: Screen, pose: Pose, tried: Array, decoded: Array) -> Array:
    """(H, W) the points that the display hides from the camera, with as wide a bezel as is mostly not `decoded`."""
    in_front, to_camera = screen.met_by(points, -points, pose)
    between, off_centre = (to_camera > 0) & (to_camera < 1), _off_centre(in_front, screen.size)
    for bezel in _BEZELS:
        hidden = between & (off_centre < 0.5 + bezel)
        if np.count_nonzero(hidden & tried & decoded) <= np.count_nonzero(hidden & tried) / 2:
            return hidden
    return np.zeros_like(tried)


def _off_centre(xy: Array, size: Array | tuple[float, float]) -> Array:
    """(H, W) how far (H, W, 2) display points lie from the middle. The picture's edge has 0.5."""
    across, down = (np.abs(xy[..., axis] / float(size[axis]) - 0.5) for axis in (0, 1))
    return np.maximum(across, down)


def _at_steps(points: Array, normals: Array) -> Array:
    """(H, W) the pixels beside a step or a sharp edge: the chord to a neighbour leaves one of the tangent planes."""
    beside = np.zeros(points.shape[:2], bool)
    _mark_steps(points, normals, *beside.shape, _STEP, beside)
    return beside


def _hulls(measurement: Measurement, raster: Raster) -> Array:
    """(H, W) the convex hulls of the pieces."""
    hulls, piece = np.zeros(raster.index.shape, np.uint8), raster.image(measurement.piece)
    rim = raster.filled & (cv2.erode(np.nan_to_num(piece, nan=-1), np.ones((3, 3), np.uint8)) != piece)
    rim |= raster.filled & ~shrunk(raster.filled, 1)
    cells, labels = np.argwhere(rim)[:, ::-1].astype(np.int32), piece[rim]
    for label in np.unique(labels):
        cv2.fillConvexPoly(hulls, cv2.convexHull(cells[labels == label]), (1,))
    return hulls.view(bool) | raster.filled


def _carried_on(image: Array, sigma: float) -> Array:
    """An (H, W) image blurred, with its NaN filled from ever coarser copies."""
    near = blur(image, sigma)
    if not np.isnan(near).any():
        return near
    return np.where(np.isnan(near), cv2.resize(_carried_on(near[::2, ::2], sigma), near.shape[::-1]), near)
