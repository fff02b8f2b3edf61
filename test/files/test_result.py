"""The result folder: it reads back whole, and is replaced all at once or not at all."""

import errno
import json
import os
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import trimesh
from inspection_parts import PER_POINT, measured, only

from mirror_recon.errors import BadInputError
from mirror_recon.files.results import folder as result
from mirror_recon.files.results.folder import check_result_folder, read_result, write_inspection, write_result
from mirror_recon.files.results.replacing import recover, replacing
from mirror_recon.inspection.verdict import inspect


@pytest.fixture(scope="module")
def part():
    return replace(measured("freeform", (80, 60)), warnings=("Caf\u00e9",), statistics={"noise_m": np.float32(0.5)})


def contents(folder):
    return {str(path.relative_to(folder)): path.is_file() and path.read_bytes() for path in folder.rglob("*")}


def test_a_result_reads_back(tmp_path, part):
    write_result(tmp_path / "a b" / "\u00e9", part)
    back = read_result(tmp_path / "a b" / "\u00e9")
    assert np.array_equal(back.points, part.points)
    for name in PER_POINT:
        assert np.allclose(getattr(back, name), getattr(part, name), rtol=1e-6, atol=0)
    assert (back.method, back.dense, back.warnings, back.statistics) == (
        "surface",
        True,
        part.warnings,
        {"noise_m": 0.5},
    )
    assert back.calibration.camera == part.calibration.camera


def test_other_programs_read_it(tmp_path, part):
    write_result(tmp_path, part)
    assert np.array_equal(trimesh.load(tmp_path / "cloud.ply", process=False).vertices, part.points)
    mesh = trimesh.load(tmp_path / "mesh.ply", process=False)
    assert len(mesh.faces) > len(part.points)
    assert (np.sum(mesh.face_normals * mesh.triangles_center, 1) < 0).all()
    report = json.loads((tmp_path / "report.json").read_text())
    assert (report["format"], report["position_sigma_m"]) == (1, part.position_sigma_m)


@pytest.mark.parametrize("count", [1, 3, 40])
@pytest.mark.parametrize("dense", [True, False])
def test_very_few_points_are_written_and_left_undecided(tmp_path, part, count, dense):
    few = replace(only(part, slice(count)), dense=dense, method="rays")
    write_result(tmp_path, few, inspection=inspect(few, defect_height=1e-5))
    assert len(read_result(tmp_path).points) == count
    assert json.loads((tmp_path / "inspection.json").read_text())["verdict"] == "undecided"


def test_an_overwrite_is_asked_for_and_touches_only_the_result(tmp_path, part):
    (tmp_path / "pose_0").mkdir()
    (tmp_path / "pose_0" / "000.png").write_text("photograph")
    (tmp_path / "notes.txt").write_text("mine")
    before = contents(tmp_path)
    write_result(tmp_path, part)
    write_inspection(tmp_path, part, inspect(part))
    with pytest.raises(BadInputError, match="--overwrite"):
        write_result(tmp_path, part)
    write_result(tmp_path, only(part, slice(500)), overwrite=True)
    assert len(read_result(tmp_path).points) == 500
    assert before.items() <= contents(tmp_path).items()
    assert set(contents(tmp_path)) - set(before) == set(result.RESULT_FILES) - {
        "inspection.json",
        "pixels.npz",
        "status.png",
    }


def test_a_full_disk_keeps_the_old_result(tmp_path, part, monkeypatch):
    write_result(tmp_path / "old", part, inspection=inspect(part))
    before = contents(tmp_path)

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    for name in ("old", "new"):
        with pytest.raises(BadInputError, match=rf"{name}.\w+\.\w+: cannot be written \(No space"):
            write_result(tmp_path / name, only(part, slice(500)), overwrite=True)
    assert contents(tmp_path) == before


KILLED = """
import os, sys
from pathlib import Path
from mirror_recon.files.results.replacing import replacing

moves, rename = [], Path.rename
def dying(source, target):
    moves.append(source)
    return os._exit(9) if len(moves) > int(sys.argv[2]) else rename(source, target)
Path.rename = dying
with replacing(Path(sys.argv[1]), ("a", "b", "stale", "seal")) as draft:
    for name in ("a", "b", "seal"):
        (draft / name).write_text("new")
"""


@pytest.mark.parametrize("moves", range(8))
def test_a_killed_writer_never_leaves_a_mixture_that_looks_whole(tmp_path, moves):
    with replacing(tmp_path, ("a", "stale", "seal")) as draft:
        for name in ("a", "stale", "seal"):
            (draft / name).write_text("old")
    old, new = contents(tmp_path), dict.fromkeys(("a", "b", "seal"), b"new")
    status = subprocess.run(
        [sys.executable, "-c", KILLED, tmp_path, str(moves)], cwd=Path(__file__).parents[2]
    ).returncode
    assert status == (0 if moves == 7 else 9)
    visible = {name: data for name, data in contents(tmp_path).items() if not name.startswith(".")}
    assert "seal" not in visible or visible in (old, new)
    recover(tmp_path)
    assert contents(tmp_path) == (old if status else new)


def test_a_place_that_cannot_hold_a_result_is_refused_at_once(tmp_path):
    (tmp_path / "file").touch()
    with pytest.raises(BadInputError, match="file: is not a folder"):
        check_result_folder(tmp_path / "file" / "result")


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("report.json", None, "no finished result"),
        ("report.json", lambda data: data[:40], "not valid JSON"),
        ("report.json", lambda data: b"[]", "`format` is missing"),
        ("report.json", lambda data: data.replace(b'"format": 1', b'"format": 2'), "has format 2"),
        ("report.json", lambda data: data.replace(b'"points": ', b'"points": 1'), "not the cloud"),
        ("cloud.ply", lambda data: data[:-7], "cut short"),
        ("cloud.ply", lambda data: data.replace(b"slope_sigma", b"other_field"), "not the cloud"),
        ("cloud.ply", None, "cannot be read"),
    ],
)
def test_a_damaged_result_is_named(tmp_path, part, name, change, message):
    write_result(tmp_path, part)
    (tmp_path / name).write_bytes(change((tmp_path / name).read_bytes())) if change else (tmp_path / name).unlink()
    with pytest.raises(BadInputError, match=message):
        read_result(tmp_path)
