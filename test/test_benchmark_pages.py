from benchmark.pages import Page

PAGE = Page("page.md", "# Title", ("first", "second", "third"))


def test_a_section_is_replaced_alone_and_a_new_one_takes_its_place_in_the_order(tmp_path):
    PAGE.replace(tmp_path, "third", "## Three\n\n| a |")
    PAGE.replace(tmp_path, "first", "## Old")
    PAGE.replace(tmp_path, "first", "## One \\1")
    expected = "# Title\n\n<!-- section: first -->\n## One \\1\n\n<!-- section: third -->\n## Three\n\n| a |\n"
    assert (tmp_path / "page.md").read_text() == expected
