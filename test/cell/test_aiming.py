"""The set-up view, from simulated photographs in a room that has a texture of its own."""

from functools import cache

import cv2
import numpy as np
import pytest

from mirror_recon.cell.aiming import Aimer, Light, chequerboard
from mirror_recon.cell.aiming_picture import LEGEND, draw
from mirror_recon.geometry.display import Display
from mirror_recon.simulation.photograph import Optics, Photographer
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace

DISPLAY = Display((960, 540), (0.5976, 0.3362))


@cache
def truth(part="freeform", size=(320, 240)):
    return trace(bench_scene(part, size, display=DISPLAY)).correspondences


def seen(pose, *scene):
    exact = truth(*scene)
    mask = np.zeros(exact.image_size[::-1], bool)
    u, v = np.rint(exact.pixels[exact.seen[pose]]).astype(int).T
    mask[v, u] = True
    return mask


def shoot(pattern, *scene, pose=0, exposure=1.0, bits=8, **optics):
    optics = Optics(white=0.7 * exposure, ambient=0.02 * exposure, bits=bits, **optics)
    image = Photographer(truth(*scene), pose, DISPLAY, optics, np.random.default_rng(int(pattern.max()))).shoot(pattern)
    tiles = cv2.resize(np.random.default_rng(0).random((40, 50)), image.shape[::-1], interpolation=cv2.INTER_NEAREST)
    room = tiles * np.where(seen(0, *scene), 0.03, 0.3) * exposure * (2**bits - 1)
    return np.minimum(image + room, 2**bits - 1).astype(image.dtype)


def aim(*scene, poses=(), bits=8, shift=0, **options):
    """The black frame is always well exposed: the operator changes the exposure afterwards."""
    board = chequerboard(DISPLAY)
    aimer = Aimer(shoot(0 * board, *scene, bits=bits) << shift, poses)
    return aimer.judge(shoot(board, *scene, bits=bits, **options) << shift)


CASES = {
    "good": ({}, Light.GOOD, "Good"),
    "soft": ({"defocus_px": 2.5}, Light.GOOD, "Good"),
    "saturated": ({"exposure": 2.0}, Light.SATURATED, "Shorten the exposure"),
    "dark": ({"exposure": 0.12}, Light.DARK, "too dark"),
    "blurred": ({"defocus_px": 6.0}, Light.BLURRED, "is blurred"),
}


@pytest.mark.parametrize(("bits", "shift"), [(8, 0), (12, 0), (12, 4)])
@pytest.mark.parametrize("case", CASES)
def test_each_fault_is_shown_where_the_display_is_seen_and_named(case, bits, shift):
    options, kind, advice = CASES[case]
    judged, lit = aim(bits=bits, shift=shift, **options), seen(0)
    assert advice in judged.advice
    assert np.mean(judged.light[lit] == kind) > 0.85
    assert np.mean(judged.light[~lit] != Light.UNLIT) < 0.03


@pytest.mark.parametrize("scene", [("flat", (320, 240)), ("panel", (1000, 750))])
def test_squares_of_other_sizes(scene):
    judged = aim(*scene)
    assert judged.advice.startswith("Good")
    assert np.mean(judged.light == Light.GOOD) == pytest.approx(seen(0, *scene).mean(), rel=0.1)


@pytest.mark.parametrize("exposure", [0.5, 1.0, 2.0])
def test_the_room_alone_is_not_taken_for_the_display(exposure):
    black = 0 * chequerboard(DISPLAY)
    assert Aimer(shoot(black)).judge(shoot(black + 1, exposure=exposure)).advice.startswith("No pattern")


def test_the_overlap_tells_when_the_poses_are_enough():
    poses = [seen(pose) for pose in range(3)]
    assert "1 pose taken, and 9" in aim(poses=poses[:1], pose=1).advice.replace("100%", "99%")
    assert "Call capture" in aim(poses=poses[:2], pose=2).advice
    assert aim(poses=poses).advice.startswith("Enough: 3 poses")
    columns = np.arange(320)
    apart = [poses[0] & (columns % 320 // 20 == strip) for strip in (7, 8, 9)]
    judged = aim(poses=apart)
    assert "Move the display along" in judged.advice
    picture = draw(judged).astype(float)
    for column, name in ((170, "lit, overlaps"), (120, "lit, new")):
        tint = picture[270, round(column * 720 / 320)] - 0.7 * np.array(LEGEND[name])
        assert np.ptp(tint) < 3
