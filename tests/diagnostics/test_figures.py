from itertools import combinations

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curemodels.formula.api as cmf
from curemodels import CureError, diagnostics
from curemodels.datasets import make_loans
from curemodels.report import _plotting, write_at_risk
from curemodels.report._forest import forest
from tests.support import cure

OUTCOME = {"time": "time", "event": "status"}


@pytest.fixture(scope="module")
def penalized(closed):
    return closed.model.fit_regularized()


def texts(artist):
    return [text.get_text() for text in artist.texts if text.get_text()]


def assert_legible(ax):
    """Nothing is cut off at the figure's edge, and no two pieces of text overlap."""
    ax.figure.canvas.draw()
    whole, page = ax.get_tightbbox(), ax.figure.bbox.padded(1)
    assert page.contains(*whole.min)
    assert page.contains(*whole.max)
    artists = [text for text in ax.texts if text.get_text()] + [ax.get_legend()]
    boxes = [artist.get_window_extent() for artist in artists if artist]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def test_forest_of_several_fits(closed, penalized, colon):
    short = cure(colon, "trt + age", horizon=1826).fit(cov_type="influence")
    fits = {"_all": closed, "Lasso": penalized, "5 years": short}
    ax = diagnostics.plot_odds_ratios(fits, 0.1, labels={"trt[T.Lev+5FU]": "Both"})
    assert_legible(ax)
    assert texts(ax.get_legend()) == list(fits)
    row = [label.get_text() for label in ax.get_yticklabels()].index("Both")
    cells = [x.get_text() for x in ax.texts[1:-1] if abs(x.xy[1] - row) < 0.5]
    for cell, fit in zip(cells[::2], (closed, short), strict=True):
        values = np.exp([fit.params["trt[T.Lev+5FU]"], *fit.conf_int(0.1).loc["trt[T.Lev+5FU]"]])
        assert cell == "{:.2f} ({:.2f} to {:.2f})".format(*values)
    assert texts(ax)[0] == "Odds ratio (90% CI)"
    assert texts(ax).count("not selected") == (penalized.params == 0).sum() > 0
    assert "5 years: Cure means being event-free at time 1826." in " ".join(texts(ax)[-1].split())


def test_forest_with_extreme_limits():
    rows = [[1.0004, 1.0001, 1.0007], [3e9, 0, np.inf], [2, 0.4, 1e30]]
    table = pd.DataFrame(rows, ["a", "long " * 30, "$c$"], ["ratio", "lower", "upper"])
    ax = forest(None, {None: table.assign(left_out=False)}, "Ratio", "Value", [])
    assert_legible(ax)
    assert texts(ax)[1:3] == ["1.0004 (1.0001 to 1.0007)", "3.0e+09 (0 to \N{INFINITY})"]
    assert 0.2 < ax.get_xlim()[0] < ax.get_xlim()[1] < 4
    assert [list(x.get_ydata()) for x in ax.lines if x.get_marker() == ">"] == [[1, 2]]


def test_refusals(closed):
    for wrong in (closed.model, [closed], {}):
        with pytest.raises(CureError, match="or a dict of several"):
            diagnostics.plot_odds_ratios(wrong)
    with pytest.raises(CureError, match="the same label"):
        diagnostics.plot_odds_ratios(closed, labels=dict.fromkeys(closed.params.index, "x"))
    with pytest.raises(CureError, match="one matplotlib Axes"):
        diagnostics.plot_weights(closed, ax=plt.subplots(2)[1])


def test_figures_keep_to_the_users_cell_and_labels(closed, penalized):
    plots = [
        penalized.plot_path,
        lambda ax: diagnostics.plot_odds_ratios(closed, ax=ax),
        lambda ax: diagnostics.plot_kaplan_meier(closed, by="sex", ax=ax),
        lambda ax: diagnostics.plot_censoring_curves(closed.model, "sex", ax=ax),
        lambda ax: diagnostics.plot_influence(closed, ax=ax),
    ]
    settings = {key: value for key, value in mpl.rcParams.items() if key != "backend"}
    for plot in plots:
        figure, (ax, other) = plt.subplots(1, 2, figsize=(12, 5))
        ax.set(xlabel="Days", ylabel="Mine", title="A")
        place = other.get_position().bounds
        assert plot(ax=ax) is ax
        assert_legible(ax)
        assert (ax.get_xlabel(), ax.get_ylabel(), ax.get_title()) == ("Days", "Mine", "A")
        assert other.get_position().bounds == place
        assert not any(x.get_tightbbox().overlaps(other.bbox) for x in figure.axes if x != other)
    assert all(mpl.rcParams[key] == value for key, value in settings.items())


def test_room_for_text_outlasts_tight_layout(closed):
    ax = diagnostics.plot_odds_ratios(closed, ax=plt.subplots()[1])
    ax.figure.tight_layout()
    assert_legible(ax)


