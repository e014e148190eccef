import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pytest
from numpy.testing import assert_allclose

import curemodels.formula.api as cmf
from curemodels import CureError, compare
from tests.support import cure, draw, estimate, mixture

LEVELS = ["<=4", "a_b%", "x,y", "=1+1", '<b>"&$#{~^\\', "very " * 20 + "long"]


@pytest.fixture(scope="module")
def awkward():
    data = draw(900)
    data = data.assign(g=np.array(["!", *LEVELS])[data.index % 7], x=data["x"] * 1e7)
    return cure(data, "cure ~ g + x").fit(cov_type="influence")


@pytest.fixture(scope="module")
def reports(awkward):
    labels = {"g[T.=1+1]": "=1+1", "g[T.x,y]": "[x,y]", "x": "-x"}
    labels["g[T.a_b%]"] = "TNF-\u03b1, \u03bb \u2260 \u0394"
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
    assert_allclose([float(cell.lstrip("<")) for cell in row.split()[1:]], expected, atol=5e-4)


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


def test_a_bootstrap_pvalue_at_its_floor_is_a_bound(booted, closed):
    assert booted.pvalues["nodes[T.>4]"] == 0.01
    for report in (booted.summary(), booted.get_margeff().summary(), compare({"a": booted})):
        row = next(line for line in str(report).splitlines() if line.startswith("nodes"))
        assert "<0.010" in row.split()
        assert "P>|z|" not in str(report)
    assert "P>|z|" in booted.summary_frame()
    assert "P>|z|" in str(closed.summary())


def test_every_report_keeps_the_caveats(colon):
    selected = cure(colon, "trt + sex + nodes", horizon=1825).fit_regularized()
    res = selected.refit(n_boot=30, rng=1)
    reports = [res.summary(), res.get_margeff(), res.t_test("nodes[T.>4]"), res.odds_ratios()]
    reports += [res.get_margeff().summary_frame(), compare({"a": res}).summary_frame()]
    for report in (*reports, compare({"a": res})):
        for text in (repr(report), report._repr_html_()):
            assert "event-free at time 1825" in " ".join(text.split())
            assert "follows selection" in " ".join(text.split())


@pytest.mark.parametrize("build", [cmf.cure, cmf.mixture_cure, cmf.parametric_cure])
def test_labels_and_the_cure_fraction(colon, build):
    res, labels = (
        cure(colon, "nodes", build).fit(cov_type="influence"),
        {"nodes[T.>4]": "Many nodes"},
    )
    for report in (
        res.summary(labels=labels),
        res.odds_ratios(labels=labels),
        res.get_margeff().summary(labels=labels),
    ):
        assert "Many nodes" in str(report)
        assert "nodes[T" not in str(report)
    with pytest.raises(CureError, match="labels names 'nodes'"):
        res.summary(labels={"nodes": "Nodes"})
    res = cure(colon, "1", build).fit(cov_type="influence")
    printed = re.search(r"Cure fraction:? +(\S+)", str(res.summary()), re.IGNORECASE)[1]
    assert float(printed) == pytest.approx(res.fittedvalues[0], abs=5e-5)


