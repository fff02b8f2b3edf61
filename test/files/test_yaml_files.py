from dataclasses import replace

import cv2
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from shots import SCENE

from mirror_recon import limits
from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.calibration import (
    calibration_from,
    calibration_text,
    read_calibration,
    read_camera,
    read_display_poses,
    write_calibration,
)
from mirror_recon.files.yaml_file import parse_yaml, yaml_text
from mirror_recon.rig.camera import Camera

CAMERA = Camera((640, 480), 1500.5, 1501.5, 320.25, 240.75, (-0.1, 0.02, 1e-05, 0.0, 0.003))
CAMERA_INFO = """\
# caméra
image_width: 640
image_height: 480
camera_matrix:
    rows: 3
    cols: 3
    data: [1500.5, 0, 320.25, 0, 1501.5, 240.75, 0, 0, 1]
distortion_model: plumb_bob
distortion_coefficients:
    data: [-0.1, 0.02, 1e-5, 0, 0.003]
"""


def test_a_file_name_that_is_no_unicode_can_be_written_and_read():
    assert parse_yaml(yaml_text({"name": "caf\udce9"}), "notes").text("name") == "caf\\udce9"


def camera_in(tmp_path, data):
    (tmp_path / "camera.yaml").write_bytes(data.encode() if isinstance(data, str) else data)
    return read_camera(tmp_path / "camera.yaml")


def test_a_calibration_survives_its_file(tmp_path):
    root = np.random.default_rng(0).normal(size=(30, 30)) * 1e-6
    rig = replace(
        SCENE.calibration,
        camera=replace(CAMERA, distortion=(0.1, 0.2, 0.0, 0.0, 0.3, 0.4, 0.5, 0.6)),
        bow=(1e-4, np.float64(-2e-5), 0.0),
        covariance=root @ root.T,
        warnings=("écran: bowed",),
        statistics={"rms": np.float32(0.5), "rays": np.int64(7), "stations": [[0, 1], [2]], "note": "010"},
    )
    write_calibration(tmp_path / "rig.yaml", rig)
    back = read_calibration(tmp_path / "rig.yaml")
    for name in ("camera", "bow", "display_size", "warnings", "statistics"):
        assert getattr(back, name) == getattr(rig, name)
    assert np.array_equal(back.covariance, rig.covariance)
    assert read_camera(tmp_path / "rig.yaml") == rig.camera
    for poses in (back.display_poses, read_display_poses(tmp_path / "rig.yaml")):
        for read, written in zip(poses, rig.display_poses, strict=True):
            assert np.allclose(read.apply(np.eye(3)), written.apply(np.eye(3)), rtol=0, atol=1e-14)


def with_covariance(names, variances):
    stored = yaml_text({"covariance": {"names": names, "data": np.diag(variances).ravel().tolist()}})
    return calibration_from(parse_yaml(calibration_text(SCENE.calibration) + stored, "rig.yaml"))


def test_a_covariance_is_read_by_its_names_and_what_it_lacks_is_exact():
    expected = np.zeros(30)
    expected[[12 + 6 + 5, 4, 0]] = 1, 2, 3
    assert np.array_equal(with_covariance(["pose_1_tz", "k1", "fx"], [1, 2, 3]).covariance, np.diag(expected))


@pytest.mark.parametrize(
    ("names", "cause"),
    [(["fx", "fx"], "different names"), ("fx", "not a list"), (["fx", "pose_3_tz"], "has pose_3_tz"), (["fx"], "1x1")],
)
def test_names_that_do_not_fit_the_covariance_or_the_rig_are_refused(names, cause):
    with pytest.raises(BadInputError, match=f"rig.yaml: `covariance.*{cause}"):
        with_covariance(names, [1, 2])


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_yaml_is_read_as_editors_save_it(tmp_path, encoding, newline):
    assert camera_in(tmp_path, CAMERA_INFO.replace("    ", "\t").replace("\n", newline).encode(encoding)) == CAMERA


def test_a_camera_is_read_as_opencv_writes_it(tmp_path):
    storage = cv2.FileStorage(str(tmp_path / "opencv.yml"), cv2.FILE_STORAGE_WRITE)
    storage.write("image_width", 640)
    storage.write("image_height", 480)
    storage.write("cameraMatrix", CAMERA.matrix)
    storage.write("distCoeffs", np.array([CAMERA.distortion]))
    storage.release()
    assert read_camera(tmp_path / "opencv.yml") == CAMERA
    older = "%YAML:1.0\n---\n" + CAMERA_INFO.replace("camera_matrix:", "camera_matrix: !!opencv-matrix")
    assert camera_in(tmp_path, older) == CAMERA


def test_leading_zeros_are_not_octal(tmp_path):
    assert camera_in(tmp_path, CAMERA_INFO.replace("640", "0640")) == CAMERA


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("1500.5, 0,", "0, 0,", "uncalibrated"),
        ("1500.5", "1500,5", "has 10 numbers"),
        ("320.25, 0, 1501.5, 240.75, 0, 0", "0, 0, 1501.5, 0, 320.25, 240.75", "row by row"),
        ("plumb_bob", "equidistant", "plumb_bob or rational_polynomial"),
        ("distortion_coefficients", "distortion_coeffs", "not a known key"),
        ("image_height: 480", "", "`image_height` is missing"),
        ("image_height: 480", "image_width: 480", "line 3 .*given twice"),
        ("image_width: 640", "image_width: [640", "not valid YAML"),
        ("image_width: 640", "image_width: !!python/tuple [640]", "not valid YAML"),
        ("image_width: 640", "image_width: yes", "plain, finite number"),
    ],
)
def test_a_mistake_in_a_camera_file_is_named(tmp_path, old, new, cause):
    with pytest.raises(BadInputError, match=f"camera.yaml: .*{cause}"):
        camera_in(tmp_path, CAMERA_INFO.replace(old, new))


def test_yaml_that_would_exhaust_the_stack_or_the_memory_is_refused():
    laughs = "a0: &a0 [1, 1]\n" + "".join(f"a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(30))
    for text in (laughs, "a: " + "[" * 5000 + "]" * 5000):
        with pytest.raises(BadInputError, match=r"nested too deeply|nesting depth"):
            parse_yaml(text, "file")


@settings(derandomize=True, max_examples=60, deadline=None, database=None)
@given(st.integers(0, 900), st.integers(0, 12), st.text("0123456789.-e:,[]{}&*!? \n\"'#a", max_size=6))
def test_an_edited_calibration_is_read_or_refused_with_a_message(start, length, edit):
    text = calibration_text(SCENE.calibration)
    try:
        rig = calibration_from(parse_yaml(text[:start] + edit + text[start + length :], "rig.yaml"))
    except BadInputError as problem:
        assert str(problem).startswith("rig.yaml: ")
    else:
        assert np.isfinite(rig.camera.matrix).all()


def test_yaml_longer_than_any_real_file_is_refused_unread():
    with pytest.raises(BadInputError, match="30,000,009 bytes, and the limit is 3,000,000"):
        parse_yaml("frames: [" + "0, " * 10_000_000, "list")


def test_the_longest_real_files_are_within_the_limit():
    line = "- {file: 19999.png, kind: fringe, axis: x, period_px: 147.692308123456, phase_rad: 5.026548245743669}\n"
    assert limits.MAX_FRAMES * len(line) < limits.MAX_YAML_BYTES
    padded = f"# {' ' * limits.MAX_YAML_BYTES}\ncovariance: [1.5]"
    assert parse_yaml(padded, "calibration").numbers("covariance") == [1.5]
