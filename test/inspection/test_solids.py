"""Machined parts, simulated from their CAD mesh and inspected against it."""

from dataclasses import replace

import numpy as np
import pytest
from inspection_parts import moved

from mirror_recon import Nominal, inspect, measure
from mirror_recon.arrays import dot
from mirror_recon.geometry.mesh import Mesh
from mirror_recon.geometry.polygons import triangulated
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.occlusion import look
from mirror_recon.simulation.scenes import PARTS, bench_scene

# Cross-sections in millimetres, from right to left along the top.
POCKET_BESIDE_A_BLOCK = [(60, 0), (30, 0), (30, -3), (8, -3), (8, 0), (2, 0), (2, 12), (-25, 12), (-25, 0), (-60, 0)]
ENGRAVED = [(60, 0), (21, 0), (21, -0.3), (20, -0.3), (20, 0), (-10, 0), (-10, 2), (-60, 2)]
CHAMFERED = [(60, -0.35), (56, 0), (-52, 0), (-60, -0.4)]


def extruded(top):
    section = 1e-3 * np.array([*top, (-60, -8), (60, -8)], float)
    count, ring = len(section), np.arange(len(section))
    vertices = np.vstack([np.insert(section, 1, y, axis=1) for y in (-0.04, 0.04)])
    ahead = np.roll(ring, -1)
    walls = np.c_[ring, ring + count, ahead + count, ahead].ravel()
    sizes = np.array([count, count, *[4] * count])
    return Mesh(vertices, triangulated(vertices, sizes, np.r_[ring, ring[::-1] + count, walls]))


def scanned(mesh, scene=None):
    """The measurement, and each point's distance from the true surface."""
    part = MeshPart(mesh, PARTS["flat"].camera_from_part)
    scene = replace(scene or bench_scene(image_size=(400, 300)), part=part)
    seen = look(part, scene.camera).truth(scene).observed(3e-6, np.random.default_rng(0))
    found = measure(seen, scene.calibration)
    return found, np.abs(found.points[:, 2] - part.hit(scene.camera.rays(found.pixels))[0])


@pytest.mark.parametrize("top", [POCKET_BESIDE_A_BLOCK, ENGRAVED, CHAMFERED], ids=["pocket", "engraved", "chamfered"])
def test_a_perfect_part_is_measured_rightly_and_passes(top):
    found, errors = scanned(extruded(top))
    assert errors.max() < 2e-5
    result = inspect(found, Nominal(moved(extruded(top), 0)), tolerance=2e-5)
    assert (result.verdict, result.defects) == ("pass", ())


def test_a_pocket_that_is_too_shallow_fails():
    found, _ = scanned(extruded([(x, -2.9 if z == -3 else z) for x, z in POCKET_BESIDE_A_BLOCK]))
    result = inspect(found, Nominal(extruded(POCKET_BESIDE_A_BLOCK)), tolerance=2e-5)
    assert (result.verdict, result.comparison.summary.highest) == ("fail", pytest.approx(1e-4, abs=1e-5))


def test_a_flat_stays_flat_beside_a_chamfer_and_every_normal_is_that_of_the_traced_surface():
    pose, camera = PARTS["flat"].camera_from_part, bench_scene().camera
    part, pixels = MeshPart(extruded([*CHAMFERED[:2], (-60, 0)]), pose), camera.all_pixels()[::37].astype(float)
    rays, beside = camera.rays(pixels), camera.rays(pixels + 0.01)
    (depth, normals), (other, _) = part.hit(rays), part.hit(beside)
    chords, places = beside * other[:, None] - rays * depth[:, None], pose.inverse().apply(rays * depth[:, None])
    assert np.nanquantile(np.abs(dot(chords, normals)) / np.sqrt(dot(chords, chords)), 0.999) < 2e-3
    assert np.abs(places[(np.abs(places[:, :2]) < (0.055, 0.039)).all(1), 2]).max() < 1e-9


def test_a_display_that_hides_a_strip_of_the_part_raises_no_alarm():
    mesh, scene = extruded([(60, 0), (-60, 0)]), bench_scene(image_size=(320, 240))
    view = look(MeshPart(mesh, PARTS["flat"].camera_from_part), scene.camera)
    first, *others = scene.display_poses
    for shift in np.arange(-0.05, 0.3, 0.001):
        lower = replace(first, translation=first.translation + shift * np.eye(3)[1])
        if view.hidden_by(lower, scene.display.size_m).mean() > 0.04:
            break
    assert 0.04 < view.hidden_by(lower, scene.display.size_m).mean() < 0.1
    found, _ = scanned(mesh, replace(scene, display_poses=(lower, first, *others)))
    result = inspect(found, Nominal(mesh), tolerance=2e-5)
    assert (result.verdict, result.defects) == ("pass", ())
