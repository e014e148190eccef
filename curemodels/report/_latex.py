"""Tables as LaTeX that needs no packages, and fits the width of an article's page."""

import unicodedata

from curemodels.report._cells import Number, one_line

#: The characters that fit a line in small type, counting two for each gap between columns.
_PAGE = 80
#: The same for fits side by side, which are set smaller and have much narrow punctuation.
_DENSE_PAGE = 96
_NARROWEST_LABEL = 20
#: pdfLaTeX stops at a Greek letter in text. These are the ones that it has in mathematics.
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi pi rho sigma tau "
    "upsilon phi chi psi omega Gamma Delta Theta Lambda Xi Pi Sigma Upsilon Phi Psi Omega"
)


def _letter(name: str) -> str:
    case = "SMALL" if name.islower() else "CAPITAL"
    return unicodedata.lookup(f"GREEK {case} LETTER {name.upper().replace('LAMBDA', 'LAMDA')}")


_ESCAPES = str.maketrans(
    {
        **{sign: "\\" + sign for sign in "&%$#_{}"},
        **{sign: "{" + sign + "}" for sign in "[]*-`'"},
        **{_letter(name): f"$\\{name}$" for name in _GREEK.split()},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
        "\u2212": "$-$",
        "\u2260": r"$\neq$",
        "\u2264": r"$\leq$",
        "\u2265": r"$\geq$",
    }
)


def escape(cell: str) -> str:
    if isinstance(cell, Number):
        signed = cell.replace("<", "$<$").replace("-", "$-$").replace("e$-$", "e-")
        return signed.replace("%", r"\%")
    return one_line(cell).translate(_ESCAPES)


def _width(lines: list[list[str]], columns: list[int]) -> int:
    return sum(max(len(line[j]) for line in lines) + 2 for j in columns)


def _tabular(
    lines: list[list[str]], headed: bool, spans: list[tuple[str, int]], left: tuple[int, ...]
) -> str:
    columns = list(range(len(lines[0])))
    sides = ["l" if j in left else "r" for j in columns]
    page = _DENSE_PAGE if spans else _PAGE
    if (excess := _width(lines, columns) - page) > 0:
        # The widest column of text wraps.
        text = [j for j in columns if not any(isinstance(line[j], Number) for line in lines)]
        widest = max(text, key=lambda j: _width(lines, [j]), default=0)
        size = max(_width(lines, [widest]) - excess - 2, _NARROWEST_LABEL)
        if size < _width(lines, [widest]) - 2:
            sides[widest] = f"p{{{size / page:.2f}\\linewidth}}"
    body = [
        " & ".join(
            rf"\raggedright {escape(cell)}" if side.startswith("p") else escape(cell)
            for cell, side in zip(line, sides, strict=True)
        )
        + (r" \tabularnewline" if sides[-1].startswith("p") else r" \\")
        for line in lines
    ]
    if headed:
        body.insert(1, r"\hline")
    if spans:
        titles = (rf"\multicolumn{{{n}}}{{c}}{{{escape(name)}}}" for name, n in spans)
        body.insert(0, " & ".join(titles) + r" \\")
    gap = "@{~~}" if spans else "@{~~~}"
    opening = rf"\begin{{tabular}}{{@{{}}{gap.join(sides)}@{{}}}}"
    return "\n".join([opening, r"\hline", *body, r"\hline", r"\end{tabular}"])


def tabulars(
    rows: list[list[str]], header: list[str], spans: list[tuple[str, int]], left: tuple[int, ...]
) -> str:
    """Return one tabular or, if the `spans` do not fit side by side, several one below another."""
    lines = [header, *rows] if header else rows
    if not spans:
        return _tabular(lines, bool(header), spans, left)
    labels, start = min(_width(lines, [0]), _NARROWEST_LABEL + 2), 1
    blocks: list[tuple[list[int], list[tuple[str, int]]]] = []
    used = _DENSE_PAGE
    for name, size in spans[1:]:
        columns, start = list(range(start, start + size)), start + size
        width = max(_width(lines, columns), len(name) + 2)
        if used + width > _DENSE_PAGE:
            blocks.append(([0], [spans[0]]))
            used = labels
        blocks[-1][0].extend(columns)
        blocks[-1][1].append((name, size))
        used += width
    stacked = "\n\n\\medskip\n".join(
        _tabular([[line[j] for j in columns] for line in lines], bool(header), titles, left)
        for columns, titles in blocks
    )
    return f"{{\\footnotesize\n{stacked}\\par}}"
