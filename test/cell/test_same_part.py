"""Two takes of one pose, from simulated photographs."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from mirror_recon.cell.same_part import difference, poses_to_repeat
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.simulation.coupons import Coupon, Shoot
from mirror_recon.simulation.flaws import Flaw
from mirror_recon.simulation.photograph import Optics, Photographer
from mirror_recon.simulation.scenes import PARTS, STOPS, bench_scene, dent_height, freeform_height, sheet
from mirror_recon.simulation.tracing import trace

DISPLAY = Display((640, 360), (0.5976, 0.3362))
SEQUENCE = make_sequence(DISPLAY)
PICTURES = [render(pattern, DISPLAY) for pattern in SEQUENCE.patterns]
SOUND = PARTS["freeform"]


def take(part=SOUND, seed=1, **optics):
    seen = trace(bench_scene(part, (240, 180), STOPS[:1], DISPLAY)).correspondences
    camera = Photographer(seen, 0, DISPLAY, Optics(**optics), np.random.default_rng(seed))
    return decode_pose(SEQUENCE, map(camera.shoot, PICTURES))


@cache
def first_take():
    return take(seed=0)


def dented(depth, diameter):
    return sheet(lambda x, y: freeform_height(x, y) + dent_height(x, y, (0.03, -0.02), depth, diameter))


def reseated(turn=(0, 0, 0), shift=(0, 0, 0)):
    return replace(SOUND, camera_from_part=SOUND.camera_from_part @ Pose.from_rotvec(turn, shift))


@pytest.mark.parametrize("optics", [{}, {"white": 0.6, "ambient": 0.1}, {"flicker": 0.05}, {"banding": 0.03}])
def test_noise_and_another_light_are_no_difference(optics):
    assert difference(first_take(), take(**optics)) is None
    assert difference(take(seed=2, **optics), take(seed=3, **optics)) is None


@pytest.mark.parametrize(
    "other",
    [
        dented(5e-6, 0.006),
        dented(5e-6, 0.06),
        dented(1e-3, 0.006),
        reseated((1e-4, 0, 0)),
        reseated(shift=(2e-5, 0, 0)),
    ],
    ids=["dent", "wide dent", "steep dent", "tilted", "shifted"],
)
def test_another_part_or_seat_shows_whichever_came_first(other):
    second = take(other)
    assert difference(first_take(), second) == difference(second, first_take()) is not None


@pytest.mark.parametrize(
    "flaw", [Flaw("matt spot", (0.01, 0), 0.002, 0.3), Flaw("scratch", (0, 0), 1e-4, 1, 0.01, 0.4)]
)
def test_a_flaw_without_a_height_shows_and_an_ordinary_finish_does_not(flaw):
    coupon = Coupon(peel=2e-8, blotches=0.1, speckle=0.05, specks=20)
    sequence, pose = make_sequence(coupon.scene.display), coupon.scene.display_poses[0]
    sound, flawed = Shoot(coupon), Shoot(replace(coupon, flaws=(flaw,)))
    first, again, other = (decode_pose(sequence, shoot.photographs(sequence, pose)) for shoot in (sound, sound, flawed))
    assert difference(first, again) is None
    assert difference(first, other) and difference(other, first)


def test_the_shift_is_told_in_millimetres_on_the_display():
    moved = replace(first_take(), image=first_take().image + np.float32([0, 3e-4, 0]))
    assert difference(first_take(), moved) == "the reflection has moved by up to 0.3 mm on the display"


def test_a_patch_that_only_one_take_sees():
    image = first_take().image.copy()
    image[90:92, 120:123] = np.nan
    assert difference(replace(first_take(), image=image), take()) == "a patch of 6 pixels sees the display only once"


def test_another_camera():
    assert "another size" in difference(first_take(), replace(first_take(), image=first_take().image[1:]))


def test_the_poses_to_repeat_see_all_that_any_pose_saw():
    left, middle, right, whole = masks = np.zeros((4, 10, 30), bool)
    left[:, :18], middle[:, 10:20], right[:, 16:], whole[:] = True, True, True, True
    assert poses_to_repeat([left, middle, right]) == [0, 2]
    assert poses_to_repeat(masks) == [3]
