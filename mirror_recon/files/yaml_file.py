"""Safe YAML, in OpenCV's dialect too, with errors that name the file and the key."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from mirror_recon import limits
from mirror_recon.arrays import Array
from mirror_recon.errors import BadInputError
from mirror_recon.files.text import check_format, read_text, write_text

_MAX_DEPTH = 40
_MAX_VALUES = 2_700_000  # as many numbers as fit into the longest covariance, at 24 bytes each
_LOOK_ALIKES = str.maketrans({"\xa0": " ", "\u2212": "-", "\u200b": "", "\u201c": '"', "\u201d": '"'})


@dataclass(frozen=True)
class Fields:
    """A YAML mapping. `source` names the file, and `prefix` the way to the mapping within it."""

    content: dict[Any, Any]
    source: str
    prefix: str = ""

    def __contains__(self, key: str) -> bool:
        """Whether the key has a value."""
        return self.content.get(key) is not None

    def error(self, key: str, problem: str) -> BadInputError:
        """The error to raise when the key's value cannot be used. `problem` goes on from the key's name."""
        return BadInputError(f"{self.source}: `{self.prefix}{key}` {problem}")

    def number(self, key: str, default: float | None = None) -> float:
        """A finite number. Without a default, the key must be there."""
        if default is not None and key not in self:
            return default
        return self._as_number(key, self._value(key))

    def positive(self, key: str) -> float:
        """A number above zero."""
        value = self.number(key)
        if value <= 0:
            raise self.error(key, f"is {value:g}. Give a number above zero.")
        return value

    def count(self, key: str) -> int:
        """A whole number above zero."""
        value = self.positive(key)
        if not value.is_integer():
            raise self.error(key, f"is {value:g}. Give a whole number.")
        return int(value)

    def text(self, key: str) -> str:
        """A piece of text, without the spaces around it."""
        value = self._value(key)
        if not isinstance(value, str):
            raise self.error(key, f"is {_describe(value)}. Give text, in quotes if it looks like a number.")
        return value.strip()

    def numbers(self, key: str, count: int | None = None) -> Array:
        """(count,) finite numbers from a list, a list of rows, or a matrix with `data` as ROS and OpenCV write it."""
        value = self._value(key)
        if isinstance(value, dict):
            return self.section(key).numbers("data", count)
        if not isinstance(value, list):
            raise self.error(key, f"is {_describe(value)}. Give a list of numbers, such as [1.0, 2.0].")
        flat = [item for row in value for item in (row if isinstance(row, list) else [row])]
        if count is not None and len(flat) != count:
            raise self.error(key, f"has {len(flat)} numbers. Give {count}, with points and not commas for decimals.")
        return np.array([self._as_number(key, item) for item in flat])

    def section(self, key: str) -> Fields:
        """The mapping under the key."""
        return self._as_section(key, self._value(key))

    def sections(self, key: str) -> list[Fields]:
        """The mappings in the list under the key: one or more."""
        value = self._value(key)
        if not isinstance(value, list) or not value:
            raise self.error(key, f"is {_describe(value)}. Give a list with one entry or more.")
        return [self._as_section(f"{key}[{index}]", item) for index, item in enumerate(value)]

    def _value(self, key: str) -> Any:
        if key not in self:
            raise self.error(key, "is missing. Add it, or check that this is the right file.")
        return self.content[key]

    def _as_section(self, key: str, value: Any) -> Fields:
        if not isinstance(value, dict):
            raise self.error(key, f"is {_describe(value)}. Give keys with values, as in `key: value`.")
        for name, item in value.items():
            # YAML reads {width_m: 0,53} as width_m = 0 and a key 53.
            if item is None and str(name)[:1].isdigit():
                raise self.error(key, f"has a stray `{name}`. Write decimals with a point, not a comma.")
        return Fields(value, self.source, f"{self.prefix}{key}.")

    def _as_number(self, key: str, value: Any) -> float:
        try:
            number = math.nan if isinstance(value, bool) else float(value)  # YAML 1.1 takes 1e-3 for text
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise self.error(key, f"is {_describe(value)}. Give a plain, finite number, such as 0.25.")
        return number


def read_yaml(path: Path) -> Fields:
    """The mapping at the top of a file. A `format` other than ours is refused."""
    return parse_yaml(read_text(path), str(path))


def parse_yaml(text: str, source: str) -> Fields:
    """As `read_yaml`, for text that came from `source`."""
    limits.check_count(len(text), limits.MAX_COVARIANCE_BYTES, "bytes", source)
    if len(text) > limits.MAX_YAML_BYTES and not re.search(r"""\bcovariance["']?:""", text):
        limits.check_count(len(text), limits.MAX_YAML_BYTES, "bytes", source)
    mixed = all(re.search(f"^{indent}", text, re.MULTILINE) for indent in "\t ")
    try:
        text = _standard(text)
        _check_size(text, source)
        documents = [document for document in yaml.load_all(text, _Loader) if document is not None]
    except (yaml.YAMLError, ValueError) as problem:
        mark = getattr(problem, "problem_mark", None)
        cause = str(getattr(problem, "problem", None) or problem).splitlines()[0]
        place = f"line {mark.line + 1} " if mark else ""
        remedy = "Indent with spaces or with tabs, not both." if mixed else "Correct it in an editor."
        raise BadInputError(f"{source}: {place}is not valid YAML ({cause}). {remedy}") from problem
    if len(documents) != 1 or not isinstance(documents[0], dict):
        raise BadInputError(f"{source}: does not hold one set of `key: value` lines. Check that it is the right file.")
    fields = Fields(documents[0], source)
    if "format" in fields:
        check_format(fields.number("format"), source)
    return fields


