from dataclasses import replace

import numpy as np
import pytest
import yaml

from mirror_recon.cli import main
from mirror_recon.cli.scene_options import BUILT_IN, HARDWARE_KINDS
from mirror_recon.files.capture.images import read_image
from mirror_recon.files.formats.calibration import read_calibration, read_display_poses, write_calibration
from mirror_recon.files.formats.ply import write_mesh
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.pipeline import decode_capture, reconstruct
from mirror_recon.planning.placement import gaps
from mirror_recon.planning.plan_file import read_layout
from mirror_recon.ros.settings import SETTINGS
from mirror_recon.simulation.hardware import HARDWARE, ORDINARY
from mirror_recon.simulation.mesh_part import MeshPart
from mirror_recon.simulation.occlusion import look
from mirror_recon.simulation.scenes import PARTS, bench_scene, freeform_height
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import Scene, Truth

pytest.importorskip("trimesh")
pytest.importorskip("matplotlib")
COVER = height_field_mesh(freeform_height, (0.2, 0.14), 0.001)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """A mesh, its plan, and a capture simulated from that plan."""
    folder = tmp_path_factory.mktemp("planning")
    write_mesh(folder / "cover.ply", 1e3 * COVER.vertices, COVER.faces)
    write_calibration(folder / "camera.yaml", bench_scene(image_size=(160, 120)).calibration)
    rig = ["--camera", str(folder / "camera.yaml"), "--size-px", "640x360", "--size-m", "0.6x0.3375"]
    assert main(["plan", str(folder / "cover.ply"), *rig, "-o", str(folder / "plan")]) == 0
    plan = str(folder / "plan" / "plan.yaml")
    assert main(["simulate", str(folder / "cover.ply"), "--plan", plan, "-o", str(folder / "capture")]) == 0
    flawed = ["--plan", plan, "--hardware", "monitor", "-o", str(folder / "flawed")]
    assert main(["simulate", str(folder / "cover.ply"), *flawed]) == 0
    return folder


def test_the_prediction_holds_for_a_simulated_scan(folder):
    predicted = yaml.safe_load((folder / "plan" / "plan.yaml").read_text())["prediction"]
    layout, seen = read_layout(folder / "plan" / "plan.yaml"), decode_capture(folder / "flawed")
    part = MeshPart(COVER, layout.camera_from_part)
    scene = Scene(part, layout.camera, layout.display, layout.display_poses, hardware=ORDINARY)
    view, areas = look(scene.part, scene.camera), predicted["area_m2"]
    assert areas["visible"] == pytest.approx(areas["mesh"], rel=0.03)
    assert seen.visible.all(0).sum() / len(view.points) == pytest.approx(
        areas["three_poses"] / areas["visible"], abs=0.08
    )
    result, expected = reconstruct(seen), predicted["uncalibrated"]
    assert 1 / 1.5 < result.position_sigma_m / expected["position_m"] < 1.5
    observed = errors(result.pixels, result.points, view.truth(scene))
    assert observed.position_m < 4 * expected["position_m"] and observed.form_m < 4 * expected["form_m"]


def test_the_prediction_for_a_known_rig_is_the_scatter_between_scans(folder):
    """Against the truth, the mesh's triangles and these large pixels would swamp the noise that is predicted."""
    plan = folder / "plan" / "plan.yaml"
    again = ["simulate", str(folder / "cover.ply"), "--plan", str(plan), "--seed", "1", "-o", str(folder / "again")]
    assert main(again) == 0
    rig = read_calibration(folder / "capture" / "true_calibration.yaml")
    scans = [decode_capture(folder / name) for name in ("capture", "again")]
    first, second = (reconstruct(scan, calibration=rig) for scan in scans)
    other = Truth(replace(scans[1], pixels=second.pixels), second.points, second.normals)
    scatter, expected = errors(first.pixels, first.points, other), yaml.safe_load(plan.read_text())["prediction"]
    assert scatter.position_m / np.sqrt(2) < 4 * expected["calibrated"]["position_m"]
    assert 1 / 2 < scatter.form_m / np.sqrt(2) / expected["calibrated"]["form_m"] < 2


def test_proposed_poses_light_the_part_keep_clear_of_it_and_are_not_parallel(folder):
    areas = yaml.safe_load((folder / "plan" / "plan.yaml").read_text())["prediction"]["area_m2"]
    assert areas["misses_display"] < 0.05 * areas["visible"] and areas["three_poses"] > 0.6 * areas["visible"]
    layout = read_layout(folder / "plan" / "plan.yaml")
    assert gaps(layout.camera_from_part.apply(COVER.vertices), layout.display_poses, layout.display.size_m).min() > 0.02
    normals = np.array([pose.rotation[:, 2] for pose in layout.display_poses])
    assert np.triu(normals @ normals.T, 1).max() < 0.99


def test_the_plan_has_a_picture_and_its_poses_are_those_simulated(folder):
    assert np.ptp(read_image(folder / "plan" / "plan.png")) > 200
    planned = read_display_poses(folder / "plan" / "plan.yaml")
    simulated = read_display_poses(folder / "capture" / "true_calibration.yaml")
    assert len(planned) == 3
    assert np.allclose([pose.translation for pose in planned], [pose.translation for pose in simulated])


def test_a_built_in_part_is_simulated_at_given_poses(tmp_path):
    rig = bench_scene(image_size=(64, 48)).calibration
    write_calibration(tmp_path / "rig.yaml", replace(rig, display_poses=rig.display_poses[:1]))
    given = ["--camera", str(tmp_path / "rig.yaml"), "--display-poses", str(tmp_path / "rig.yaml")]
    assert (
        main(["simulate", "flat", *given, "--size-px", "320x180", "--size-m", "0.6x0.3", "-o", str(tmp_path / "c")])
        == 0
    )
    assert decode_capture(tmp_path / "c").pose_count == 1
    assert set(BUILT_IN) == set(PARTS)


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("simulate teapot -o new", "no built-in part"),
        ("simulate missing.stl -o new", "missing.stl"),
        ("simulate -o capture", "not an empty folder"),
        ("simulate --size-px 640x360 -o new", "both, or neither"),
        ("simulate --size-px 640x360 --size-m 600x337 -o new", "not in millimetres"),
        ("simulate cover.ply --facing 0 0 0 -o new", "no direction"),
        ("simulate cover.ply --unit m -o new", "--unit"),
        ("simulate ball --distance-m 2 -o new", "cannot be moved"),
        ("simulate cover.ply --plan camera.yaml -o new", "display_size_px"),
        ("plan cover.ply --plan plan/plan.yaml --camera camera.yaml -o new", "Leave out --camera"),
        ("plan -o plan", "--overwrite"),
        ("plan -o cover.ply", "is a file"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(folder, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(folder)
    assert main(words.split()) == 2
    assert cause in capsys.readouterr().err
    assert not (folder / "new").exists()


def test_the_command_and_the_node_offer_every_kind_of_hardware():
    assert HARDWARE_KINDS == SETTINGS["hardware"].choices == tuple(HARDWARE)
