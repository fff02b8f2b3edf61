from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mirror_recon import BadInputError, Nominal, UndeterminedError, inspect, measure, scale_by_ball, verify
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.geometry.scale import Scale
from mirror_recon.inspection.form.scale import scale_form_sigma
from mirror_recon.simulation.scenes import bench_scene, freeform_height, sheet
from mirror_recon.simulation.scoring import errors, form_errors
from mirror_recon.simulation.tracing import trace

SIZE = (240, 180)
RIG = bench_scene(image_size=SIZE).calibration


@cache
def scan(part):
    truth = trace(bench_scene(part, SIZE))
    return truth, truth.observed(1.5e-5, np.random.default_rng(0))


@cache
def measured(part):
    return measure(scan(part)[1], RIG)


@pytest.mark.parametrize(("part", "diameter", "checks"), [("flat", None, 1), ("ball", 0.2, 2), ("two_balls", 0.1, 4)])
def test_a_true_rig_holds(part, diameter, checks):
    outcome = verify(measured(part), ball_diameter=diameter)
    assert outcome.held and len(outcome.checks) == checks
    assert outcome.sentences()[0] == "The error bars held."


@pytest.mark.parametrize(("part", "diameter"), [("ball", None), ("flat", 0.2), ("freeform", 0.9), ("ball", 0.1)])
def test_another_shape_does_not(part, diameter):
    assert not verify(measured(part), ball_diameter=diameter).held


def test_a_flat_is_excused_its_own_stated_error():
    bent = measure(scan(sheet(lambda x, y: 2e-3 * x**2))[1], RIG)
    (check,) = verify(bent).checks
    assert check.error == pytest.approx(2e-3 * 0.1**2 * 2 / 45**0.5, rel=0.15) and not check.held
    assert verify(bent, reference_error=6e-6).held


def test_a_doubt_fails_the_check_whatever_the_figures():
    outcome = verify(replace(measured("flat"), doubts=("The camera has moved.",)))
    assert not outcome.held and "The camera has moved." in outcome.sentences()


def test_too_few_points_give_no_answer():
    with pytest.raises(UndeterminedError, match="too few"):
        verify(measure(scan("flat")[1].select(slice(None, None, 400)), RIG))


def test_a_ball_shows_a_wrong_display_size_and_corrects_it():
    """A picture that is 0.5 % larger than stated makes the whole calibrated rig 0.5 % too small."""
    stated = tuple(size / 1.005 for size in RIG.display_size)
    poses = tuple(replace(pose, translation=pose.translation / 1.005) for pose in RIG.display_poses)
    rig = replace(RIG, display_poses=poses, display_size=stated, scale=Scale())
    ball, cover = (
        replace(seen, display_size=stated, display_xy=seen.display_xy / 1.005)
        for _, seen in map(scan, ("ball", "freeform"))
    )
    outcome = verify(small := measure(ball, rig), ball_diameter=0.2)
    assert [check.held for check in outcome.checks] == [True, False] and "set the scale" in outcome.sentences()[-1]

    scaled = scale_by_ball(rig, [measure(cover, rig), small], 0.2)
    assert scaled.scale.source == "ball" and abs(scaled.scale.factor - 1.005) < 3 * scaled.scale.sigma < 1e-3
    found = measure(cover, scaled)
    assert errors(found.pixels, found.points, scan("freeform")[0]).position_m < 3 * 0.7 * scaled.scale.sigma
    with pytest.raises(BadInputError, match=r"no ball of 150 mm.*measure 199 mm"):
        scale_by_ball(rig, [small], 0.15)


def test_the_scale_bends_a_curved_part_by_what_is_predicted_and_leaves_a_flat():
    cover, flat = (
        replace(measured(part), calibration=replace(RIG, scale=Scale(sigma=1e-3))) for part in ("freeform", "flat")
    )
    bent = form_errors(1.001 * cover.points, cover.points, cover.normals)
    np.testing.assert_allclose(scale_form_sigma(cover), np.abs(bent), atol=0.03 * np.abs(bent).max())
    nominal = Nominal(height_field_mesh(freeform_height, (0.2, 0.14), 0.002))
    assert inspect(measured("freeform"), nominal, tolerance=1.2e-5).verdict == "pass"
    judged = inspect(cover, nominal, tolerance=1.2e-5)
    assert judged.verdict == "undecided" and any("scale is only known to 0.1 %" in why for why in judged.reasons)
    assert scale_form_sigma(flat).max() < 5e-8
