from dataclasses import fields, replace

import numpy as np
import pytest

from mirror_recon.coding.decoded import DecodedPose
from mirror_recon.coding.patterns import make_sequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.workspace import (
    Flange,
    PoseNotes,
    Workspace,
    read_decoded,
    read_notes,
    write_decoded,
    write_notes,
)
from mirror_recon.geometry.display import Display
from mirror_recon.geometry.pose import Pose

SEQUENCE = make_sequence(Display((64, 36), (0.64, 0.36)))
NOTES = PoseNotes(1_797_751_284_861_497_057, "1", "monitor", "joints [0.5]")


def add_pose(part, sequence=SEQUENCE):
    with part.writer(sequence).pose() as pose:
        for _ in sequence.names:
            pose.add(None)
        write_notes(pose.draft, NOTES)
    return pose.path


def test_notes_come_back_with_every_nanosecond(tmp_path):
    flange = Flange("base", "tool0", Pose.from_rotvec((0.1, 0.2, 0.3), (1, 2, 3)))
    write_notes(tmp_path, replace(NOTES, flange=flange))
    notes = read_notes(tmp_path)
    assert vars(notes) | {"flange": None} == vars(NOTES)
    np.testing.assert_allclose(notes.flange.base_from_flange.rotation, flange.base_from_flange.rotation)


@pytest.mark.parametrize(("text", "message"), [("format: 2", "Update"), ("stamp: soon", "stamp"), ("[", "not valid")])
def test_damaged_or_newer_notes_are_named(tmp_path, text, message):
    (tmp_path / "pose.yaml").write_text(text)
    with pytest.raises(BadInputError, match=f"pose.yaml.*{message}"):
        read_notes(tmp_path)


def test_a_pose_without_notes_keeps_its_stamp_when_it_is_decoded(tmp_path):
    (tmp_path / "000.png").touch()
    stamp = read_notes(tmp_path).stamp
    write_decoded(tmp_path, DecodedPose(np.zeros((2, 3, 3)), ("002.png is black.",)))
    assert read_notes(tmp_path).stamp == stamp


@pytest.mark.parametrize("warnings", [(), ("002.png is black.", "Gr\u00fc\u00dfe")])
def test_all_that_the_decoder_found_comes_back(tmp_path, warnings):
    images = [field.name for field in fields(DecodedPose) if field.name != "warnings"]
    decoded = DecodedPose(warnings=warnings, **{name: np.full((2, 3), len(name), np.float16) for name in images})
    write_decoded(tmp_path, decoded)
    again = read_decoded(tmp_path, decoded.image)
    assert again.warnings == warnings and again.room.dtype == np.float16
    assert all(np.array_equal(getattr(again, name), getattr(decoded, name)) for name in images)

    (tmp_path / "decoded.npz").write_bytes(b"PK\x03\x04")
    with pytest.raises(BadInputError, match=r"decoded\.npz: cannot be read"):
        read_decoded(tmp_path, decoded.image)


def test_only_a_part_that_holds_something_is_left_behind(tmp_path):
    workspace = Workspace(tmp_path / "scans")
    (workspace.folder / "part_notes").mkdir(parents=True)
    assert workspace.new_part() == workspace.new_part() == workspace.part()
    add_pose(workspace.part())
    assert workspace.new_part().folder.name == workspace.part().folder.name == "part_0002"
    assert workspace.part().poses() == ()


def test_other_patterns_are_refused_only_once_there_is_a_pose(tmp_path):
    part, sweep = Workspace(tmp_path).part(), make_sequence(SEQUENCE.display, "sweep")
    part.writer(sweep)
    add_pose(part)
    with pytest.raises(BadInputError, match="Call `reset`"):
        part.writer(sweep)


def test_a_rejected_pose_is_kept_and_its_place_is_taken_again(tmp_path):
    part = Workspace(tmp_path).part()
    add_pose(part)
    assert (part.reject(add_pose(part)) / "pose.yaml").is_file()
    assert add_pose(part).name == "pose_1"
