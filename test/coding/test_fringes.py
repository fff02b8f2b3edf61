import tracemalloc

import numpy as np
import pytest
from shots import DISPLAY, FRINGES, HIERARCHICAL, desktop, fringes, plain, replaced, score, shoot, true_image

from mirror_recon.coding.decoder import PoseDecoder, decode_pose
from mirror_recon.coding.patterns import render
from mirror_recon.coding.sequence import Flat, PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.pipeline import decode_capture


def assert_right(decoded, limit_px, lost=0.03):
    found = score(decoded)
    assert found.rms < limit_px
    assert found.worst < 15 * limit_px
    assert 1 / 1.5 < found.over_sigma < 1.5
    assert found.lost < lost
    assert found.invented == 0


@pytest.mark.parametrize(
    ("optics", "limit_px", "warning"),
    [
        ({}, 0.025, None),
        ({"gamma": 1.0}, 0.03, None),
        ({"gamma": 3.0, "bits": 10}, 0.025, None),
        ({"white": 1.4}, 0.05, "saturate"),
        ({"white": 0.06, "bits": 12}, 0.13, None),
        ({"white": 0.3, "ambient": 0.6}, 0.1, None),
        ({"defocus_px": 3}, 0.05, None),
        ({"defocus_px": 7}, 0.25, "washed out"),
        ({"flicker": 0.08}, 0.025, None),
        ({"banding": 0.05}, 0.03, "bands of rows"),
    ],
    ids=str,
)
def test_difficult_light_gives_the_right_points_and_an_honest_sigma(optics, limit_px, warning):
    decoded = decode_pose(FRINGES, shoot(**optics))
    assert_right(decoded, limit_px, lost=0.02 + 0.003 * optics.get("defocus_px", 0))  # blur widens the border
    assert all(warning and warning in text for text in decoded.warnings)
    assert bool(decoded.warnings) == bool(warning)


def test_flickering_room_light_that_varies_over_the_image_is_undone():
    rng = np.random.default_rng(2)
    lamp = desktop() * 4.0
    frames = [frame + lamp * (1 + 0.1 * rng.normal()) for frame in shoot(bits=12, white=0.5, ambient=0)]
    assert score(decode_pose(FRINGES, frames)).rms < 0.04


@pytest.mark.parametrize("brightest", [1.5, 2.2])
@pytest.mark.parametrize("stale", [None, 22])
def test_uneven_saturation_is_taken_for_neither_bands_nor_a_wrong_frame(brightest, stale):
    rows, columns = np.ogrid[-1:1:150j, -1:1:200j]
    light = np.array(shoot(bits=16)) / 65535
    gain = brightest / light.max() * (1 - 0.3 * (rows**2 + columns**2))
    frames = list(np.rint(255 * np.minimum(gain * light, 1)).astype(np.uint8))
    decoded = decode_pose(FRINGES, replaced(frames, {stale: frames[stale - 1]} if stale else {}))
    assert np.count_nonzero(decoded.seen) > 0.97 * np.count_nonzero(decode_pose(FRINGES, plain()).seen)
    assert [text[:13] for text in decoded.warnings if "saturate" not in text] == ["Frame 022.png"] * bool(stale)


def test_sigma_follows_the_scatter_of_repeated_captures_from_dark_to_bright():
    paint = np.linspace(0.1, 1, 200)
    rng, light = np.random.default_rng(3), np.array(shoot(bits=16, full_well=1e12)) / 65535 * paint
    runs = np.array([decode_pose(FRINGES, rng.poisson(4000 * light).astype(np.uint16)).image for _ in range(4)])
    for columns in (slice(35, 55), slice(145, 165)):
        patch = runs[:, 50:100, columns]
        observed = np.sqrt(np.nanmean(patch[..., :2].var(0, ddof=1)))
        assert observed / np.sqrt(np.nanmean(patch[..., 2] ** 2)) == pytest.approx(1, abs=0.15)


@pytest.mark.parametrize(
    ("periods", "steps", "limit_px"),
    [((1100, 180, 30), 3, 0.12), ((1100, 180, 30), 4, 0.07), ((30, 32, 34.5), 6, 0.06), ((1100, 60), 24, 0.06)],
    ids=["three steps", "four steps", "beats", "many steps"],
)
def test_other_sequences_are_followed(periods, steps, limit_px):
    sequence = fringes(periods, steps)
    assert_right(decode_pose(sequence, shoot(sequence)), limit_px)


