from dataclasses import replace

import numpy as np
import pytest

from mirror_recon.arrays import norm, rms, unit
from mirror_recon.calibration.paper import calibrate, surface_points
from mirror_recon.calibration.paper.cross_ratio import bisect, cross_ratio_points, refine, triangulated_points
from mirror_recon.calibration.paper.incident_rays import IncidentRays, fit_rays
from mirror_recon.calibration.paper.linear_camera import constrained, focal_search, line_distances, linear
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.pose import Pose
from mirror_recon.rig.camera import Camera
from mirror_recon.rig.model import Calibration
from mirror_recon.simulation.scenes import bench_scene, facing
from mirror_recon.simulation.tracing import trace, trace_points

WORLD = Pose.from_rotvec((0.4, -1.1, 2.0), (0.3, -2.0, 0.5))
CAMERA = Camera((1280, 960), 1400.0, 1400.0, 639.5, 479.5)
ASKEW = replace(CAMERA, fy=1420.0, cx=660.0, cy=465.0)


def facets(camera, count=600):
    """Small mirrors at random, among four walls at three distances. One wall is behind the camera."""
    rng = np.random.default_rng(0)
    points = rng.uniform((-0.3, -0.25, 0.8), (0.3, 0.25, 1.2), (count, 3))
    normals = unit(rng.normal(0, 0.45, (count, 3)) - unit(points))
    corner = Pose(np.eye(3), np.array([-1.4, -1.4, 0]))
    walls = np.array([(1, 0, 0), (-1, 0, 0), (0, -1, 0), (0, 0, -1)])
    poses = tuple(facing((0, 0, 1) + wall * away, wall) @ corner for wall in walls for away in (1.5, 1.8, 2.1))
    rig = Calibration(camera, poses)
    truth = trace_points(rig, (2.8, 2.8), camera.project(points), points, normals)
    full = truth.correspondences.seen.sum(0) >= 3
    return rig, truth.correspondences.select(full), truth.points[full], truth.normals[full]


def world_rays(camera, noise=0.0):
    rig, data, _, _ = facets(camera)
    data = replace(data, display_xy=np.random.default_rng(1).normal(data.display_xy, noise))
    return data.pixels, fit_rays(data, [WORLD @ pose for pose in rig.display_poses])


def assert_is(fit, camera, tolerance):
    assert np.abs(fit.camera.matrix - camera.matrix).max() < tolerance * camera.fx
    assert (fit.pose @ WORLD).angle < tolerance
    assert norm((fit.pose @ WORLD).translation) < 2 * tolerance


def test_l_finds_every_intrinsic():
    assert_is(linear(*world_rays(ASKEW), ASKEW.size), ASKEW, 1e-8)


def test_el_finds_the_pose_of_a_known_camera():
    pixels, rays = world_rays(ASKEW)
    fit = constrained(pixels, rays, ASKEW)
    assert_is(fit, ASKEW, 1e-8)
    assert rms(line_distances(fit, pixels, rays.lines)) < 1e-6


@pytest.mark.parametrize("focal", [450.0, 1400.0, 9000.0])
def test_el_searches_wide_and_long_lenses(focal):
    camera = Camera.centred(CAMERA.size, focal)
    assert_is(focal_search(*world_rays(camera), camera.size), camera, 2e-3)


@pytest.mark.parametrize("finder", [cross_ratio_points, triangulated_points])
def test_the_refinements_free_the_principal_point(finder):
    pixels, rays = world_rays(ASKEW, 1e-5)
    start = focal_search(pixels, rays, ASKEW.size)
    assert start.camera.cx == 639.5
    assert_is(refine(start, pixels, rays, finder), ASKEW, 1e-3)


@pytest.mark.parametrize("finder", [cross_ratio_points, triangulated_points])
def test_points_and_normals_with_display_points_behind_the_camera(finder):
    rig, data, points, normals = facets(ASKEW)
    rays = fit_rays(data, rig.display_poses)
    assert 0.1 < (rays.points[..., 2] < 0).mean() < 0.9
    assert np.allclose(finder(ASKEW, data.pixels, rays), points, atol=1e-8, rtol=0)
    assert np.allclose(bisect(points, rays), normals, atol=1e-9, rtol=0)


def test_the_cross_ratio_holds_for_a_display_point_in_the_cameras_own_plane():
    point = np.array([[0.1, 0.0, 1.0]])
    rays = IncidentRays(point + np.array([0.5, 1, 1.5])[:, None, None] * (0.3, 0.4, -1), np.zeros(1))
    assert np.allclose(cross_ratio_points(CAMERA, CAMERA.project(point), rays), point)


def test_several_groups_of_known_poses_with_wrong_points():
    rig, data, points, _ = facets(ASKEW)
    xy = np.random.default_rng(2).normal(data.display_xy, 1e-5)
    xy[1::3, ::25] += 0.3
    found = calibrate(replace(data, display_xy=xy), display_poses=[WORLD @ pose for pose in rig.display_poses])
    assert found.camera.fy == pytest.approx(ASKEW.fy, rel=1e-3)
    assert rms(surface_points(data, found)[0] - points) < 1e-3


@pytest.mark.parametrize("order", [[0, 1, 2], [2, 0, 1]])
def test_nothing_known(order):
    scene = bench_scene("freeform", (48, 36))
    truth = trace(scene)
    data = truth.correspondences.at_poses(order)
    found = calibrate(data)
    points, normals = surface_points(data, found)
    full = data.seen.all(0)
    assert np.isnan(points[~full]).all() and not full.all()
    assert np.allclose(points[full], truth.points[full], atol=1e-6, rtol=0)
    assert np.allclose(normals[full], truth.normals[full], atol=1e-6, rtol=0)
    assert found.statistics["start"] == "linear" and not found.warnings


def test_a_known_camera_with_distortion_is_kept():
    scene = bench_scene("freeform", (48, 36))
    scene = replace(scene, camera=replace(scene.camera, distortion=(-0.3, 0.1, 1e-3, -2e-3, 0.0)))
    truth = trace(scene)
    found = calibrate(truth.correspondences, camera=scene.camera)
    assert found.camera == scene.camera
    assert np.nanmax(norm(surface_points(truth.correspondences, found)[0] - truth.points)) < 1e-6


def test_a_second_start_takes_over_where_the_linear_steps_collapse():
    scene = bench_scene("freeform", (64, 48))
    data = trace(scene).observed(3e-5, np.random.default_rng(3))
    with pytest.raises(UndeterminedError, match="--method surface"):
        calibrate(data, camera=scene.camera, display_poses=scene.display_poses)
    nudge = Pose.from_rotvec((0.02, 0, 0.01), (0.01, 0, 0.02))
    start = Calibration(scene.camera, tuple(nudge @ pose for pose in scene.display_poses))
    found = calibrate(data, camera=scene.camera, display_poses=scene.display_poses, second_start=start)
    assert norm(found.display_poses[0].translation - scene.display_poses[0].translation) < 1e-3
    assert "no usable start" in found.warnings[0]


@pytest.mark.parametrize("part", ["flat", "ball"])
def test_a_flat_mirror_or_one_ball_is_refused(part):
    scene = bench_scene(part, (48, 36))
    with pytest.raises(UndeterminedError, match="cannot determine the camera"):
        calibrate(trace(scene).correspondences, display_poses=scene.display_poses, second_start=scene.calibration)


def test_two_poses_are_refused():
    with pytest.raises(UndeterminedError, match="three poses"):
        calibrate(trace(bench_scene("freeform", (48, 36))).correspondences.at_poses([0, 1]))
