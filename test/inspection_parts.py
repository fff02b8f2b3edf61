"""Measurements and nominals for the tests of inspection, made from the ray tracer's truth."""

from dataclasses import replace

import numpy as np

from mirror_recon.arrays import unit
from mirror_recon.geometry.measurement import Measurement
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.pose import Pose
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace

SIZE = (0.2, 0.14)
PER_POINT = ("pixels", "points", "normals", "sigma", "form_sigma", "slope_sigma", "residual", "views", "piece")


def measured(part, image_size=(320, 240), slope_sigma=4e-5, form_sigma=1e-7, seed=0):
    """A part on the bench, with the noise that the measurement states."""
    scene, rng = bench_scene(part, image_size), np.random.default_rng(seed)
    truth = trace(scene)
    count = len(truth.points)
    return Measurement(
        pixels=truth.correspondences.pixels,
        points=truth.points * (1 + rng.normal(0, form_sigma, (count, 1)) / truth.points[:, 2:]),
        normals=unit(truth.normals + rng.normal(0, slope_sigma, (count, 3))),
        sigma=np.full(count, 2 * form_sigma),
        form_sigma=np.full(count, form_sigma),
        slope_sigma=np.full(count, slope_sigma),
        residual=np.abs(rng.normal(0, 3e-5, count)),
        views=truth.correspondences.seen.sum(0),
        piece=np.zeros(count, int),
        calibration=scene.calibration,
        method="surface",
        dense=True,
    )


def only(measurement, keep):
    return replace(measurement, **{name: getattr(measurement, name)[keep] for name in PER_POINT})


def on_part(part, points):
    """Points in the camera frame, in a sheet's own."""
    return part.camera_from_part.inverse().apply(points)


def moved(mesh, seed):
    """The mesh in a random frame."""
    rng = np.random.default_rng(seed)
    return replace(mesh, vertices=Pose.from_quaternion(rng.normal(size=4), rng.normal(size=3)).apply(mesh.vertices))


def solid(sheet, thickness):
    """A sheet mesh given a back and walls."""
    count = len(sheet.vertices)
    edges = {(int(a), int(b)) for face in sheet.faces for a, b in zip(face, np.roll(face, -1), strict=True)}
    walls = [wall for a, b in edges if (b, a) not in edges for wall in ((b, a, a + count), (b, a + count, b + count))]
    vertices = np.vstack([sheet.vertices, sheet.vertices - [0, 0, thickness]])
    return Mesh(vertices, np.vstack([sheet.faces, sheet.faces[:, ::-1] + count, walls]))
