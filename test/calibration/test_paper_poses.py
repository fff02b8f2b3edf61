import numpy as np
import pytest

from mirror_recon.arrays import rms, unit
from mirror_recon.calibration.paper.collinearity import Collinearity, polish
from mirror_recon.calibration.paper.plane_poses import closed_form, constraint_matrix, pose_from_rays
from mirror_recon.calibration.paper.relative_poses import relative_poses
from mirror_recon.errors import UndeterminedError
from mirror_recon.geometry.correspondences import Correspondences
from mirror_recon.geometry.pose import Pose

MIRROR = np.diag([1.0, 1, -1])


def random_rays(rng, count):
    return rng.uniform((0.2, 0.2, -0.3), (0.8, 0.8, -0.1), (count, 3)), unit(rng.normal((0, 0, 1), 0.2, (count, 3)))


def cut(origins, headings, pose):
    origins, headings = pose.inverse().apply(origins), headings @ pose.rotation
    return (origins - origins[:, 2:] / headings[:, 2:] * headings)[:, :2]


def seen_at(poses, rng, count=200, noise=0.0):
    rays = random_rays(rng, count)
    xy = np.stack([cut(*rays, pose) for pose in poses])
    return Correspondences((9, 9), (1.0, 1.0), np.zeros((count, 2)), xy + rng.normal(0, noise, xy.shape))


def random_poses(rng, count=3):
    """Each is turned any way in its plane, and tilted in a direction of its own."""
    tilts = [(0.3 * np.cos(1.9 * k), 0.3 * np.sin(1.9 * k), 0) for k in range(count)]
    moved = [
        Pose.from_rotvec(rng.normal(tilts[k], 0.03), rng.normal((0, 0, 0.4 * k), 0.03))
        @ Pose.from_rotvec((0, 0, rng.uniform(-3, 3)))
        for k in range(1, count)
    ]
    return (Pose.identity(), *moved)


def distance(found, true):
    """The largest difference from the true poses or from their mirror twin."""
    return min(
        max(
            max(np.abs(flip @ a.rotation @ flip - b.rotation).max(), np.abs(flip @ a.translation - b.translation).max())
            for a, b in zip(found, true, strict=True)
        )
        for flip in (np.eye(3), MIRROR)
    )


def test_e_has_the_true_and_the_trivial_null_vector_and_no_other():
    rng = np.random.default_rng(0)
    poses = random_poses(rng)
    m, n = (np.column_stack([pose.rotation[:, :2], pose.translation]) for pose in poses[1:])
    a, b = (np.outer(n[2], m[row]) - np.outer(n[row], m[2]) for row in (0, 1))
    matrix = constraint_matrix(seen_at(poses, rng).display_xy)
    assert np.allclose(matrix @ np.concatenate([a.ravel(), b.ravel(), n[2], m[2]]), 0)
    assert np.array_equal(matrix[:, 20], -matrix[:, 23])
    assert np.linalg.matrix_rank(matrix) == 22


@pytest.mark.parametrize("seed", range(20))
def test_twelve_rays_give_the_poses(seed):
    rng = np.random.default_rng(seed)
    poses = random_poses(rng)
    assert min(distance(root, poses[1:]) for root in closed_form(seen_at(poses, rng, 12).display_xy)) < 1e-6


@pytest.mark.parametrize(
    ("second", "third"),
    [
        pytest.param((0.2, 0, 0), (0.1, -0.2, 0.1), id="m31 = 0"),
        pytest.param((0.1, -0.2, 0.1), (0.2, 0, 0), id="n31 = 0"),
        pytest.param((0, 0.2, 0), (0.1, -0.2, 0.1), id="m32 = 0"),
        pytest.param((0.2, 0, 0), (-0.15, 0, 0), id="m31 = n31 = 0"),
    ],
)
def test_special_turns_need_no_division_by_m31(second, third):
    poses = (Pose.identity(), Pose.from_rotvec(second, (0.02, 0.05, 0.3)), Pose.from_rotvec(third, (-0.1, 0.03, 0.7)))
    roots = closed_form(seen_at(poses, np.random.default_rng(1)).display_xy)
    assert min(distance(root, poses[1:]) for root in roots) < 1e-7


def test_two_parallel_poses_have_no_answer():
    poses = (Pose.identity(), Pose.from_rotvec((0, 0, 0.3), (0, 0, 0.3)), Pose.from_rotvec((0.1, -0.2, 0), (0, 0, 0.7)))
    with pytest.raises(UndeterminedError, match="parallel"):
        relative_poses(seen_at(poses, np.random.default_rng(1)))


def test_a_further_pose_is_placed_on_known_rays():
    rng = np.random.default_rng(2)
    pose, rays = random_poses(rng)[2], random_rays(rng, 10)
    assert distance([pose_from_rays(*rays, cut(*rays, pose))], [pose]) < 1e-9


def test_the_collinearity_residuals_have_the_noise_of_the_display_points():
    rng = np.random.default_rng(3)
    poses = random_poses(rng)
    data = seen_at(poses, rng, 4000, 1e-3)
    assert rms(Collinearity(data, poses).residuals(poses)) == pytest.approx(1e-3, rel=0.03)


def test_polishing_reaches_the_least_misses():
    rng = np.random.default_rng(4)
    poses = random_poses(rng)
    data = seen_at(poses, rng, 1000, 1e-3)
    root = (poses[0], *min(closed_form(data.display_xy), key=lambda root: distance(root, poses[1:])))
    polished, misses = polish(data, root), Collinearity(data, poses).residuals
    assert rms(misses(polished)) < rms(misses(poses)) < rms(misses(root))
    assert distance(polished, poses) < 0.01


def test_five_poses_out_of_order_with_gaps_and_wrong_points():
    rng = np.random.default_rng(5)
    poses = [random_poses(np.random.default_rng(6), 5)[index] for index in (0, 3, 1, 4, 2)]
    data = seen_at(poses, rng, 800, 1e-5)
    data.display_xy[0, :400] = data.display_xy[3, 300:600] = np.nan
    data.display_xy[1, ::40] = rng.random((20, 2))
    assert distance(relative_poses(data), poses) < 1e-3


def test_two_stations_are_refused():
    rng = np.random.default_rng(7)
    data = seen_at(random_poses(rng, 6), rng)
    data.display_xy[:3, :100] = data.display_xy[3:, 100:] = np.nan
    with pytest.raises(UndeterminedError, match="several stations"):
        relative_poses(data)
