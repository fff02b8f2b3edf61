"""Fringes that do not span the display, with orders from a Gray code or from a known point."""

import numpy as np
import pytest
from shots import DISPLAY, fringes, plain, score, shoot, true_image

from mirror_recon.coding.decoder import PoseDecoder, decode_pose
from mirror_recon.coding.fringe.spatial import KnownPoint
from mirror_recon.coding.sequence import Flat, Gray, PatternSequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.writer import CaptureWriter
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.pipeline import decode_capture

ONE_PERIOD = fringes([64], 6)


def gray(step, bits, inverses=(False,), offset=0.0, flats=True):
    code = [Gray(axis, bit, step, offset, inverted) for axis in "xy" for bit in bits for inverted in inverses]
    return PatternSequence.numbered(DISPLAY, [*ONE_PERIOD.patterns[0 if flats else 2 :], *code])


def saved(folder, sequence, frames):
    with CaptureWriter(folder, sequence).pose() as pose:
        for frame in frames:
            pose.add(frame)


def known_at(u, v, error=(0, 0)):
    return KnownPoint((u, v), tuple(true_image()[v, u] / DISPLAY.pitch + error))


def test_the_code_is_the_reflected_binary_one():
    assert [Gray("x", bit, 10).level_at(np.arange(5, 80, 10)).tolist() for bit in range(3)] == [
        [0, 1, 1, 0, 0, 1, 1, 0],
        [0, 0, 1, 1, 1, 1, 0, 0],
        [0, 0, 0, 0, 1, 1, 1, 1],
    ]


@pytest.mark.parametrize("defocus", [0, 5])
@pytest.mark.parametrize(
    "sequence",
    [gray(64, range(4)), gray(32, range(5), (False, True), flats=False), gray(1, range(10), offset=32)],
    ids=["a cell a period", "inverses and no flats", "down to single pixels, centred"],
)
def test_gray_code_with_phase_steps_is_decoded(sequence, defocus):
    decoded = decode_pose(sequence, shoot(sequence, defocus_px=defocus))
    found = score(decoded)
    assert (found.invented, decoded.warnings) == (0, ())
    assert found.rms < 0.12
    assert found.worst < (1.5 if Flat(0) in sequence.patterns else 2)  # without flats, the edge's blur is not known
    assert found.lost < 0.04


def test_gray_code_is_read_from_capture_yaml(tmp_path):
    sequence = gray(32, range(5), (False, True))
    saved(tmp_path, sequence, plain(sequence))
    found = decode_capture(tmp_path)
    assert len(found.pixels) > 0.97 * np.isfinite(true_image()[..., 0]).sum()
    assert np.abs(found.display_xy[0] - true_image()[found.pixels[:, 1], found.pixels[:, 0]]).max() < DISPLAY.pitch[0]


def test_a_gray_code_that_cannot_number_the_fringes_is_refused():
    for sequence in (gray(128, range(3)), gray(64, range(3)), gray(32, [0, 1, 3, 4])):
        with pytest.raises(BadInputError, match="does not number the fringes"):
            PoseDecoder(sequence)
    sequence = gray(32, range(5), flats=False)
    with pytest.raises(BadInputError, match="a black and a white frame"):
        decode_pose(sequence, plain(sequence))
    sequence = gray(32, range(5))
    with pytest.raises(BadInputError, match="illegible"):
        decode_pose(sequence, [*plain(sequence)[:-1], plain(sequence)[0] // 2 + plain(sequence)[1] // 2])


def test_one_period_is_counted_from_the_known_point_in_capture_yaml(tmp_path):
    saved(tmp_path, ONE_PERIOD, plain(ONE_PERIOD))
    with pytest.raises(BadInputError, match=r"do not tell every x.*known_points"):
        decode_capture(tmp_path)
    (u, v), (x, y) = (known := known_at(60, 90, (15, -15))).pixel, known.position
    with (tmp_path / "capture.yaml").open("a") as file:
        file.write(f"known_points:\n- {{pose: pose_0, u: {u}, v: {v}, x_px: {x}, y_px: {y}}}\n")
    found = decode_capture(tmp_path)
    assert found.warnings == ()
    assert len(found.pixels) > 0.93 * np.isfinite(true_image()[..., 0]).sum()
    assert np.abs(found.display_xy[0] - true_image()[found.pixels[:, 1], found.pixels[:, 0]]).max() < DISPLAY.pitch[0]
    (tmp_path / "pose_1").mkdir()
    with pytest.raises(BadInputError, match="has none for pose_1"):
        decode_capture(tmp_path)


def test_no_order_is_carried_across_a_step():
    frames = np.array(plain(ONE_PERIOD))
    frames[:, :, 130:] = frames[:, :, 125:-5].copy()
    decoded = decode_pose(ONE_PERIOD, frames, known_at(60, 90))
    assert (decoded.status[60:90, 133:150] == Status.NO_ORDER).all()
    assert score(decoded).worst < 1
    assert ["no smooth path" in warning for warning in decoded.warnings] == [True]


def test_counts_that_depend_on_the_way_around_a_hole_are_refused():
    v, u = np.mgrid[:150, :200]
    spiral, ring = np.arctan2(v - 75, u - 100) / (2 * np.pi) * 64, np.hypot(v - 75, u - 100) > 20
    levels = [one.level_at(spiral + 2 * u) for one in ONE_PERIOD.patterns[2:]]
    with pytest.raises(BadInputError, match="different counts"):
        decode_pose(
            ONE_PERIOD,
            [None, None, *(np.uint8(200 * ring * each) for each in levels)],
            KnownPoint((150, 75), (300, 300)),
        )


@pytest.mark.parametrize(
    ("known", "cause"),
    [
        (KnownPoint((2, 2), (0, 0)), "clear"),
        (KnownPoint((-90, 900), (0, 0)), "clear"),
        (known_at(60, 90, (32, 0)), "midway"),
    ],
)
def test_a_known_point_that_fixes_no_order_is_refused(known, cause):
    with pytest.raises(BadInputError, match=cause):
        decode_pose(ONE_PERIOD, plain(ONE_PERIOD), known)
