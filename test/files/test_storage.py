"""The limit on the nodes' output folder, the room that a scan needs, and the journal."""

import shutil

import numpy as np
import pytest

from mirror_recon.coding.patterns import make_sequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.journal import Journal, Running
from mirror_recon.files.recipe.job import Job
from mirror_recon.files.storage import Storage, check_room, keep_part_of, scan_bytes
from mirror_recon.files.workspace import PoseNotes, Workspace, write_notes
from mirror_recon.geometry.display import Display

SEQUENCE = make_sequence(Display((64, 36), (0.64, 0.36)), "hierarchical")


@pytest.fixture
def workspace(tmp_path):
    """Six parts of equal size."""
    workspace = Workspace(tmp_path / "scans")
    first = workspace.new_part()
    Job("1").write(first.folder)
    with first.writer(SEQUENCE).pose() as pose:
        for _ in SEQUENCE.names:
            pose.add(np.zeros((4, 4), np.uint8))
        write_notes(pose.draft, PoseNotes(1))
    (first.capture / ".pose-0123456789ab.partial").mkdir()
    for name in ("report.json", "cloud.ply", "calibration.yaml", "capture/.pose-0123456789ab.partial/000.png"):
        (first.folder / name).write_bytes(bytes(10_000))
    for number in range(2, 7):
        shutil.copytree(first.folder, workspace.folder / f"part_000{number}")
    workspace.calibration.touch()
    return workspace


def left(workspace):
    return [int(part.folder.name[-1]) for part in workspace.parts()]


def test_the_oldest_parts_go_until_the_next_one_fits(workspace):
    storage = Storage(workspace)
    size = storage.excess(0, 0) // 6
    assert size > 40_000 and storage.excess(7 * size, size) == 0
    assert storage.free(storage.excess(5 * size, size - 1), None) == 0
    assert left(workspace) == [3, 4, 5, 6] and storage.excess(0, 0) == 4 * size


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_parts_that_are_in_use_stay(workspace, tmp_path, encoding):
    (tmp_path / "current.yaml").symlink_to(workspace.folder / "part_0001/calibration.yaml")
    for path in (tmp_path / "current.yaml", workspace.calibration, workspace.folder, tmp_path):
        keep_part_of(workspace, path)
    (tmp_path / "cover.yaml").write_text("nominal: scans\\part_0002\r\n", encoding)
    (tmp_path / "broken.yaml").write_text("zones: [\nnominal: scans/part_0003", encoding)
    workspace.mark_latest(workspace.parts()[4])
    storage = Storage(workspace)
    assert storage.free(storage.excess(1, 0), tmp_path) > 0
    assert left(workspace) == [1, 2, 3, 5, 6] and workspace.calibration.exists()
    assert all(part.solved and part.poses() for part in workspace.parts())


def test_nothing_that_the_nodes_did_not_write_is_deleted(workspace, tmp_path):
    one, two, three, four = (part.folder for part in workspace.parts()[:4])
    notes = [one / "notes.txt", one / "capture/pose_0/photo.png"]
    for path in notes:
        path.touch()
    (two / "job.json").unlink()  # as a result of `mirror-recon reconstruct` is
    shutil.rmtree(two / "capture")
    for link in (three, four / "capture"):
        link.symlink_to(link.rename(tmp_path / link.name))
    outside = sorted([*(tmp_path / "part_0003").rglob("*"), *(tmp_path / "capture").rglob("*")])
    storage = Storage(workspace)
    storage.free(storage.excess(1, 0), None)
    assert {path for path in one.rglob("*") if path.is_file()} == set(notes)
    assert (two / "cloud.ply").exists() and all(path.exists() for path in outside)
    assert left(workspace) == [1, 2, 3, 4, 6]


def test_a_scan_that_the_disk_cannot_hold_is_refused(tmp_path):
    free = shutil.disk_usage(tmp_path).free
    check_room(tmp_path, 1000, 0)
    with pytest.raises(BadInputError, match="Free some space"):
        check_room(tmp_path, scan_bytes(1, free // 50, 40, 3), 0)


def test_the_journal_tells_the_next_node_what_was_running_and_admits_only_one(tmp_path):
    journal, running = Journal(tmp_path), Running("inspect", "Gr\u00fc\u00dfe", "ab", "part_0001")
    journal.note(running)
    with pytest.raises(BadInputError, match="its own `output`"):
        Journal(tmp_path)
    del journal
    journal = Journal(tmp_path)
    assert journal.unfinished() == running
    (tmp_path / ".running.json").write_bytes(b"")
    assert journal.unfinished() == Running()
    journal.note(None)
    assert journal.unfinished() is None
