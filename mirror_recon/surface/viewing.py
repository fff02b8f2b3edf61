"""What RViz and Foxglove are shown of a measurement, as plain arrays: the same live and from a bag."""

from __future__ import annotations

from functools import reduce

import numpy as np

from mirror_recon.arrays import Array, blocks
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.pixel_status import PixelRecord, Status
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.model import Calibration
from mirror_recon.surface.meshing import triangles

POINT_FIELDS = ("x", "y", "z", "normal_x", "normal_y", "normal_z", "sigma")
MESH_COLOUR, RIG_COLOUR = (0.75, 0.77, 0.8, 1.0), (0.3, 0.6, 1.0, 1.0)
RIG_LINE_M = 0.002

PIXEL_IMAGES = {"status": "rgb8", "brightness": "32FC1", "contrast": "32FC1"}
"""The topics of `pixel_images`, and their encodings."""

_MESH_VERTICES = 5000  # each corner is a Python object, and the full mesh is in mesh.ply
_CAMERA_FROM_VIEW = Pose.from_quaternion((0.5, -0.5, 0.5, 0.5), (0, 0, 0))


def point_grid(measurement: Measurement) -> Array:
    """(H, W, 7) little-endian float32 `POINT_FIELDS` per camera pixel, NaN where nothing was measured.

    Scattered points have no grid, and come as (1, N, 7).
    """
    count, (width, height) = len(measurement.points), measurement.calibration.camera.size
    rows = np.empty((count + 1, len(POINT_FIELDS)), "<f4")
    for at in blocks(count, 8192):
        rows[at] = np.vstack([measurement.points[at].T, measurement.normals[at].T, measurement.sigma[at]]).T
    rows[-1] = np.nan
    if not measurement.dense and (measurement.pixels % 1).any():
        return rows[None, :-1]
    u, v = measurement.pixels.astype(np.intp).T
    index = np.full(height * width, count)
    index[v * width + u] = np.arange(count)
    return rows.take(index.reshape(height, width), 0)


def status_colours() -> Array:
    """(256, 3) uint8 RGB of each `Status`."""
    colours = np.zeros((256, 3), np.uint8)
    colours[list(Status)] = [status.colour for status in Status]
    return colours


def best_of_poses(images: Array) -> Array:
    """(H, W) float32, the highest of (K, H, W) brightness or contrast. A flaw of the part lowers it at every pose."""
    return reduce(np.fmax, (image.astype("<f4") for image in images))


def pixel_images(record: PixelRecord | None) -> dict[str, Array]:
    """Those of `PIXEL_IMAGES` that the record holds: the status as (H, W, 3) colours, the others as (H, W)."""
    if record is None:
        return {}
    light = {"brightness": record.brightness, "contrast": record.contrast}
    status = {"status": status_colours().take(record.overall, 0)}
    return status | {name: best_of_poses(images) for name, images in light.items() if images is not None}


def mesh_corners(measurement: Measurement) -> Array:
    """(3 F, 3) the corners of a coarser mesh, in which each block of pixels of one piece is one vertex."""
    block = np.ceil(np.sqrt(len(measurement.points) / _MESH_VERTICES))
    u, v = (measurement.pixels // block).astype(np.int64).T
    key = (measurement.piece * (v.max() + 1) + v) * (u.max() + 1) + u
    _, first, cluster = np.unique(key, return_index=True, return_inverse=True)
    a, b, c = cluster[triangles(measurement)].T
    faces = np.stack([a, b, c], 1)[(a != b) & (b != c) & (c != a)]
    return measurement.points[first[faces.ravel()]]


def rig_lines(rig: Calibration, size_m: tuple[float, float]) -> Array:
    """(2 L, 3) the ends of lines that draw the camera's field of view, and the display at each pose."""
    corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1.0]])
    view = 0.15 * rig.camera.rays(corners * rig.camera.size)
    outline = np.column_stack([corners * size_m, np.zeros(4)])
    loops = [view, *(pose.apply(outline) for pose in rig.display_poses)]
    lines = [np.stack([loop, np.roll(loop, 1, 0)], 1) for loop in loops] + [np.stack([0 * view, view], 1)]
    return np.concatenate(lines).reshape(-1, 3)


def rig_frames(rig: Calibration) -> dict[str, Pose]:
    """The TF children of the camera's optical frame.

    `mirror_recon_view` is the camera's place with z up and x forward: a fixed frame for a viewer, whose name
    does not depend on the driver.
    """
    displays = {f"mirror_recon_display_{index}": pose for index, pose in enumerate(rig.display_poses)}
    return displays | {"mirror_recon_view": _CAMERA_FROM_VIEW}
