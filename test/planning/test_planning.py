from dataclasses import replace

import numpy as np
import pytest

from mirror_recon.arrays import norm, unit
from mirror_recon.geometry.mesh import Mesh, height_field_mesh
from mirror_recon.geometry.pose import Pose
from mirror_recon.planning.assessment import Reach, assess, largest_flat_part, normal_range, scene_warnings
from mirror_recon.planning.placement import place_part
from mirror_recon.rig.camera import Camera
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.occlusion import binned, look
from mirror_recon.simulation.parts import Ball
from mirror_recon.simulation.scenes import MONITOR, bench_scene, facing, freeform_height
from mirror_recon.simulation.tracing import Scene, reflect_to_display, trace

trimesh = pytest.importorskip("trimesh")
SCENE = bench_scene("freeform", (64, 48))
FACING_CAMERA = facing((0, 0, 1), (0, 0, -1))


def cover(step):
    return MeshPart(height_field_mesh(freeform_height, (0.2, 0.14), step), SCENE.part.camera_from_part)


def test_a_mesh_is_traced_as_the_smooth_surface_through_it_whatever_its_winding():
    ball, rng = trimesh.creation.icosphere(3, 0.1), np.random.default_rng(0)
    faces = np.where(rng.random((len(ball.faces), 1)) < 0.5, ball.faces, ball.faces[:, ::-1])
    rays = np.c_[rng.uniform(-0.06, 0.06, (500, 2)), np.ones(500)]
    depths, normals = MeshPart(Mesh(ball.vertices, faces), FACING_CAMERA).hit(rays)
    true_depths, true_normals = Ball((0, 0, 1), 0.1).hit(rays)
    assert np.abs(depths - true_depths).max() < 5e-6  # Flat faces would be 4e-4 off.
    assert norm(normals - true_normals).max() < 5e-4


def test_sharp_edges_stay_sharp():
    box, pose = trimesh.creation.box((0.1, 0.1, 0.1)), Pose.from_rotvec((0.5, 0.6, 0), (0, 0, 0.7))
    view = look(MeshPart(Mesh(box.vertices, box.faces), pose), SCENE.camera)
    assert len(view.points) > 500 and not view.shadowed.any()
    assert np.allclose(np.abs(view.normals @ pose.rotation).max(1), 1)
    assert np.allclose(np.abs(pose.inverse().apply(view.points)).max(1), 0.05)


def test_only_a_coarse_mesh_is_warned_of():
    view = look(SCENE.part, SCENE.camera)
    assert "coarse" in scene_warnings(replace(SCENE, part=cover(0.005)), view)[0]
    assert not scene_warnings(replace(SCENE, part=cover(0.0015)), view)


def test_a_groove_reflects_itself_and_a_dome_does_not():
    groove = height_field_mesh(lambda x, y: np.abs(x), (0.2, 0.1), 0.01)
    view = look(MeshPart(groove, FACING_CAMERA), SCENE.camera)
    deep = (np.abs(view.points[:, :2]) < (0.06, 0.03)).all(1)
    assert deep.sum() > 100 and view.shadowed[deep].all()
    assert not look(cover(0.005), SCENE.camera).shadowed.any()


def test_a_display_hides_what_lies_behind_it():
    view = look(SCENE.part, SCENE.camera)
    over_the_right_half = Pose(np.eye(3), np.array([0, -0.5, 0.3]))
    assert np.array_equal(view.hidden_by(over_the_right_half, (1, 1)), view.points[:, 0] >= 0)
    assert not view.hidden_by(Pose(np.eye(3), np.array([-1, -1, 0.9])), (2, 2)).any()
    assert np.allclose(view.truth(SCENE).points, trace(SCENE).points)


def test_a_binned_pixel_looks_through_the_middle_of_its_square():
    camera = Camera((64, 48), 90.0, 95.0, 30.0, 25.0, (-0.1, 0.0, 0.0, 0.0, 0.0))
    assert np.allclose(binned(camera, 4).rays(np.array([2, 1])), camera.rays(np.array([9.5, 5.5])))


