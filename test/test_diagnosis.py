from dataclasses import replace

import numpy as np
import pytest
from shots import DISPLAY, FRINGES, SCENE, plain

from mirror_recon.arrays import rms
from mirror_recon.calibration.solver import solve
from mirror_recon.cli import main
from mirror_recon.coding.decoded import combine
from mirror_recon.coding.decoder import decode_pose
from mirror_recon.diagnosis import solved
from mirror_recon.errors import BadInputError, UndeterminedError
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.files.formats.correspondences import read_correspondences, write_correspondences
from mirror_recon.geometry.mirroring import MIRRORINGS, unmirrored
from mirror_recon.pipeline import measure
from mirror_recon.rig.light_paths import LightPaths
from mirror_recon.simulation.tracing import trace

SEEN = trace(SCENE).observed(20e-6, np.random.default_rng(0))


def stretched(factors):
    middle = np.divide(DISPLAY.size_m, 2)
    return replace(SEEN, display_xy=middle + (SEEN.display_xy - middle) / factors)


@pytest.mark.parametrize("mirroring", MIRRORINGS)
def test_a_known_rig_names_the_option_that_undoes_a_mirroring(mirroring):
    with pytest.raises(BadInputError, match=f"mirrors its picture.*with --mirrored {mirroring}\\.$"):
        measure(unmirrored(SEEN, mirroring), SCENE.calibration)


def test_the_option_undoes_a_mirrored_camera(tmp_path, capsys):
    straight, flipped = (
        combine([decode_pose(FRINGES, np.array(plain(pose=pose))[..., ::step]) for pose in (0, 1)], DISPLAY.size_m)
        for step in (1, -1)
    )
    write_correspondences(given := tmp_path / "flipped.npz", flipped)
    write_calibration(rig := tmp_path / "rig.yaml", replace(SCENE, display_poses=SCENE.display_poses[:2]).calibration)
    assert main(["reconstruct", str(given), "--calibration", str(rig), "-o", str(tmp_path / "result")]) == 2
    assert "--mirrored camera-x" in capsys.readouterr().err
    assert main(["decode", str(given), "--mirrored", "camera-x", "-o", str(tmp_path / "undone.npz")]) == 0
    undone = read_correspondences(tmp_path / "undone.npz")
    assert ((undone.record.status == 0) == (straight.record.status == 0)).mean() > 0.999
    _, mine, theirs = np.intersect1d(undone.pixels @ (1, 1000), straight.pixels @ (1, 1000), return_indices=True)
    assert len(mine) > 0.999 * len(straight.pixels)
    assert np.nanmax(np.abs(undone.display_xy[:, mine] - straight.display_xy[:, theirs])) < 20e-6


def only_the_true_rig(seen, _):
    """The real search takes half a minute to find no rig."""
    if rms(LightPaths.of(seen, SCENE.calibration).fit().chi2 ** 0.5) > 1e-3:
        raise UndeterminedError("No rig fits.")
    return SCENE.calibration


def test_mirroring_is_named_as_the_cause_only_if_undoing_it_gives_a_rig():
    with pytest.raises(BadInputError, match=r"^The display or the camera mirrors its picture.*--mirrored"):
        solved(only_the_true_rig, unmirrored(SEEN, "display-x"), None)
    with pytest.raises(UndeterminedError, match=r"^No rig fits\. Also, unless the part is concave"):
        solved(only_the_true_rig, unmirrored(stretched(1.5), "display-x"), None)
    with pytest.raises(UndeterminedError, match=r"^No rig fits\.$"):
        solved(only_the_true_rig, stretched(1.5), None)


@pytest.mark.parametrize(
    ("factors", "change"), [((1.01, 1), "+1.0% in width and +0.0% in height"), (1.05, "+5.0% in width and +5.0%")]
)
def test_a_picture_that_was_stretched_since_the_calibration_is_named(factors, change):
    assert any(change in doubt for doubt in measure(stretched(factors), SCENE.calibration).doubts)


def test_a_display_that_missed_its_pose_is_not_taken_for_a_stretched_one():
    missed = replace(SEEN, display_xy=SEEN.display_xy + np.array([0, 0.5e-3, 0])[:, None, None])
    doubts = measure(missed, SCENE.calibration).doubts
    assert doubts
    assert not any("display's size is not" in doubt for doubt in doubts)


def from_the_true_poses(seen, camera):
    return solve(seen, smooth=True, camera=camera, start=replace(SCENE.calibration, camera=camera or SCENE.camera))


def test_a_stretched_picture_is_named_in_a_new_calibration():
    (warning,) = solved(from_the_true_poses, stretched((1.01, 1)), None).warnings
    assert "size is not the stated one: its picture is 1.0% wider" in warning


def test_a_principal_point_that_was_not_moved_with_a_crop_is_named():
    uncropped = replace(SCENE.camera, cx=SCENE.camera.cx + 12, cy=SCENE.camera.cy + 6)
    with pytest.raises(BadInputError, match=r"principal point is at \(111, 83\).* at \(9[89], 7[67]\).*cropped"):
        solved(from_the_true_poses, SEEN, uncropped)
