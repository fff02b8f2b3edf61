import tracemalloc

import numpy as np
import pytest
from shots import DISPLAY, FRINGES, desktop, plain, replaced, score, shoot

from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.sequence import PatternSequence, Stripe


def sweep(step, width):
    centres = {"x": np.arange(-step / 2, 960 + step, step), "y": np.arange(-step / 2, 540 + step, step)}
    return PatternSequence.numbered(DISPLAY, [Stripe(axis, at, width) for axis in "xy" for at in centres[axis]])


SWEEP = sweep(15, 37.5)


@pytest.mark.parametrize(("optics", "steps"), [({}, 0.015), ({"white": 1.5}, 0.02), ({"white": 0.1, "bits": 12}, 0.05)])
def test_the_peak_is_found_to_a_small_share_of_a_step(optics, steps):
    decoded = decode_pose(SWEEP, shoot(SWEEP, **optics) if optics else plain(SWEEP))
    found = score(decoded)
    assert found.rms < steps * 15
    assert 1 / 1.5 < found.over_sigma < 1.5
    assert (found.invented, decoded.warnings) == (0, ())
    assert found.lost < 0.03


@pytest.mark.parametrize(("step", "width"), [(15, 30), (10, 70)])
def test_stripes_with_sharp_edges_from_other_software_are_followed(step, width):
    sequence = sweep(step, width)
    frames = shoot(sequence, defocus_px=3, screen=lambda screen: np.where(screen > 127, 255, 0).astype(np.uint8))
    found = score(decode_pose(sequence, frames))
    assert found.rms < width / 25
    assert found.lost < 0.1


@pytest.mark.parametrize("fault", ["is black", "repeats", "something else", "is missing"])
def test_a_wrong_frame_leaves_a_narrow_hole_and_a_warning(fault):
    frames = plain(SWEEP)
    wrong = {"is black": plain()[0], "repeats": frames[39], "something else": desktop(), "is missing": None}
    decoded = decode_pose(SWEEP, replaced(frames, {40: wrong[fault]}))
    (warning,) = decoded.warnings
    assert "040.png" in warning
    assert fault in warning
    assert score(decoded).worst < 1.5
    assert score(decoded).lost < 0.1


def test_one_axis_may_be_swept_and_the_other_have_fringes():
    shown = [pair for pair in zip(SWEEP.patterns, plain(SWEEP), strict=True) if pair[0].axis == "x"]
    shown += [pair for pair in zip(FRINGES.patterns[2:], plain()[2:], strict=True) if pair[0].axis == "y"]
    patterns, frames = zip(*shown, strict=True)
    assert score(decode_pose(PatternSequence.numbered(DISPLAY, patterns), frames)).rms < 0.2


def test_memory_does_not_grow_with_the_number_of_stripes():
    x, y = np.meshgrid(np.linspace(10, 900, 200), np.linspace(10, 500, 150), sparse=True)
    peaks = []
    for sequence in (sweep(42, 60), sweep(3.8, 9)):
        levels = (stripe.level_at(x if stripe.axis == "x" else y) for stripe in sequence.patterns)
        tracemalloc.start()
        decode_pose(sequence, (np.broadcast_to(level * 250, (150, 200)).astype(np.uint8) for level in levels))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.05 * peaks[0]
