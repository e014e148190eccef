"""The paper's design, the study runner, and a small part of the paper's tables."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from curemodels import CureError, IPCWCure, MixtureCure, NoEstimateError
from curemodels.simulation import Scenario, run_study
from tests.support import warns


def fit(model=IPCWCure, **options):
    def estimator(data, rng):
        exog = np.column_stack([np.ones(len(data)), data["x1"], data["x2"]])
        return model(data["time"], data["event"], exog).fit(**{"cov_type": "none"} | options)

    return estimator


def test_constants_are_solved_for():
    assert_allclose([Scenario(nu=nu).tau for nu in (0, 2)], [6.364, 2.186], atol=5e-4)
    assert_allclose(
        [Scenario(p).params["Intercept"] for p in (0.2, 0.4)], [-1.85, -0.55], atol=0.025
    )


@pytest.mark.parametrize(
    "scenario",
    [
        Scenario(),
        Scenario(0.2, 0.2, 2),
        Scenario(0.7, 0.05, 1, 6, "mixed"),
        Scenario(0.3, 0.3, 2, 6, "binary"),
    ],
)
def test_samples_have_the_shares_that_were_asked_for(scenario):
    data = scenario.sample(200_000, rng=1)
    assert data["cured"].mean() == pytest.approx(scenario.pi_m, abs=0.004)
    assert 1 - data["event"].mean() == pytest.approx(scenario.pi_m + scenario.rho, abs=0.004)
    assert data.query("event == 1")["time"].max() <= scenario.tau
    assert not data.query("cured == 1")["event"].any()
    assert data.query("cured == 1")["censoring_survival"].mean() == pytest.approx(0.5, abs=0.006)


def test_summary_against_known_sampling_distributions():
    class Normal:
        params = pd.Series({"mean": 1.0})

        def sample(self, n, rng):
            return pd.DataFrame({"y": rng.normal(1, 2, n)})

    class Mean:
        def __init__(self, data, rng):
            if rng.random() < 0.2:
                raise NoEstimateError
            self.params = [data["y"].mean() + 0.1]

        def conf_int(self, alpha):
            return [[self.params[0] - 1.1, self.params[0] + 0.9]]

    row = run_study(Normal(), Mean, n=4, n_reps=2000, rng=1).summary_frame().iloc[0]
    for name, truth in {"bias": 0.1, "sd": 1, "rmse": 1.01**0.5, "coverage": 0.6827}.items():
        assert abs(row[name] - truth) < 3.5 * row[f"{name}_mcse"]
    assert_allclose(
        row[["bias_mcse", "sd_mcse", "robust_sd", "failed"]], [1 / 40, 1 / 56.6, 1, 0.2], rtol=0.12
    )


def test_an_estimator_that_always_fails_says_why():
    with warns("estimate", "cov_type='x'"):
        run_study(Scenario(), fit(cov_type="x"), n=50, n_reps=2, rng=1)
    with pytest.raises(CureError, match="rho"):
        Scenario(0.6, 0.5)


def test_a_cell_of_the_papers_tables():
    estimators = {
        "ipcw": fit(cov_type="influence"),
        "mixture": fit(MixtureCure),
        "augmented": fit(augment=True),
    }
    table = run_study(Scenario(nu=2), estimators, n=1000, n_reps=200, rng=1).summary_frame()
    published = {
        "ipcw": {"bias": [0, 0.01, 0.01], "sd": [0.10, 0.13, 0.11]},
        "mixture": {"bias": [-0.06, 0.01, -0.13], "sd": [0.10, 0.11, 0.09]},
    }
    for name, cells in published.items():
        for statistic, values in cells.items():
            ours = table.loc[name]
            assert ((ours[statistic] - values).abs() < 3 * ours[f"{statistic}_mcse"] + 0.005).all()
    assert abs(table.loc["ipcw", "coverage"].mean() - 0.95) < 3 * (0.95 * 0.05 / 200) ** 0.5
    assert (table.loc["augmented", "rmse"] ** 2).sum() < (table.loc["ipcw", "rmse"] ** 2).sum()
