"""Plane, sphere and paraboloid."""

from dataclasses import replace

import numpy as np
import pytest
from inspection_parts import measured

from mirror_recon.geometry.pose import Pose
from mirror_recon.inspection.fits import fit_shapes
from mirror_recon.simulation.scenes import PARTS, dent_height, sheet


def fits(part):
    return {fit.shape: fit for fit in fit_shapes(measured(part, (160, 120)))}


def test_a_flat_fits_every_shape():
    found = fits("flat")
    assert all(fit.rms < 1.5e-7 for fit in found.values())
    assert abs(found["sphere"].radius) > 1e4


@pytest.mark.parametrize(
    ("part", "radius"), [(PARTS["ball"], -0.1), (sheet(lambda x, y: 3 - np.sqrt(9 - x**2 - y**2)), 3)]
)
def test_a_radius_is_positive_if_concave(part, radius):
    sphere = fits(part)["sphere"]
    assert sphere.radius == pytest.approx(radius, rel=1e-4)
    assert sphere.rms < 1.5e-7


def test_the_larger_of_two_balls_is_fitted():
    scan = measured("two_balls", (160, 120))
    _, sphere, _ = fit_shapes(replace(scan, piece=(scan.points[:, 0] > 0).astype(int)))
    assert sphere.radius == pytest.approx(-0.05, rel=1e-3)


@pytest.mark.parametrize("seed", range(4))
def test_focal_lengths_along_edges_and_principal_directions_despite_a_dent(seed):
    rng = np.random.default_rng(seed)
    a, b, twist = rng.uniform(0.1, 0.2), rng.uniform(0.03, 0.08), rng.uniform(-0.03, 0.03)
    part = sheet(
        lambda x, y: a * x**2 + b * y**2 + 2 * twist * x * y + dent_height(x, y, (0.03, 0), 1e-4, 0.02), (0.15, 0.1)
    )
    turned = replace(part, camera_from_part=part.camera_from_part @ Pose.from_rotvec([0, 0, rng.uniform(-0.3, 0.3)]))
    paraboloid = fits(turned)["paraboloid"]
    assert paraboloid.edge_focal_lengths == pytest.approx((0.25 / a, 0.25 / b), rel=0.01)
    assert paraboloid.focal_lengths == pytest.approx(
        0.25 / np.linalg.eigvalsh([[a, twist], [twist, b]])[::-1], rel=3e-3
    )


def test_an_off_axis_paraboloid_gives_its_parent_focal_length():
    focal, off_axis = 0.6, 0.3
    part = sheet(lambda x, y: ((x + off_axis) ** 2 + y**2 - off_axis**2) / (4 * focal), (0.1, 0.08))
    level = part.camera_from_part @ Pose.from_rotvec([0, np.arctan(off_axis / (2 * focal)), 0])
    paraboloid = fits(replace(part, camera_from_part=level))["paraboloid"]
    assert paraboloid.focal_lengths == pytest.approx((focal, focal), rel=3e-3)


def test_a_round_part_has_no_edges():
    scan = measured(sheet(lambda x, y: np.where(x**2 + y**2 < 0.05**2, 0.1 * x**2 + 0.2 * y**2, np.nan)), (160, 120))
    assert fit_shapes(scan)[2].edge_focal_lengths is None
