"""Frame pairing that waits for each pattern."""

import numpy as np
import pytest
from virtual_camera import CAMERAS, DISPLAY, AnsweringCell, Cell, pictures

from mirror_recon.cell.pairing import Photographer, Timing
from mirror_recon.errors import BadInputError


def worst_error(cell, kind="fringe", count=40, **options):
    photographer = Photographer(cell, DISPLAY.size_px, Timing(), **options)
    return max(cell.error(pattern, photographer.take(pattern)) for pattern in pictures(kind)[:count])


@pytest.mark.parametrize("camera", CAMERAS)
def test_every_frame_shows_its_own_pattern_whole(camera):
    assert worst_error(Cell(**CAMERAS[camera])) < 0.012


@pytest.mark.parametrize("view", [1.0, 0.2])
def test_stripes_that_the_camera_cannot_see_are_paired_too(view):
    assert worst_error(Cell(lag=(1, 5), drops=0.1, view=view), "sweep", 30) < 0.012


@pytest.mark.parametrize("seed", range(3))
def test_bands_of_a_pulsed_backlight_are_not_taken_for_a_change(seed):
    bands = 0.15 / np.sqrt(2)
    assert worst_error(Cell(banding=0.15, flicker=0.05, lag=(1, 5), seed=seed)) < bands


def test_dark_paint_in_noise():
    assert worst_error(Cell(contrast=20, noise=1.5, lag=(1, 5))) < 0.09


@pytest.mark.parametrize(("stale", "fresh"), [(0, 1), (0, 3), (1, 1), (2, 2)])
def test_a_source_that_answers_each_pattern_with_a_few_frames(stale, fresh):
    assert worst_error(AnsweringCell(stale=stale, fresh=fresh)) < 0.002


def test_a_lag_that_grows_during_the_capture():
    cell = Cell(lag=(1, 1))
    photographer = Photographer(cell, DISPLAY.size_px, Timing())
    cell.lag = (30, 30)
    assert max(cell.error(pattern, photographer.take(pattern)) for pattern in pictures()) < 0.012


@pytest.mark.parametrize("frames", [1, 5, 30])
def test_the_lag_is_measured(frames):
    cell = Cell(lag=(frames, frames))
    lag = Photographer(cell, DISPLAY.size_px, Timing()).lag
    assert frames <= lag.frames <= frames + 2
    assert lag.stale_s <= (frames + 1) * cell.period <= lag.settled_s + cell.period


def test_an_earlier_lag_saves_time_and_is_dropped_if_wrong():
    cell = Cell()
    earlier = Photographer(cell, DISPLAY.size_px, Timing()).lag
    first = cell.now
    Photographer(cell, DISPLAY.size_px, Timing(), earlier=earlier)
    assert cell.now - first < 0.4 * first
    cell.lag = (30, 30)
    assert worst_error(cell, earlier=earlier) < 0.012


def test_averaging_lowers_the_noise_and_keeps_the_extra_bits():
    cell, pattern = Cell(noise=3, lag=(1, 5)), pictures()[5]
    image = Photographer(cell, DISPLAY.size_px, Timing(), average=16).take(pattern)
    assert image.dtype == np.uint16
    assert cell.error(pattern, image / 257) == pytest.approx(3 / 4 / 200, rel=0.15)


def test_a_frame_that_stays_black_for_a_while_is_taken_again():
    cell, pattern = Cell(), pictures()[5]
    photographer = Photographer(cell, DISPLAY.size_px, Timing())
    show, covered = cell.show, [np.zeros_like(pattern)]
    cell.show = lambda picture: show(covered.pop() if covered else picture)
    assert cell.error(pattern, photographer.take(pattern)) < 0.012
    assert photographer.retakes == 1


def test_a_silent_camera_is_named():
    cell = Cell()
    photographer = Photographer(cell, DISPLAY.size_px, Timing(timeout=3))
    cell.drops, began = 1.0, cell.now
    with pytest.raises(BadInputError, match="/camera/image: no frame came for 3 s"):
        photographer.take(pictures()[5])
    assert cell.now - began < 5


def test_a_camera_that_does_not_see_the_display():
    with pytest.raises(BadInputError, match="stays the same when the display turns from black to white"):
        Photographer(Cell(contrast=0), DISPLAY.size_px, Timing())


def test_a_frozen_picture_is_never_taken():
    cell = Cell()
    photographer = Photographer(cell, DISPLAY.size_px, Timing())
    cell.show = lambda pattern: cell.now
    with pytest.raises(BadInputError, match="no longer looks as it did"):
        photographer.take(pictures()[5])
