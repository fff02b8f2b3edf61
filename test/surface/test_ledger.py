from dataclasses import replace

import numpy as np
import pytest

from mirror_recon import measure
from mirror_recon.geometry.pixel_status import PixelRecord, Status
from mirror_recon.simulation.random_rigs import random_trial
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace

NOISE = 3e-5


@pytest.mark.parametrize("method", ["surface", "rays", "paper"])
@pytest.mark.parametrize("seed", [2, 3, 4, 7, 10])
def test_exactly_the_points_are_called_measured_and_every_other_observation_has_a_reason(seed, method):
    trial = random_trial(seed, (120, 90))
    seen = trial.observed
    found = measure(seen, trial.scene.calibration, method=method)
    status, (u, v) = found.record.status, found.pixels.T
    assert np.count_nonzero(found.record.overall == Status.MEASURED) == len(found.points)
    assert np.array_equal((status[:, v, u] == Status.MEASURED).sum(0), found.views)
    assert np.array_equal(status[:, seen.pixels[:, 1], seen.pixels[:, 0]] != Status.NOT_GIVEN, seen.visible)
    assert np.count_nonzero(status != Status.NOT_GIVEN) == np.count_nonzero(seen.visible)
    assert found.record.brightness is None
    assert not found.doubts


def test_one_wrong_view_is_named_at_its_pose_and_the_decoders_reasons_stay():
    scene = bench_scene(image_size=(120, 90))
    seen = trace(scene).observed(NOISE, np.random.default_rng(0))
    seen.display_xy[1, (seen.pixels == (60, 45)).all(1)] += 0.01
    given = PixelRecord(np.full((3, 90, 120), Status.DARK, np.uint8), np.ones((3, 90, 120), np.float16))
    record = measure(replace(seen, record=given), scene.calibration).record
    assert record.status[:, 45, 60].tolist() == [Status.MEASURED, Status.POSES_DISAGREE, Status.MEASURED]
    assert (record.overall[45, 60], record.overall[0, 0]) == (Status.MEASURED, Status.DARK)
    assert record.brightness is given.brightness
    assert (given.status == Status.DARK).all()


def test_scattered_pixels_have_no_record():
    scene = bench_scene(image_size=(120, 90))
    seen = trace(scene).observed(NOISE, np.random.default_rng(0))
    assert measure(seen.select(slice(None, None, 7)), scene.calibration).record is None
