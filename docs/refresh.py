"""Bring the outputs, figures and tables of the README and the manual up to date.

    python docs/refresh.py                  # every page
    python docs/refresh.py docs/colon.rst   # one page
    python docs/refresh.py --tables         # only copy docs/tables/*.csv into the pages

A page's doctest blocks share their variables, and run in an empty folder. Warnings count as
output. An ``image`` directive shows the figure that the code above it has drawn. A ``csv-table``
named ``table-NAME`` holds ``tables/NAME.csv``. Read the prose again after a number has changed.
"""

import argparse
import contextlib
import doctest
import io
import os
import re
import tempfile
import textwrap
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd
from matplotlib.figure import Figure
from PIL import Image

from curemodels import CureWarning

DOCS = Path(__file__).resolve().parent
TABLES = DOCS / "tables"
PAGES = [DOCS.parent / "README.rst", *sorted(DOCS.glob("*.rst"))]
IMAGE = re.compile(r"^\.\. image:: (\S+)", re.MULTILINE)
TABLE = re.compile(
    r"(?P<head>^\.\. csv-table::\n   :name: table-(?P<name>\w+)\n(?:   :.*\n)*\n)(?:   .*\n)+",
    re.MULTILINE,
)
DECIMAL = re.compile(r"(-?\d+\.\d+)")


@dataclass(frozen=True)
class Run:
    """What a page's code printed, example by example, and what it drew."""

    outputs: list[tuple[doctest.Example, str]]
    figures: dict[Path, Figure]


@contextlib.contextmanager
def _fresh_surroundings() -> Iterator[None]:
    """Work in an empty folder, print our own warnings, and make any other an error."""

    def show(message: Warning, *_: Any) -> None:
        print(textwrap.fill(f"{type(message).__name__}: {message}", 88, subsequent_indent="  "))

    plt.switch_backend("Agg")
    plt.close("all")
    before, wide = Path.cwd(), pd.option_context("display.width", 99, "display.max_columns", 20)
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(), wide:
        warnings.simplefilter("error")
        # Old releases of one dependency use what new releases of another deprecate.
        warnings.simplefilter("ignore", DeprecationWarning)
        warnings.filterwarnings("error", module="curemodels")
        warnings.simplefilter("always", CureWarning)
        warnings.showwarning = show
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def run(page: Path) -> Run:
    """Run a page's examples, and take a figure for each of its images."""
    text = page.read_text("utf-8")
    steps: dict[int, doctest.Example | Path] = {
        example.lineno: example for example in doctest.DocTestParser().get_examples(text)
    }
    for image in IMAGE.finditer(text):
        steps[text.count("\n", 0, image.start())] = page.parent / image[1]
    found, variables = Run([], {}), {"__name__": "__main__", "TABLES": TABLES}
    with _fresh_surroundings():
        for line, step in sorted(steps.items()):
            place = f"{page.name}, line {line + 1}"
            if isinstance(step, doctest.Example):
                with contextlib.redirect_stdout(io.StringIO()) as output:
                    exec(compile(step.source, place, "single"), variables)
                found.outputs.append((step, output.getvalue()))
            elif len(plt.get_fignums()) == 1:
                found.figures[step] = plt.gcf()
                plt.close()
            else:
                raise ValueError(f"{place}: the code above an image must draw one figure.")
    if plt.get_fignums():
        raise ValueError(f"{page.name} draws a figure that no image shows.")
    return found


def is_current(shown: str, printed: str) -> bool:
    """Compare outputs, but for spacing and for one unit in a last decimal, as platforms differ."""
    old, new = (DECIMAL.split(" ".join(text.split())) for text in (shown, printed))
    return old[::2] == new[::2] and all(
        abs(float(a) - float(b)) < 1.5 * 10.0 ** -len(a.partition(".")[2])
        for a, b in zip(old[1::2], new[1::2], strict=True)
    )


def with_outputs(text: str, found: Run) -> str:
    """Put what each example printed under it."""
    lines = text.split("\n")
    for example, printed in reversed(found.outputs):
        start = example.lineno + example.source.count("\n")
        output = [" " * example.indent + x.rstrip() for x in printed.splitlines() if x.strip()]
        lines[start : start + example.want.count("\n")] = output
    return "\n".join(lines)


def with_tables(text: str) -> str:
    """Fill each named table from its file, if that has been written."""

    def fill(table: re.Match[str]) -> str:
        path = TABLES / f"{table['name']}.csv"
        if not path.exists():
            return table[0]
        return table["head"] + textwrap.indent(path.read_text("utf-8"), "   ")

    return TABLE.sub(fill, text)


def save(figure: Figure, path: Path) -> None:
    """Write a figure with a palette, which makes its file a third of the size."""
    figure.savefig(buffer := io.BytesIO(), dpi=100, bbox_inches="tight")
    image = Image.open(buffer).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE)
    image.save(path, optimize=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("pages", nargs="*", type=Path, default=PAGES)
    parser.add_argument("--tables", action="store_true", help="run no examples")
    arguments = parser.parse_args()
    for page in arguments.pages:
        text = before = page.read_text("utf-8")
        if not arguments.tables:
            found = run(page)
            text = with_outputs(text, found)
            for path, figure in found.figures.items():
                save(figure, path)
        if (text := with_tables(text)) != before:
            page.write_text(text, "utf-8")
            print(f"Rewrote {page.name}")
