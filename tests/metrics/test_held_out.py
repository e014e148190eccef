"""Predictions from anywhere, horizons, calibration, and cross-validation by group."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

import curemodels.formula.api as cmf
from curemodels import CureError, diagnostics, metrics
from curemodels._findings import quietly
from tests.metrics.test_accuracy import OUTCOME, both, labelled, on_labels
from tests.support import cure, estimate, mixture, warns

NEW = labelled(20_000, 1, leaving=0.3)
TRUTH = expit(1.2 * NEW["x"] - 0.5 * NEW["z"])


def test_an_array_is_judged_as_the_fit_that_made_it():
    res, new = estimate(labelled(500), horizon=2), labelled(500, 1)
    predicted, expected = res.predict(new), both(res, new)
    for form in (predicted, predicted.tolist(), predicted[::-1], predicted.to_numpy()[:, None]):
        assert_allclose(both(form, new, censor="x + z", horizon=2), expected)
    assert metrics.auc(res=res, data=new, **OUTCOME) == expected[1]


@pytest.mark.parametrize("horizon", [None, 1.5])
def test_by_default_censoring_may_depend_on_the_predictions(horizon):
    truth = on_labels(TRUTH, NEW["end"] > (horizon or 3))
    assert_allclose(both(TRUTH, NEW, horizon=horizon), truth, atol=0.01)
    with warns("censoring model", "the predictions"):
        both(TRUTH, NEW, horizon=horizon, censor="1")


def test_scales_gaps_counts_and_constants():
    new, scores = NEW[:600], TRUTH[:600]
    expected = both(scores, new)
    assert metrics.auc(300 + 500 * scores**3, new, **OUTCOME) == pytest.approx(expected[1])
    with pytest.raises(CureError, match="from 0 to 1"):
        both(300 + 500 * scores, new)
    with pytest.raises(CureError, match="length 599"):
        both(scores.to_numpy()[1:], new)
    with warns("missing values"):
        assert_allclose(both(scores.mask(new.index == 0), new), both(scores[1:], new[1:]))
    rows = new.index.repeat(counts := 1 + new.index % 3)
    repeated = both(scores[rows].to_numpy(), new.loc[rows])
    assert_allclose(both(scores, new, freq_weights=counts), repeated)
    assert_allclose(both(np.full(600, 0.5), new), [0.25, 0.5])


def test_a_fit_is_judged_at_a_horizon_by_its_curves():
    res = mixture(labelled(1000)).fit(cov_type="none")
    free = res.predict_survival(NEW, [1.5]).iloc[0]
    assert_allclose(both(res, NEW, horizon=1.5), on_labels(free, NEW["end"] > 1.5), atol=0.006)
    with pytest.raises(CureError, match="nothing of times after its horizon"):
        both(estimate(labelled(500), horizon=1), NEW, horizon=1.5)
    short = NEW.assign(time=NEW["time"].clip(upper=2), status=NEW["status"] & (NEW["time"] < 2))
    with warns("follow-up"):
        both(res, short)
    assert_allclose(both(res, short, horizon=1.5), both(res, NEW, horizon=1.5), atol=0.003)


def test_calibration_accepts_a_true_model_whose_latency_term_drives_leaving():
    rng, n = np.random.default_rng(0), 20_000
    x, z = rng.normal(size=(2, n))
    end = np.where(rng.random(n) < expit(x - 0.5), np.inf, rng.exponential(np.exp(-0.8 * z)))
    leave = rng.exponential(4 * np.exp(-0.9 * z))
    data = pd.DataFrame({"time": np.minimum(end, leave), "status": end <= leave, "x": x, "z": z})
    res = cure(data, "x", model=cmf.parametric_cure, latency="z").fit(cov_type="none")
    table = diagnostics.calibration(res, 5, 0.01)
    assert table["fitted"].between(table["ci_lower"], table["ci_upper"]).all()
    assert abs((table["observed"] - table["fitted"]).mean()) < 0.01


def test_calibration_on_held_out_data():
    res = estimate(labelled(500, leaving=0.3), "z + x").model.fit(cov_type="none")
    table = diagnostics.calibration(res, 4, data=NEW, **OUTCOME)
    quarters = pd.qcut(res.predict(NEW), 4, labels=False)
    assert_allclose(table["observed"], NEW["cured"].groupby(quarters).mean(), atol=0.025)
    assert_allclose(table["fitted"], res.predict(NEW).groupby(quarters).mean())
    wrong = diagnostics.calibration(TRUTH**2, 4, data=NEW, censor="x", **OUTCOME)
    assert (wrong["fitted"] < wrong["ci_lower"]).all()
    ax = diagnostics.plot_calibration(res, 4, data=NEW, **OUTCOME, ax=plt.subplots()[1])
    assert_allclose(ax.lines[1].get_ydata().astype(float), table["observed"])
    plt.close(ax.figure)


def test_a_fits_own_data_as_held_out_give_its_own_table():
    data = labelled(600).assign(site=np.arange(600) % 30, w=1 + np.arange(600) % 2)
    design = {"groups": "site", "sample_weights": "w"}
    res = estimate(data, **design)
    found = diagnostics.calibration(res, data=data, **OUTCOME, **design)
    assert_allclose(found, diagnostics.calibration(res))
    with pytest.raises(CureError, match="The fit had groups='site'"):
        diagnostics.calibration(res, data=data, **OUTCOME, sample_weights="w")
    with pytest.raises(CureError, match="only with data="):
        diagnostics.calibration(res, horizon=1)
    with pytest.raises(CureError, match="The fit had time="):
        diagnostics.calibration(res, data=data)
    with pytest.raises(CureError, match="pass data="):
        diagnostics.calibration(res.predict())


@pytest.mark.parametrize("n_folds", [3, 10])
def test_cross_validation_by_group_compares_subjects_across_groups(n_folds):
    data = labelled(4000, leaving=0.05)
    data["site"] = pd.qcut(data["x"], 10, labels=False)
    found = metrics.cross_validate(cure(data, groups="site"), n_folds=n_folds, n_repeats=2, rng=1)
    truth = on_labels(expit(1.2 * data["x"] - 0.5 * data["z"]), data["cured"])[1]
    assert found.auc == pytest.approx(truth, abs=0.01)
    # Pooling the predictions themselves would put this far below one half.
    null = metrics.cross_validate(cure(data, "1", groups="site"), n_folds=n_folds, rng=1)
    assert null.auc == pytest.approx(0.5)


def test_an_offset_is_part_of_every_prediction():
    data = labelled(900).assign(site=np.arange(900) % 9, known=lambda d: 0.5 * d["x"])
    plain, shifted = (estimate(data, groups="site", **x) for x in ({}, {"offset": "known"}))
    assert_allclose(both(shifted, data), both(plain, data))
    assert_allclose(diagnostics.cure_curve(shifted), diagnostics.cure_curve(plain), atol=1e-6)
    first, second = (metrics.cross_validate(x, n_folds=3, rng=1) for x in (plain, shifted))
    assert_allclose([first.auc, first.brier_score], [second.auc, second.brier_score], atol=1e-6)


def test_held_out_data_are_read_as_actuarial_if_the_fits_were():
    data = labelled(2000, leaving=0.3).assign(time=lambda d: np.ceil(d["time"]))
    res = estimate(data, actuarial=True)
    found = diagnostics.calibration(res, data=data, **OUTCOME)
    assert_allclose(found, diagnostics.calibration(res))
    assert not np.allclose(found["observed"], diagnostics.calibration(estimate(data))["observed"])


def test_a_fit_without_its_rows_is_judged_on_new_ones():
    res, new = estimate(labelled(500)), labelled(500, 1)

    def measures():
        table = diagnostics.calibration(res, data=new, **OUTCOME)
        return [*both(res, new), *both(res, new, horizon=1.5), *table["observed"]]

    expected = measures()
    res.remove_data()
    assert_allclose(measures(), expected)
    for function in (diagnostics.calibration, diagnostics.cure_curve, metrics.cross_validate):
        with pytest.raises(CureError, match="remove_data"):
            function(res)


@pytest.mark.parametrize(
    "options",
    [
        {"cure": False, **OUTCOME},
        {"background_hazard": "h", **OUTCOME},
        {"interval": ("lower", "upper")},
    ],
)
def test_fits_whose_cure_is_not_seen_are_refused(options):
    data = labelled(300).assign(h=0.001, upper=lambda d: d["time"].where(d["status"]))
    data["lower"] = data["time"] * np.where(data["status"], 0.9, 1)
    with quietly():
        res = cmf.parametric_cure("x", data, **options).fit(cov_type="none")
    for function in (diagnostics.calibration, diagnostics.cure_curve, metrics.cross_validate):
        with pytest.raises(CureError, match=f"not available with {next(iter(options))}="):
            function(res)
    assert np.isfinite(res.aic)