def test_frames_may_be_shuffled_and_the_flats_left_out():
    order = np.random.default_rng(0).permutation(np.arange(2, 40))
    sequence = PatternSequence.numbered(DISPLAY, [FRINGES.patterns[index] for index in order])
    assert_right(decode_pose(sequence, [plain()[index] for index in order]), 0.025)


def test_real_photographs_decode_as_sofast_decoded_them(shared_data):
    found, peer = decode_capture(shared_data / "heliostat"), np.load(shared_data / "heliostat_sofast_result.npz")
    image = np.full((154, 203, 2), np.nan)
    image[found.pixels[:, 1], found.pixels[:, 0]] = found.display_xy[0]
    u, v = peer["pixels"].astype(int).T
    gaps = np.linalg.norm(image[v, u] - peer["display_xy"], axis=1)
    assert np.isnan(gaps).mean() < 0.03
    assert np.sqrt(np.nanmean(gaps**2)) < 0.6e-3
    assert len(found.pixels) < 1.03 * len(gaps)
    assert found.warnings == ()


@pytest.mark.parametrize(
    ("index", "fault"),
    [(2, "is black"), (22, "is black"), (13, "repeats"), (39, "repeats"), (6, "else"), (30, "else"), (33, "missing")],
)
def test_a_wrong_frame_is_left_out_and_named(index, fault):
    frames = plain()
    wrong = {"is black": frames[0], "repeats": frames[index - 1], "else": desktop(), "missing": None}
    decoded = decode_pose(FRINGES, replaced(frames, {index: wrong[fault]}))
    assert_right(decoded, 0.025)
    (warning,) = decoded.warnings
    assert f"{index:03}.png" in warning
    assert fault in warning


@pytest.mark.parametrize(("index", "other"), [(0, 1), (1, 0)])
def test_a_wrong_flat_frame_is_left_out_and_named(index, other):
    decoded = decode_pose(FRINGES, replaced(plain(), {index: plain()[other]}))
    assert_right(decoded, 0.025)
    assert [f"00{index}.png" in warning for warning in decoded.warnings] == [True]


def test_two_wrong_frames_of_one_period_are_left_out():
    decoded = decode_pose(FRINGES, replaced(plain(), {4: plain()[0], 7: desktop()}))
    assert_right(decoded, 0.03)
    assert [warning.split()[1] for warning in decoded.warnings] == ["004.png", "007.png"]


def test_frames_that_cannot_be_spared_are_named_in_the_error():
    with pytest.raises(BadInputError, match=r"002\.png to 010\.png do not show"):
        decode_pose(FRINGES, replaced(plain(), dict.fromkeys(range(3, 9), plain()[2])))
    with pytest.raises(BadInputError, match=r"missing 020\.png, 021\.png, 022\.png"):
        decode_pose(FRINGES, replaced(plain(), dict.fromkeys(range(20, 23))))
    three = fringes((1100, 180, 30), 3)
    with pytest.raises(BadInputError, match=r"002\.png to 004\.png do not show"):
        decode_pose(three, replaced(plain(three), {4: plain(three)[3]}))


def test_a_camera_that_lags_by_one_frame_is_refused():
    with pytest.raises(BadInputError, match="out of step"):
        decode_pose(FRINGES, plain()[:1] + plain()[:-1])


def test_a_taskbar_becomes_a_hole_with_clean_edges():
    def with_taskbar(screen):
        screen[400:] = 90
        return screen

    decoded, truth = decode_pose(FRINGES, shoot(screen=with_taskbar, defocus_px=1.5)), true_image()
    truth[truth[..., 1] > 400 * DISPLAY.pitch[1]] = np.nan
    found = score(decoded, truth)
    assert (found.invented, decoded.warnings) == (0, ())
    assert found.lost < 0.03
    assert found.worst < 0.6


