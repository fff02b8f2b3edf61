import re

import numpy as np
import pytest

from mirror_recon import BadInputError, measure, read_result, write_calibration, write_correspondences
from mirror_recon.cli import main
from mirror_recon.geometry.pixel_status import Status
from mirror_recon.simulation.scenes import STOPS, bench_scene
from mirror_recon.simulation.scoring import errors, matching
from mirror_recon.simulation.tracing import trace

SCENE = bench_scene("panel", (240, 180), stops=STOPS[:1])
TRUTH = trace(SCENE)
WHOLE = TRUTH.observed(1e-5, np.random.default_rng(0))


def anchor_at(u, v):
    return u, v, TRUTH.points[(WHOLE.pixels == (u, v)).all(1), 2].item()


def facets():
    """6 by 4 of them, with gaps of two pixels."""
    u, v = (WHOLE.pixels - (45, 50)).T
    return WHOLE.select((u >= 0) & (u < 150) & (v >= 0) & (v < 80) & (u % 25 < 23) & (v % 20 < 18))


def test_facets_without_an_anchor_are_named_and_anchors_at_those_places_recover_them(tmp_path):
    seen, first = facets(), anchor_at(55, 60)
    found = measure(seen, SCENE.calibration, anchor=np.array(first))
    assert (len(found.points), found.record.counts[Status.NO_ANCHOR]) == (23 * 18, 23 * 23 * 18)
    assert found.warnings[-1].startswith("96% of the decoded pixels")
    anchors = [first, *(anchor_at(int(u), int(v)) for u, v in re.findall(r"\((\d+), (\d+)\)", found.warnings[-1]))]
    assert len(anchors) == 24
    write_correspondences(tmp_path / "c.npz", seen)
    write_calibration(tmp_path / "rig.yaml", SCENE.calibration)
    flags = [str(word) for anchor in anchors for word in ("--anchor", *anchor)]
    known = ["--calibration", str(tmp_path / "rig.yaml"), *flags]
    assert main(["reconstruct", str(tmp_path / "c.npz"), "-o", str(tmp_path / "out"), *known]) == 0
    for found in read_result(tmp_path / "out"), measure(seen, SCENE.calibration, anchor=np.ravel(anchors).tolist()):
        assert (len(found.points), found.piece.max(), len(found.warnings)) == (len(seen.pixels), 23, 1)
        assert errors(found.pixels, found.points, TRUTH).position_m < 2e-7


def test_facets_at_different_depths_each_take_their_own():
    seen, near, far = facets(), anchor_at(55, 60), (80, 60, 0.75)
    both = measure(seen, SCENE.calibration, anchor=[near, far])
    alone = np.vstack([measure(seen, SCENE.calibration, anchor=anchor).points for anchor in (near, far)])
    assert np.abs(np.sort(both.points[:, 2]) - np.sort(alone[:, 2])).max() < 5e-7


def test_anchors_that_disagree_on_one_piece_are_averaged_and_leave_no_dent():
    anchors = np.add([anchor_at(110, 90), anchor_at(130, 90)], [[0, 0, 1e-4], [0, 0, -1e-4]])
    found = measure(WHOLE, SCENE.calibration, anchor=anchors)
    mine, true = matching(found.pixels, TRUTH)
    assert np.abs(found.points[mine] - TRUTH.points[true]).max() < 1e-6
    assert "by up to 0.1 mm" in found.warnings[-1]


@pytest.mark.parametrize(
    ("anchor", "cause"),
    [
        ((1, 2), "three numbers"),
        (0.7, "three numbers"),
        ([(1, 2, 3), (4, 5)], "three numbers"),
        (np.ones((3, 2)), "three numbers"),
        ([(110, 90, 0.7), (130, 90, -1)], "positive"),
        ([(110, 90, 0.7), (110.2, 90, 0.8)], "same pixel"),
    ],
)
def test_malformed_anchors_are_refused(anchor, cause):
    with pytest.raises(BadInputError, match=cause):
        measure(WHOLE, SCENE.calibration, anchor=anchor)
