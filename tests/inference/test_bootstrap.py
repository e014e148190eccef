import re
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from curemodels import CureError
from curemodels.base import specification_of
from curemodels.inference._resampling import Resampler, Units
from tests.support import cure, draw, estimate, mixture, warns


@pytest.mark.parametrize("groups", [None, "g"])
@pytest.mark.parametrize(
    ("build", "options"),
    [
        (cure, {"censor_model": "cox"}),
        (cure, {"censor_model": "cox", "link": "cloglog", "horizon": 2, "weights": "w"}),
        (cure, {"censor_model": "weibull"}),
        (cure, {"censor_model": "proportionalodds"}),
        (cure, {"censor": "z", "censor_model": "km"}),
        (mixture, {"link": "probit"}),
        (mixture, {"baseline": "discrete"}),
    ],
)
@pytest.mark.filterwarnings("ignore:Event times are heavily tied")
@pytest.mark.filterwarnings("ignore:The data reject the censoring model, Kaplan")
def test_a_replicate_is_a_fresh_fit_to_the_resampled_rows(build, options, groups):
    data = draw(200, step=0.05).assign(g=lambda d: d.index % 40, w=lambda d: 1 + d.index % 3)
    model = build(data, groups=groups, **options)
    res = model.fit(n_boot=4, rng=5)
    for counts, found in zip(
        Units.of(specification_of(model)).resamples(5, np.arange(4)),
        res.replicates.to_numpy(),
        strict=True,
    ):
        assert counts.sum() == 200
        assert not groups or (pd.Series(counts).groupby(data["g"]).nunique() == 1).all()
        fresh = build(data.loc[data.index.repeat(counts.astype(int))], **options).fit(
            cov_type="none"
        )
        assert_allclose(found, fresh.params, atol=1e-4 if build is mixture else 1e-6)


def test_intervals_and_pvalues_come_from_the_replicates(booted):
    draws, params = booted.replicates.to_numpy(), booted.params.to_numpy()
    limits = np.percentile(draws, [5, 95], axis=0).T
    assert_allclose(booted.conf_int(0.1), limits)
    assert_allclose(booted.conf_int(0.1, "basic"), 2 * params[:, None] - limits[:, ::-1])
    normal = stats.norm.interval(0.9, params, draws.std(axis=0, ddof=1))
    assert_allclose(booted.conf_int(0.1, "normal"), np.transpose(normal))
    assert_allclose(booted.cov_params(), np.cov(draws.T))
    rarer = np.minimum((draws > 0).sum(axis=0), (draws < 0).sum(axis=0))
    assert_allclose(booted.pvalues, (rarer + 1) / 100)
    assert booted.pvalues.min() == 0.01


def test_bca_against_scipy():
    data = draw(80, seed=3)
    res = cure(data, censor_model="cox").fit(n_boot=199, rng=1)

    class Done:
        bootstrap_distribution = res.replicates["x"].dropna().to_numpy()

    expected = stats.bootstrap(
        (np.arange(80),),
        lambda rows: estimate(data.iloc[rows], censor_model="cox").params["x"],
        n_resamples=0,
        bootstrap_result=Done,
        vectorized=False,
    )
    assert_allclose(res.conf_int(method="bca").loc["x"], expected.confidence_interval, atol=1e-5)


def test_the_jackknife_of_many_subjects_finds_the_skewness():
    values = np.random.default_rng(0).exponential(size=1500) ** 3
    resampler = Resampler(Units(specification_of(cure(draw(1500))).data, [values]), seed=1)
    means, _ = resampler.jackknife(lambda counts: (counts @ values / counts.sum(axis=1))[:, None])
    acceleration = -stats.skew(means[:, 0]) / 6 / len(means) ** 0.5
    assert acceleration == pytest.approx(stats.skew(values) / 6 / 1500**0.5, abs=0.02)
    assert acceleration > 0.03


@pytest.mark.filterwarnings("ignore:The data reject the censoring model, Kaplan")
def test_huge_counts_are_resampled_without_being_expanded():
    data = draw(100, step=0.5).assign(n=10**7)
    model = cure(data, censor="z", censor_model="km", freq_weights="n")
    assert_allclose(
        model.fit(n_boot=200, rng=1).bse, model.fit(cov_type="influence").bse, rtol=0.2
    )


def test_groups_undo_duplicated_subjects():
    data = draw(300).rename_axis("id").reset_index()
    once = cure(data).fit(cov_type="influence").bse
    four = pd.concat([data] * 4)
    assert_allclose(cure(four, groups="id").fit(n_boot=300, rng=1).bse, once, rtol=0.25)
    assert_allclose(cure(four).fit(n_boot=300, rng=1).bse, once / 2, rtol=0.25)


def test_failed_replicates_are_counted_and_not_redrawn():
    data = draw(200)
    rare = [data.index[data["status"] == s][k] for s in (0, 1) for k in (0, 1)]
    model = cure(data.assign(g=data.index.isin(rare)), "cure ~ x + g", censor="1")
    with warns("failed replicates"):
        res = model.fit(n_boot=100, rng=1)
    counts = Units.of(specification_of(model)).resamples(1, np.arange(100))
    hopeless = ~counts[:, rare[:2]].any(axis=1) | ~counts[:, rare[2:]].any(axis=1)
    assert res.replicates["x"][hopeless].isna().all()
    assert res.n_failed == res.replicates["x"].isna().sum() >= hopeless.sum() > 10
    assert re.search(rf"Failed Replicates: +{res.n_failed}\b", str(res.summary()))
    assert np.isfinite(res.conf_int()).all(axis=None)


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1), np.random.RandomState(1)])
def test_the_printed_seed_repeats_the_run(rng):
    model = cure(draw(200))
    res = model.fit(n_boot=5, rng=rng)
    seed = int(re.search(r"Seed \(rng\): +(\d+)", str(res.summary()))[1])
    assert model.fit(n_boot=5, rng=seed).replicates.equals(res.replicates)
    assert not model.fit(n_boot=5, rng=rng).replicates.equals(res.replicates)


def test_memory_does_not_grow_with_replicates_times_rows():
    model, peaks = cure(draw(20_000)), []
    for n_boot in (6, 6, 60):  # the first run pays for imports
        tracemalloc.start()
        model.fit(n_boot=n_boot, rng=1)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < 0.3 * 54 * 20_000 * 8


def test_intervals_that_are_not_available(closed, booted):
    with pytest.raises(CureError, match="need bootstrap replicates"):
        closed.conf_int(method="bca")
    with pytest.raises(CureError, match="'studentized' is not known"):
        booted.conf_int(method="studentized")
    with pytest.raises(CureError, match="alpha must be"):
        booted.conf_int(95)
    with pytest.raises(CureError, match="cov_type='none'"):
        estimate(draw(100)).conf_int()
