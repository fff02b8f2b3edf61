"""Build HTML so that text stays text: every string is escaped unless it is marked as `Html`."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from html import escape


class Html(str):
    """Markup that is ready to use."""


def tag(name: str, /, *children: str, **attributes: str) -> Html:
    """An element. In an attribute's name, `_` stands for `-`, and a last one is dropped: `class_`, `data_map`."""
    listed = "".join(f' {key.rstrip("_").replace("_", "-")}="{escape(value)}"' for key, value in attributes.items())
    return Html(f"<{name}{listed}>" + ("" if name in ("img", "meta") else f"{join(children)}</{name}>"))


def join(children: Iterable[str]) -> Html:
    """One after the other."""
    return Html("".join(child if isinstance(child, Html) else escape(child) for child in children))


def table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> Html:
    """A table that scrolls by itself where the page is too narrow. An empty header is left out."""
    head = [tag("thead", tag("tr", *(tag("th", cell) for cell in header)))] if header else []
    body = tag("tbody", *(tag("tr", *(tag("td", cell) for cell in row)) for row in rows))
    return tag("div", tag("table", *head, body), class_="table")


def section(key: str, title: str, *children: str) -> Html:
    """A titled part of the page."""
    return tag("section", tag("h2", title), *children, id=key)


def note(text: str) -> Html:
    """A line of explanation."""
    return tag("p", text, class_="note")
