"""Write the compatibility files for a new format version: python -m tests.saved.write FOLDER

The files of a released version are never written again. Every later release must open them and
give the numbers in their expected.json.
"""

import json
import pickle
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import curemodels
import curemodels.formula.api as cmf
from curemodels import censoring


def observe(res, new):
    """Return what a user can see of results, as lists of numbers."""
    seen = {
        "table": res.summary_frame(),
        "fitted": res.fittedvalues[:5],
        "predicted": res.predict(new),
        "survival": res.predict_survival(new, [300, 900]),
    }
    if hasattr(res, "censoring"):
        seen["censoring"] = res.censoring.predict_survival(new, [2000])
    if hasattr(res, "latency_path"):
        seen["latency"] = res.latency_path
    elif hasattr(res, "latency_params"):
        seen["latency"] = res.latency_summary_frame()
    if hasattr(res, "path"):
        seen["path"] = res.path.join(res.criterion)
    elif res.cov_type != "none":
        seen["effects"] = res.get_margeff().summary_frame()
    return {name: np.asarray(values, dtype=float).tolist() for name, values in seen.items()}


def new_data():
    new = curemodels.datasets.load_colon()[[*("trt", "age", "sex", "nodes")]][:3]
    return new.assign(const=1, known=0.1)


def fits():
    data = curemodels.datasets.load_colon()[::3].assign(n=lambda d: 1 + d["id"] % 2)
    knots = [60]  # noqa: F841
    formula = "cure ~ trt + bs(age, knots=knots, degree=1) + np.sqrt(1.0 * (nodes == '>4'))"
    outcome = {"time": "time", "event": "status"}
    cox = censoring.Cox(strata="sex")
    model = cmf.cure(formula, data, censor="center(age)", censor_model=cox, **outcome)
    penalized = model.fit_regularized(alpha="cv", n_alphas=8, unpenalized="trt", rng=1)
    exog = pd.DataFrame({"const": 1, "age": data["age"]})
    arrays = curemodels.IPCWCure(data["time"], data["status"], exog, horizon=1500, link="probit")
    mixture = cmf.mixture_cure("trt + center(age)", data, freq_weights="n", **outcome)
    data = data.assign(w=1 + data["id"] % 3, entry=(data["id"] % 2) * data["time"] / 4)
    data = data.assign(left=(data["status"] == 0) & (data["id"] % 5 == 0), clinic=data["id"] % 20)
    design = {"sample_weights": "w", "groups": "clinic", **outcome}
    periods = censoring.Cox(periods=[2200])
    competing = cmf.cure("trt", data, competing="left", censor_model=periods, **design)
    default = cmf.cure("trt + age", data, horizon=1500, **design)
    entered = cmf.mixture_cure("trt", data, entry="entry", **outcome)
    parametric = cmf.parametric_cure("trt", data, ancillary="sex", entry="entry", **outcome)
    return {
        "competing": competing.fit(cov_type="influence"),
        "targeted": default.fit(n_boot=5, rng=1, estimator="targeted"),
        "grouped": default.fit_regularized(alpha="robust-bic", n_alphas=8, group_factors=True),
        "entered": entered.fit(cov_type="nonrobust"),
        "parametric": parametric.fit(),
        "bootstrap": model.fit(n_boot=20, rng=1),
        "augmented": model.fit(n_boot=5, rng=1, augment=True),
        "arrays": arrays.fit(cov_type="influence"),
        "regularized": penalized,
        "refit": penalized.refit(cov_type="influence"),
        "mixture": mixture.fit(n_boot=10, rng=1),
    } | fits_since_format_3(data)


def fits_since_format_3(data):
    outcome, event = {"time": "time", "event": "status"}, data["status"] == 1
    data = data.assign(known=data["age"] / 100, year=365 * np.ceil(data["time"] / 365))
    visits = (data["year"] - 365).where(event, data["time"]), data["year"].where(event)
    table = curemodels.LifeTable(curemodels.datasets.make_life_table(), hazard="hazard")
    expected = table.match(age="age", year=2005 + 0 * data["age"], per_year=365.25)
    leaving = (data["id"] % 4 == 0) & (data["year"] > 365)
    short = data.assign(year=data["year"].mask(leaving, 365), status=event & ~leaving)
    years = {"time": "year", "event": "status", "horizon": 1825}
    large = cmf.cure("trt", pd.concat([data] * 17, ignore_index=True), horizon=1500, **outcome)
    aft = cmf.mixture_cure("trt", data, latency_model="aft", **outcome)
    selecting = cmf.mixture_cure("trt + nodes", data, offset="known", **outcome)
    return {
        "aft": aft.fit(n_boot=5, rng=1),
        "scad": selecting.fit_regularized("scad", n_alphas=5),
        "spline": cmf.parametric_cure("trt", data, dist="spline", df=2, **outcome).fit(),
        "interval": cmf.parametric_cure("trt", data, interval=visits).fit(),
        "relative": cmf.parametric_cure("trt", data, background_hazard=expected, **outcome).fit(),
        "actuarial": cmf.cure("trt", short, actuarial=True, **years).fit(cov_type="influence"),
        "linearized": large.fit(n_boot=100, rng=1),
    }


if __name__ == "__main__":
    folder, results = Path(sys.argv[1]), fits()
    folder.mkdir()
    for name, res in results.items():
        res.save(folder / f"{name}.cure")
    (folder / "bootstrap.pickle").write_bytes(pickle.dumps(results["bootstrap"], protocol=4))
    expected = {name: observe(res, new_data()) for name, res in results.items()}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
