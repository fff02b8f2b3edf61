"""What the stages have in common: their threads and their log."""

from importlib import import_module

import numpy as np
import pytest

import mirror_recon as mr
from mirror_recon.blas import one_blas_thread
from mirror_recon.cli import main
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace

threadpoolctl = pytest.importorskip("threadpoolctl")
SCENE = bench_scene(image_size=(64, 48))


@pytest.fixture(scope="module")
def seen():
    return trace(SCENE).observed(1e-5, np.random.default_rng(0))


def blas_threads():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}


@pytest.fixture
def two_blas_threads():
    import_module("mirror_recon.pipeline")  # loads the BLAS of SciPy too
    with threadpoolctl.threadpool_limits(2, "blas"):
        if blas_threads() != {2}:
            pytest.skip("this BLAS has no threads to set")
        yield


def test_the_stages_run_blas_on_one_thread_and_restore_the_users_setting(seen, two_blas_threads):
    during = set()
    part = mr.measure(seen, SCENE.calibration, progress=lambda *_: during.update(blas_threads()))
    mr.inspect(part, progress=lambda *_: during.update(blas_threads()))
    assert (during, blas_threads()) == ({1}, {2})


def test_the_limit_lasts_until_the_last_of_two_overlapping_users_ends(two_blas_threads):
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    with second:
        first.__exit__(None, None, None)
        assert blas_threads() == {1}
    assert blas_threads() == {2}


@pytest.mark.parametrize(("before", "after"), [(["--verbose"], []), ([], ["-v"]), ([], [])])
def test_verbose_tells_the_stages_on_standard_error(seen, tmp_path, capsys, before, after):
    mr.write_correspondences(tmp_path / "seen.npz", seen)
    mr.write_calibration(tmp_path / "rig.yaml", SCENE.calibration)
    words = [tmp_path / "seen.npz", "--calibration", tmp_path / "rig.yaml", "-o", tmp_path / "result"]
    assert main([*before, "reconstruct", *map(str, words), *after]) == 0
    printed = capsys.readouterr()
    for line in ("pipeline: Measuring with a focal length of 185.6 px", "progress: Writing the result"):
        assert printed.err.count(line) == len(before + after) and line not in printed.out
