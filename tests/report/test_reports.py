import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels import CureError, compare
from tests.support import cure, draw, mixture

LEVELS = ["<=4", "a_b%", "x,y", "=1+1", '<b>"&$#{~^\\', "very " * 20 + "long"]


@pytest.fixture(scope="module")
def awkward():
    data = draw(900)
    data = data.assign(g=np.array(["!", *LEVELS])[data.index % 7], x=data["x"] * 1e7)
    return cure(data, "cure ~ g + x").fit(cov_type="influence")


@pytest.fixture(scope="module")
def reports(awkward):
    labels = {"g[T.=1+1]": "=1+1", "g[T.x,y]": "[x,y]", "x": "-x"}
    return [
        awkward.summary(),
        awkward.censoring.summary(),
        compare({"@a_b": awkward}, labels=labels),
    ]


def test_the_summary_says_what_was_done(booted):
    text = " ".join(str(booted.summary()).split())
    for fact in (
        *("No. Subjects: 929", "No. Events: 506", "No. Censored: 423", "Dropped Rows: 0"),
        *("Cox (Efron, events first)", "bootstrap", "Replicates: 199", "Seed (rng): 1"),
        "Positive coefficients mean a higher probability of cure",
    ):
        assert fact in text
    row = next(line for line in str(booted.summary(0.1, "basic")).splitlines() if "5FU" in line)
    expected = booted.summary_frame(0.1, "basic").loc["trt[T.Lev+5FU]"]
    assert_allclose([float(cell) for cell in row.split()[1:]], expected, atol=5e-4)


def test_text_cuts_nothing_short(awkward):
    text = str(awkward.summary())
    assert all(f"g[T.{level}]" in text for level in LEVELS)
    printed = float(re.search(r"^x +(\S+)", text, re.MULTILINE)[1])
    assert printed == pytest.approx(awkward.params["x"], rel=0.01, abs=0)


def test_html_is_escaped(awkward):
    cells, tags = [], set()
    parser = HTMLParser()
    parser.handle_data, parser.handle_starttag = cells.append, lambda tag, _: tags.add(tag)
    parser.feed(awkward.summary()._repr_html_())
    assert {f"g[T.{level}]" for level in LEVELS} <= set(cells)
    assert "b" not in tags


def test_csv_is_quoted_and_inert(reports):
    summary, _, comparison = (
        [cell for row in csv.reader(io.StringIO(report.as_csv())) for cell in row]
        for report in reports
    )
    assert {f"g[T.{level}]" for level in LEVELS} <= set(summary)
    assert {"'=1+1", "'@a_b", "'-x"} <= set(comparison)
    signed = [cell for cell in summary + comparison if cell.startswith(("=", "+", "-", "@"))]
    assert signed
    assert all(float(cell) < 0 for cell in signed)


def test_latex_is_escaped(reports):
    latex = reports[0].as_latex()
    assert r"a\_b\%" in latex
    assert r"\textless{}=4" in latex
    assert r"\&\$\#\{\textasciitilde{}\textasciicircum{}\textbackslash{}" in latex


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_compiles(reports, tmp_path):
    body = "\n".join(report.as_latex() for report in reports)
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "a.tex"]
    assert subprocess.run(command, cwd=tmp_path, capture_output=True).returncode == 0


def test_compare(booted, colon):
    fits = {
        "IPCW": booted,
        "alasso": booted.model.fit_regularized(),
        "Mixture": mixture(colon, "cure ~ trt + sex").fit(n_boot=9, rng=1),
    }
    table = compare(fits, odds_ratios=True, alpha=0.1, labels={"sex[T.male]": "Male"}, digits=2)
    frame = table.summary_frame()
    assert_allclose(frame["IPCW"].dropna(), booted.odds_ratios(0.1))
    assert list(frame["alasso"]) == ["odds_ratio"]
    assert frame.loc["Male"].notna().tolist() == [False] * 5 + [True] * 4
    estimate, low, high, _ = booted.odds_ratios(0.1).loc["trt[T.Lev+5FU]"]
    assert f"{estimate:.2f} ({low:.2f}, {high:.2f})" in " ".join(str(table).split())
    assert "90% CI" in str(table)
    assert "nan" not in str(table)
    merged = compare(fits, labels={"sex[T.male]": "Other", "center(age)": "Other"})
    assert merged.summary_frame().loc["Other"].notna().all()
    with pytest.raises(CureError, match="dict of fitted results"):
        compare([booted])
    with pytest.raises(CureError, match="labels names 'sex'"):
        compare(fits, labels={"sex": "Sex"})
