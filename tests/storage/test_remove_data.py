"""Results without their rows give the same answers, or say that they cannot."""

import copy
import io
import pickle
import zipfile
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from patsy import Sum  # noqa: F401

import curemodels
import curemodels.formula.api as cmf
from curemodels import CureError, LifeTable, ParametricCure, censoring, datasets, diagnostics
from curemodels._findings import quietly
from tests.support import cure, draw, mixture

N = 307
DATA = draw(N).assign(
    g=np.resize(["a", "b", "c"], N),
    u=np.cos(np.arange(N)),
    w=1 + np.sin(np.arange(N)) / 2,
    site=np.arange(N) % 20,
    other=lambda d: (d["status"] == 0) & (d["site"] < 3),
    age=lambda d: 60 + 9 * d["u"],
    sex="male",
)
DATA.index = [f"patient {k}" for k in range(N)]
NEW = DATA.assign(const=1.0).reset_index(drop=True)[3:7]
MATCH = LifeTable(datasets.make_life_table(), hazard="hazard").match(age="age", year=2015)
FORMULA = "cure ~ center(x) * z + C(g, Sum) + bs(u, 3) + I(standardize(w) ** 2)"
CLOSED = {"cov_type": "influence"}
FITS = {
    "ipcw": lambda: cure(DATA, FORMULA, latency="cr(u, df=3, constraints='center')").fit(**CLOSED),
    "bootstrap": lambda: cure(DATA, groups="site", horizon=2, offset="u").fit(n_boot=19, rng=1),
    "competing": lambda: cure(DATA, competing="other", sample_weights="w").fit(**CLOSED),
    "strata": lambda: cure(DATA, censor_model=censoring.Cox(strata=DATA["g"])).fit(**CLOSED),
    "targeted": lambda: cure(DATA).fit(estimator="targeted", **CLOSED),
    "penalized": lambda: cure(DATA, "cure ~ x + z + u").fit_regularized(n_alphas=5),
    "refitted": lambda: cure(DATA, "cure ~ x + z + u").fit_regularized(n_alphas=5).refit(**CLOSED),
    "mixture": lambda: mixture(DATA, entry=DATA["time"] / 9).fit(**CLOSED),
    "aft": lambda: mixture(DATA, "cure ~ z", latency_model="aft").fit(cov_type="none"),
    "penalized mixture": lambda: mixture(DATA).fit_regularized(alpha=0.01),
    "life table": lambda: cure(DATA, model=cmf.parametric_cure, background_hazard=MATCH).fit(),
    "no cure": lambda: cure(DATA, model=cmf.parametric_cure, cure=False, dist="spline").fit(),
    "arrays": lambda: ParametricCure(
        DATA["time"], DATA["status"], DATA[["x"]].assign(const=1.0), DATA[["u"]]
    ).fit(),
}
#: What must still be answered, by every fit that answered it before.
KEPT = [
    lambda res: res.summary().as_csv(),
    lambda res: res.summary(labels={"Intercept": "Baseline"}),
    lambda res: res.summary_frame(0.1),
    lambda res: res.wald_test_terms().table,
    lambda res: res.nobs,
    lambda res: res.predict(NEW),
    lambda res: res.predict(NEW, conditional_after="time"),
    lambda res: res.predict_survival(NEW),
    lambda res: res.predict_survival(NEW, [1, 9], conditional_after=0.5),
    lambda res: res.predict_survival(NEW, [1, 9], kind="all_cause"),
    lambda res: res.get_prediction(NEW).summary_frame(),
    lambda res: res.get_prediction(NEW, average=True).summary_frame(),
]
PARAMETRIC = [
    lambda res: res.get_survival(NEW, [1], average=True).summary_frame(),
    lambda res: res.get_rmst(NEW, [5], reference=3).summary_frame(),
]


@cache
def both(name):
    """Return a fit, and a file of it without its rows."""
    with quietly():
        res = FITS[name]()
    # Some warnings are reworded, which a test of its own covers.
    res._complete_record()
    res._record = replace(res._record, findings=[])
    res.save(file := io.BytesIO(), remove_data=True)
    return res, file.getvalue()


