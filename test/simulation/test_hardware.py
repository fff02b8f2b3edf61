from dataclasses import replace

import numpy as np
import pytest

from mirror_recon.arrays import dot, rms
from mirror_recon.simulation.hardware import HARDWARE, ORDINARY, Hardware
from mirror_recon.simulation.random_rigs import random_trial
from mirror_recon.simulation.scenes import MONITOR, bench_scene, with_orange_peel
from mirror_recon.simulation.tracing import trace, trace_flawed
from mirror_recon.simulation.waves import grid_over

SIZE = (80, 60)


def display_xy(hardware):
    seen = trace(bench_scene(image_size=SIZE, hardware=hardware)).correspondences
    image = np.full((3, *SIZE, 2), np.nan)
    image[:, seen.pixels[:, 0], seen.pixels[:, 1]] = seen.display_xy
    return image


def test_without_flaws_both_tracers_agree():
    scene = replace(bench_scene(image_size=SIZE), bow=(4e-4, -2e-4, 1e-4))
    flawed = trace_flawed(scene, scene.camera.all_pixels())
    np.testing.assert_allclose(flawed.correspondences.display_xy, trace(scene).correspondences.display_xy, atol=1e-9)


def test_glass_shifts_a_ray_as_snell_says():
    angle = np.radians(40)
    panel = Hardware(glass_m=2e-3, glass_index=1.5).panel(MONITOR.size_m, 0)
    (seen,) = panel.seen(np.array([[0, 0, -0.1]]), np.array([[np.sin(angle), 0, np.cos(angle)]]))
    assert seen == pytest.approx([0.098 * np.tan(angle) + 2e-3 * np.tan(np.arcsin(np.sin(angle) / 1.5)), 0], abs=1e-10)


def test_a_curved_monitor_counts_arc_length_and_its_glass_bends_no_ray_from_its_axis():
    angles = np.linspace(-0.29, 0.29, 9)
    panel = Hardware(radius_m=1.0, glass_m=1e-3).panel(MONITOR.size_m, 0)
    seen = panel.seen(np.tile([0, 0.05, -1.0], (9, 1)), np.stack([np.sin(angles), 0 * angles, np.cos(angles)], -1))
    np.testing.assert_allclose(seen, np.stack([angles, np.full(9, 0.05)], -1), atol=1e-9)


def test_flaws_have_their_stated_sizes():
    assert np.abs(ORDINARY.warp(MONITOR.size_m)(grid_over(MONITOR.size_m))).max() == pytest.approx(5e-4)
    assert rms(ORDINARY.lens_field(bench_scene(image_size=SIZE).camera.all_pixels(), SIZE)) == pytest.approx(0.05, 0.1)
    width, height = Hardware(aspect_error=0.002, scale_error=0.001).true_size((0.4, 0.3))
    assert (width / height, np.hypot(width, height)) == pytest.approx((1.002 * 4 / 3, 0.5005))


@pytest.mark.parametrize("flaw", ["glass_m", "warp_m", "aspect_error", "lens_px"])
def test_a_lasting_flaw_is_the_same_in_every_capture(flaw):
    hardware = Hardware(**{flaw: getattr(ORDINARY, flaw)})
    assert np.nanmax(np.abs(display_xy(hardware) - display_xy(Hardware()))) > 1e-5
    np.testing.assert_array_equal(display_xy(hardware), display_xy(replace(hardware, capture=1)))


@pytest.mark.parametrize("flaw", ["drift_px", "sag_m", "scatter_m", "scatter_rad", "vibration_px"])
def test_a_passing_flaw_differs_between_captures_and_can_be_repeated(flaw):
    hardware = Hardware(**{flaw: getattr(ORDINARY, flaw)})
    assert np.nanmax(np.abs(display_xy(hardware) - display_xy(replace(hardware, capture=1)))) > 1e-6
    np.testing.assert_array_equal(display_xy(hardware), display_xy(hardware))


def test_orange_peel_has_its_height_and_the_normals_of_that_height():
    scene = bench_scene("flat")
    peeled = with_orange_peel(scene, 3e-7).part
    rays = scene.camera.rays(np.stack([np.linspace(120, 520, 8000), np.full(8000, 240.0)], -1))
    (depth, normals), (smooth, flat) = peeled.hit(rays), scene.part.hit(rays)
    assert rms((depth - smooth) * dot(rays, flat)) == pytest.approx(3e-7, rel=0.25)
    steps = np.diff(rays * depth[:, None], axis=0)
    assert rms(dot(steps, normals[1:] + normals[:-1]) / 2) < 0.02 * rms(dot(steps, flat[1:]))


@pytest.mark.parametrize("name", list(HARDWARE))
def test_each_kind_of_display_is_seen_in_the_part(name):
    assert np.isfinite(display_xy(HARDWARE[name])).mean() > 0.9 * np.isfinite(display_xy(Hardware())).mean()


def test_a_flawed_trial_is_the_ideal_one_on_other_hardware():
    ideal, flawed = random_trial(4, SIZE), random_trial(4, SIZE, flawed=True)
    assert flawed.scene.camera == ideal.scene.camera
    assert flawed.traits == ideal.traits | {"display": "curved"}
    assert ideal.scene.hardware.ideal
    assert flawed.scene.hardware.radius_m < 4
