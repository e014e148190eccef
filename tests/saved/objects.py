"""Pickle models, censoring models and reports: python -m tests.saved.objects FOLDER

As with ``write.py``, a released version's files are never written again.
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
from curemodels.simulation import Scenario

OUTCOME = {"time": "time", "event": "status"}


def patients():
    return curemodels.datasets.load_colon()[::3]


def steady(time, exog):
    return np.exp(-time / 20_000)


class Constant:
    def fit(self, time, censored, exog, weights):
        self.rate = weights @ censored / (weights @ time) / 4
        return self

    def survival_before(self, time, exog):
        return np.exp(-self.rate * time)


def observe(thing):
    """Return numbers that show that an object came back whole."""
    if isinstance(thing, censoring.CensoringModel):
        thing = cmf.cure("cure ~ sex", patients(), censor_model=thing, horizon=2000, **OUTCOME)
    if hasattr(thing, "fit"):
        seen = thing.fit(cov_type="none").params
    elif isinstance(thing, Scenario):
        seen = thing.params
    elif hasattr(thing, "summary_frame"):
        # The curves of versions 1 and 2 had no such column.
        seen = thing.summary_frame().drop(columns="mean_se", errors="ignore")
    else:
        seen = [len(thing.as_text().split()), len(thing.as_csv().split())]
    return np.asarray(seen, dtype=float).tolist()


def objects():
    from tests.saved import objects as importable

    data = patients()
    arrays = data["time"], data["status"], pd.DataFrame({"const": 1, "age": data["age"]})
    stratified = {"censor_model": censoring.Cox(strata="sex"), "horizon": 1500, "link": "probit"}
    closed = curemodels.IPCWCure(*arrays).fit(cov_type="influence")
    return {
        "ipcw": cmf.cure("trt + center(age)", data, **OUTCOME),
        "ipcw_stratified": cmf.cure("trt + age", data, **stratified, **OUTCOME),
        "ipcw_custom": cmf.cure("trt", data, censor_model=importable.Constant(), **OUTCOME),
        "ipcw_arrays": closed.model,
        "mixture": cmf.mixture_cure("trt", data, latency="age", baseline="discrete", **OUTCOME),
        "parametric": cmf.parametric_cure("trt", data, dist="lognormal", **OUTCOME),
        "cox_periods": censoring.Cox(periods=[2200]),
        "cox": censoring.Cox("breslow", "nodes", False),
        "kaplan_meier": censoring.KaplanMeier(False),
        "beran": censoring.Beran(0.4),
        "exponential": censoring.Exponential(),
        "weibull": censoring.Weibull(),
        "proportional_odds": censoring.ProportionalOdds(),
        "transformation": censoring.Transformation("boxcox", 0.5),
        "known": censoring.Known(importable.steady),
        "summary": closed.summary(),
        "comparison": curemodels.compare({"IPCW": closed}),
        "contrast": closed.t_test("age = 0"),
        "effects": closed.get_margeff(),
        "bands": closed.get_survival(arrays[2][:2], [300, 900], n_boot=5, rng=1),
        "censoring": closed.censoring,
        "scenario": Scenario(0.3, 0.2),
    }


if __name__ == "__main__":
    folder, made = Path(sys.argv[1]), objects()
    folder.mkdir()
    for name, thing in made.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
    expected = {name: observe(thing) for name, thing in made.items()}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
