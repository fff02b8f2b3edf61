"""Which nodes run, and with what: the one description behind the launch files and `mirror-recon nodes`."""

from __future__ import annotations

import difflib
import os
import shutil
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mirror_recon.errors import BadInputError
from mirror_recon.files.yaml_file import read_yaml
from mirror_recon.ros.settings import NAMESPACE, SETTINGS, Setting, namespace_name, ros_name, settings_of

_WORKERS = ("capture", "decoder", "calibrator", "reconstructor", "inspector")
CELLS = {
    "cell": (("display", *_WORKERS), ("cell.yaml",)),
    "simulated": (("simulator", *_WORKERS), ("simulated.yaml",)),
    "simulated_arm": (("simulator", *_WORKERS), ("simulated.yaml", "simulated_arm.yaml")),
    "replay": (_WORKERS, ("replay.yaml",)),
}
"""For each kind of cell: its nodes, and the parameter files in config/ that it starts from."""

_REMAPPED = {
    "image_topic": "image",
    "camera_info_topic": "driver_camera_info",
    "trajectory_topic": "joint_trajectory",
    "joint_states_topic": "/joint_states",
}
_WIRING = (
    Setting("params", (), "", "A ROS parameter file. Single arguments override it."),
    Setting("namespace", (), NAMESPACE, "That of all the cell's nodes, topics and services.", check=namespace_name),
    Setting("display", (), True, "Start the display node."),
    Setting("only", (), (), "Start just these nodes, such as `display` on another host.", item=str),
    Setting("use_sim_time", (), False, "Stamp messages with the time on /clock."),
    *(Setting(name, (), "", f"The topic to use for `{topic}`.", check=ros_name) for name, topic in _REMAPPED.items()),
)
ARGUMENTS = {setting.name: setting for setting in _WIRING} | SETTINGS
"""All that a launch file or `mirror-recon nodes` takes as NAME:=VALUE."""

_PROFILE_VARIABLES = ("FASTDDS_DEFAULT_PROFILES_FILE", "FASTRTPS_DEFAULT_PROFILES_FILE")
_TUNING = {
    "OPENBLAS_NUM_THREADS": "1",  # the library has its own threads, and those of BLAS spin while they wait
    # Reuse freed arrays. New pages from the kernel take much of a measurement's time.
    "GLIBC_TUNABLES": ":".join(
        f"glibc.malloc.{setting}" for setting in ("arena_max=1", "mmap_threshold=67108864", "trim_threshold=536870912")
    ),
}
_SHARED_MEMORY_NEEDED = 1 << 30


@dataclass(frozen=True)
class NodeSpec:
    """One process. `name` is that of the node and of its executable."""

    name: str
    parameters: dict[str, Any]
    remappings: list[tuple[str, str]]
    namespace: str = NAMESPACE


def describe(cell: str, arguments: Mapping[str, Any]) -> list[NodeSpec]:
    """The nodes of one of `CELLS`. `arguments` are values of `ARGUMENTS`, or text that stands for them."""
    nodes, files = CELLS[cell]
    given = dict(_parsed(arguments, "The command line"))
    paths = [config_file(name) for name in files]
    paths += [Path(given["params"]).expanduser()] if given.get("params") else []
    wanted = _absolute(given.get("namespace", ""))
    values = {name: value for path in paths for name, value in read_parameters(path, wanted).items()} | given
    namespace = _absolute(values.get("namespace", ""))
    if "simulator" in nodes:
        values |= _own_robot(values, namespace)
    if cell == "replay" and not values.get("replay"):
        raise BadInputError("There is nothing to replay. Give a capture folder as `replay`.")
    if unknown := set(values.get("only", ())) - set(nodes):
        raise BadInputError(f"`only` names {', '.join(sorted(unknown))}. Choose from {', '.join(nodes)}.")
    remappings = [(topic, values[name]) for name, topic in _REMAPPED.items() if values.get(name)]
    chosen = [node for node in values.get("only") or nodes if node != "display" or values.get("display", True)]
    return [NodeSpec(node, _parameters_of(node, values), remappings, namespace) for node in chosen]


