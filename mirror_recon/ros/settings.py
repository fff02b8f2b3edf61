"""Every parameter of every node, once. A name means the same in all nodes. Importing this needs no ROS."""

from __future__ import annotations

import math
import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

from mirror_recon.errors import BadInputError

NAMESPACE = "/mirror_recon"
STATE_VARIABLE = "MIRROR_RECON_STATE"
"""Names the folder in which the nodes of one launch keep the parameters that were set at run time."""


@dataclass(frozen=True)
class Setting:
    """One parameter. Its type is that of `default`; an empty tuple stands for a list of `item`.

    `fixed` ones cannot be changed while the node runs. The others are read each time they are needed.
    """

    name: str
    nodes: tuple[str, ...]
    default: Any
    description: str
    limits: tuple[float, float] | None = None
    choices: tuple[str, ...] = ()
    item: type = float
    fixed: bool = False
    check: Callable[[Any], object] | None = None

    @property
    def expected(self) -> str:
        """What a value must be, in words."""
        if self.choices:
            return "one of " + ", ".join(choice or '""' for choice in self.choices)
        if self.item is int:
            return "a list of whole numbers, such as [0, 2]"
        if isinstance(self.default, tuple):
            return "a list of names" if self.item is str else "a list of numbers, such as [0.0, 1.5]"
        if self.check is _prefix:
            return "letters, digits, _, - and /, but no / at the start"
        if self.check in (ros_name, namespace_name):
            return "a ROS name, such as /camera/name"
        kind = {bool: "true or false", int: "a whole number", float: "a decimal number", str: "text"}
        return kind[type(self.default)] + (f" from {self.limits[0]!r} to {self.limits[1]!r}" if self.limits else "")

    def parse(self, given: Any) -> Any:
        """The value in this setting's type, from text on a command line or from a value in a YAML file."""
        with suppress(ValueError, TypeError):
            value = self._typed(given)
            within = not self.limits or self.limits[0] <= value <= self.limits[1]
            if within and (not self.choices or value in self.choices):
                if self.check and value:
                    self.check(value)
                return value
        raise BadInputError(f"`{self.name}` is {given!r}. Give {self.expected}. {self.description}")

    def _typed(self, given: Any) -> Any:
        if not isinstance(self.default, tuple):
            return _scalar(type(self.default), given)
        items = re.findall(r"[^][,\s\"']+", given) if isinstance(given, str) else given
        return [_scalar(self.item, item) for item in items]


def sides(text: str, kind: type = float) -> tuple[Any, Any]:
    """The two positive numbers in text such as 1920x1080."""
    width, height = (_scalar(kind, side) for side in re.split("[xX\u00d7]", text))
    if min(width, height) <= 0:
        raise ValueError(text)
    return width, height


def ros_name(text: str) -> None:
    """Raise `ValueError` unless the text can name a topic or a service."""
    if not re.fullmatch(r"(~?/)?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", text, re.ASCII):
        raise ValueError(text)


def namespace_name(text: str) -> None:
    """The same for a namespace, whose leading slash may be left out."""
    ros_name("/" + text.removeprefix("/"))


def _scalar(kind: type, given: Any) -> Any:
    if given is None or isinstance(given, list | dict):
        raise TypeError(given)
    if kind is bool:
        return bool(("false", "true").index(str(given).lower()))
    value = kind(str(given))
    if kind is float and not math.isfinite(value):
        raise ValueError(given)
    return value


def _whole_sides(text: str) -> object:
    return sides(text, int)


def _prefix(text: str) -> None:
    if not re.fullmatch(r"\w[\w/-]*", text, re.ASCII):  # tf2 refuses a leading slash
        raise ValueError(text)


def _anchor(values: list[float]) -> None:
    if len(values) % 3 or any(depth <= 0 for depth in values[2::3]):
        raise ValueError(values)


_CAPTURE, _CALIBRATOR, _INSPECTOR, _SIMULATOR = ("capture",), ("calibrator",), ("inspector",), ("simulator",)
_WORKERS = ("capture", "decoder", "calibrator", "reconstructor", "inspector")
_SCREEN = ("display", "capture", "simulator")
_CELL = ("capture", "simulator")
_ROBOT = (*_CELL, "calibrator")
_PARTS = ("freeform", "dented", "panel", "flat", "ball", "two_balls")

