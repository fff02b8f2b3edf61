import errno
import os
import shutil
import struct
import subprocess
import sys
import unicodedata
from dataclasses import replace

import cv2
import numpy as np
import pytest
from shots import DISPLAY, FRINGES, plain

from mirror_recon.coding.patterns import make_sequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.capture.folder import read_capture
from mirror_recon.files.capture.images import decode_image, read_image
from mirror_recon.files.capture.sequence import read_sequence, write_sequence
from mirror_recon.files.capture.writer import CaptureWriter
from mirror_recon.pipeline import decode_capture


def add_pose(writer, frames):
    with writer.pose() as pose:
        for frame in frames:
            pose.add(frame)
    return pose.path


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("original")
    add_pose(CaptureWriter(folder, FRINGES), plain())
    return folder, decode_capture(folder)


@pytest.fixture
def capture(original, tmp_path):
    return shutil.copytree(original[0], tmp_path / "pièce n° 1")


@pytest.mark.parametrize(
    ("suffix", "convert"),
    [
        (".PNG", lambda grey: grey.astype(np.uint16) * 257),
        (".tif", lambda grey: cv2.merge([grey.astype(np.uint16) * 16] * 3)),
        (".TIFF", lambda grey: cv2.merge([grey, grey, grey, np.full_like(grey, 255)])),
        (".JPG", lambda grey: cv2.merge([grey] * 3)),
        (".bmp", lambda grey: grey),
        (".pgm", lambda grey: grey.astype(np.uint16) * 16),
        (".PPM", lambda grey: cv2.merge([grey] * 3)),
    ],
)
def test_photographs_in_other_formats_give_the_same_points(original, capture, suffix, convert):
    for path in list(capture.glob("pose_0/*.png")):
        data = cv2.imencode(suffix.lower(), convert(read_image(path)))[1]
        path.unlink()
        path.with_suffix(suffix).write_bytes(data.tobytes())
    for stray in ("pose_0/Thumbs.db", "pose_0/._005.png", "pose_0/005.xmp", "notes.txt", "result/report.json"):
        (capture / stray).parent.mkdir(exist_ok=True)
        (capture / stray).write_text("stray")
    found, expected = decode_capture(capture), original[1]
    _, mine, theirs = np.intersect1d(found.pixels @ (1, 1000), expected.pixels @ (1, 1000), return_indices=True)
    assert len(mine) > 0.99 * len(expected.pixels)
    gap = (found.display_xy[0, mine] - expected.display_xy[0, theirs]) / DISPLAY.pitch
    assert gap.std() < (0.05 if suffix == ".JPG" else 0.001)
    assert found.warnings == ()


def renumber(pose, name):
    for index, path in enumerate(sorted(pose.iterdir())):
        path.rename(pose / f"new {name(index)}")
    for path in list(pose.iterdir()):
        path.rename(pose / path.name[4:])


@pytest.mark.parametrize(
    "name",
    [lambda n: f"IMG_{n + 1 + (n > 7):04}.JPG", lambda n: f"{n}.png", lambda n: f"{n + 1:03}.png"],
    ids=["a camera's, with one deleted", "unpadded", "from 1"],
)
def test_photographs_with_other_numbers_are_taken_in_their_order(original, capture, name):
    renumber(capture / "pose_0", name)
    shutil.copy(capture / "pose_0" / name(3), capture / "pose_0/overview.png")
    shutil.copytree(capture / "pose_0", capture / "far")
    found = decode_capture(capture)
    assert np.array_equal(found.display_xy, np.repeat(original[1].display_xy, 2, 0))
    (warning,) = found.warnings
    assert warning.startswith("far, pose_0: ") and "in the order of their numbers" in warning


