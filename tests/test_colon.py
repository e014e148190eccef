"""The paper's analysis, and the data that it uses."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from curemodels import censoring
from tests.support import COLON, FULL, cure, estimate, mixture

ROOT = Path(__file__).parent.parent
KEPT = censoring.Cox(events_first=False)


def test_packaged_data_derive_from_the_raw_data(colon):
    derived = runpy.run_path(str(ROOT / "data/derive_colon.py"))["derive"]()
    assert derived.astype(str).equals(colon.astype(str))
    assert list(colon["trt"].cat.categories) == ["Obs", "Lev", "Lev+5FU"]


@pytest.mark.parametrize(("model", "column"), [(None, "events_first"), (KEPT, "events_kept")])
def test_both_tie_rules(colon, model, column):
    assert_allclose(estimate(colon, FULL, censor_model=model).params, COLON[column], atol=1e-6)


def test_unpenalized_column(colon):
    res = cure(colon, FULL, censor_model=KEPT).fit(rng=1)
    assert_allclose(res.params.round(2), COLON["paper"])
    assert round(res.odds_ratios().loc["trt[T.Lev+5FU]", "odds_ratio"], 2) == 2.56
    # The Monte Carlo error of a limit is found by resampling the replicates. The paper's limits
    # have one of their own, hence the square root of two.
    draws = res.replicates.dropna().to_numpy()
    picks = np.random.default_rng(0).integers(len(draws), size=(200, len(draws)))
    error = np.quantile(draws[picks], [0.025, 0.975], axis=1).std(axis=1).T * 2**0.5
    gap = res.conf_int().to_numpy() - COLON[["paper_lower", "paper_upper"]].to_numpy()
    assert (np.abs(gap) < 3 * error + 0.005).all()
    error = np.sqrt(2 * res.pvalues * (2 - res.pvalues) / len(draws))
    assert ((res.pvalues - COLON["paper_p"]).abs() < 3 * error + 0.005).all()


def test_intercept_alone_is_the_kaplan_meier_plateau(colon):
    assert_allclose(estimate(colon, "cure ~ 1").fittedvalues, 0.428920035015, atol=1e-12)


def test_closed_form_errors(colon):
    res = cure(colon, FULL, censor_model=censoring.Cox("breslow")).fit(cov_type="influence")
    assert_allclose(res.bse, COLON["se"], atol=5e-5)


def test_alasso_column(colon):
    model = cure(colon, FULL, censor_model=KEPT)
    res = model.fit_regularized(alpha=0.00632)
    assert_allclose(res.params, COLON["alasso"], atol=5e-5)
    assert_allclose(res.params.round(2), COLON["paper_alasso"])
    assert model.fit_regularized().selected == list(COLON.index[COLON["alasso"] != 0][1:])


def test_mixture_columns(colon):
    res = mixture(colon, FULL).fit(cov_type="none")
    assert_allclose(res.params, COLON["mixture"], atol=1e-4)
    assert_allclose(res.latency_params, COLON["latency"][1:], atol=1e-4)
