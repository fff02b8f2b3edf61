"""The description that the launch files and `mirror-recon nodes` share. None of this needs ROS."""

import re
from pathlib import Path

import pytest
import yaml

from mirror_recon.cli import main
from mirror_recon.coding.patterns import KINDS
from mirror_recon.errors import BadInputError
from mirror_recon.files.formats.mesh import UNITS
from mirror_recon.geometry.mirroring import MIRRORINGS
from mirror_recon.ros.faults import Fault
from mirror_recon.ros.launch.graph import ARGUMENTS, CELLS, config_file, describe
from mirror_recon.ros.launch.state import LaunchState
from mirror_recon.ros.launch.supervisor import command
from mirror_recon.ros.settings import SETTINGS
from mirror_recon.simulation.scenes import PARTS
from mirror_recon.surface.viewing import PIXEL_IMAGES

ROOT = Path(__file__).parents[2]


def parameters(cell, **arguments):
    return {spec.name: spec.parameters for spec in describe(cell, arguments)}


@pytest.mark.parametrize("cell", CELLS)
def test_each_cell_has_a_launch_file_and_a_module_for_each_node(cell):
    assert f'launch_description("{cell}")' in (ROOT / f"launch/{cell}.launch.py").read_text()
    for node in parameters(cell, replay="capture"):
        assert (ROOT / f"mirror_recon/ros/nodes/{node}.py").is_file()


def test_a_real_cell_has_no_joint_positions_until_they_are_given():
    assert "joint_positions" not in parameters("cell")["capture"]
    with pytest.raises(BadInputError, match="no parameter"):
        parameters("cell", joint_position="[1]")


def test_text_takes_each_parameter_s_type_and_goes_to_the_nodes_that_declare_it():
    nodes = parameters("cell", timeout="5", monitor="1", anchor="[10, 20, 1.5]", method="rays", display="False")
    assert "display" not in nodes
    assert repr(nodes["capture"]["timeout"]) == "5.0"
    assert nodes["reconstructor"]["anchor"] == [10.0, 20.0, 1.5]
    assert [name for name, values in nodes.items() if "method" in values] == ["calibrator", "reconstructor"]
    assert parameters("cell", monitor="1", only="display") == {"display": {"monitor": "1"}}


def test_arguments_override_a_file_as_editors_save_it(tmp_path):
    text = "/mirror_recon/capture:\r\n  ros__parameters:\r\n    average: 4\r\n    max_lag: 1\r\n"
    text += "    joint_positions: [0, 1.5, 1e-3]\r\n    image_topic: /camera/image_raw\r\n"
    (tmp_path / "cell.yaml").write_text(text, "utf-8-sig", newline="")
    capture = describe("cell", {"params": str(tmp_path / "cell.yaml"), "average": "2", "only": "capture"})[0]
    assert [capture.parameters[name] for name in ("average", "max_lag", "joint_positions")] == [2, 1, [0, 1.5, 0.001]]
    assert capture.remappings == [("image", "/camera/image_raw")]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["avrage:=2"], "Did you mean `average`"),
        (["average:=0"], "a whole number from 1 to 64"),
        (["average:=2.5"], "a whole number"),
        (["timeout:=nan"], "a decimal number"),
        (["method:=best"], "surface, rays, paper"),
        (["size_m:=0,53x0,3"], "0.5313x0.2988"),
        (["anchor:=[1,2]"], "u, v, depth"),
        (["display:=maybe"], "true or false"),
        (["only:=camera"], "Choose from display, capture"),
        (["image_topic:=my camera"], "`image_topic`"),
        (["namespace:=cell-1"], "`namespace`"),
        (["tf_prefix:=/a"], "no / at the start"),
        (["--mirrored", "x"], "display-x"),
        (["average=2"], "NAME:=VALUE"),
        (["--params", "absent.yaml"], "absent.yaml: cannot be read"),
    ],
)
def test_bad_arguments_are_refused_before_any_node_starts(words, message, capsys):
    assert main(["nodes", *words]) == 2
    assert message in capsys.readouterr().err


