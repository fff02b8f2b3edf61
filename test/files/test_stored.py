"""Files that a release wrote open whole in every later one. Add a folder for each new format, and change none."""

from pathlib import Path

import numpy as np
import pytest

import mirror_recon as mr
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace

STORED = Path(__file__).parents[1] / "stored" / "format_1"


def test_format_1_opens_through_the_public_api_with_plain_text_as_paths():
    truth = trace(bench_scene(image_size=(24, 18)))
    seen = mr.read_correspondences(str(STORED / "correspondences.npz"))
    rig, result = mr.read_calibration(str(STORED / "calibration.yaml")), mr.read_result(str(STORED))
    assert rig.covariance == pytest.approx(1e-16 * np.eye(30), rel=1e-9, abs=0)
    assert np.nanmax(seen.sigma) == pytest.approx(1e-6)
    for found in (result, mr.measure(seen, rig)):
        assert found.warnings[0] == "A stored warning."
        assert len(found.points) == len(truth.points)
        assert errors(found.pixels, found.points, truth).position_m < 3e-5


def test_every_public_name_exists_and_is_documented():
    page = (Path(__file__).parents[2] / "docs" / "python.md").read_text()
    for name in mr.__all__:
        text = getattr(mr, name).__doc__
        assert text and not text.startswith(f"{name}("), name  # a dataclass without a docstring gets its signature
        assert f"`{name}`" in page
