import numpy as np
import pytest
from shots import DISPLAY, FAST, FRINGES, SCENE, plain, replaced, score, shoot, true_image

from mirror_recon.cli.options import PATTERN_KINDS
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.patterns import KINDS, render
from mirror_recon.errors import BadInputError
from mirror_recon.ros.settings import SETTINGS
from mirror_recon.simulation.photograph import Optics, Photographer
from mirror_recon.simulation.tracing import trace


@pytest.mark.parametrize(
    ("optics", "limit_px"),
    [
        ({}, 0.035),
        ({"gamma": 1.0}, 0.04),
        ({"gamma": 2.8}, 0.035),
        ({"defocus_px": 3}, 0.07),
        ({"flicker": 0.08}, 0.04),
    ],
    ids=str,
)
def test_a_mirror_decodes_with_honest_sigmas_and_no_wrong_order(optics, limit_px):
    decoded = decode_pose(FAST, shoot(FAST, **optics))
    found = score(decoded)
    assert found.rms < limit_px
    assert found.worst < 8 * limit_px
    assert found.over_sigma == pytest.approx(1, abs=0.3)
    assert found.lost < 0.03
    assert (found.invented, decoded.warnings) == (0, ())


def test_it_keeps_the_pixels_the_brightness_and_the_contrast_of_the_default():
    fast, default = (decode_pose(one, plain(one)) for one in (FAST, FRINGES))
    assert np.count_nonzero(default.seen & ~fast.seen) < 0.001 * np.count_nonzero(default.seen)
    for name in ("brightness", "contrast"):
        ratio = getattr(fast, name)[default.seen].astype(float) / getattr(default, name)[default.seen]
        assert np.sqrt(np.mean(np.square(ratio - 1))) < 0.02


def test_blur_that_varies_over_the_part_leaves_no_ripple():
    sharp, blurred = shoot(FAST), shoot(FAST, defocus_px=2.5)
    found = score(decode_pose(FAST, np.where(np.arange(200) < 100, sharp, blurred)))
    assert found.rms < 0.05
    assert found.over_sigma < 1.4
    assert found.lost < 0.03


def test_grey_paint_decodes_and_white_paint_is_refused():
    def decoded(albedo):
        camera = Photographer.of_paint(albedo, SCENE, trace(SCENE), 0, Optics(white=0.9))
        return decode_pose(FAST, [camera.shoot(render(pattern, DISPLAY)) for pattern in FAST.patterns])

    grey = decoded(0.2)
    found = score(grey, true_image(pose=0))
    assert found.rms < 0.12
    assert found.worst < 0.8
    assert found.over_sigma == pytest.approx(1, abs=0.15)
    assert found.lost < 0.03
    assert grey.warnings == ()
    with pytest.raises(BadInputError, match="default patterns"):
        decoded(0.8)


@pytest.mark.parametrize("index", range(2, 20))
def test_no_wrong_frame_gets_through(index):
    frames = plain(FAST)
    for wrong in (frames[0], frames[index - 1], None):
        with pytest.raises(BadInputError):
            decode_pose(FAST, replaced(frames, {index: wrong}))


def test_saturation_is_named():
    assert ["saturate" in text for text in decode_pose(FAST, shoot(FAST, white=1.02)).warnings] == [True]
    with pytest.raises(BadInputError, match="saturate"):
        decode_pose(FAST, shoot(FAST, white=1.4))


def test_afterglow_is_named():
    frames = np.array(plain(FAST), np.float32)
    frames[1:] += 0.04 * (frames[:-1] - frames[1:])
    assert "still holds about 4%" in " ".join(decode_pose(FAST, frames).warnings)


def test_the_command_and_the_nodes_offer_every_kind():
    assert KINDS == PATTERN_KINDS == SETTINGS["patterns"].choices
