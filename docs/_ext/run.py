"""A ``run`` directive: show Python code, run it, and show what it printed, warned of and drew.

The blocks of one page share their variables. An error fails the build.
"""

import contextlib
import io
import warnings
from collections import defaultdict
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective

from curemodels import CureWarning

_PAGES: dict[str, dict[str, Any]] = defaultdict(dict)


class Run(SphinxDirective):
    """Run the block's content, or the file that its argument names."""

    has_content = True
    optional_arguments = 1

    def run(self) -> list[nodes.Node]:
        """Return the code, its output and its figures."""
        code = "\n".join(self.content)
        if self.arguments:
            relative, path = self.env.relfn2path(self.arguments[0])
            self.env.note_dependency(relative)
            code = Path(path).read_text()
        output = io.StringIO()
        with contextlib.redirect_stdout(output), warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("always", CureWarning)
            warnings.showwarning = lambda message, *_: print(f"CureWarning: {message}")
            exec(compile(code, self.get_location(), "exec"), _PAGES[self.env.docname])
        parts: list[nodes.Node] = [nodes.literal_block(code, code, language="python")]
        if text := output.getvalue().rstrip():
            wraps = ["wraps"] * ("CureWarning" in text)
            parts.append(
                nodes.literal_block(text, text, language="text", classes=["output", *wraps])
            )
        for number in plt.get_fignums():
            name = f"generated/{self.env.docname}-{self.env.new_serialno('figure')}.png"
            (path := Path(self.env.srcdir, name)).parent.mkdir(parents=True, exist_ok=True)
            figure = plt.figure(number)
            figure.savefig(path, dpi=110)
            alt = f"{figure.axes[0].get_ylabel() or 'Terms'} against {figure.axes[0].get_xlabel()}"
            parts.append(nodes.image(uri="/" + name, alt=alt))
        plt.close("all")
        return parts


def setup(app: Sphinx) -> None:
    """Register the directive."""
    plt.switch_backend("Agg")
    app.add_directive("run", Run)