def read_parameters(path: Path, namespace: str = NAMESPACE) -> dict[str, Any]:
    """The values in a ROS parameter file. Names are unique in the graph, so the sections only group them.

    If they are those of several cells, the other cells' are left out.
    """
    sections = list(_sections(read_yaml(path).content))
    if not sections:
        raise BadInputError(f"{path}: has no `ros__parameters`. Start from a copy of {config_file('cell.yaml')}.")
    if len(cells := {cell for cell, _ in sections if cell}) > 1:
        if namespace not in cells:
            raise BadInputError(f"{path}: is for the cells {', '.join(sorted(cells))}. Give one as `namespace`.")
        sections = [(cell, section) for cell, section in sections if cell in ("", namespace)]
    return {name: value for _, section in sections for name, value in _parsed(section, str(path))}


def config_file(name: str) -> Path:
    """A file of config/, in a checkout or wherever pip or colcon installed it."""
    package = Path(__file__).absolute().parents[2]
    prefixes = [*map(str, package.parents), *os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep), sys.prefix]
    folders = [
        package.parent / "config",
        *(Path(prefix) / "share/mirror_recon/config" for prefix in prefixes if prefix),
    ]
    for folder in folders:
        if (folder / name).is_file():
            return folder / name
    raise BadInputError(f"{name}: is not in share/mirror_recon/config. Install mirror_recon again.")


def environment() -> dict[str, str]:
    """Variables that make the nodes faster, where the user has not set them."""
    return {name: value for name, value in _TUNING.items() if name not in os.environ} | _dds_profile()


def _dds_profile() -> dict[str, str]:
    """Variables that tune Fast DDS for large images, unless the user has a profile or shared memory is scarce."""
    memory = Path("/dev/shm")
    if any(map(os.environ.get, _PROFILE_VARIABLES)) or not memory.is_dir():
        return {}
    if shutil.disk_usage(memory).free < _SHARED_MEMORY_NEEDED:
        return {}
    older = os.environ.get("ROS_DISTRO") in ("humble", "iron", "jazzy")
    return {_PROFILE_VARIABLES[older]: str(config_file("fastdds.xml"))}


def _parameters_of(node: str, values: dict[str, Any]) -> dict[str, Any]:
    names = ["use_sim_time", *(setting.name for setting in settings_of(node))]
    return {name: values[name] for name in names if values.get(name, []) not in ([], "")}


def _absolute(namespace: str) -> str:
    return "/" + namespace.removeprefix("/") if namespace else NAMESPACE


def _own_robot(values: dict[str, Any], namespace: str) -> dict[str, Any]:
    """A simulated robot is the cell's own, so its frames take the prefix and its joint states the namespace."""
    frames = {name: values.get(name, SETTINGS[name].default) for name in ("base_frame", "flange_frame")}
    prefix = values.get("tf_prefix", "")
    own = {name: prefix + frame.removeprefix(prefix) for name, frame in frames.items() if prefix and frame}
    if namespace != NAMESPACE and not values.get("joint_states_topic"):
        own["joint_states_topic"] = f"{namespace}/joint_states"
    return own


def _sections(content: dict[Any, Any], above: str = "") -> Iterator[tuple[str, dict[Any, Any]]]:
    """Each with the namespace that it is for, which is empty for any."""
    for key, value in content.items():
        if key == "ros__parameters" and isinstance(value, dict):
            namespace = above.rpartition("/")[0]
            yield "" if "*" in namespace else namespace, value
        elif isinstance(value, dict):
            yield from _sections(value, f"{above}/{str(key).strip('/')}")


def _parsed(values: Mapping[str, Any], source: str) -> Iterator[tuple[str, Any]]:
    for name, value in values.items():
        if name not in ARGUMENTS:
            near = difflib.get_close_matches(str(name), ARGUMENTS, 1)
            hint = f"Did you mean `{near[0]}`?" if near else "`mirror-recon nodes --list` names them all."
            raise BadInputError(f"{source}: there is no parameter `{name}`. {hint}")
        try:
            yield name, ARGUMENTS[name].parse(value)
        except BadInputError as problem:
            raise BadInputError(f"{source}: {problem}") from None
