"""Pickle answers, reports and fits that warned: python -m tests.saved.reports FOLDER

As with ``write.py``, a released version's files are never written again.
"""

import json
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np

import curemodels
import curemodels.formula.api as cmf
from curemodels import diagnostics, metrics
from curemodels.simulation import Scenario, run_study
from tests import designs
from tests.saved.objects import OUTCOME, patients

ARMS = {"trt": ["Obs", "Lev+5FU"]}


def observe(thing):
    """Return, by column, the numbers that an object holds."""
    if hasattr(thing, "pvalue"):
        return {"test": [float(thing.statistic), float(thing.pvalue)]}
    frame = thing.summary_frame() if hasattr(thing, "summary_frame") else thing
    numbers = frame.select_dtypes(["number", "bool"])
    return {str(name): x.astype(float).tolist() for name, x in numbers.items()}


def reports():
    data, outcome = patients(), {"time": "time", "event": "event"}
    model = cmf.cure("trt", data, horizon=1500, **OUTCOME)
    closed, weibull = (
        model.fit(cov_type="influence"),
        cmf.parametric_cure("trt", data, **OUTCOME).fit(),
    )
    null = cmf.parametric_cure("1", data, **OUTCOME).fit()
    brief = designs.one_group_seen_briefly(np.random.default_rng(0), 400)
    closing = designs.study_ends(np.random.default_rng(0), 1000)
    years = data.assign(time=np.ceil(data["time"] / 365), site=data["id"] % 5)
    shared = model.fit(cov_type="influence")
    shared.remove_data()
    no_cure = cmf.parametric_cure("trt", data, cure=False, **OUTCOME).fit()
    return {
        "without_rows": shared,
        "no_cure": no_cure.get_quantile(ARMS),
        "check": closed.check(),
        "failed_check": cmf.cure("new", brief, **outcome).check(cov_type="none"),
        "average": closed.get_prediction(by="trt"),
        "conditional": closed.get_prediction(ARMS, conditional_after=300, n_boot=5, rng=1),
        "levels": closed.get_survival(times=[300, 900], by="trt", n_boot=5, rng=1),
        "hazard": weibull.get_hazard(ARMS, [300, 900], reference=0),
        "rmst": weibull.get_rmst(ARMS, [300, 900]),
        "odds_ratios": closed.odds_ratios(),
        "distributions": diagnostics.compare_distributions(weibull, ["weibull"]),
        "wald": closed.wald_test("trt[T.Lev] = 0"),
        "terms": closed.wald_test_terms(),
        "likelihood_ratio": weibull.compare_lr_test(null),
        "folds": metrics.cross_validate(model, n_folds=3, rng=1),
        "study": run_study(Scenario(), lambda d, rng: rng.random(3), n=9, n_reps=3, rng=1),
        "short_fit": cmf.cure("new", brief, **outcome).fit(n_boot=20, rng=1),
        "periods_fit": cmf.cure("arm", closing, **outcome).fit(cov_type="influence"),
        "tied_fit": cmf.mixture_cure("trt", years, groups="site", **OUTCOME).fit(
            cov_type="influence"
        ),
        "coarse_fit": cmf.parametric_cure("trt", years, **OUTCOME).fit(),
        "penalized_fit": model.fit_regularized(n_alphas=5),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore", curemodels.CureWarning)
    folder, made = Path(sys.argv[1]), reports()
    folder.mkdir()
    for name, thing in made.items():
        (folder / f"{name}.pickle").write_bytes(pickle.dumps(thing, protocol=4))
    expected = {name: observe(thing) for name, thing in made.items()}
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")
