"""The README and the manual: current, and whole in a repository browser."""

import re
import runpy
import textwrap

import pytest
from docutils import nodes
from docutils.core import publish_doctree, publish_from_doctree
from docutils.writers.html5_polyglot import Writer

from docs import refresh
from docs.refresh import DOCS, PAGES, TABLES

STALE = "Run python docs/refresh.py, and read the prose beside what it changes."
#: A repository browser reads no other file. Any complaint of docutils is an error.
BROWSER = {
    "file_insertion_enabled": False,
    "raw_enabled": False,
    "halt_level": 2,
    "math_output": "MathML",
    "embed_stylesheet": False,
}
NARRATIVE = [page for page in PAGES if page.name != "api.rst"]


def each(pages):
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def parsed(page):
    text = page.read_text("utf-8")
    if page.name == "index.rst":
        text = text.replace(".. toctree::", "..")
    return publish_doctree(text, settings_overrides=BROWSER)


def everywhere(pattern):
    return [(page, x) for page in PAGES for x in pattern.finditer(page.read_text("utf-8"))]


@each([page for page in PAGES if ">>> " in page.read_text("utf-8")])
def test_outputs_are_current(page):
    for example, printed in refresh.run(page).outputs:
        assert refresh.is_current(example.want, printed), (
            f"Line {example.lineno + 1} now prints\n{printed}{STALE}"
        )


@pytest.mark.parametrize(
    ("printed", "current"),
    [
        ("x   0.124\n", True),
        ("x 0.125", False),
        ("x -0.123", False),
        ("y 0.123", False),
        ("x 0.123 0.5", False),
        ("CureWarning: short\nx 0.123", False),
        ("", False),
    ],
)
def test_only_rounding_and_spacing_are_forgiven(printed, current):
    assert refresh.is_current("x 0.123", printed) == current


def test_refreshing_writes_outputs_and_needs_a_figure_for_each_image(tmp_path):
    page = tmp_path / "page.rst"
    page.write_text(text := ">>> print(1,\n...       2)\nold\nlines\n>>> 3\n\nProse.\n")
    expected = ">>> print(1,\n...       2)\n1 2\n>>> 3\n3\n\nProse.\n"
    assert refresh.with_outputs(text, refresh.run(page)) == expected
    page.write_text(text + "\n.. image:: none.png\n")
    with pytest.raises(ValueError, match="must draw one figure"):
        refresh.run(page)


def test_the_first_command_prints_the_manual_s_table(capsys):
    runpy.run_path(str(DOCS / "examples/colon.py"))
    section = (DOCS / "appendix.rst").read_text("utf-8")
    section = section[section.rindex(">>> ") :].partition("\n\n")[0]
    texts = (section, capsys.readouterr().out)
    shown, printed = (" ".join(refresh.DECIMAL.findall(text)) for text in texts)
    assert len(shown.split()) > 60
    assert refresh.is_current(shown, printed)


def test_tables_are_current():
    for page, table in everywhere(refresh.TABLE):
        if (path := TABLES / f"{table['name']}.csv").exists():
            shown = textwrap.dedent(table[0].removeprefix(table["head"]))
            assert shown == path.read_text("utf-8"), f"{page.name}: {STALE}"


def test_each_table_has_one_place_and_each_place_a_table():
    places = [table["name"] for _, table in everywhere(refresh.TABLE)]
    assert sorted(places) == sorted(path.stem for path in TABLES.glob("*.csv"))


def test_no_image_is_missing_or_unused():
    shown = [page.parent / image[1] for page, image in everywhere(refresh.IMAGE)]
    assert sorted(shown) == sorted((DOCS / "images").iterdir())


@each(NARRATIVE)
def test_plain_docutils_loses_nothing(page):
    tree, text = parsed(page), page.read_text("utf-8")
    html = publish_from_doctree(tree, writer=Writer(), settings_overrides=BROWSER).decode()
    assert html.count("<img ") == len(refresh.IMAGE.findall(text))
    assert html.count("<table") == len(re.findall(r"^\.\. \w+-table::", text, re.MULTILINE))
    assert html.count("<math ") == text.count(":math:") + text.count(".. math::")
    assert all(image.get("alt") for image in tree.findall(nodes.image))
    blocks = "\n".join(block.astext() for block in tree.findall(nodes.doctest_block))
    assert blocks.count(">>> ") == len(re.findall("^>>> ", text, re.MULTILINE))


@each(NARRATIVE)
def test_links_lead_somewhere(page):
    for link in parsed(page).findall(nodes.reference):
        name, _, anchor = link.get("refuri", "").partition("#")
        if name and not name.startswith("https://"):
            assert (page.parent / name).exists()
            assert not anchor or anchor in parsed(page.parent / name).ids


@each([PAGES[0], DOCS / "index.rst"])
def test_both_tables_of_contents_are_complete(page):
    links = parsed(page).findall(nodes.reference)
    linked = {page.parent / link.get("refuri", "") for link in links}
    assert set(PAGES[1:]) - {DOCS / "index.rst"} <= linked
