"""A watertight mesh by screened Poisson reconstruction (Kazhdan and Hoppe, 2013), from the optional Open3D."""

from __future__ import annotations

from types import ModuleType

import numpy as np

from mirror_recon.arrays import Array, norm
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.geometry.grid import spread
from mirror_recon.geometry.measurement import Measurement

THICKNESS = 0.04
"""Of the solid along the camera's rays, as a share of the cloud's diagonal."""
_MOST_POINTS = 150_000
_FEWEST_POINTS = 100


def require_poisson() -> ModuleType:
    """Open3D, or an error that says how to install it."""
    try:
        import open3d
    except (ImportError, OSError) as problem:
        raise BadInputError(
            f"A watertight mesh needs Open3D, which cannot be loaded ({problem}). Run `pip install open3d`."
        ) from problem
    return open3d


def watertight_mesh(measurement: Measurement) -> tuple[Array, Array]:
    """(V, 3) vertices in metres in the camera frame, and (F, 3) faces that look outwards.

    The camera sees one side only, so the solid's back is a copy of its front, moved away along the rays.
    The back, the rim and filled holes are not measurements.
    """
    open3d = require_poisson()
    if len(measurement.points) < _FEWEST_POINTS:
        raise UndeterminedError(f"A watertight mesh needs {_FEWEST_POINTS} points or more. Measure more of the part.")
    some = spread(len(measurement.points), _MOST_POINTS)
    front, normals = measurement.points[some].astype(float), measurement.normals[some].astype(float)
    centre, size = front.mean(0), float(norm(np.ptp(front, axis=0)))
    back = front * (1 + THICKNESS * size / norm(centre))  # Scaling about the camera keeps the normals.
    # Open3D solves in single precision, so give it a cloud of unit size at the origin.
    cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector((np.vstack([front, back]) - centre) / size))
    cloud.normals = open3d.utility.Vector3dVector(np.vstack([normals, -normals]))
    depth = int(np.clip(np.log2(len(front)) / 2, 6, 8))
    with open3d.utility.VerbosityContextManager(open3d.utility.VerbosityLevel.Error):
        mesh, _ = open3d.geometry.TriangleMesh.create_from_point_cloud_poisson(cloud, depth, scale=1.4, n_threads=1)
    faces = np.array(mesh.triangles, np.int32)
    if not _is_closed(faces):
        raise UndeterminedError("The points are too scattered to enclose a solid. Use mesh.ply, which is open.")
    return np.asarray(mesh.vertices) * size + centre, faces


def _is_closed(faces: Array) -> bool:
    """Whether every edge is run as often in one direction as in the other."""
    starts, ends = faces.ravel().astype(np.int64), np.roll(faces, 1, 1).ravel().astype(np.int64)
    return len(faces) > 0 and np.array_equal(np.sort(starts << 32 | ends), np.sort(ends << 32 | starts))