def test_a_namespace_and_a_prefix_rename_a_simulated_robot_but_not_a_real_one():
    arguments = {"namespace": "line/a", "tf_prefix": "a/", "flange_frame": "tool0", "only": "capture"}
    (real,), (simulated,) = (describe(cell, arguments) for cell in ("cell", "simulated"))
    assert real.namespace == simulated.namespace == "/line/a" and "__ns:=/line/a" in command(real)
    assert (real.parameters["flange_frame"], real.remappings) == ("tool0", [])
    assert [simulated.parameters[name] for name in ("base_frame", "flange_frame")] == ["a/base_link", "a/tool0"]
    assert simulated.remappings == [("/joint_states", "/line/a/joint_states")]


def test_a_cell_takes_only_its_own_sections_of_a_shared_file(tmp_path):
    sections = {"/**": {"average": 2}, "/a/**": {"joint_speed": 0.1}, "/b/capture": {"joint_speed": 1.0, "timeout": 1}}
    path = tmp_path / "cells.yaml"
    path.write_text(yaml.safe_dump({name: {"ros__parameters": values} for name, values in sections.items()}))
    own = parameters("cell", params=str(path), namespace="a")["capture"]
    assert (own["average"], own["joint_speed"], "timeout" in own) == (2, 0.1, False)
    with pytest.raises(BadInputError, match="is for the cells /a, /b"):
        parameters("cell", params=str(path))


def test_rviz_follows_the_namespace_and_the_prefix(tmp_path, monkeypatch):
    monkeypatch.setenv("ROS_HOME", str(tmp_path))
    state = LaunchState()
    path = state.rviz_config("/a", "a/")
    manager = yaml.safe_load(path.read_text())["Visualization Manager"]
    assert manager["Global Options"]["Fixed Frame"] == "a/mirror_recon_view"
    assert {display["Topic"]["Value"][:3] for display in manager["Displays"] if "Topic" in display} == {"/a/"}
    state.remove()
    assert not path.parent.exists() and LaunchState().environment() != state.environment()


def test_the_numbers_of_the_errors_are_those_of_the_action_and_of_the_docs():
    constants = re.findall(r"(?m)^uint16 (\w+)=(\d+)", (ROOT / "interfaces/action/Inspect.action").read_text())
    assert {name: int(number) for name, number in constants} == {fault.name: fault for fault in Fault}
    assert re.findall(r"(?m)^\| `([A-Z_]+)` \| (\d+) \|", (ROOT / "docs/ros.md").read_text()) == constants


def test_the_choices_are_those_of_the_library():
    for name, choices in {"patterns": KINDS, "nominal_unit": UNITS, "part": PARTS}.items():
        assert set(SETTINGS[name].choices) == set(choices)
    assert SETTINGS["mirrored"].choices == ("", *MIRRORINGS)


def test_every_parameter_is_listed_and_documented(capsys):
    assert main(["nodes", "--list"]) == 0
    listed, page = capsys.readouterr().out, (ROOT / "docs/ros.md").read_text()
    assert [name for name in ARGUMENTS if f"{name} (" not in listed or f"`{name}`" not in page] == []


def test_rviz_shows_only_topics_that_the_nodes_publish():
    displays = yaml.safe_load(config_file("mirror_recon.rviz").read_text())["Visualization Manager"]["Displays"]
    shown = {display["Topic"]["Value"].removeprefix("/mirror_recon/") for display in displays if "Topic" in display}
    source = "".join(path.read_text() for path in (ROOT / "mirror_recon/ros").rglob("*.py"))
    published = set(re.findall(r'create_publisher\(\w+, "(\w+)"', source)) | set(PIXEL_IMAGES)
    assert {"points", "mesh", "rig", "display_poses", "deviation", "defects", *PIXEL_IMAGES} <= shown <= published