def yaml_text(content: dict[str, Any]) -> str:
    """YAML that keeps the order of the keys. NumPy's numbers and arrays become plain ones."""
    return yaml.dump(content, Dumper=_Dumper, sort_keys=False, default_flow_style=None, allow_unicode=True, width=120)


def write_yaml(path: Path, content: dict[str, Any]) -> None:
    """Write `yaml_text`, all of it or nothing."""
    write_text(path, yaml_text(content))


class _Loader(getattr(yaml, "CSafeLoader", yaml.SafeLoader)):  # type: ignore[misc]
    """The safe loader, which also refuses a key that is given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        names = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and not key.value.isdigit():
                if key.value in names:
                    raise yaml.MarkedYAMLError(problem=f"`{key.value}` is given twice", problem_mark=key.start_mark)
                names.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_integer(self, node: yaml.ScalarNode) -> int | str:
        """In base ten only: YAML 1.1 would read 036 as 30, and 1:30 as 90."""
        return int(node.value) if re.fullmatch(r"[-+]?\d+", node.value) else node.value


class _Dumper(getattr(yaml, "CSafeDumper", yaml.SafeDumper)):  # type: ignore[misc]
    """The safe dumper, which also takes NumPy's values and writes repeated ones in full."""

    def ignore_aliases(self, data: Any) -> bool:
        return True

    def represent_data(self, data: Any) -> yaml.Node:
        if isinstance(data, str):  # a file's name need not be Unicode, and YAML must
            data = data.encode(errors="backslashreplace").decode()
        return super().represent_data(data.tolist() if isinstance(data, np.ndarray | np.generic) else data)


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_integer)


def _standard(text: str) -> str:
    """Standard YAML, on the same lines, from what OpenCV and editors write."""
    text = re.sub(r"\A\s*%YAML[: ].*", "", text.translate(_LOOK_ALIKES))
    text = re.sub(r"!!opencv-[\w-]+", "", text)
    return text.expandtabs(4)


def _check_size(text: str, source: str) -> None:
    """Refuse nesting that would overflow the stack, and aliases that would blow a small file up."""
    anchored: dict[str, int] = {}
    opened: list[tuple[str, int]] = []
    values = 0
    for event in yaml.parse(text, _Loader):
        if isinstance(event, yaml.CollectionStartEvent):
            opened.append((event.anchor or "", values))
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, start = opened.pop()
            anchored[anchor] = values - start
        values += anchored.get(event.anchor or "", 1) if isinstance(event, yaml.AliasEvent) else 1
        if len(opened) > _MAX_DEPTH or values > 10 * len(text) + 100:
            raise BadInputError(f"{source}: is nested too deeply or repeats itself without end. Write it out plainly.")
        if values > _MAX_VALUES:
            raise BadInputError(f"{source}: has more than {_MAX_VALUES:,} values. Check that it is the right file.")


def _describe(value: Any) -> str:
    if isinstance(value, list | dict):
        return "empty" if not value else "a list" if isinstance(value, list) else "a set of keys"
    return repr(value)[:40]
