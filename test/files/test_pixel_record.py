import json
from dataclasses import replace

import cv2
import numpy as np
import pytest

import mirror_recon as mr
from mirror_recon.geometry.pixel_status import PixelRecord, Status
from mirror_recon.simulation.scenes import bench_scene
from mirror_recon.simulation.tracing import trace

SCENE = bench_scene(image_size=(40, 30))
MOVED = "b: The part's outline lies 2.0 pixels from where it was in a, so the part has moved. Only the display may move"


@pytest.fixture(scope="module")
def seen():
    rng = np.random.default_rng(0)
    record = PixelRecord(np.full((3, 30, 40), Status.DARK, np.uint8), *rng.random((2, 3, 30, 40)).astype(np.float16))
    return replace(trace(SCENE).observed(1e-5, rng), record=record, warnings=("a", "b"), doubts=("b",))


def assert_same(one, other):
    assert one.doubts == other.doubts == ("b",)
    for name in ("status", "brightness", "contrast"):
        assert np.array_equal(getattr(one.record, name), getattr(other.record, name))


def test_the_record_and_the_doubts_survive_both_kinds_of_file(tmp_path, seen):
    mr.write_correspondences(tmp_path / "c.npz", seen)
    assert_same(mr.read_correspondences(tmp_path / "c.npz"), seen)
    mr.write_result(tmp_path, found := mr.measure(seen, SCENE.calibration))
    assert_same(mr.read_result(tmp_path), found)
    counts = json.loads((tmp_path / "report.json").read_text())["pixel_status"]
    assert (counts["measured"], sum(counts.values())) == (len(found.points), 1200)
    picture = cv2.imread(str(tmp_path / "status.png"))
    assert (picture[..., ::-1] == Status.MEASURED.colour).all(-1).sum() == len(found.points)


def test_files_without_doubts_have_theirs_recognised(tmp_path, seen):
    mr.write_correspondences(tmp_path / "c.npz", replace(seen, warnings=("a", MOVED), doubts=(), record=None))
    assert mr.read_correspondences(tmp_path / "c.npz").doubts == (MOVED,)
    mr.write_result(tmp_path, mr.measure(seen, SCENE.calibration))
    report = json.loads((tmp_path / "report.json").read_text())
    del report["doubts"], report["pixel_status"]
    report["warnings"] = ["a", "The calibration does not match the data: the residuals on the display have a pattern"]
    (tmp_path / "report.json").write_text(json.dumps(report))
    back = mr.read_result(tmp_path)
    assert (back.doubts, back.record) == ((report["warnings"][1],), None)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"status": np.zeros((3, 30, 40), np.uint8)}, "does not belong"),
        ({"status": np.zeros((2, 30, 40), np.uint8)}, "has the shape"),
        ({"status": np.full((3, 30, 40), 99)}, "no pixel status"),
        ({"status": np.full((3, 30, 40), 256)}, "no pixel status"),
        ({"contrast": np.full((3, 30, 40), np.nan)}, "not finite"),
        (None, "not a whole"),
    ],
)
def test_a_damaged_record_is_refused_by_name(tmp_path, seen, change, cause):
    mr.write_result(tmp_path, mr.measure(seen, SCENE.calibration))
    path = tmp_path / "pixels.npz"
    if change:
        with np.load(path) as stored:
            arrays = dict(stored) | change
        np.savez(path, **arrays)
    else:
        path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(mr.BadInputError, match=rf"pixels\.npz.*{cause}"):
        mr.read_result(tmp_path)
