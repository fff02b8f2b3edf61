"""Flaws as they occur, from photographs with pixels of real size, to the verdict."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from inspection_parts import on_part, only

from mirror_recon import Nominal, Pose, inspect, measure
from mirror_recon.arrays import norm
from mirror_recon.coding.decoded import combine
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.simulation.coupons import Coupon, Flaw, Shoot
from mirror_recon.simulation.random_coupons import sound_coupon

AT = (0.012, -0.007)
HOLE = (-0.03, 0.01, 0.008)
LIMITS = {"tolerance": 1e-4, "defect_height": 3e-6}
ORDINARY = Coupon(holes=(HOLE,), peel=0.25e-6, blotches=0.15, speckle=0.05, specks=120, seed=1)


@cache
def seen(coupon):
    return coupon.correspondences()


def judged(coupon, found=None, **limits):
    part = measure(found or seen(coupon), coupon.scene.calibration)
    return inspect(part, Nominal(coupon.nominal()), **LIMITS | limits)


def with_flaw(*flaw, **more):
    return replace(ORDINARY, flaws=(Flaw(*flaw, **more),))


def offset(coupon, defect, place=AT):
    return norm(on_part(coupon.part, defect.position)[:2] - place)


def test_a_sound_part_with_an_ordinary_finish_under_a_dusty_display_raises_no_alarm():
    found = judged(ORDINARY)
    assert (found.verdict, found.defects, found.warnings, found.unchecked) == ("pass", (), (), ())
    assert found.missing.sum() < 5


def test_a_glint_that_saturates_a_pixel_is_no_flaw():
    found = judged(sound_coupon(330))
    assert (found.verdict, found.defects) == ("pass", ())


@pytest.mark.parametrize(
    ("flaw", "height", "length", "width"),
    [
        (Flaw("dent", AT, 3.2e-3, 8e-6), -8e-6, 3.2e-3, 3.2e-3),
        (Flaw("dent", (0.054, 0), 6e-3, 15e-6), -15e-6, 6e-3, 4e-3),
        (Flaw("crater", AT, 3.5e-3, 8e-6), -8e-6, 2.5e-3, 2.5e-3),
        (Flaw("inclusion", AT, 1.7e-3, 6e-6), 6e-6, 1.7e-3, 1.7e-3),
        (Flaw("crease", AT, 4e-3, 15e-6, 0.04, 0.5), -15e-6, 0.04, 4e-3),
        (Flaw("run", AT, 3e-3, 10e-6, 0.03, 2.0), 10e-6, 0.03, 3e-3),
    ],
    ids=["dent", "dent at the edge", "crater", "inclusion", "crease", "run"],
)
def test_relief_is_named_placed_and_measured(flaw, height, length, width):
    coupon = replace(ORDINARY, flaws=(flaw,))
    found = judged(coupon)
    (defect,) = found.defects
    assert (found.verdict, defect.kind, defect.rejects) == ("fail", flaw.kind, True)
    # A run's thin end fades into the orange peel, and the edge cuts a third off its dent.
    assert offset(coupon, defect, flaw.place) < max(1.5e-3, 0.06 * flaw.length)
    assert defect.height == pytest.approx(height, rel=0.2)
    assert (defect.length, defect.width) == pytest.approx((length, width), rel=0.35)


@pytest.mark.parametrize(("depth", "width"), [(30e-6, 3.2e-3), (100e-6, 3.2e-3), (600e-6, 8e-3)])
def test_a_dent_fails_however_steep_it_is(depth, width):
    coupon = with_flaw("dent", AT, width, depth)
    found = judged(coupon, tolerance=1e-3, defect_height=20e-6, defect_size=0.02)
    (defect,) = found.defects
    assert (found.verdict, defect.kind, defect.height < 0) == ("fail", "dent", True)
    assert defect.steep or depth < 100e-6
    assert offset(coupon, defect) < 1e-3


@pytest.mark.parametrize(
    ("flaw", "length"),
    [
        (Flaw("scratch", AT, 0.1e-3, 1.0, 0.02, 1.0), 0.02),
        (Flaw("matt spot", AT, 0.01, 0.4), 0.01),
        (Flaw("gap", AT, 1.6e-3), 1.6e-3),
        (Flaw("extra hole", AT, 5e-3), 5e-3),
    ],
    ids=lambda value: getattr(value, "kind", ""),
)
def test_a_flaw_without_a_height_is_held_to_the_size_limit(flaw, length):
    coupon = replace(ORDINARY, flaws=(flaw,))
    unlimited, strict, lenient = (judged(coupon, defect_size=size) for size in (None, length / 2, 2 * length))
    assert (unlimited.verdict, strict.verdict, lenient.verdict) == ("undecided", "fail", "pass")
    (defect,) = strict.defects
    assert (defect.kind, defect.height, defect.height_known) == (flaw.kind, 0, False)
    assert defect.length == pytest.approx(length, abs=0.8e-3)
    assert offset(coupon, defect) < 0.5e-3


def test_an_inclusion_too_small_to_measure_does_not_slip_under_the_size_limit():
    found = judged(with_flaw("inclusion", AT, 0.7e-3, 40e-6), defect_size=5e-3)
    assert found.verdict != "pass"
    assert [defect.height_known for defect in found.defects] == [False]


@pytest.mark.parametrize(
    ("flaw", "verdict", "within"),
    [
        (Flaw("missing hole", AT, 6e-3), "fail", 0.5e-3),
        (Flaw("missing hole", AT, 1.5e-3), "fail", 0.5e-3),
        (Flaw("shifted hole", AT, 8e-3, 2e-3), "fail", 0.5e-3),
        (Flaw("broken outline", (0.055, 0.04), 0.016), "undecided", 6e-3),
        (Flaw("broken outline", (0.01, 0.04), 2e-3), "undecided", 1e-3),
    ],
    ids=["missing hole", "small missing hole", "shifted hole", "broken corner", "nick"],
)
def test_holes_and_the_outline_are_compared_with_the_nominal(flaw, verdict, within):
    coupon = replace(ORDINARY, flaws=(flaw,))
    found = judged(coupon, min_coverage=0.0)
    (defect,) = found.defects
    assert (found.verdict, defect.kind) == (verdict, flaw.kind)
    assert offset(coupon, defect, flaw.place) < within


def test_without_a_nominal_the_surface_around_a_gap_tells_what_is_missing():
    part = measure(seen(with_flaw("dent", AT, 3.2e-3, 100e-6)), ORDINARY.scene.calibration)
    found = inspect(part, defect_height=3e-6, defect_size=1e-3)
    assert (found.verdict, [defect.kind for defect in found.defects]) == ("fail", ["dent", "gap"])
    assert any("designed hole" in warning for warning in found.warnings)
    assert any("outline" in sentence for sentence in found.unchecked)


def test_bare_correspondences_are_judged_and_the_verdict_says_what_it_could_not_check():
    sound, dented = Coupon(), with_flaw("dent", AT, 3.2e-3, 100e-6)
    found = judged(sound, replace(seen(sound), record=None))
    assert found.verdict == "pass"
    assert "scratches and matt spots were not sought" in found.reasons[-1]
    assert judged(dented, replace(seen(dented), record=None)).verdict == "fail"


@pytest.mark.parametrize("lost", ["a quarter", "one in fifty"])
def test_an_unexplained_loss_of_points_prevents_a_pass_at_any_coverage(lost):
    part = replace(measure(seen(Coupon()), Coupon().scene.calibration), record=None)
    keep = part.pixels[:, 0] > 90 if lost == "a quarter" else np.random.default_rng(0).random(len(part.points)) > 0.02
    found = inspect(only(part, keep), Nominal(Coupon().nominal()), min_coverage=0.0, **LIMITS)
    assert found.verdict == "undecided"
    assert found.missing.sum() == pytest.approx(np.count_nonzero(~keep), rel=0.1)


def with_last_pose(coupon, other):
    """Two poses of one coupon, and the third of another."""
    scene, sequence = coupon.scene, make_sequence(coupon.scene.display)
    first, second = Shoot(coupon), Shoot(other)
    decoded = [
        decode_pose(sequence, shoot.photographs(sequence, pose))
        for shoot, pose in zip((first, first, second), scene.display_poses, strict=True)
    ]
    return combine(decoded, scene.display.size_m)


@pytest.mark.parametrize(
    "flaw", [Flaw("dent", AT, 6e-3, 12e-6), Flaw("matt spot", AT, 6e-3, 0.6)], ids=["dent", "matt"]
)
def test_poses_that_disagree_prevent_a_pass(flaw):
    found = judged(Coupon(), with_last_pose(Coupon(), Coupon((flaw,))), defect_height=50e-6, defect_size=0.05)
    assert found.verdict == "undecided"
    assert any(defect.disputed and offset(Coupon(), defect) < 2e-3 for defect in found.defects)


def test_a_good_part_that_tilts_between_poses_is_undecided():
    class Tilted(Coupon):
        def design(self, x, y):
            return super().design(x, y) + 1e-3 * x

    found = judged(Coupon(), with_last_pose(Coupon(), Tilted()), tolerance=5e-6)
    assert found.verdict == "undecided"
    assert "moved" in found.reasons[0]


def test_an_arm_that_scatters_does_not_let_a_dented_part_pass():
    coupon = Coupon((Flaw("dent", AT, 8e-3, 60e-6),))
    rig, rng = coupon.scene.calibration, np.random.default_rng(0)
    taught = tuple(
        Pose.from_rotvec(rng.normal(0, 1e-4, 3), rng.normal(0, 5e-5, 3)) @ pose for pose in rig.display_poses
    )
    part = measure(seen(coupon), replace(rig, display_poses=taught))
    found = inspect(part, Nominal(coupon.nominal()), tolerance=2e-5, min_coverage=0.0)
    assert found.verdict != "pass"
    assert offset(coupon, found.defects[0]) < 1e-3
