"""A new term is one block. These tests add three, and change nothing else."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mirror_recon import BadInputError, measure, read_calibration, write_calibration
from mirror_recon.calibration.adjustment.bundle_adjustment import linearise
from mirror_recon.calibration.adjustment.tiling import single_samples
from mirror_recon.calibration.hand_eye import solve_hand_eye
from mirror_recon.calibration.sampling.samples import condense
from mirror_recon.calibration.solver import solve
from mirror_recon.files.formats.hand_eye import read_hand_eye, write_hand_eye
from mirror_recon.rig.camera import CAMERA_BLOCKS, CameraBlock
from mirror_recon.rig.display import DISPLAY_BLOCKS, DisplayBlock
from mirror_recon.rig.parameters import Unknowns, moved
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

PRISM = CameraBlock(
    name="prism",
    parameters=("s1", "s3"),
    natural_unit=lambda camera: 5.0,
    prior_sigma=0.005,
    shifts=lambda camera, x, y: [(x * x + y * y, 0 * x), (0 * x, x * x + y * y)],
)
RIPPLE = DisplayBlock(name="ripple", parameters=("ripple",), title="Display", shapes=lambda a, b: [np.sin(4 * a)])
SHEAR = DisplayBlock(name="shear", parameters=("shear",), title="Display", shapes=lambda a, b: [b], axis=(1, 0, 0))
TERMS = {"s1": 0.01, "s3": -0.02, "ripple": 2e-4, "shear": 1e-4}
SCENE = bench_scene(image_size=(96, 72))


@pytest.fixture
def grown():
    CAMERA_BLOCKS.append(PRISM)
    DISPLAY_BLOCKS.extend([RIPPLE, SHEAR])
    yield
    del CAMERA_BLOCKS[-1:], DISPLAY_BLOCKS[-2:]


def test_the_solver_finds_a_new_term_and_the_measurement_uses_it(grown):
    truth = trace(SCENE)
    seen = truth.observed(3e-6, np.random.default_rng(0))
    seen.display_xy[..., 0] -= 1e-4 * (2 * seen.display_xy[..., 1] / seen.display_size[1] - 1)
    rig = solve(seen, smooth=True, start=SCENE.calibration, flawed=False)
    assert "shear" in rig.statistics["estimated"]
    at = list(rig.parameters).index("shear")
    assert abs(rig.display_terms["shear"] - 1e-4) < 4 * rig.covariance[at, at] ** 0.5 < 1e-5
    found = measure(seen, rig)
    error = errors(found.pixels, found.points, truth)
    assert error.position_m < 4 * found.position_sigma_m
    assert error.form_m < 4 * found.form_sigma_m
    assert not found.warnings


def test_new_terms_have_their_derivatives(grown):
    samples = condense(trace(bench_scene(image_size=(40, 30))).observed(2e-5, np.random.default_rng(0)))
    rig = bench_scene(image_size=(40, 30)).calibration.with_parameters({name: 1e-2 * v for name, v in TERMS.items()})
    patches, unknowns = (
        single_samples(samples, np.arange(len(samples))),
        Unknowns(frozenset({"prism", "ripple", "shear"})),
    )
    state = linearise(patches, rig, unknowns, 10)
    for unknown in unknowns.basis(rig).T[: len(TERMS)]:
        step = unknown / np.sqrt(unknown @ state.hessian @ unknown)
        ahead, behind = (linearise(patches, moved(rig, s * step), unknowns, 10).cost for s in (1, -1))
        assert (ahead - behind) / 4 == pytest.approx(state.gradient @ step, abs=0.01)
        assert (ahead + behind) / 2 - state.cost == pytest.approx(1, abs=0.05)


def test_a_camera_with_a_new_term_inverts_itself(grown):
    camera, pixels = SCENE.camera.with_parameters(TERMS), SCENE.camera.all_pixels()
    assert np.abs(SCENE.camera.project(camera.rays(pixels)) - pixels).max() > 0.1
    assert camera.project(camera.rays(pixels)) == pytest.approx(pixels, abs=1e-8)


def test_new_terms_survive_the_files_and_the_hand_eye_calibration(grown, tmp_path):
    root = np.random.default_rng(0).normal(0, 1e-6, (34, 34))
    rig = replace(SCENE.calibration.with_parameters(TERMS), covariance=root @ root.T)
    write_calibration(tmp_path / "rig.yaml", rig)
    back = read_calibration(tmp_path / "rig.yaml")
    assert back.parameters == rig.parameters
    assert np.array_equal(back.covariance, rig.covariance)
    write_hand_eye(tmp_path / "hand_eye.yaml", solve_hand_eye(back, rig.display_poses))
    later = read_hand_eye(tmp_path / "hand_eye.yaml").calibration(rig.display_poses)
    assert later.parameters == pytest.approx(rig.parameters, abs=1e-9)
    assert later.covariance.shape == (34, 34)


def test_a_stored_covariance_without_names_outlives_the_model_that_wrote_it(grown):
    rig = read_calibration(Path(__file__).parents[1] / "stored" / "format_1" / "calibration.yaml")
    assert len(rig.parameters) == 12
    assert rig.covariance == pytest.approx(1e-16 * np.eye(30), rel=1e-9, abs=0)


def test_a_term_that_the_model_lacks_is_refused_by_name(tmp_path):
    write_calibration(tmp_path / "rig.yaml", replace(SCENE.calibration, display_terms={"ripple": 1e-4}))
    with pytest.raises(BadInputError, match=r"rig\.yaml: `display_terms` has ripple"):
        read_calibration(tmp_path / "rig.yaml")
