from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from shots import DISPLAY, FRINGES, HIERARCHICAL, SCENE, plain, score, shoot, true_image

from mirror_recon.cli import main
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.coding.fringe.lattice import Lattice
from mirror_recon.coding.fringe.scatter import Scatter
from mirror_recon.coding.patterns import make_sequence, render
from mirror_recon.coding.sequence import Flat
from mirror_recon.coding.wrapped import WrappedPhase
from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose
from mirror_recon.pipeline import decode_capture
from mirror_recon.simulation.paint import CLEAR_COAT, Paint
from mirror_recon.simulation.photograph import Optics, Photographer
from mirror_recon.simulation.tracing import trace


@cache
def truth():
    return trace(SCENE)


def painted(sequence, albedo, pose=0):
    camera = Photographer.of_paint(albedo, SCENE, truth(), pose, Optics(white=0.9))
    return [camera.shoot(render(pattern, DISPLAY)) for pattern in sequence.patterns]


@pytest.mark.parametrize(("albedo", "limit_px"), [(0.2, 0.1), (0.8, 0.3)], ids=["grey", "white"])
def test_the_default_fringes_decode_paint_without_a_warning(albedo, limit_px):
    decoded = decode_pose(FRINGES, painted(FRINGES, albedo))
    found = score(decoded, true_image(pose=0))
    assert found.rms < limit_px
    assert found.worst < 8 * limit_px
    assert found.over_sigma == pytest.approx(1, abs=0.15)
    assert found.lost < 0.03
    assert (found.invented, decoded.warnings) == (0, ())


@pytest.mark.parametrize("albedo", [0.2, 0.8])
def test_long_fringes_on_paint_blame_the_paint(albedo):
    with pytest.raises(BadInputError, match="as paint does") as refusal:
        decode_pose(HIERARCHICAL, painted(HIERARCHICAL, albedo))
    assert "moved" not in str(refusal.value)


@pytest.mark.parametrize("optics", [{}, {"defocus_px": 3}, {"defocus_px": 10}, {"white": 0.04, "bits": 12}], ids=str)
def test_short_periods_are_no_worse_on_a_mirror(optics):
    short, long = (score(decode_pose(one, shoot(one, **optics))) for one in (FRINGES, HIERARCHICAL))
    assert short.rms < 1.05 * long.rms
    assert short.lost < long.lost + 0.002


def test_the_hierarchical_sequence_is_that_of_earlier_captures():
    sequence = make_sequence(Display((1920, 1080), DISPLAY.size_m), "hierarchical")
    assert [sequence.patterns[run[0]].period_px for run in sequence.runs()[1:]] == [32, 32, 2208, 1242, 266, 199]
    assert score(decode_pose(HIERARCHICAL, plain(HIERARCHICAL))).rms < 0.025


@pytest.mark.parametrize("size", [(800, 600), (1080, 1920), (1366, 768), (2560, 1440), (3840, 2160)])
@pytest.mark.parametrize("fine_amplitude", [1.0, 0.0], ids=["sharp", "washed out"])
def test_every_place_on_a_display_gets_its_own_order(size, fine_amplitude):
    rng, patterns = np.random.default_rng(0), make_sequence(Display(size, (0.5, 0.3))).patterns[2:]
    for axis, extent in zip("xy", size, strict=True):
        periods = sorted({pattern.period_px for pattern in patterns if pattern.axis == axis}, reverse=True)
        place, ones = rng.uniform(3, extent - 3, (40, 50)), np.ones((40, 50), np.float32)
        phases = [
            WrappedPhase(period, np.float32(rng.normal(place / period, 0.002) % 1), 0.002 * ones, level * ones, 0, ones)
            for period, level in zip(periods, (1, 1, fine_amplitude), strict=True)
        ]
        found = Lattice.of(periods, extent).unwrap(phases, Scatter(1, 1, max(size)))
        assert (found.clear & found.agreed).mean() > 0.999
        assert np.abs(found.position - place).max() < 0.1 * periods[-1]


def test_paint_close_to_a_white_display_scatters_its_albedo():
    u, v = np.mgrid[:20, :20].reshape(2, -1)
    points, normals = np.c_[0.29 + u / 1e3, 0.16 + v / 1e3, 0 * u - 0.02], np.tile([0, 0, 1.0], (400, 1))
    paint = Paint(0.5, np.c_[u, v], points, normals, Pose.identity(), DISPLAY)
    assert paint.scattered(render(Flat(1), DISPLAY) / 255) == pytest.approx(0.5 / CLEAR_COAT, rel=0.02)


def test_the_command_simulates_paint(tmp_path):
    write_calibration(rig := tmp_path / "rig.yaml", replace(SCENE, display_poses=SCENE.display_poses[:1]).calibration)
    small = ["--camera", str(rig), "--display-poses", str(rig), "--size-px", "480x270", "--size-m", "0.6x0.3375"]
    small += ["-o", str(tmp_path / "c")]
    assert main(["simulate", "--paint", "80", *small]) == 2
    assert main(["simulate", "--paint", "0.2", *small]) == 0
    found = decode_capture(tmp_path / "c")
    assert np.median(found.record.contrast[found.record.status == 0]) < 0.25