def test_a_renumbered_frame_is_named_as_its_file_and_a_wrong_count_is_refused(capture):
    renumber(capture / "pose_0", lambda n: f"IMG_{n + 1:04}.png")
    shutil.copy(capture / "pose_0/IMG_0001.png", capture / "pose_0/IMG_0006.png")
    assert "IMG_0006.png is black" in decode_capture(capture).warnings[1]
    (capture / "pose_0/IMG_0006.png").unlink()
    (capture / "pose_0").rename(capture / "near")
    with pytest.raises(BadInputError, match=r"near: holds 39 images.*series of 40"):
        decode_capture(capture)


def test_an_extra_photograph_does_not_stand_in_for_a_missing_one(capture):
    (capture / "pose_0/012.png").rename(capture / "pose_0/040.png")
    assert decode_capture(capture).warnings == ("pose_0: Frame 012.png is missing, and was left out.",)


def test_an_image_of_another_format_is_not_called_damaged():
    with pytest.raises(BadInputError, match="another format"):
        decode_image(b"RIFF\0\0\0\0WEBPVP8 ", "frame")


@pytest.mark.skipif(sys.platform != "linux", reason="limits the address space")
def test_lack_of_memory_is_not_blamed_on_the_image(capture):
    cv2.imwrite(str(capture / "pose_0/000.png"), np.zeros((8000, 8000), np.uint8))
    script = """
import resource, sys
from pathlib import Path
from mirror_recon.files.capture.images import read_image
used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 30_000_000,) * 2)
try:
    read_image(Path(sys.argv[1]))
except MemoryError:
    sys.exit(42)
"""
    assert subprocess.run([sys.executable, "-c", script, capture / "pose_0/000.png"], check=False).returncode == 42


def test_poses_are_taken_in_natural_order(capture):
    for name in ("pose_10", "Pose_2", ".hidden", "patterns"):
        shutil.copytree(capture / "pose_0", capture / name)
    shutil.copy(capture / "capture.yaml", capture / "patterns")
    assert [pose.name for pose in read_capture(capture).poses] == ["pose_0", "Pose_2", "pose_10"]


def test_accents_match_however_they_are_composed(capture):
    write_sequence(capture / "capture.yaml", replace(FRINGES, names=("noir é.png", *FRINGES.names[1:])))
    (capture / "pose_0/000.png").rename(capture / "pose_0" / unicodedata.normalize("NFD", "noir é.png"))
    assert decode_capture(capture).warnings == ()


def test_a_missing_photograph_gives_a_warning_and_a_damaged_one_an_error(capture):
    (capture / "pose_0/012.png").unlink()
    assert decode_capture(capture).warnings == ("pose_0: Frame 012.png is missing, and was left out.",)
    path = capture / "pose_0/007.png"
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(BadInputError, match=r"007\.png: is not a whole"):
        decode_capture(capture)


def test_two_files_that_could_be_one_frame_are_refused(capture):
    shutil.copy(capture / "pose_0/003.png", capture / "pose_0/003.tif")
    (capture / "pose_0/003.png").rename(capture / "pose_0/003.jpg")
    with pytest.raises(BadInputError, match=r"003\.jpg and 003\.tif"):
        decode_capture(capture)


@pytest.mark.parametrize("name", ["../../outside.png", "/outside.png", "..\\outside.png", "C:\\outside.png"])
def test_capture_yaml_cannot_name_a_file_outside(capture, name):
    write_sequence(capture / "capture.yaml", replace(FRINGES, names=(name, *FRINGES.names[1:])))
    with pytest.raises(BadInputError, match="not within a pose's folder"):
        decode_capture(capture)


@pytest.mark.parametrize(
    ("linked", "name"), [("pose_0/004.png", "004.png"), ("pose_0/004.png", "004.TIF"), ("pose_0", "pose_0")]
)
def test_links_that_leave_the_folder_are_refused(capture, tmp_path, linked, name):
    (capture / linked).rename(tmp_path / "outside")
    (capture / linked).with_name(name).symlink_to(tmp_path / "outside")
    with pytest.raises(BadInputError, match="outside the capture folder"):
        decode_capture(capture)


def test_a_pipe_under_a_frames_name_is_not_waited_for(capture):
    (capture / "pose_0/004.png").unlink()
    os.mkfifo(capture / "pose_0/004.png")
    with pytest.raises(BadInputError, match="not an ordinary file"):
        decode_capture(capture)


