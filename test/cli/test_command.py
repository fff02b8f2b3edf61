import fcntl
import json
import os
import pty
import signal
import struct
import subprocess
import sys
import termios

import numpy as np
import pytest
from shots import DISPLAY, FRINGES, SCENE, exact, plain

from mirror_recon.cli import COMMANDS, main
from mirror_recon.coding.patterns import render
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.images import read_image
from mirror_recon.files.capture.sequence import read_sequence
from mirror_recon.files.capture.writer import CaptureWriter
from mirror_recon.files.formats.calibration import write_calibration
from mirror_recon.files.formats.correspondences import read_correspondences
from mirror_recon.files.results.folder import read_result
from mirror_recon.simulation.scoring import errors
from mirror_recon.simulation.tracing import trace
from mirror_recon.surface.poisson import require_poisson

PROGRAM = "import sys; from mirror_recon.cli import main; sys.exit(main())"


def call(*words):
    return main([str(word) for word in words])


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    """A folder with `capture`, whose second pose repeats a frame, and the true `rig.yaml`."""
    folder = tmp_path_factory.mktemp("rig")
    writer = CaptureWriter(folder / "capture", FRINGES)
    for number in range(3):
        with writer.pose() as pose:
            for index in range(40):
                pose.add(plain(pose=number)[index - ((number, index) == (1, 13))])
    write_calibration(folder / "rig.yaml", SCENE.calibration)
    return folder


def test_help_imports_nothing_heavy():
    program = (
        "import contextlib, sys; from mirror_recon.cli import main\n"
        "for words in ([], ['patterns'], ['decode'], ['reconstruct']):\n"
        "    with contextlib.suppress(SystemExit): main([*words, '--help'])\n"
        "assert not {'numpy', 'scipy', 'cv2', 'yaml'} & set(sys.modules)"
    )
    text = subprocess.check_output([sys.executable, "-c", program], text=True)
    assert all(name in text for name in COMMANDS)


def test_patterns_writes_what_capture_yaml_describes(tmp_path, capsys):
    assert call("patterns", "--size-px", "960x540", "--size-m", "0.5976x0.3362", "-o", tmp_path) == 0
    assert read_sequence(tmp_path / "capture.yaml") == FRINGES
    assert np.array_equal(read_image(tmp_path / "017.png"), render(FRINGES.patterns[17], DISPLAY))
    assert call("patterns", "--size-px", "960x540", "--size-m", "597x336", "-o", tmp_path / "other") == 2
    assert call("patterns", "--size-px", "800x600", "--size-m", "0.4x0.3", "-o", tmp_path) == 2
    assert "another display" in capsys.readouterr().err


def test_decode_saves_the_correspondences_and_prints_warnings(rig, tmp_path, capsys):
    assert call("decode", rig / "capture", "-o", tmp_path / "c.npz") == 0
    found, printed = read_correspondences(tmp_path / "c.npz"), capsys.readouterr()
    assert found.seen.sum(1) == pytest.approx(exact().seen.sum(1), rel=0.02)
    assert printed.err == f"warning: {found.warnings[0]}\n"
    assert "pose_1: Frame 013.png repeats" in printed.err


def test_reconstruct_measures_the_part_and_replaces_a_result_only_when_told(rig, tmp_path, capsys):
    words = ("reconstruct", rig / "capture", "--calibration", rig / "rig.yaml", "-o", tmp_path)
    assert call(*words) == 0
    result, printed = read_result(tmp_path), capsys.readouterr()
    assert errors(result.pixels, result.points, trace(SCENE)).position_m < 20e-6
    assert f"{len(result.points):,} points" in printed.out
    assert printed.err.count("013.png") == 1
    assert any("013.png" in text for text in json.loads((tmp_path / "report.json").read_text())["warnings"])
    assert call("reconstruct", tmp_path / "not even read", "-o", tmp_path) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert call(*words, "--overwrite", "--method", "rays") == 0
    assert read_result(tmp_path).method == "rays"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        ("decode nowhere -o out.npz", "nowhere: there is no such file"),
        ("decode . -o out.npz", "has no capture.yaml"),
        ("decode capture -o out.csv", "not the name of an .npz"),
        ("decode capture --image-topic /image -o out.npz", "not a rosbag2 recording"),
        ("reconstruct rig.yaml -o out", "rig.yaml: is not"),
        ("reconstruct capture --anchor 1 2 3 -o out", "Add --calibration"),
        ("reconstruct capture --calibration rig.yaml --anchor 1 2 nan -o out", "depth in metres"),
        ("reconstruct capture --calibration rig.yaml --camera rig.yaml -o out", "Leave out --camera"),
        ("reconstruct capture --camera absent.yaml -o out", "absent.yaml: cannot be read"),
    ],
)
def test_bad_input_gives_status_2_and_one_line(rig, monkeypatch, capsys, words, cause):
    monkeypatch.chdir(rig)
    assert call(*words.split()) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not list(rig.glob("out*"))


def test_a_terminal_gets_a_progress_bar_and_ctrl_c_ends_cleanly(tmp_path):
    ours, theirs = pty.openpty()
    fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
    words = ["patterns", "--kind", "sweep", "--size-px", "7680x4320", "--size-m", "1.6x0.9", "-o", tmp_path]
    with subprocess.Popen(
        [sys.executable, "-c", PROGRAM, *words],
        stderr=theirs,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        os.close(theirs)
        shown = b""
        while b"Writing patterns" not in shown:
            shown += os.read(ours, 4096)
        process.send_signal(signal.SIGINT)
        while b"Stopped." not in shown:
            shown += os.read(ours, 4096)
    os.close(ours)
    assert process.returncode == 130
    assert b"Traceback" not in shown
    assert not list(tmp_path.glob(".*"))


def test_reconstruct_takes_a_table_and_writes_a_bag_and_a_closed_mesh(rig, tmp_path):
    pytest.importorskip("rosbags")
    try:
        require_poisson()
    except BadInputError as problem:
        pytest.skip(str(problem))
    some = exact().select(slice(None, None, 7))
    header = "image_size: 200x150\ndisplay_size: 0.5976x0.3362\nu,v,x0,y0,x1,y1,x2,y2"
    np.savetxt(tmp_path / "in.csv", np.hstack([some.pixels, *some.display_xy]), delimiter=",", header=header)
    words = ("reconstruct", tmp_path / "in.csv", "--calibration", rig / "rig.yaml", "-o", tmp_path)
    assert call(*words, "--bag", "--watertight") == 0
    result = read_result(tmp_path)
    assert errors(result.pixels, result.points, trace(SCENE)).position_m < 5e-6
    assert (tmp_path / "bag" / "metadata.yaml").is_file()
    assert b"element face" in (tmp_path / "watertight.ply").read_bytes()[:300]
