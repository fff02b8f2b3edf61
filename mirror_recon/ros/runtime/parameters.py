"""Declare ROS parameters with their descriptions and ranges."""

from __future__ import annotations

from pathlib import Path
from typing import Any

from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor, SetParametersResult
from rclpy.exceptions import InvalidParameterTypeException, InvalidParameterValueException
from rclpy.node import Node
from rclpy.parameter import Parameter

from mirror_recon.errors import BadInputError
from mirror_recon.ros.settings import SETTINGS, Setting, settings_of

_LISTS = {str: Parameter.Type.STRING_ARRAY, int: Parameter.Type.INTEGER_ARRAY, float: Parameter.Type.DOUBLE_ARRAY}


class Parameters:
    """Declares the parameters that `SETTINGS` lists for a node, and gives their present values by name."""

    def __init__(self, node: Node, role: str) -> None:
        self._node = node
        for setting in settings_of(role):
            _declare(node, setting)
            setting.parse(self[setting.name])
        node.add_on_set_parameters_callback(_check)

    def __getitem__(self, name: str) -> Any:
        value = self._node.get_parameter_or(name).value
        default = SETTINGS[name].default
        return list(value or ()) if isinstance(default, tuple) else value

    def path(self, name: str) -> Path | None:
        """The file or folder that a parameter names, if it names one."""
        return Path(self[name]).expanduser().absolute() if self[name] else None


def _declare(node: Node, setting: Setting) -> None:
    descriptor = ParameterDescriptor(description=setting.description, read_only=setting.fixed)
    descriptor.additional_constraints = f"One of {setting.choices}" if setting.choices else ""
    if setting.limits and isinstance(setting.default, float):
        low, high = map(float, setting.limits)
        descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
    elif setting.limits:
        descriptor.integer_range = [IntegerRange(from_value=int(setting.limits[0]), to_value=int(setting.limits[1]))]
    default = setting.default
    if isinstance(default, tuple):  # an empty list has no type of its own
        default = _LISTS[setting.item]
    try:
        node.declare_parameter(setting.name, default, descriptor)
    except (InvalidParameterTypeException, InvalidParameterValueException) as problem:
        hint = ", in quotes if it looks like a number, as \"'1'\"" if isinstance(default, str) else ""
        raise BadInputError(f"`{setting.name}` cannot have this value. Give {setting.expected}{hint}.") from problem


def _check(parameters: list[Parameter]) -> SetParametersResult:
    try:
        for parameter in parameters:
            if parameter.name in SETTINGS and parameter.value is not None:
                value = parameter.value
                SETTINGS[parameter.name].parse(value if isinstance(value, str | int | float) else list(value))
    except BadInputError as problem:
        return SetParametersResult(successful=False, reason=str(problem))
    return SetParametersResult(successful=True)
