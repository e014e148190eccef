"""Let Sphinx build pages that are written for plain docutils, and read without a network."""

import re

from docutils import nodes
from docutils.utils.math.latex2mathml import tex2mathml
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator


def link_to_built_pages(app: Sphinx, page: nodes.document) -> None:
    """Point links such as ``colon.rst#report`` at the HTML."""
    for link in page.findall(nodes.reference):
        if "refuri" in link:
            link["refuri"] = re.sub(r"^(\w+)\.rst(?=#|$)", r"\1.html", link["refuri"])


def write_mathml(writer: HTML5Translator, formula: nodes.Element) -> None:
    """Write a formula as MathML, which browsers draw without a script."""
    writer.body.append(tex2mathml(formula.astext(), isinstance(formula, nodes.math_block)))
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    """Register both."""
    app.connect("doctree-read", link_to_built_pages)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
    return {"parallel_read_safe": True}
