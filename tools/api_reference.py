"""Write docs/api.md from the signatures and docstrings of the public names: python -m tools.api_reference"""

from __future__ import annotations

import dataclasses
import inspect
import re
from collections.abc import Callable
from functools import cached_property
from pathlib import Path

import mirror_recon

PAGE = Path(__file__).parents[1] / "docs" / "api.md"

_HEADING = """# API reference

Each name is an attribute of `mirror_recon`. [The Python API](python.md) has an example, and
[Conventions](conventions.md) the frames and units. `Array` is a NumPy array, and `Progress` a function of a stage's
name and the share of it that is done. `python -m tools.api_reference` writes this page from the code."""
_WIDEST_LINE = 100


def page() -> str:
    """The page's Markdown."""
    things = {name: getattr(mirror_recon, name) for name in mirror_recon.__all__}
    groups: dict[str, list[str]] = {"Functions": [], "Classes": [], "Errors": []}
    for name, thing in things.items():
        if not inspect.isclass(thing):
            groups["Functions"].append(f"### {name}\n\n{_code(_signature(name, thing))}\n\n{_prose(thing)}")
        elif issubclass(thing, Exception):
            groups["Errors"].append(f"### {name}\n\nDerives from `{thing.__base__.__name__}`. {_prose(thing)}")
        else:
            parts = [f"### {name}", _code(_signature(name, thing)), _prose(thing), _members(thing)]
            groups["Classes"].append("\n\n".join(filter(None, parts)))
    return "\n\n".join([_HEADING, *(f"## {title}\n\n" + "\n\n".join(texts) for title, texts in groups.items())]) + "\n"


def _code(text: str) -> str:
    return f"```text\n{text}\n```"


def _signature(name: str, thing: Callable[..., object], widest: float = _WIDEST_LINE) -> str:
    signature, words = inspect.signature(thing), []
    for parameter in signature.parameters.values():
        if parameter.kind is parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        if parameter.name != "self":
            default = getattr(parameter.default, "__name__", repr(parameter.default)).replace("<factory>", "...")
            given = "" if parameter.default is parameter.empty else f" = {default}"
            words.append(f"{parameter.name}: {parameter.annotation}{given}")
    result = "" if inspect.isclass(thing) else f" -> {signature.return_annotation}"
    line = f"{name}({', '.join(words)}){result}"
    return line if len(line) <= widest else f"{name}(\n" + "".join(f"    {word},\n" for word in words) + f"){result}"


def _prose(thing: object) -> str:
    """The docstring, with the entries under `Args:` and the like as lists."""
    text = re.sub(r"\n {8,}", " ", inspect.getdoc(thing) or "")
    text = re.sub(r"(?m)^(Args|Attributes|Raises|Returns):$", r"**\1**\n", text)
    return re.sub(r"(?m)^    ", "", re.sub(r"(?m)^    ([\w, ]+): ", r"- `\1`: ", text))


def _members(kind: type) -> str:
    fields = {field.name for field in dataclasses.fields(kind)} if dataclasses.is_dataclass(kind) else set()
    lines = []
    for name, member in vars(kind).items():
        if name.startswith("_") or name in fields:
            continue
        if isinstance(member, property | cached_property):
            lines.append((name, member))
        elif callable(method := getattr(kind, name)):
            lines.append((_signature(name, method, widest=float("inf")), method))
    listed = "\n".join(f"- `{title}`: {' '.join((member.__doc__ or '').split())}" for title, member in lines)
    return f"**Methods and properties**\n\n{listed}" if lines else ""


if __name__ == "__main__":
    PAGE.write_text(page(), "utf-8")
