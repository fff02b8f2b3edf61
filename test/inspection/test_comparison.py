"""Alignment to a nominal, deviations and the verdict on form."""

from dataclasses import replace

import numpy as np
import pytest
import trimesh
from inspection_parts import SIZE, measured, moved, on_part, only, solid

from mirror_recon.arrays import norm
from mirror_recon.errors import BadInputError
from mirror_recon.geometry.mesh import Mesh, height_field_mesh
from mirror_recon.inspection.form.comparison import compare
from mirror_recon.inspection.form.grades import Grade
from mirror_recon.inspection.form.nominal import Nominal
from mirror_recon.inspection.form.tolerance import judge_form
from mirror_recon.inspection.verdict import inspect
from mirror_recon.simulation.scenes import PARTS, dent_height, freeform_height, sheet

SMALL = (160, 120)
FREEFORM = PARTS["freeform"]
MESH = height_field_mesh(freeform_height, SIZE, 0.0015)


@pytest.fixture(scope="module")
def nominal():
    return Nominal(moved(MESH, 0))


@pytest.fixture(scope="module")
def good():
    return measured(FREEFORM, SMALL)


def test_the_foot_is_the_closest_point():
    rng = np.random.default_rng(0)
    mesh = moved(height_field_mesh(freeform_height, SIZE, 0.02), 1)
    faces, weights = rng.integers(len(mesh.faces), size=500), 0.02 + 0.94 * rng.dirichlet(np.ones(3), 500)
    heights, normals = rng.uniform(-1e-4, 1e-4, 500), mesh.face_normals[faces]
    points = np.einsum("nk,nkj->nj", weights, mesh.corners[faces]) + heights[:, None] * normals
    footing = Nominal(mesh).footing(points, normals)
    assert np.array_equal(footing.faces, faces)
    assert np.allclose(footing.heights, heights, atol=1e-12)
    assert np.allclose(footing.weights, weights)


def test_a_good_part_passes_and_the_frame_is_found(good, nominal):
    found = inspect(good, nominal, tolerance=5e-6)
    assert (found.verdict, found.defects, found.warnings) == ("pass", (), ())
    placed = found.comparison.camera_from_nominal.apply(nominal.mesh.vertices)
    assert norm(placed - FREEFORM.camera_from_part.apply(MESH.vertices)).max() < 2e-5
    assert found.comparison.coverage > 0.9


def test_deviations_are_signed_whichever_way_the_faces_are_wound():
    def flaws(x, y):
        return dent_height(x, y, (0.04, 0), 50e-6, 0.02) - dent_height(x, y, (-0.04, 0), 30e-6, 0.02)

    part = sheet(lambda x, y: freeform_height(x, y) + flaws(x, y))
    scan, flip = measured(part, SMALL), np.random.default_rng(0).random(len(MESH.faces)) < 0.5
    jumbled = replace(MESH, faces=np.where(flip[:, None], MESH.faces[:, ::-1], MESH.faces))
    found = inspect(scan, Nominal(moved(jumbled, 2)), tolerance=20e-6)
    assert found.verdict == "fail"
    assert np.abs(found.comparison.deviation - flaws(*on_part(part, scan.points).T[:2])).max() < 2e-6


@pytest.mark.parametrize("seed", range(2))
def test_a_corner_of_a_random_thin_solid_is_placed(seed):
    c = np.random.default_rng(seed).normal(size=6)

    def height(x, y):
        return (
            0.5 * c[0] * x**2 + 0.5 * c[1] * y**2 + c[2] * x**3 + 5e-4 * np.sin(35 * x + c[3]) * np.sin(45 * y + c[4])
        )

    part, mesh = sheet(height), solid(height_field_mesh(height, SIZE, 0.003), 0.001)
    scan = measured(part, SMALL)
    nominal = Nominal(moved(replace(mesh, faces=mesh.faces[:, :: (-1) ** seed]), seed))
    found = inspect(only(scan, (on_part(part, scan.points)[:, :2] > 0).all(1)), nominal, tolerance=5e-6)
    placed = found.comparison.camera_from_nominal.apply(nominal.mesh.vertices)
    assert norm(placed - part.camera_from_part.apply(mesh.vertices)).max() < 3e-4
    assert found.verdict == "undecided"
    assert "covers" in found.reasons[0]
    assert 0.15 < found.comparison.coverage < 0.3


def test_a_flat_is_placed_by_its_outline_on_a_box_of_twelve_faces():
    box = trimesh.creation.box((*SIZE, 0.01))
    found = inspect(measured("flat", SMALL), Nominal(moved(Mesh(box.vertices, box.faces), 3)), tolerance=1e-6)
    assert found.verdict == "pass"
    assert np.isfinite(found.comparison.deviation).mean() > 0.99


def test_a_ball_is_judged_on_what_the_display_lit():
    ball = trimesh.creation.icosphere(5, PARTS["ball"].radius)
    found = inspect(
        measured("ball", SMALL), Nominal(Mesh(ball.vertices, ball.faces)), tolerance=2e-5, min_coverage=0.05
    )
    assert found.verdict == "pass"
    assert found.comparison.coverage < 0.5


def test_coarse_facets_do_not_fail_a_good_part(good):
    coarse = Nominal(moved(height_field_mesh(freeform_height, SIZE, 0.008), 4))
    assert np.abs(coarse.bulges).max() / 4 > 40e-6
    assert inspect(good, coarse, tolerance=30e-6).verdict == "pass"
    strict = inspect(good, coarse, tolerance=10e-6)
    assert strict.verdict == "undecided"
    assert "too coarse" in strict.reasons[0]