@pytest.mark.parametrize("sequence", [FRINGES, HIERARCHICAL], ids=["short", "hierarchical"])
def test_wrong_fringe_orders_become_holes(sequence):
    frames, rng = np.array(plain(sequence)), np.random.default_rng(4)
    # These pixels get their fine fringes from another place, as a second reflection would give them.
    v, u = rng.integers((50, 60), (100, 140), (60, 2)).T
    frames[2:20, v, u] = frames[2:20, v + 9, u - 11]
    # And these get their coarse ones from a place that is a whole number of fine periods away, or close to it.
    frames[20:, v - 12, u] = frames[20:, v - 12, u + 3]
    found = score(decode_pose(sequence, frames))
    assert found.worst < 0.25 * 16
    spoilt = 2 * len(u) / np.isfinite(true_image()[..., 0]).sum()
    assert found.lost < score(decode_pose(sequence, plain(sequence))).lost + 2 * spoilt  # and a neighbour each


def test_something_that_crosses_a_few_pixels_raises_their_sigma():
    frames = np.array(plain())
    frames[5, 70:76, 90:96] = 120
    decoded = decode_pose(FRINGES, frames)
    error = np.abs(decoded.image[..., 0] - true_image()[..., 0]) / decoded.image[..., 2]
    assert not (error[70:76, 90:96] > 6).any()


def test_a_bright_matt_table_around_dark_paint_gives_no_points():
    lit, rng = np.isfinite(true_image()[..., 0]), np.random.default_rng(5)
    glow = np.outer(np.hanning(540), np.hanning(960))
    frames = []
    for frame, pattern in zip(shoot(white=0.1, bits=12), FRINGES.patterns, strict=True):
        table = 2800 * np.average(render(pattern, DISPLAY)[::2, ::2] / 255, weights=glow[::2, ::2])
        frames.append(np.where(lit, frame, rng.normal(table + 200, 25, lit.shape)).astype(np.uint16))
    assert_right(decode_pose(FRINGES, frames), 0.09, lost=0.1)


@pytest.mark.parametrize("white", [0.0, None])
def test_photographs_without_the_display_are_refused(white):
    frames = [np.zeros((150, 200), np.uint8)] * 40 if white is None else shoot(white=white)
    with pytest.raises(BadInputError, match="no pixel sees the patterns"):
        decode_pose(FRINGES, frames)


@pytest.mark.parametrize("shape", [(1, 1), (2, 50), (50, 3)])
def test_tiny_images_give_an_error_or_a_result(shape):
    frames = [frame[70 : 70 + shape[0], 90 : 90 + shape[1]] for frame in plain()]
    try:
        assert decode_pose(FRINGES, frames).image.shape == (*shape, 3)
    except BadInputError as problem:
        assert "no pixel" in str(problem)


def test_sequences_that_cannot_be_decoded_are_refused_before_any_frame():
    for sequence, cause in [
        (fringes((1100, 30), 2), "three phases"),
        (fringes((200, 50), 4), "period above 960"),
        (PatternSequence.numbered(DISPLAY, [Flat(0), Flat(1)]), "along x"),
    ]:
        with pytest.raises(BadInputError, match=cause):
            PoseDecoder(sequence)


def test_frames_of_another_size_or_depth_or_number_are_refused():
    for frames, cause in [
        (replaced(plain(), {3: plain()[3][:100]}), r"003\.png is 200x100"),
        (replaced(plain(), {3: plain()[3].astype(np.uint16)}), r"003\.png is 200x150 with 16 bits"),
        (plain()[:5], r"end before 005\.png"),
        (plain() + plain()[:1], "more frames"),
    ]:
        with pytest.raises(BadInputError, match=cause):
            decode_pose(FRINGES, frames)


def test_memory_does_not_grow_with_the_number_of_steps():
    x, y = np.meshgrid(np.linspace(10, 900, 200), np.linspace(10, 500, 150), sparse=True)
    peaks = []
    for steps in (24, 96):
        sequence = fringes((1100, 100), steps)
        levels = (p.level if isinstance(p, Flat) else p.level_at(x if p.axis == "x" else y) for p in sequence.patterns)
        tracemalloc.start()
        decode_pose(sequence, (np.broadcast_to(level * 250, (150, 200)).astype(np.uint8) for level in levels))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0]