@pytest.mark.parametrize(
    "header",
    [
        b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + struct.pack(">II", 30_000, 30_000) + b"IEND",
        b"\xff\xd8\xff\xc0\0\x11\x08" + struct.pack(">HH", 30_000, 30_000) + b"\xff\xd9",
        b"II*\0\x08\0\0\0\x02\0" + struct.pack("<HHIIHHII", 256, 4, 1, 30_000, 257, 3, 1, 30_000),
        b"BM" + bytes(12) + struct.pack("<Iii", 40, 30_000, -30_000),
        b"P5\n# from a camera\n30000 30000\n255\n",
    ],
    ids=["png", "jpeg", "tiff", "bmp", "pgm"],
)
def test_a_huge_image_is_refused_from_its_header(header):
    with pytest.raises(BadInputError, match="30000x30000 is outside the limits"):
        decode_image(header, "huge")


@pytest.mark.parametrize("suffix", [".png", ".jpg", ".tif", ".bmp", ".pgm"])
def test_an_image_that_is_cut_short_is_refused(suffix):
    data = cv2.imencode(suffix, plain()[5])[1].tobytes()
    for length in (0, 3, 20, 200, len(data) // 2):
        with pytest.raises(BadInputError, match="not a whole"):
            decode_image(data[:length], "cut")


@pytest.mark.parametrize("kind", ["fringe", "sweep"])
def test_a_sequence_survives_its_file(tmp_path, kind):
    write_sequence(tmp_path / "capture.yaml", make_sequence(DISPLAY, kind))
    assert read_sequence(tmp_path / "capture.yaml") == make_sequence(DISPLAY, kind)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format: 1", "format: 2", "Update mirror_recon"),
        ("width_m: 0.5976", "width_m: 597.6", "in metres"),
        ("width_m: 0.5976", "width_m: 0,5976", "decimals with a point"),
        ("width_px: 960", "width_px: 9600000", "outside the limits"),
        ("kind: flat", "kind: dots", r"frames\[0\].kind"),
        ("level: 1.0", "level: 255", r"frames\[1\].level"),
        ("period_px: 16.0", "period_px: .nan", r"frames\[2\].period_px"),
        ("003.png", "002.png", "its own file"),
    ],
)
def test_a_mistake_in_capture_yaml_is_named(original, tmp_path, old, new, cause):
    (tmp_path / "capture.yaml").write_text((original[0] / "capture.yaml").read_text().replace(old, new))
    with pytest.raises(BadInputError, match=cause):
        read_sequence(tmp_path / "capture.yaml")


def test_a_pose_appears_only_when_it_is_whole(capture):
    writer = CaptureWriter(capture, FRINGES)
    with pytest.raises(BadInputError, match=r"ended before frame 010\.png"):
        add_pose(writer, plain()[:10])
    with writer.pose() as pose:
        for frame in plain():
            pose.add(frame)
        assert len(read_capture(capture).poses) == 1
    assert sorted(path.name for path in capture.iterdir()) == ["capture.yaml", "pose_0", "pose_1"]
    assert np.array_equal(list(read_capture(capture).photographs(pose.path)), plain())


def test_a_full_disk_keeps_the_finished_poses(capture, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    writer = CaptureWriter(capture, FRINGES)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(BadInputError, match="No space left"):
        add_pose(writer, plain())
    assert sorted(path.name for path in capture.iterdir()) == ["capture.yaml", "pose_0"]


def test_a_scan_resumes_after_a_kill_but_only_with_the_same_sequence(capture):
    left = shutil.copytree(capture / "pose_0", capture / ".pose-killed.partial")
    assert add_pose(CaptureWriter(capture, FRINGES), plain()).name == "pose_1"
    assert not left.exists()
    with pytest.raises(BadInputError, match="other patterns"):
        CaptureWriter(capture, make_sequence(DISPLAY, "sweep"))
