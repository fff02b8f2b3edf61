"""The docs against the code."""

import re
from pathlib import Path

import pytest

from tools import api_reference

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_api_reference_is_that_of_the_code():
    assert api_reference.PAGE.read_text("utf-8") == api_reference.page(), "Run `python -m tools.api_reference`."


def anchors(page):
    titles = re.findall(r"(?m)^#+ (.*)", page.read_text("utf-8"))
    return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_every_link_leads_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists() and (not anchor or anchor in anchors(target)), f"{file}#{anchor}"


def test_the_readme_leads_to_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_map_of_the_code_names_every_package_and_only_paths_that_exist():
    package = ROOT / "mirror_recon"
    named = set(re.findall(r"`([\w/]+(?:/|\.py))`", (ROOT / "docs/contributing.md").read_text("utf-8")))
    assert {f"{path.parent.name}/" for path in package.glob("*/__init__.py")} <= named
    assert [name for name in named if not ((package / name).exists() or (ROOT / name).exists())] == []
