from dataclasses import replace

import numpy as np
import pytest

from mirror_recon.coding.patterns import make_sequence
from mirror_recon.errors import BadInputError
from mirror_recon.files.workspace import (
    Flange,
    PoseNotes,
    Workspace,
    read_decoder_warnings,
    read_notes,
    write_decoder_warnings,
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
    write_decoder_warnings(tmp_path, ("002.png is black.",))
    assert read_notes(tmp_path).stamp == stamp
    assert read_decoder_warnings(tmp_path) == ("002.png is black.",)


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
