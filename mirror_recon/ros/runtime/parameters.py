"""Declare ROS parameters with their descriptions and ranges, and keep their values through a restart."""

from __future__ import annotations

import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import InvalidParameterTypeException, InvalidParameterValueException, ParameterException
from rclpy.node import Node
from rclpy.parameter import Parameter

from mirror_recon.errors import BadInputError
from mirror_recon.files.text import read_text, write_text
from mirror_recon.ros.settings import SETTINGS, STATE_VARIABLE, Setting, settings_of

_PATHS = ("replay", "camera", "display_poses", "calibration", "hand_eye", "recipes", "nominal")

_LISTS = {str: Parameter.Type.STRING_ARRAY, int: Parameter.Type.INTEGER_ARRAY, float: Parameter.Type.DOUBLE_ARRAY}


class Parameters:
    """Declares the parameters that `SETTINGS` lists for a node, and gives their present values by name.

    What is set at run time goes to a file in the folder that `STATE_VARIABLE` names. A node that is started again
    takes it from there, and has it in `restored`.
    """

    def __init__(self, node: Node, role: str) -> None:
        self._node = node
        for setting in settings_of(role):
            _declare(node, setting)
            setting.parse(self[setting.name])
        folder, name = os.environ.get(STATE_VARIABLE), node.get_fully_qualified_name().strip("/").replace("/", ".")
        self._file = Path(folder) / f"{name}.json" if folder else None
        self._changed: dict[str, Any] = {}
        self._use_path: Callable[[Path], None] = lambda _: None
        node.add_on_set_parameters_callback(self._accept)
        self.restored = self._restore()

    def __getitem__(self, name: str) -> Any:
        value = self._node.get_parameter_or(name).value
        default = SETTINGS[name].default
        return list(value or ()) if isinstance(default, tuple) else value

    def path(self, name: str) -> Path | None:
        """The file or folder that a parameter names, if it names one."""
        return _path(self[name]) if self[name] else None

    def follow_paths(self, use: Callable[[Path], None]) -> None:
        """Call `use` for each input that a parameter names, now and whenever one is set."""
        self._use_path = use
        for name in _PATHS:
            if path := self.path(name):
                use(path)

    def _accept(self, parameters: list[Parameter]) -> SetParametersResult:
        """A value that cannot be stored is refused, since a restart would undo it in silence."""
        values = {parameter.name: _plain(parameter.value) for parameter in parameters if parameter.value is not None}
        try:
            for name in values.keys() & SETTINGS.keys():
                SETTINGS[name].parse(values[name])
            if self._file:
                write_text(self._file, json.dumps(self._changed | values))
        except BadInputError as problem:
            return SetParametersResult(successful=False, reason=str(problem))
        self._changed |= values
        for name in _PATHS:
            if values.get(name):
                self._use_path(_path(values[name]))
        return SetParametersResult(successful=True)

    def _restore(self) -> dict[str, Any]:
        if not (self._file and self._file.exists()):
            return {}
        try:
            values = dict(json.loads(read_text(self._file)))
            parameters = [Parameter(name, _type(name, value), value) for name, value in values.items()]
            result = self._node.set_parameters_atomically(parameters)
            if not result.successful:
                raise ValueError(result.reason)
        except (ValueError, TypeError, KeyError, ParameterException) as problem:
            raise BadInputError(
                f"{self._file}: the parameters that were set before the restart cannot be restored ({problem}). "
                "Delete it, and set them again."
            ) from problem
        self._node.get_logger().info(f"As they were set before the restart: {values}")
        return values


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text)).absolute()  # noqa: PTH111, as Path raises for an unknown user


def _plain(value: Any) -> Any:
    return value if isinstance(value, str | int | float) else list(value)


def _type(name: str, value: Any) -> Parameter.Type:
    """An empty list has no type of its own."""
    if not isinstance(value, list | tuple):
        return Parameter.Type.from_parameter_value(value)
    return _LISTS[SETTINGS[name].item]


def _declare(node: Node, setting: Setting) -> None:
    descriptor = ParameterDescriptor(description=setting.description, read_only=setting.fixed)
    descriptor.additional_constraints = f"One of {setting.choices}" if setting.choices else ""
    if setting.limits and isinstance(setting.default, float):
        low, high = map(float, setting.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif setting.limits:
        descriptor.integer_range = [IntegerRange(from_value=int(setting.limits[0]), to_value=int(setting.limits[1]))]
    default = _type(setting.name, ()) if isinstance(setting.default, tuple) else setting.default
    try:
        node.declare_parameter(setting.name, default, descriptor)
    except (InvalidParameterTypeException, InvalidParameterValueException) as problem:
        hint = ", in quotes if it looks like a number, as \"'1'\"" if isinstance(default, str) else ""
        raise BadInputError(f"`{setting.name}` cannot have this value. Give {setting.expected}{hint}.") from problem
