"""`mirror-recon inspect`, on a simulated part and on real photographs."""

import json

import pytest
from inspection_parts import SIZE, measured, moved, on_part

from mirror_recon.cli import main
from mirror_recon.files.formats.ply import write_mesh
from mirror_recon.files.results.folder import write_result
from mirror_recon.geometry.mesh import height_field_mesh
from mirror_recon.simulation.scenes import PARTS, freeform_height


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inspect")
    write_result(folder, measured("dented"))
    mesh = moved(height_field_mesh(freeform_height, SIZE, 0.002), 0)
    write_mesh(folder / "nominal.ply", 1e3 * mesh.vertices, mesh.faces)
    return folder


@pytest.mark.parametrize(
    ("options", "verdict", "status"),
    [
        ("--nominal nominal.ply --tolerance-mm 0.02", "pass", 0),
        ("--nominal nominal.ply --tolerance-mm 0.02 --defect-height-mm 0.005", "fail", 1),
        ("--nominal nominal.ply --nominal-unit m --tolerance-mm 0.02", "undecided", 3),
        ("", "undecided", 0),
    ],
)
def test_verdict_status_and_files(folder, monkeypatch, capsys, options, verdict, status):
    monkeypatch.chdir(folder)
    assert main(["inspect", ".", *options.split()]) == status
    assert f"Verdict: {verdict}" in capsys.readouterr().out
    assert f"<strong>{verdict}</strong>" in (folder / "report.html").read_text("utf-8")
    found = json.loads((folder / "inspection.json").read_text())
    (dent,) = found["defects"]
    assert found["verdict"] == verdict
    assert on_part(PARTS["dented"], dent["position"])[:2] == pytest.approx((-0.02, 0.012), abs=2e-4)
    assert (dent["height_m"], dent["diameter_m"]) == pytest.approx((-12e-6, 0.006), rel=0.1)


def test_an_option_replaces_the_recipes_key_and_a_robot_is_told_where_to_polish(folder, tmp_path):
    (recipe := folder / "recipe.yaml").write_text("nominal: nominal.ply\ntolerance_mm: 0.02\ndefect_height_mm: 0.015")
    (tmp_path / "mount.yaml").write_text("base_from_camera: {translation: [1, 2, 3], rotation_xyzw: [1, 0, 0, 0]}")
    options = ["--recipe", str(recipe), "--hand-eye", str(tmp_path / "mount.yaml"), "--serial", "<b>../x"]
    assert main(["inspect", str(folder), *options, "--defect-height-mm", "0.005"]) == 1
    found = json.loads((folder / "inspection.json").read_text())
    (dent,) = found["defects"]
    assert (found["serial"], found["recipe"], found["tolerance_m"]) == ("<b>../x", str(recipe), 2e-5)
    assert "&lt;b&gt;../x" in (folder / "report.html").read_text("utf-8")
    x, y, z = dent["position"]
    assert dent["position_base"] == pytest.approx((1 + x, 2 - y, 3 - z))
    assert dent["normal_base"][2] == pytest.approx(-dent["normal"][2])


@pytest.mark.parametrize(
    ("options", "message"),
    [("absent", "is not a folder"), (". --nominal absent.stl", "absent.stl"), (". --nominal-unit m", "Add --nominal")],
)
def test_bad_input(folder, monkeypatch, capsys, options, message):
    monkeypatch.chdir(folder)
    assert main(["inspect", *options.split()]) == 2
    assert message in capsys.readouterr().err


def test_the_heliostat_has_sofasts_focal_lengths_and_no_defect(shared_data, tmp_path):
    capture = shared_data / "heliostat"
    known = ["--calibration", str(capture / "calibration.yaml"), "--anchor", "112", "98", "9.6469"]
    assert main(["reconstruct", str(capture), "-o", str(tmp_path), *known]) == 0
    lengths = json.loads((tmp_path / "report.json").read_text())["fits"]["paraboloid"]["edge_focal_lengths_m"]
    assert lengths == pytest.approx((121, 108), rel=0.05)
    assert "{:.4g} m and {:.4g} m along the edges".format(*lengths) in (tmp_path / "report.html").read_text("utf-8")
    assert main(["inspect", str(tmp_path)]) == 0
    assert json.loads((tmp_path / "inspection.json").read_text())["defects"] == []
