import cv2
import numpy as np
import pytest
from shots import DISPLAY, FRINGES, plain, replaced, score, shoot, true_image

from mirror_recon.coding.decoded import combine
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.images import as_float16
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.coding.sequence import PatternSequence
from mirror_recon.geometry.pixel_status import Status

WHITE = 0.8 * 255
INSIDE = cv2.erode(np.isfinite(true_image()[..., 0]).view(np.uint8), np.ones((3, 3))).view(bool)
MATT, MIRROR, BESIDE = np.s_[70:76, 90:96], np.s_[50:65, 60:140], np.s_[:4, :10]


def painted(reflectance):
    light, rng = np.array(shoot(bits=16, full_well=1e12, ambient=0)) / 65535, np.random.default_rng(0)
    return np.rint(rng.poisson(10_000 * (light * reflectance + 0.03)) * 0.0255).clip(0, 255).astype(np.uint8)


@pytest.mark.parametrize("kind", ["fringe", "sweep", "no white", "wrong white", "flats last"])
def test_matt_areas_are_bright_without_contrast_even_far_from_any_decoded_pixel(kind):
    sequence = make_sequence(DISPLAY, "sweep") if kind == "sweep" else FRINGES
    frames = np.array(plain(sequence))
    glow = frames[:, INSIDE].mean(1)[:, None, None]
    for area in MATT, BESIDE:
        frames[:, area[0], area[1]] = np.rint(
            glow + np.random.default_rng(0).normal(0, 1, frames[:, area[0], area[1]].shape)
        )
    frames = replaced(frames, {"no white": {1: None}, "wrong white": {1: frames[0]}}.get(kind, {}))
    order = np.roll(np.arange(len(frames)), -2 * (kind == "flats last"))
    sequence = PatternSequence.numbered(DISPLAY, [sequence.patterns[index] for index in order])
    pose = decode_pose(sequence, [frames[index] for index in order])
    assert np.array_equal(pose.status == Status.MEASURED, pose.seen)
    assert pose.brightness[MIRROR].mean(dtype=float) == pytest.approx(WHITE, rel=0.03)
    assert pose.contrast[MIRROR].mean(dtype=float) == pytest.approx(0.47, abs=0.07)
    for area in MATT, BESIDE:
        assert pose.brightness[area].mean(dtype=float) == pytest.approx(WHITE, rel=0.08)
        assert pose.contrast[area].max() < 0.1
        assert (pose.status[area] == Status.NO_CONTRAST).all()
    assert (pose.status[-3:, -10:] == Status.DARK).all()
    assert not pose.contrast[-3:, -10:].any()


def test_the_quick_conversion_to_float16_rounds_to_the_nearest():
    values = np.r_[0, 65504, np.exp(np.random.default_rng(0).uniform(-20, 11, 10_000))].astype(np.float32)
    assert as_float16(values).astype(float) == pytest.approx(values, rel=2**-11, abs=2**-14)
    assert as_float16(values)[0] == 0


def test_without_flats_the_longest_period_gives_the_brightness():
    pose = decode_pose(PatternSequence.numbered(DISPLAY, FRINGES.patterns[2:]), plain()[2:])
    assert pose.brightness[MIRROR].mean(dtype=float) == pytest.approx(WHITE, rel=0.03)
    record = combine([pose, pose], DISPLAY.size_m).record
    assert np.array_equal(record.contrast[1], pose.contrast)
    assert np.array_equal(record.overall, pose.status)


@pytest.mark.parametrize("paint", ["gradient", "patches", "speckle"])
def test_uneven_reflectance_costs_no_pixels_and_changes_neither_contrast_nor_the_honesty_of_sigma(paint):
    rng = np.random.default_rng(1)
    reflectance = {
        "gradient": np.linspace(0.2, 1, 200),
        "patches": np.kron(rng.uniform(0.25, 1, (15, 20)), np.ones((10, 10))),
        "speckle": rng.normal(0.8, 0.08, (150, 200)),
    }[paint]
    even, pose = decode_pose(FRINGES, painted(1.0)), decode_pose(FRINGES, painted(reflectance))
    assert pose.seen[INSIDE].mean() > even.seen[INSIDE].mean() - 0.005
    assert score(pose).over_sigma == pytest.approx(1, abs=0.15)
    assert np.std(pose.contrast[MIRROR] / even.contrast[MIRROR], dtype=float) < 0.025
    assert np.std(even.contrast[MIRROR], dtype=float) < 0.005


def test_whole_pixels_are_kept_up_to_the_rim_on_every_side():
    assert score(decode_pose(FRINGES, plain())).lost < 0.003


@pytest.mark.parametrize("speckle", [0, 0.1])
def test_pixels_that_the_rim_cuts_are_partly_lit(speckle):
    reflectance = np.random.default_rng(1).normal(0.8, 0.8 * speckle, (150, 200))
    reflectance[:, 120] *= 0.55
    reflectance[:, 121:] = 0
    status = decode_pose(FRINGES, painted(reflectance)).status[50:100]
    assert (status[:, 120] == Status.PARTLY_LIT).all()
    assert (status[:, 121:] == Status.DARK).all()
    assert (status[:, 100:120] == Status.MEASURED).mean() > 0.995
