"""Zones, ignored areas, margins and alignments, from a recipe's text to the verdict."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from inspection_parts import SIZE, measured, on_part, only, solid
from scipy.spatial import KDTree

from mirror_recon import Nominal, Pose, Recipe, inspect, measure
from mirror_recon.files.recipe.reading import load_recipe
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.inspection.defects.search import find_defects
from mirror_recon.inspection.form.comparison import compare
from mirror_recon.inspection.recipe.form import check_form
from mirror_recon.inspection.recipe.zoning import IN_MARGIN, Zoning
from mirror_recon.inspection.rules import judge_defects
from mirror_recon.simulation.coupons import Coupon, Flaw
from mirror_recon.simulation.scenes import PARTS, freeform_height, sheet

SMALL = (200, 150)
FRAME = PARTS["freeform"].camera_from_part
COUPON = Coupon(
    (
        Flaw("dent", (-0.03, -0.015), 4e-3, 8e-6),
        Flaw("dent", (0.02, -0.015), 4e-3, 8e-6),
        Flaw("scratch", (0.0, 0.02), 0.1e-3, 1.0, 0.03),
        Flaw("gap", (0.045, 0.036), 1.6e-3),
        Flaw("missing hole", (0.04, 0.005), 5e-3),
    )
)
NO_HOLE = "{centre_mm: [40, 5], diameter_mm: 9}"
LENIENT = "defect_height_mm: 0.02\ndefect_size_mm: 40\n"


@pytest.fixture
def recipe(tmp_path):
    def read(nominal, text):
        (tmp_path / "recipe.yaml").write_text(f"nominal: given\n{text}")
        return load_recipe(tmp_path / "recipe.yaml", "recipe", lambda *_: nominal)

    return read


@cache
def searched():
    scan, nominal = measure(COUPON.correspondences(), COUPON.scene.calibration), Nominal(COUPON.nominal())
    return scan, nominal, find_defects(scan, nominal, compare(scan, nominal, None, FRAME))


@cache
def freeform():
    return Nominal(height_field_mesh(freeform_height, SIZE, 0.002))


@pytest.mark.parametrize(
    ("text", "rejected"),
    [
        (LENIENT, []),
        (LENIENT + "zones: [{x_mm: [-50, -10], defect_height_mm: 0.005}]", ["dent"]),
        (LENIENT + "zones: [{x_mm: [-50, -10], defects: {bump: {height_mm: 0.001}}}]", []),
        (LENIENT + "zones: [{x_mm: [-50, -10], defects: {dent: {size_mm: 2}}}]", ["dent"]),
        (LENIENT + "zones: [{polygon_mm: [[12, 10], [30, 10], [12, 30]], defect_size_mm: 5}]", ["scratch"]),
        (LENIENT + "defects: {dent: {count: 2, size_mm: 5}}", []),
        (LENIENT + "defects: {dent: {count: 1}}", ["dent", "dent"]),
        (LENIENT + "zones: [{x_mm: [-50, 0], defects: {any: {count: 1}}}]", ["dent", "scratch"]),
        (LENIENT + "zones: [{x_mm: [-50, 0], defects: {dent: {count: 1}}}]", []),
        ("tolerance_mm: 0.005\ndefect_size_mm: 40\nzones: [{x_mm: [0, 50], tolerance_mm: 0.02}]", ["dent"]),
        ("defect_height_mm: 0.02\ndefects: {scratch: {size_mm: 40}}", ["gap"]),
        ("defect_height_mm: 0.02\ndefects: {scratch: {size_mm: 40}}\nedge_margin_mm: 7", []),
        ("defect_height_mm: 0.02\ndefects: {scratch: {size_mm: 40}}\nedge_margin_mm: 4", ["gap"]),
    ],
)
def test_a_defect_is_held_to_the_limits_of_every_zone_that_it_touches(recipe, text, rejected):
    assert rejecting(recipe(searched()[1], f"ignore: [{NO_HOLE}]\n{text}")) == rejected


def rejecting(recipe):
    scan, _, search = searched()
    defects, findings = judge_defects(Zoning(recipe, FRAME).applied(search, scan, len(scan.points)), recipe, True)
    kinds = sorted(defect.kind for defect in defects if defect.rejects)
    assert ({finding.verdict for finding in findings} == {"pass"}) == (not kinds)
    return kinds


@pytest.mark.parametrize(
    ("text", "rejected"),
    [
        (f"ignore: [{NO_HOLE}, {{y_mm: [15, 45]}}]", []),
        (f"ignore: [{NO_HOLE}, {{y_mm: [15, 45], x_mm: [-12, 55]}}]", ["scratch"]),
        ("ignore: [{y_mm: [15, 45]}]\nedge_margin_mm: 6", ["missing hole"]),
    ],
    ids=["wholly inside", "one end outside", "a hole narrower than two margins"],
)
def test_only_what_lies_wholly_in_an_ignored_area_is_excused(recipe, text, rejected):
    assert rejecting(recipe(searched()[1], f"defect_height_mm: 0.02\ndefect_size_mm: 1\n{text}")) == rejected


def test_the_margin_of_a_solid_is_that_of_the_edges_in_sight():
    plate = solid(height_field_mesh(lambda x, y: 0 * x, SIZE, 0.05), 0.001)
    rib = solid(height_field_mesh(lambda x, y: 0 * x - 0.001, (0.1, 0.002), 0.05), 0.005)
    faces = np.vstack([plate.faces, rib.faces + len(plate.vertices)])
    nominal = Nominal(replace(plate, vertices=np.vstack([plate.vertices, rib.vertices]), faces=faces))
    places = FRAME.apply(np.array([[0, 0, 0], [0.0969, 0, 0], [0.0972, 0, 0]]))
    assert Zoning(Recipe(nominal=nominal, edge_margin=0.003), FRAME).labels(places).tolist() == [0, 0, IN_MARGIN]


@pytest.mark.parametrize(("lost_from", "verdict"), [(0.062, "pass"), (0.0, "undecided")])
def test_points_may_be_lost_in_an_ignored_area_and_nowhere_else(recipe, lost_from, verdict):
    scan = measured("freeform", SMALL)
    x = on_part(PARTS["freeform"], scan.points)[:, 0]
    lost = (x > lost_from) & (np.random.default_rng(0).random(len(x)) < 0.03)
    text = "tolerance_mm: 0.02\nmin_coverage: 0\nignore: [{x_mm: [58, 110]}]"
    assert inspect(only(scan, ~lost), recipe=recipe(freeform(), text)).verdict == verdict


def test_a_well_covered_part_does_not_make_up_for_a_zone_that_was_hardly_seen(recipe):
    scan = measured("freeform", SMALL)
    scan = only(scan, on_part(PARTS["freeform"], scan.points)[:, 0] < 0.07)
    text = "tolerance_mm: 0.02\nzones: [{name: A, x_mm: [80, 99]}, {name: B, x_mm: [66, 80], min_coverage: 0.9}]"
    reasons = " ".join(inspect(scan, recipe=recipe(freeform(), text)).reasons)
    assert "Zone A holds no point" in reasons and "Zone B: The scan covers" in reasons


def test_a_zone_in_which_a_gap_would_go_unnoticed_does_not_pass(recipe):
    scan = measured("freeform", SMALL)
    search = find_defects(scan, freeform(), compare(scan, freeform(), None, FRAME))
    places = 1e3 * on_part(PARTS["freeform"], scan.points[search.marginal])
    middle = places[np.argmax(KDTree(places).query_ball_point(places, 3, return_length=True))]
    found = inspect(
        scan,
        recipe=recipe(freeform(), f"tolerance_mm: 0.02\nzones: [{{centre_mm: {middle.tolist()}, diameter_mm: 5}}]"),
    )
    assert search.marginal_share < 0.5
    assert found.verdict == "undecided" and "only just sees" in found.reasons[-1]


@cache
def bent():
    """Over half of it is a flange that rises by 1 mrad."""
    rise = lambda x: 1e-3 * 0.004 * np.logaddexp(0, (x + 0.02) / 0.004)  # noqa: E731
    return measured(sheet(lambda x, y: freeform_height(x, y) + rise(x)), SMALL), rise


def test_datums_keep_a_bent_flange_from_being_averaged_into_the_rest(recipe):
    (scan, rise), body = bent(), "zones: [{name: body, x_mm: [-101, -40], tolerance_mm: 0.005}]\n"
    spots = ", ".join(f"{{centre_mm: {place}, diameter_mm: 16}}" for place in ([-80, -45], [-80, 45], [-50, 0]))
    found = inspect(
        scan, recipe=recipe(freeform(), f"tolerance_mm: 0.09\ndefect_height_mm: 1\n{body}datums: [{spots}]")
    )
    error = found.comparison.camera_from_nominal.inverse() @ FRAME
    assert error.angle < 1e-5 and np.abs(error.translation).max() < 3e-6
    assert found.comparison.summary.highest == pytest.approx(rise(0.1), rel=0.05)
    assert found.verdict == "fail" and [reason.split(":")[0] for reason in found.reasons] == ["Outside the zones"]
    assert [zone.summary.highest < 3e-6 for zone in found.zones] == [False, True]
    assert inspect(scan, freeform(), tolerance=9e-5, defect_height=1e-3).verdict == "pass"


def test_datums_at_one_end_do_not_fail_a_good_part_at_the_other(recipe):
    scan = searched()[0]
    text = f"tolerance_mm: 0.002\ndatums: [{{x_mm: [-56, -40]}}]\nignore: [{{y_mm: [-25, -5]}}, {NO_HOLE}]"
    form = check_form(scan, recipe(searched()[1], text))
    assert np.quantile((np.abs(form.comparison.deviation) / form.sigma)[form.comparison.judged], 0.9) < 3
    assert [(one.verdict, "spread the datums" in one.reason) for one in form.findings] == [("undecided", True)]


def test_a_datum_that_was_not_seen_leaves_the_part_undecided(recipe):
    scan = bent()[0]
    scan = only(scan, on_part(PARTS["freeform"], scan.points)[:, 0] < 0.07)
    found = inspect(scan, recipe=recipe(freeform(), "tolerance_mm: 0.001\ndatums: [{name: D, x_mm: [80, 99]}]"))
    assert found.verdict == "undecided" and "Datum `D` holds only 0 points" in found.reasons[0]


def held_at(pose):
    return (
        f"camera_from_part: {{translation: {pose.translation.tolist()}, rotation_xyzw: {pose.quaternion.tolist()}}}\n"
    )


@pytest.mark.parametrize(
    ("shift", "verdict"), [((0, 0, 1e-5), "pass"), ((0, 0, 3e-5), "fail"), ((0.005, 0, 0), "undecided")]
)
def test_in_a_fixture_the_parts_place_counts_too(recipe, shift, verdict):
    text = f"tolerance_mm: 0.02\nalignment: fixture\n{held_at(FRAME @ Pose(np.eye(3), -np.array(shift)))}"
    found = inspect(measured("freeform", SMALL), recipe=recipe(freeform(), text))
    assert (found.verdict, found.defects) == (verdict, ())
    assert "up to 5 mm beside" in found.reasons[0] if shift[0] else found.comparison.summary.highest > 0.99 * shift[2]


def test_zones_on_a_symmetric_part_need_to_be_told_which_way_it_lies(recipe):
    scan, flat = measured("flat", SMALL), Nominal(height_field_mesh(lambda x, y: 0 * x, SIZE, 0.05))
    text = "tolerance_mm: 0.02\nignore: [{x_mm: [50, 101], y_mm: [0, 71]}]\n"
    found = inspect(scan, recipe=recipe(flat, text))
    assert found.verdict == "undecided" and "several poses" in found.reasons[0]
    turned = FRAME @ Pose.from_rotvec([0, 0, np.pi])
    found = inspect(scan, recipe=recipe(flat, text + held_at(turned @ Pose.from_rotvec([0.05, 0, 0.2], [0.01, 0, 0]))))
    assert found.verdict == "pass" and (found.comparison.camera_from_nominal.inverse() @ turned).angle < 0.01