def test_coarse_facets_are_not_bent_to_hide_a_dent():
    def dome(x, y):
        return -1.3 * x**2 - 0.9 * y**2

    places = (-0.06, -0.03), (-0.021, 0.032), (0.013, -0.018), (0.057, 0.021), (-0.055, 0.03), (0.05, -0.04)
    scan = measured(sheet(lambda x, y: dome(x, y) + sum(dent_height(x, y, at, 7e-6, 0.008) for at in places)))
    found = inspect(scan, Nominal(height_field_mesh(dome, SIZE, 0.005)), tolerance=1e-4, defect_height=3e-6)
    assert [defect.height for defect in found.defects] == [pytest.approx(-7e-6, rel=0.1)] * 6


def test_a_bulge_on_a_large_flat_face_is_not_taken_for_its_bend():
    def roof(x, y):
        return -0.06 * np.abs(x)

    mesh = height_field_mesh(roof, (0.2, 0.1), 0.1)
    part = sheet(lambda x, y: roof(x, y) + 1e-4 * (1 - (y / 0.05) ** 2), (0.2, 0.1))
    assert inspect(measured(part, SMALL), Nominal(mesh), tolerance=2e-5).verdict == "fail"


def test_uncertainty_leaves_it_undecided_unless_the_error_is_plain(good, nominal):
    noisy = measured(FREEFORM, SMALL, form_sigma=3e-5)
    cluster = norm(noisy.pixels - (80, 60)) < 2
    noisy.points[cluster] = good.points[cluster] + 1.5e-4 * good.normals[cluster]
    assert inspect(noisy, nominal, tolerance=2e-5).verdict == "undecided"
    warped = measured(sheet(lambda x, y: freeform_height(x, y) + 0.1 * x**2), SMALL, form_sigma=3e-5)
    assert inspect(warped, nominal, tolerance=2e-5).verdict == "fail"


def test_stray_points_and_a_fixture_neither_fail_a_good_part_nor_enter_its_figures(good, nominal):
    points, fixture = good.points.copy(), on_part(FREEFORM, good.points)[:, 0] > 0.07
    stray = (np.arange(len(points)) % 997 == 0) & ~fixture
    points[stray] *= 1.001
    points[fixture] += (0.06, 0, 0.02)
    scan = replace(good, points=points, piece=fixture.astype(int))
    for dense in (True, False):
        comparison = compare(replace(scan, dense=dense), nominal, 5e-6)
        assert judge_form(scan, comparison, 5e-6).verdict == "pass"
        assert np.array_equal(comparison.grades, np.select([fixture, stray], [Grade.FIXTURE, Grade.STRAY]))
        summary = comparison.summary
        assert -5e-6 < summary.lowest < 0 < summary.rms < summary.highest < 5e-6
        assert summary.judged + sum(summary.unjudged.values()) == len(points)
        assert summary.describe_unjudged() == f"{stray.sum()} stray, {fixture.sum():,} on a fixture"


@pytest.mark.parametrize("factor", [1.0002, 1.02, 1.3, 0.7])
@pytest.mark.parametrize("separate", [0, 1])
def test_a_corner_fails_however_far_it_is_bent(good, nominal, factor, separate):
    corner = (on_part(FREEFORM, good.points)[:, :2] > (0.06, 0.03)).all(1)
    scan = replace(good, points=good.points * np.where(corner, factor, 1)[:, None], piece=separate * corner)
    comparison = compare(scan, nominal, 2e-5)
    assert judge_form(scan, comparison, 2e-5).verdict == "fail"
    assert np.mean(comparison.grades[corner] == Grade.OUTSIDE) > 0.9
    assert (comparison.grades[~corner] == Grade.WITHIN).all()


def test_another_part_does_not_pass(nominal):
    assert inspect(measured("panel", SMALL), nominal, tolerance=5e-5).verdict == "fail"


def test_a_gap_in_the_scan_is_reported(good, nominal):
    assert compare(only(good, norm(on_part(FREEFORM, good.points)[:, :2]) > 0.01), nominal).gaps == 1


@pytest.mark.parametrize(
    ("read_as", "factor", "real"), [("m", 1e3, "mm"), ("mm", 1e-3, "m"), ("mm", 1 / 25.4, "in"), ("in", 25.4, "mm")]
)
def test_a_wrong_unit_is_noticed(good, read_as, factor, real):
    mesh = height_field_mesh(freeform_height, SIZE, 0.01)
    found = inspect(good, Nominal(Mesh(mesh.vertices * factor, mesh.faces, unit=read_as)), tolerance=2e-5)
    assert found.verdict == "undecided"
    assert f"--nominal-unit {real}." in found.reasons[0]


def test_a_designed_dimple_is_no_defect():
    def dimpled(x, y):
        return -0.5 * x**2 + dent_height(x, y, (0.03, 0.01), 1e-4, 0.016)

    scan = measured(sheet(lambda x, y: dimpled(x, y) + dent_height(x, y, (-0.04, 0), 8e-6, 0.012)), SMALL)
    assert len(inspect(scan).defects) == 2
    found = inspect(scan, Nominal(moved(height_field_mesh(dimpled, SIZE, 0.001), 5)), tolerance=2e-5)
    assert found.verdict == "pass"
    assert [defect.height for defect in found.defects] == [pytest.approx(-8e-6, rel=0.15)]


@pytest.mark.parametrize("limits", [{"tolerance": 0}, {"defect_height": np.nan}, {"min_coverage": 80}])
def test_senseless_limits_are_refused(good, limits):
    with pytest.raises(BadInputError):
        inspect(good, **limits)
