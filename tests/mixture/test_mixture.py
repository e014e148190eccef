import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels import MixtureCure, NoEstimateError, diagnostics
from tests.support import CDF, FULL, TRUTH, draw, mixture, warns


@pytest.mark.parametrize("link", CDF)
def test_simulation_recovers_the_truth(link):
    res = mixture(draw(20_000, link=link), link=link).fit(cov_type="none")
    assert_allclose(res.params, TRUTH, atol=0.12)  # 3.5 of the largest SE
    assert_allclose(res.latency_params, [0.5, 0], atol=0.07)


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
def test_the_likelihood_never_falls(seed):
    data = draw(250, seed, censor=lambda e, x: 2.5 * e, step=[None, 0.1, 0.5][seed % 3])
    options = {"link": list(CDF)[seed % 4], "baseline": "discrete" if seed % 3 == 2 else "breslow"}
    res = mixture(data, **options).fit(cov_type="none")
    assert res.converged
    assert np.diff(res.llf_history).min() > -1e-10
    assert res.llf > res.llf_history[0] + 1


def test_coarse_times_bias_breslow_but_not_the_discrete_baseline():
    data = draw(30_000, step=1, censor=lambda e, x: 2 * e)
    with warns("tied times", "baseline='discrete'"):
        breslow = mixture(data).fit(cov_type="none")
    discrete = mixture(data, baseline="discrete").fit(cov_type="none")
    assert breslow.params["Intercept"] < TRUTH[0] - 0.15
    assert_allclose([*discrete.params, *discrete.latency_params], [*TRUTH, 0.5, 0], atol=0.1)


def test_without_covariates_the_discrete_model_is_kaplan_meier(colon):
    res = mixture(colon, "cure ~ 1", baseline="discrete").fit(n_boot=5, rng=1)
    curve = diagnostics.kaplan_meier(colon, time="time", event="status").loc["all", "survival"]
    assert_allclose(res.predict_survival(colon[:1], curve.index)[0], curve, atol=1e-7)
    assert res.latency_params.empty
    assert "Latency " not in str(res.summary())


def test_arrays_and_frequency_weights():
    data = draw(600).assign(n=lambda d: 1 + d.index % 3)
    counted = mixture(data, latency="latency ~ x", freq_weights="n").fit(n_boot=4, rng=1)
    rows = data.loc[data.index.repeat(data["n"])]
    exog = np.column_stack([np.ones(len(rows)), rows[["x", "z"]]])
    repeated = MixtureCure(rows["time"], rows["status"], exog, exog[:, 1]).fit(n_boot=4, rng=1)
    assert_allclose(counted.summary_frame(), repeated.summary_frame(), atol=1e-4)
    assert_allclose(counted.latency_replicates, repeated.latency_replicates, atol=1e-4)


def test_summary_shows_both_ratios(colon):
    res = mixture(colon, "cure ~ nodes").fit(n_boot=20, rng=1)
    ratios = res.hazard_ratios().iloc[0]
    assert_allclose(ratios[1:3], np.exp(res.latency_replicates.quantile([0.025, 0.975])).squeeze())
    assert_allclose(res.latency_bse, res.latency_replicates.std())
    text = str(res.summary())
    assert f"{np.exp(res.params.iloc[1]):.4f}" in text.split("odds ratio")[1]
    assert f"{np.exp(res.latency_params.iloc[0]):.4f}" in text.split("hazard ratio")[1]


def test_failure_to_converge_is_reported(colon):
    with warns("estimate"):
        res = mixture(colon, FULL).fit(cov_type="none", maxiter=2)
    assert not res.converged
    assert "did not converge" in str(res.summary())


@pytest.mark.parametrize("status", [0, 1])
def test_no_finite_estimate(status):
    data = draw(300)
    data["g"] = (data["status"] == status) & (data.index % 10 == 0)
    with pytest.raises(NoEstimateError, match=r"g\[T.True\]"):
        mixture(data, "cure ~ x + g", latency="x").fit(cov_type="none")