def test_a_table_to_publish(booted, colon):
    fits = {"Cure": booted, "One year": cure(colon, "trt", horizon=365).fit(cov_type="influence")}
    options = {"title": "Table 2", "intercept": False, "references": True, "odds_ratios": True}
    table = compare(fits, labels={"trt[T.Obs]": "Observation"}, **options)
    rows = {row[0]: row[1:] for row in table.tables[0].rows}
    assert table.title == "Table 2"
    assert list(rows)[:5] == [
        "Observation",
        "trt[T.Lev]",
        "trt[T.Lev+5FU]",
        "nodes[T.<=4]",
        "nodes[T.>4]",
    ]
    assert rows["Observation"] == ["ref.", "", ""] * 2
    assert rows["nodes[T.<=4]"] == ["ref.", *[""] * 5]
    assert rows["No. Events"][::3] == ["506", str(len(colon.query("status == 1 and time <= 365")))]
    assert rows["Horizon"][::3] == ["none", "365"]
    assert table.summary_frame().loc["Observation", ("Cure", "odds_ratio")] == 1


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_latex_fits_the_page(booted, closed, awkward, tmp_path):
    wide = compare({f"Model {k}": closed for k in range(5)}, odds_ratios=True)
    reports = [wide, booted.summary(), closed.summary(), awkward.summary(), booted.check()]
    body = "\n".join(report.as_latex() for report in reports)
    (tmp_path / "a.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    command = ["pdflatex", "-halt-on-error", "-interaction=batchmode", "a.tex"]
    subprocess.run(command, cwd=tmp_path, capture_output=True, check=True)
    assert "Overfull" not in (tmp_path / "a.log").read_text("latin-1")


def test_compare_says_when_a_row_has_different_references():
    data = draw(600)
    data["g"] = np.array(list("uvw"))[data.index % 3]
    fits = {"all": estimate(data, "g"), "some": estimate(data.query("g != 'u'"), "g")}
    assert "The reference level of g differs: u in all; v in some." in compare(fits).notes
    assert "reference" not in str(compare({"a": fits["all"], "b": estimate(data, "g + x")}))


def test_reference_rows_of_expressions_and_of_dropped_levels():
    data = draw(600)
    data["g"] = np.array(list("uvw"))[data.index % 3]
    selected = cure(data, "g + I(x > 0)").fit_regularized(unpenalized="g[T.w]")
    table = compare({"a": selected.refit(cov_type="none")}, references=True).tables[0]
    references = {row[0] for row in table.rows if row[1] == "ref."}
    assert references == {"g[T.u]", "g[T.v]", "I(x > 0)[T.False]"}


def test_compare_tells_how_each_fit_was_made():
    data = draw(600).assign(site=np.arange(600) % 30, w=1 + np.arange(600) % 2)
    fits = {
        "a": cure(data).fit_regularized(),
        "b": cure(data, groups="site", weights="w").fit(cov_type="influence"),
    }
    notes = " ".join(compare(fits).notes)
    for fact in ("a: Penalized", "b: Uncertainty allows for clustering by site", "weighted by w"):
        assert fact in notes
    with pytest.raises(CureError, match="print alike"):
        compare({1: fits["a"], "1": fits["b"]})
    with pytest.raises(CureError, match="intercept must be True or False"):
        compare(fits, intercept="no")


@pytest.mark.filterwarnings("ignore::curemodels.MisfitWarning")
@pytest.mark.parametrize("odds_ratios", [False, True])
def test_compare_says_that_a_fit_has_no_cure(colon, odds_ratios):
    fits = {
        name: cmf.parametric_cure("cure ~ sex", colon, time="time", event="status", cure=has).fit()
        for name, has in {"with": True, "without": False}.items()
    }
    found = compare(fits, odds_ratios=odds_ratios)
    assert found.tables[0].spans[-1] == ("without", 1)
    assert [row[-1] for row in found.tables[0].rows] == ["no cure", "no cure", "929", "506"]
    assert "without: With cure=False nobody is cured" in str(found)
    assert (found.summary_frame().dtypes == "float64").all()
    if odds_ratios:
        assert_allclose(found.latency_summary_frame()["without"], fits["without"].hazard_ratios())
    assert "nobody is cured" in str(compare({"alone": fits["without"]}, odds_ratios=odds_ratios))


@pytest.mark.filterwarnings("ignore::curemodels.MisfitWarning")
def test_compare_refuses_one_label_for_two_latency_terms(colon):
    fits = {
        terms: cmf.parametric_cure(
            "cure ~ 1", colon, time="time", event="status", latency=terms
        ).fit()
        for terms in ("sex + age", "sex")
    }
    with pytest.raises(CureError, match="the same label"):
        compare(fits, odds_ratios=True, labels={"age": "x", "sex[T.male]": "x"})
