import numpy as np
import pytest
from shots import DISPLAY, exact

from mirror_recon.coding.card import draw_card
from mirror_recon.coding.decoder import PoseDecoder
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.coding.sequence import Flat, Fringe, Stripe
from mirror_recon.geometry.display import Display
from mirror_recon.simulation.photograph import Optics, Photographer


@pytest.mark.parametrize("size", [(64, 48), (800, 600), (1080, 1920), (1920, 1080), (5120, 1440), (7680, 4320)])
@pytest.mark.parametrize(("kind", "most"), [("fringe", 40), ("fast", 20), ("hierarchical", 40), ("sweep", 400)])
def test_any_display_gets_a_short_sequence_that_can_be_decoded(size, kind, most):
    sequence = make_sequence(Display(size, (0.5, 0.3)), kind)
    assert len(set(sequence.names)) == len(sequence) <= most
    PoseDecoder(sequence)


@pytest.mark.parametrize("size", [(64, 48), (1080, 1920), (1920, 1080)])
def test_the_test_card_shows_cropping_scaling_and_mirroring(size):
    card = draw_card(Display(size, (0.5, 0.3))).astype(int)
    assert card.shape == size[::-1]
    assert (card[[0, -1]] == 255).all() and (card[:, [0, -1]] == 255).all()
    assert min((np.abs(np.diff(card, axis=axis)) == 255).mean() for axis in (0, 1)) > 0.05  # lines of one pixel
    assert not any(np.array_equal(card, np.flip(card, axis)) for axis in (0, 1))


def test_a_fringe_is_sampled_at_pixel_centres():
    image = render(Fringe("y", 36, 0.7), DISPLAY)
    expected = 255 * (1 + np.cos(2 * np.pi * (np.arange(540) + 0.5) / 36 - 0.7)) / 2
    assert image.shape == (540, 960)
    assert np.abs(image - expected[:, None]).max() <= 0.5


def test_a_stripe_has_its_width_at_half_height():
    row = render(Stripe("x", 100.5, 16), DISPLAY)[0]
    assert row[[92, 100, 108]].tolist() == [128, 255, 128]


def test_a_photograph_has_the_response_and_the_shot_noise_of_its_optics():
    optics = Optics(gamma=2, white=0.8, ambient=0.1, defocus_px=0, full_well=4000, read_noise=0, bits=12)
    image = Photographer(exact(), 0, DISPLAY, optics).shoot(render(Flat(0.6), DISPLAY)) / 4095
    for patch, level in ((image[55:95, 70:130], 0.1 + 0.8 * 0.36), (image[:10], 0.1)):
        assert patch.mean() == pytest.approx(level, rel=0.01)
        assert patch.std() == pytest.approx(np.sqrt(level / 4000), rel=0.08)


def test_defocus_weakens_fringes_as_a_gaussian_does():
    def swing(defocus):
        optics = Optics(gamma=1, ambient=0, defocus_px=defocus, bits=16)
        return Photographer(exact(), 0, DISPLAY, optics).shoot(render(Fringe("x", 30, 0), DISPLAY))[55:95, 70:130].std()

    assert swing(5) / swing(0) == pytest.approx(np.exp(-2 * (np.pi * 5 / 30) ** 2), rel=0.02)