def outcome(question, res):
    try:
        with quietly():
            answer = question(res)
    except (CureError, AttributeError) as error:
        return error
    return (
        answer.round(10).to_csv() if isinstance(answer, pd.Series | pd.DataFrame) else str(answer)
    )


@pytest.mark.parametrize("name", FITS)
def test_what_remains_gives_the_same_answers(name):
    res, content = both(name)
    removed = pickle.loads(pickle.dumps(curemodels.load(io.BytesIO(content))))
    for question in KEPT + PARAMETRIC * isinstance(res.model, ParametricCure):
        if isinstance(wanted := outcome(question, res), str):
            assert outcome(question, removed) == wanted
    assert len(res.fittedvalues) == len(res.model.time) == N


@pytest.mark.parametrize("name", ["competing", "penalized", "mixture", "life table"])
def test_all_else_is_the_same_or_refused_by_name(name):
    res, content = both(name)
    removed = curemodels.load(io.BytesIO(content))
    members = {x for x in dir(res) if not x.startswith(("_", "plot"))} - {"save", "remove_data"}
    for member in members - {"t_test", "wald_test", "compare_lr_test", "model"}:

        def question(fit, member=member):
            value = getattr(fit, member)
            return value() if callable(value) else value

        found = outcome(question, removed)
        if not str(found).startswith(f"{member} needs the fitted rows"):
            assert str(found) == str(outcome(question, res)), member


@pytest.mark.parametrize(
    ("question", "name"),
    [
        (lambda res: res.get_prediction(NEW, by="z"), "get_prediction"),
        (lambda res: res.get_survival(NEW), "get_survival"),
        (lambda res: res.conf_int(method="bca"), "conf_int"),
        (lambda res: res.model.fit(), "fit"),
        (lambda res: res.model.check(), "check"),
        (lambda res: res.model.exog, "exog"),
        (lambda res: curemodels.compare({"a": res}), "compare"),
        (diagnostics.calibration, "calibration"),
        (diagnostics.influence, "influence"),
        (diagnostics.kaplan_meier, "kaplan_meier"),
        (diagnostics.horizon_sensitivity, "horizon_sensitivity"),
        (lambda res: curemodels.metrics.cross_validate(res.model), "cross_validate"),
        (lambda res: res.summary(alpha=0.1), "After remove_data"),
    ],
)
def test_refusals(question, name):
    with pytest.raises(CureError, match=f"^{name}"):
        question(curemodels.load(io.BytesIO(both("bootstrap")[1])))


def arrays_in(value, seen):
    """Yield every array that can be reached from an object."""
    if id(value) in seen or isinstance(value, type | str | type(np)):
        return
    seen[id(value)] = value
    if isinstance(value, np.ndarray):
        yield value
        yield from arrays_in(value.base, seen)
    elif isinstance(value, pd.Series | pd.Index | pd.DataFrame):
        yield value
    else:
        parts = value if isinstance(value, list | tuple | dict) else getattr(value, "__dict__", ())
        for part in parts.values() if isinstance(parts, dict) else parts:
            yield from arrays_in(part, seen)


@pytest.mark.parametrize("name", FITS)
def test_no_row_is_left_in_memory_or_in_the_file(name):
    res, content = both(name)
    assert any(N in x.shape for x in arrays_in(res, {}))
    (removed := copy.copy(res)).remove_data()
    assert not any(N in x.shape for x in arrays_in(removed, {}))
    assert removed.predict_survival(NEW, [1]).equals(res.predict_survival(NEW, [1]))
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert b"patient" not in archive.read("state.json")
        for member in set(archive.namelist()) - {"state.json"}:
            assert N not in np.load(archive.open(member)).shape


def test_a_warning_about_one_subject_stays_but_does_not_name_it():
    data = DATA.assign(time=DATA["time"].mask(DATA.index == DATA["status"].idxmin(), 0))
    with quietly():
        res = cure(data, model=cmf.parametric_cure).fit()
    assert "patient" in str(res.summary())
    res.remove_data()
    assert "patient" not in str(res.summary())
    assert any(note.startswith("Warning") and "zero times" in note for note in res.summary().notes)