@pytest.mark.parametrize("seed", range(4))
def test_a_mesh_in_any_frame_is_placed_in_the_picture_with_its_front_to_the_camera(seed):
    rng = np.random.default_rng(seed)
    sheet, anywhere = height_field_mesh(freeform_height, (0.2, 0.1), 0.01), Pose.from_rotvec(*rng.normal(0, 2, (2, 3)))
    mesh = Mesh(anywhere.apply(sheet.vertices), sheet.faces)
    pose = place_part(mesh, SCENE.camera)
    pixels = SCENE.camera.project(pose.apply(mesh.vertices))
    assert (pixels > 0).all() and (pixels < SCENE.camera.size).all() and np.ptp(pixels[:, 0]) > 0.8 * 64
    assert (mesh.face_normals @ pose.rotation.T)[:, 2].max() < 0
    back = place_part(mesh, SCENE.camera, -anywhere.rotation[:, 2], 2.0)
    assert (mesh.face_normals @ back.rotation.T)[:, 2].min() > 0
    assert back.apply(mesh.vertices)[:, 2].mean() == pytest.approx(2, abs=0.02)


def test_the_normal_range_is_that_of_traced_rays():
    point, pose, tilts = np.array([0, 0, 1.0]), Pose(np.diag([1.0, -1, -1]), np.array([-0.1, 0.5, 0.6])), 20001
    angles = np.linspace(-0.7, 0.7, tilts)
    normals = np.stack([np.sin(angles), np.zeros(tilts), -np.cos(angles)], -1)
    lit = np.isfinite(reflect_to_display(np.tile(point, (tilts, 1)), normals, pose, (0.6, 1.0))[:, 0])
    assert np.ptp(angles[lit]) == pytest.approx(normal_range(0.1, 0.5, 0.4), abs=2e-4)


def test_the_largest_flat_part_is_that_of_traced_rays():
    points = np.stack([np.linspace(-1, 1, 20001), np.zeros(20001), np.ones(20001)], -1)
    pose = Pose(np.diag([1.0, -1, -1]), np.array([0.1, 0.5, 0.6]))
    lit = np.isfinite(reflect_to_display(points, np.tile([0, 0, -1.0], (20001, 1)), pose, (0.6, 1.0))[:, 0])
    assert np.ptp(points[lit, 0]) == pytest.approx(largest_flat_part(0.6, 1.0, 0.4), abs=3e-4)


def test_a_rig_that_sees_nothing_says_so_and_knows_the_parts_area():
    away = tuple(facing((5, 0, distance), unit(np.ones(3))) for distance in (1, 2, 3))
    plan = assess(Scene(bench_scene("flat").part, binned(bench_scene().camera, 4), MONITOR, away))
    assert plan.share(Reach.MISSES_DISPLAY) == 1 and plan.areas.sum() == pytest.approx(0.2 * 0.14, rel=0.02)
    assert plan.calibrated is None and plan.uncalibrated is None and "No pixel sees" in plan.warnings[0]


def test_the_long_triangles_of_a_capsule_stay_on_its_cylinder():
    arc = np.linspace(0, np.pi / 2, 26)
    cap = np.stack([0.025 * np.cos(arc), 0.02 + 0.025 * np.sin(arc)], -1)
    capsule = trimesh.creation.revolve(np.vstack([cap[::-1] * (1, -1), cap]), sections=100)
    pose = Pose.from_rotvec((0, np.pi / 2, 0), (0, 0, 0.3))
    view = look(MeshPart(Mesh(capsule.vertices, capsule.faces), pose), SCENE.camera)
    points = pose.inverse().apply(view.points)
    radial = points - points.clip((0, 0, -0.02), (0, 0, 0.02))
    assert np.abs(norm(radial) - 0.025).max() < 1e-5
    assert norm(view.normals @ pose.rotation - unit(radial))[np.abs(points[:, 2]) < 0.019].max() < 1e-4


def test_a_plan_of_two_poses_predicts_only_the_calibrated_accuracy():
    plan = assess(replace(SCENE, display_poses=SCENE.display_poses[:2]))
    assert plan.uncalibrated is None and plan.calibrated.form_m < 1e-5
    assert "2 display poses do not determine" in plan.warnings[0]