# fmt: off
_ALL = (
    Setting("output", _WORKERS, "scans", "The folder that gets a sub-folder for each part.", fixed=True),
    Setting("output_limit_gb", _CAPTURE, 0.0, "The oldest parts are deleted to stay within this. 0: none ever is.",
            (0.0, 1e6)),
    Setting("reserve_gb", _CAPTURE, 0.0, "A scan that would leave less free on the disk is refused.", (0.0, 1e6)),
    Setting("tf_prefix", _ROBOT, "",
            "Goes in front of the TF frames that the nodes name, such as cell_a/.", fixed=True, check=_prefix),

    Setting("size_px", _SCREEN, "", "The display's pixels, as 1920x1080. Empty: the monitor's.",
            fixed=True, check=_whole_sides),
    Setting("size_m", _SCREEN, "", "The picture's size in metres, as 0.5313x0.2988. Empty: what the monitor reports.",
            fixed=True, check=sides),
    Setting("monitor", ("display",), "", "A monitor's name or number. Empty: the primary one.", fixed=True),
    Setting("headless", ("display",), False, "Open no window, and answer each pattern at once.", fixed=True),

    Setting(
        "patterns", _CAPTURE, "fringe", "The kind of patterns.", choices=("fringe", "fast", "hierarchical", "sweep")
    ),
    Setting("set_up", _CAPTURE, False, "Between commands, show a steady pattern and publish `set_up_view`."),
    Setting("compressed", _CAPTURE, False, "Read CompressedImage from `image`/compressed.", fixed=True),
    Setting("trigger_service", _CELL, "", "A Trigger service that exposes one frame. Empty: the camera runs freely.",
            fixed=True, check=ros_name),
    Setting("stream", _CAPTURE, True, "Show the patterns on a schedule. Off: wait for each one's frame."),
    Setting("average", _CAPTURE, 1, "Frames averaged for each pattern.", (1, 64)),
    Setting("max_lag", _CAPTURE, 2.5, "The longest time to expect from a pattern to its frame, in seconds.",
            (0.0, 60.0)),
    Setting("settle_time", _CAPTURE, 0.0, "Seconds to wait after the picture has changed, for a slow display.",
            (0.0, 10.0)),
    Setting("timeout", _CAPTURE, 15.0, "Seconds to wait for a camera, display or arm that is silent or late.",
            (0.5, 600.0)),
    Setting("mirrored", _CAPTURE, "", "Undo the mirrored picture of this device along this axis.",
            choices=("", "display-x", "display-y", "camera-x", "camera-y")),
    Setting("replay", _CAPTURE, "", "A capture folder to take the poses from, in place of display and camera.",
            fixed=True),
    Setting("autostart", _CAPTURE, False, "Run `scan` once at the start. Only with `replay`.", fixed=True),

    Setting("joint_names", _CELL, (), "The joints that `scan` moves.", item=str),
    Setting("joint_positions", _CELL, (), "Their positions at each pose, in one flat list. Empty: the arm stays."),
    Setting("waypoints", _CELL, (), "The rows of those, from 0, that the arm only passes through.", item=int),
    Setting("continuous_joints", _CAPTURE, (), "The joints that turn without end, and take the shorter way.", item=str),
    Setting("trajectory_action", _CAPTURE, "",
            "The controller's FollowJointTrajectory action. Empty: the one beside its topic, or else the topic.",
            fixed=True, check=ros_name),
    Setting("use_action", _CAPTURE, True, "Off: command the arm on the topic, even where there is an action."),
    Setting("joint_speed", _CAPTURE, 0.2, "Mean speed of the joint that moves farthest, in rad/s or m/s.",
            (0.001, 3.0)),
    Setting("joint_tolerance", _CAPTURE, 0.002, "How near its goal each joint must come.", (0.0, 0.5)),
    Setting("still_range", _CAPTURE, 0.0002, "The arm is still while no joint moves farther than this.", (0.0, 0.1)),
    Setting("still_time", _CAPTURE, 0.5, "Seconds for which the arm must be still before a capture.", (0.0, 60.0)),
    Setting("base_frame", _ROBOT, "base_link", "The robot's fixed TF frame."),
    Setting("flange_frame", _ROBOT, "", "The TF frame that carries the display. Empty: TF is not read."),

    Setting("method", ("calibrator", "reconstructor"), "", "The method. Empty: the default, as in the command.",
            choices=("", "surface", "rays", "paper")),
    Setting("camera", _CALIBRATOR, "", "A camera_info YAML file with the intrinsics."),
    Setting("use_camera_info", _CALIBRATOR, False, "Take the intrinsics from `driver_camera_info`."),
    Setting("display_poses", _CALIBRATOR, "", "A YAML file with the display's poses in any one frame."),
    Setting("calibration", _CALIBRATOR, "", "A calibration.yaml: the whole rig is known."),
    Setting("hand_eye", _CALIBRATOR, "", "A hand_eye.yaml: the display's poses follow from the flange's."),
    Setting("keep_calibration", _CALIBRATOR, False, "Use the last calibration in `output` for later parts."),
    Setting("attach_camera", _CALIBRATOR, True, "Hang the camera's TF tree under `base_frame` if nothing joins them."),
    Setting("anchor", ("reconstructor",), (), "[u, v, depth, ...] on each piece, for a single pose in a known rig.",
            check=_anchor),
    Setting("reference_diameter_mm", ("reconstructor",), 0.0, "Of the balls that `verify` expects. 0: a flat.",
            (0.0, 10000.0)),
    Setting("reference_error_um", ("reconstructor",), 0.0, "That reference's own RMS form error.", (0.0, 1000.0)),

    Setting("recipes", _CAPTURE, "", "A folder in which the recipe NAME is NAME.yaml."),
    Setting("recipe", _CAPTURE, "", "The name of the part's recipe. Empty: the nodes' parameters."),
    Setting("serial", _CAPTURE, "", "The part's serial number, for the record. Set it before each part."),

    Setting("nominal", _INSPECTOR, "",
            "The nominal: STL, PLY, OBJ, STEP or a good part's result. Empty: look for defects only."),
    Setting("nominal_unit", _INSPECTOR, "mm", "The unit of the nominal mesh.", choices=("mm", "m", "in")),
    Setting("tolerance_mm", _INSPECTOR, 0.0, "The allowed deviation to either side. 0: none is set.", (0.0, 1000.0)),
    Setting("defect_height_mm", _INSPECTOR, 0.0, "A higher dent or bump fails the part. 0: the tolerance.",
            (0.0, 1000.0)),
    Setting("defect_size_mm", _INSPECTOR, 0.0,
            "A longer flaw without a height, such as a scratch, fails the part. 0: any such flaw prevents a pass.",
            (0.0, 1000.0)),
    Setting("min_coverage", _INSPECTOR, 0.5, "The share of the nominal's visible side that a pass needs.", (0.0, 1.0)),

    Setting("part", _SIMULATOR, "freeform", "The simulated part.", choices=_PARTS),
    Setting("hardware", _SIMULATOR, "ideal", "The flaws of its display, lens and arm, by the kind of display.",
            fixed=True, choices=("ideal", "monitor", "tv", "curved")),
    Setting("image_size", _SIMULATOR, "640x480", "The simulated camera's pixels.", fixed=True, check=_whole_sides),
    Setting("frame_rate", _SIMULATOR, 30.0, "Its frames per second.", (0.1, 200.0), fixed=True),
    Setting("lag_frames", _SIMULATOR, 1, "How many frames late it delivers each one.", (0, 200)),
    Setting("drop_rate", _SIMULATOR, 0.0, "The share of frames that it loses.", (0.0, 1.0)),
    Setting("best_effort", _SIMULATOR, False, "Publish them best-effort.", fixed=True),
    Setting("speed_scaling", _SIMULATOR, 1.0, "The share of the commanded speed at which its arm moves.", (0.01, 1.0)),
)
# fmt: on

SETTINGS = {setting.name: setting for setting in _ALL}


def settings_of(node: str) -> list[Setting]:
    """The parameters that a node declares."""
    return [setting for setting in _ALL if node in setting.nodes]