def test_the_criterion_has_its_own_panel(penalized):
    for given in (None, plt.figure().add_axes((0.15, 0.15, 0.8, 0.75))):
        ax = penalized.plot_path(ax=given)
        assert_legible(ax)
        panel = ax.figure.axes[1]
        assert panel.bbox.y0 > ax.bbox.y1
        assert panel.get_xlim() == ax.get_xlim()
        assert_allclose(panel.lines[0].get_ydata(), penalized.criterion["bic"])


def test_censoring_curves_have_a_panel_a_group(closed):
    panels = diagnostics.plot_censoring_curves(closed, "trt").figure.axes
    table = diagnostics.censoring_curves(closed, "trt")
    for panel, level in zip(panels, ["Obs", "Lev", "Lev+5FU"], strict=True):
        assert panel.get_title() == f"trt: {level}"
        assert_allclose(panel.lines[1].get_ydata()[:-1], table.loc[level, "fitted"])


def test_labels_of_tied_points_do_not_collide():
    loans = make_loans(1500, rng=1)
    model = cmf.cure("channel", loans, time="quarter", event="default")
    ax = diagnostics.plot_weights(model)
    heaviest = diagnostics.weights(model)[:3]
    assert heaviest["weight"].nunique() == 1
    assert texts(ax) == [f"row {label}" for label in heaviest.index]
    assert_legible(ax)


def test_legends_show_every_name(colon):
    data = colon.assign(g=np.where(colon["sex"] == "male", "_m", "f"), _age=colon["age"])
    ax = diagnostics.plot_kaplan_meier(data, by="g", **OUTCOME)
    assert [text.split(" (")[0] for text in texts(ax.get_legend())] == ["_m", "f"]
    assert ax.lines[0].get_color() == _plotting.level_colour(0)
    model = cure(data, "_age + g")
    ax = diagnostics.plot_horizon_sensitivity(model, [1000, 2000])
    assert "_age" in texts(ax.get_legend())
    ax = diagnostics.plot_censoring_curves(model, "g", ax=plt.subplots()[1])
    assert texts(ax.get_legend()) == ["_m", "f", "Kaplan-Meier", "Fitted"]


def test_many_groups_have_a_legend_beside_the_curves(colon):
    ax = diagnostics.plot_kaplan_meier(colon, by=colon["id"] % 18, **OUTCOME)
    assert_legible(ax)
    assert len(texts(ax.get_legend())) == 18
    assert ax.get_legend().get_window_extent().x0 > ax.bbox.x1


def test_a_style_gives_the_colours():
    with mpl.rc_context({"axes.prop_cycle": mpl.cycler(color=["red", "blue"])}):
        assert [_plotting.level_colour(k) for k in range(3)] == ["red", "blue", "red"]


def test_numbers_at_risk_count_subjects_who_have_entered():
    data = {"time": [2, 4, 6, 8], "status": [1, 1, 0, 0], "in": [0, 0, 2, 5], "w": [1, 9, 1, 1]}
    ax = diagnostics.plot_kaplan_meier(data, entry="in", sample_weights="w", **OUTCOME)
    at_risk = {x.xy[0]: int(x.get_text()) for x in ax.texts if x.get_text().isdigit()}
    assert at_risk == dict(enumerate([2, 2, 2, 2, 2, 1, 2, 1, 1]))
    assert "unweighted" in texts(ax)[0]


def test_numbers_at_risk_stop_at_the_first_zero_after_follow_up():
    _, ax = plt.subplots()
    ax.set(xlim=(0, 6), xticks=range(7))
    # Late entry leaves zeros that must show, and fractional counts leave rounding error.
    counts = [0, 0, 3, 0, 2, -1e-15, -1e-15]
    write_at_risk(ax, "At risk", {"a": lambda time: counts[int(time)]}, ["red"])
    assert [(x.xy[0], x.get_text()) for x in ax.texts[3:]] == list(enumerate("003020"))


def test_the_axis_says_what_survival_means():
    loans = make_loans(500, prepayment=True, rng=1)
    model = cmf.cure("score", loans, time="quarter", event="default", competing="prepaid")
    assert diagnostics.plot_kaplan_meier(model).get_ylabel() == "Chance of no event"


def test_fitted_curves_match_the_truth_under_delayed_entry():
    rng, n = np.random.default_rng(0), 12000
    x, entry = rng.integers(2, size=n), rng.uniform(0.5, 3, n)
    onset = np.where(rng.random(n) < 0.1 + 0.6 * x, np.inf, rng.exponential(size=n))
    data = pd.DataFrame({"x": x, "entry": entry, "time": onset.clip(max=8), "status": onset < 8})
    model = cmf.parametric_cure("x", data[onset > entry], entry="entry", **OUTCOME)
    times, fitted = diagnostics.plot_distributions(model, "exponential").lines[1].get_data()
    truth = (0.4 + 0.6 * np.exp(-times)) / (0.4 + 0.6 * np.exp(-0.5))
    assert_allclose(fitted, truth, atol=0.03)
