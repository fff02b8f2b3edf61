import re
from dataclasses import replace

import numpy as np
import pytest
from shots import DISPLAY, FRINGES, HIERARCHICAL, fringes, noiseless, plain, score, shoot, with_noise

from mirror_recon.arrays import dot, unit
from mirror_recon.coding.decoded import combine
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.errors import BadInputError
from mirror_recon.simulation.coupons import Coupon, Shoot
from mirror_recon.simulation.photograph import Optics, Photographer
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace

BOTH = pytest.mark.parametrize("sequence", [FRINGES, HIERARCHICAL], ids=["short", "hierarchical"])


@BOTH
@pytest.mark.parametrize(
    "gamma", [np.linspace(1.8, 2.6, 150)[:, None], np.linspace(1.5, 3, 200)], ids=["down", "across"]
)
def test_a_gamma_that_varies_over_the_view_costs_no_frame_and_leaves_sigma_honest(sequence, gamma):
    decoded = decode_pose(sequence, with_noise(0.8 * noiseless(sequence, gamma=1, white=1) ** gamma))
    found = score(decoded)
    assert decoded.warnings == ()
    assert found.rms < 0.02
    assert found.over_sigma == pytest.approx(1, abs=0.15)


@BOTH
@pytest.mark.parametrize(("room", "white"), [(0.002, 1), (0.15, 0.5), (0.4, 0.3)])
def test_automatic_exposure_is_named(sequence, room, white):
    light = white * noiseless(sequence) + room
    light *= np.minimum(0.17 / light.mean((1, 2), keepdims=True), 8)
    decoded = decode_pose(sequence, with_noise(light, 0))
    (warning,) = decoded.warnings
    assert "the exposure or the gain is automatic" in warning
    assert score(decoded).lost < 0.03


@pytest.mark.parametrize("seed", range(4))
def test_flicker_is_taken_for_neither_automatic_exposure_nor_afterglow(seed):
    rng = np.random.default_rng(seed)
    light = noiseless(white=0.4) * rng.normal(1, 0.08, (40, 1, 1)) + rng.normal(0.3, 0.02, (40, 1, 1))
    assert decode_pose(FRINGES, with_noise(light, 0)).warnings == ()


def with_afterglow(sequence, share, pose=1):
    light = noiseless(sequence, pose=pose)
    light[1:] += share * (light[:-1] - light[1:])
    return with_noise(light)


@BOTH
def test_afterglow_gives_one_warning_for_all_poses_in_whatever_order_they_are_decoded(sequence):
    ordered = sequence.in_decoding_order()
    frames = [with_afterglow(sequence, 0.1, pose) for pose in range(3)]
    found = combine([decode_pose(ordered, [each[turn] for turn in ordered.turns]) for each in frames], DISPLAY.size_m)
    (warning,) = [text for text in found.warnings if text.startswith("pose 0, pose 1, pose 2: ")]
    assert found.warnings == found.doubts == (warning,)
    assert int(re.search(r"(\d+)% of the pattern before it", warning)[1]) == pytest.approx(10, abs=1)


def test_afterglow_that_ruins_a_pose_is_named_in_the_error():
    with pytest.raises(BadInputError, match=r"about [23]\d% of the pattern before it") as refusal:
        decode_pose(FRINGES, with_afterglow(FRINGES, 0.3))
    assert "moved" not in str(refusal.value)


def test_periods_that_double_are_no_afterglow_although_each_is_a_harmonic_of_the_next():
    sequence = fringes([30 * 2**power for power in range(6)], 4)
    assert decode_pose(sequence, shoot(sequence)).warnings == ()


@pytest.mark.parametrize(("spoilt", "reason"), [(slice(2, 40), "washed out"), (slice(20, 30), "periods disagree")])
def test_one_warning_gives_the_share_of_the_lost_pixels_and_the_main_reason(spoilt, reason):
    frames, patch = np.array(plain()), np.s_[55:95, 70:130]
    frames[(spoilt, *patch)] = 80 if reason == "washed out" else frames[spoilt, 60:100, 75:135]
    decoded = decode_pose(FRINGES, frames)
    (warning,) = decoded.warnings
    assert reason in warning
    assert int(warning.split("%")[0]) == pytest.approx(100 * score(decoded).lost, abs=3)


def test_defocus_that_leaves_no_pixel_is_not_blamed_on_wrong_frames():
    with pytest.raises(BadInputError, match=r"washed out.*out of focus"):
        decode_pose(FRINGES, shoot(defocus_px=24))


def on_glass(thickness, size=(200, 150)):
    """The back's reflection, half as bright, leaves the front about 0.5 thicknesses further along the view."""
    scene = bench_scene("flat", size, display=DISPLAY)
    truth = trace(scene)
    view = unit(truth.points)
    along = view - dot(view, truth.normals)[:, None] * truth.normals
    shift = 2 * thickness * along / np.sqrt(1.5**2 - dot(along, along))[:, None]
    out = along - (view - along)
    local = scene.display_poses[1].inverse()
    start, heading = local.apply(truth.points + shift), out @ local.rotation.T
    back = start[:, :2] - start[:, 2:] / heading[:, 2:] * heading[:, :2]
    faces = [replace(truth.correspondences, display_xy=xy[None]) for xy in (truth.correspondences.display_xy[1], back)]
    cameras = [Photographer(face, 0, DISPLAY, Optics(defocus_px=0.4, bits=16, full_well=1e12)) for face in faces]
    shots = np.array([[camera.shoot(render(one, DISPLAY)) for one in FRINGES.patterns] for camera in cameras]) / 65535
    return with_noise((2 * shots[0] + shots[1]) / 3, 0)


@pytest.mark.parametrize("thickness", [0, 3e-3])
def test_the_back_of_glass_is_named(thickness):
    found = combine([decode_pose(FRINGES, on_glass(thickness))], DISPLAY.size_m)
    assert ["back of a transparent part" in text for text in found.doubts] == [True] * bool(thickness)
    assert found.warnings == found.doubts


@pytest.mark.parametrize("bend", [(-3, 0, 0, 0), (0, -3, 0, 0)])
def test_pixels_that_a_cylinder_draws_out_are_no_second_reflection(bend):
    coupon = Coupon(bend=bend)
    sequence = make_sequence(coupon.scene.display)
    assert decode_pose(sequence, Shoot(coupon).photographs(sequence, coupon.scene.display_poses[2])).warnings == ()


@pytest.mark.parametrize("sides", ["all", "bottom"])
def test_overscan_is_named_and_a_taskbar_is_not_taken_for_it(sides):
    def cropped(screen):
        screen[-14:] = 0
        if sides == "all":
            screen[:14] = screen[:, :24] = screen[:, -24:] = 0
        return screen

    found = combine([decode_pose(FRINGES, shoot(pose=pose, screen=cropped)) for pose in range(3)], DISPLAY.size_m)
    assert [bool(re.search(r"outer 2\.\d%.*overscan.*5% too small", text)) for text in found.warnings] == [True] * (
        sides == "all"
    )


def test_poses_of_a_part_that_stood_still_raise_no_doubt_whatever_its_outline_does():
    poses = [np.array(plain(pose=pose)) for pose in range(3)]
    poses[1][:, :, 150:] = poses[1][0, :, 150:]  # a shadow of the display's frame
    assert combine([decode_pose(FRINGES, frames) for frames in poses], DISPLAY.size_m).warnings == ()
