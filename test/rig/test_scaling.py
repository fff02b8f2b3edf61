from dataclasses import replace

import numpy as np
import pytest

from mirror_recon import BadInputError, calibrate, measure, read_calibration, write_calibration
from mirror_recon.geometry.scale import Scale
from mirror_recon.rig.scaling import rescaled, scale_sigma
from mirror_recon.simulation.hardware import Hardware
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace


def test_a_rescaled_rig_measures_a_part_of_the_same_shape_through_its_file(tmp_path):
    scene = bench_scene(image_size=(120, 90), hardware=Hardware(glass_m=1e-3, warp_m=3e-4, sag_m=3e-5))
    seen = trace(scene).observed(1e-5, np.random.default_rng(0))
    rig = calibrate(seen)
    write_calibration(tmp_path / "rig.yaml", rescaled(rescaled(rig, 1.1, "robot", 1e-3), 1.02 / 1.1, "ball", 1e-4))
    before, after = measure(seen, rig), measure(seen, read_calibration(tmp_path / "rig.yaml"))
    assert after.calibration.scale == Scale("ball", pytest.approx(1.02), 1e-4)
    np.testing.assert_allclose(after.points, 1.02 * before.points, atol=0.02 * before.position_sigma_m)
    assert after.position_sigma_m == pytest.approx(1.02 * before.position_sigma_m, rel=0.01)


def test_a_size_in_whole_millimetres_is_taken_as_a_tape_measures():
    rig = replace(bench_scene().calibration, scale=Scale())
    assert scale_sigma(replace(rig, display_size=(0.4, 0.3))) == pytest.approx(6e-4)
    assert scale_sigma(replace(rig, display_size=(0.4001, 0.3))) == pytest.approx(2e-4, rel=1e-3)
    assert scale_sigma(replace(rig, scale=Scale(sigma=0.0))) == 0


@pytest.mark.parametrize("scale", [Scale("guess"), Scale(factor=0.0), Scale(sigma=-1.0)])
def test_a_file_with_an_impossible_scale_is_refused(tmp_path, scale):
    write_calibration(tmp_path / "rig.yaml", replace(bench_scene().calibration, scale=scale))
    with pytest.raises(BadInputError, match=r"rig\.yaml.*scale"):
        read_calibration(tmp_path / "rig.yaml")
