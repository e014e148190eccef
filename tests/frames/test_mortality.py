"""Expected mortality and Pohar Perme's estimator, against slow and plain versions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from curemodels import LifeTable
from curemodels.frames import Arguments, Mortality, Table, read_sample
from curemodels.frames._pohar_perme import pohar_perme

RATES = np.random.default_rng(0).uniform(0, 0.3, (2, 12, 7))


def people(m):
    rng = np.random.default_rng(1)
    age, year = rng.uniform(0, [[16], [9]], (2, m)).round(1)
    return pd.DataFrame(
        {"sex": rng.integers(2, size=m), "age": age, "year": year, "smr": rng.uniform(0.5, 1.5, m)}
    )


def walked(person, years):
    """Go from each birthday or new year to the next."""
    sex, age, year, smr = person
    cuts = np.unique(np.r_[0, np.arange(60) - age, np.arange(60) - year, years].clip(0, years))
    middle = (cuts[1:] + cuts[:-1]) / 2
    cells = np.minimum(age + middle, 11).astype(int), np.minimum(year + middle, 6).astype(int)
    return smr * RATES[int(sex)][cells] @ np.diff(cuts)


@pytest.mark.parametrize("per_year", [1, 365.25])
def test_hazards_follow_age_and_year_past_the_table(per_year):
    mortality, subjects = Mortality(RATES, per_year), people(60).to_numpy()
    years = np.random.default_rng(2).uniform(0, [[0], [1], [8], [30]], (4, 60))
    slow = [list(map(walked, subjects, row)) for row in years]
    assert_allclose(mortality.cumulative_hazard(subjects, years * per_year), slow, atol=1e-12)
    later = mortality.cumulative_hazard(subjects, (years + 1e-6) * per_year)
    slope = (later - slow) / 1e-6 / per_year
    assert_allclose(mortality.hazard(subjects, years * per_year), slope, rtol=1e-5)


def sample(n, rates=RATES, **columns):
    """Return a sample with late entry and tied times, and a life table of `rates`."""
    rng = np.random.default_rng(3)
    entry = rng.uniform(0, 2, n).round(1) * (rng.random(n) < 0.5)
    time, event = (entry + rng.uniform(0.1, 4, n)).round(1), rng.random(n) < 0.6
    arguments = Arguments(**{"time": time, "event": event, "entry": entry} | columns)
    cells = dict(zip(["sex", "age", "year"], np.indices(rates.shape).reshape(3, -1), strict=True))
    life_table = LifeTable(cells | {"mx": rates.ravel()}, hazard="mx")
    table, match = Table(people(n)), life_table.match(age="age", year="year", smr="smr")
    return read_sample(table, arguments.columns(table), [], np.arange(n), life_table=match)[0]


def test_with_no_expected_deaths_it_is_kaplan_meier():
    data = sample(200, 0 * RATES, entry=None, time=np.arange(200) // 7)
    fitter = pytest.importorskip("lifelines").KaplanMeierFitter()
    curve, peer = pohar_perme(data), fitter.fit(data.time, data.event)
    assert_allclose(curve.survival, peer.predict(curve.times))


def test_it_solves_the_papers_equation_with_weights_and_late_entry():
    data = sample(80, sample_weights=np.random.default_rng(4).uniform(0.5, 2, 80))
    mortality, subjects = Mortality(RATES, 1), people(80).to_numpy()

    def shares(times):
        weights = data.sample_weights * np.exp(mortality.cumulative_hazard(subjects, times))
        weights *= (data.entry < times) & (times <= data.time)
        return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)

    grid, times = (np.arange(6000)[:, None] + 0.5) / 1000, np.unique(data.time)[:, None]
    rate = (shares(grid) * mortality.hazard(subjects, grid)).sum(axis=1)
    deaths = shares(times) * (data.event & (data.time == times))
    survival = np.cumprod(1 - deaths.sum(axis=1)) * np.exp((times > grid.T) @ rate / 1000)
    curve = pohar_perme(data)
    assert_allclose(curve.survival, survival, atol=1e-6)
    assert_allclose(curve.variance, survival**2 * np.cumsum((deaths**2).sum(axis=1)), atol=1e-6)


def test_counts_are_repeated_rows():
    counts = 1 + np.arange(50) % 3
    repeated = pohar_perme(sample(50).take(np.arange(50).repeat(counts)))
    assert_allclose(pohar_perme(sample(50, freq_weights=counts)), repeated, atol=1e-12)


def test_it_stays_level_while_nobody_is_at_risk():
    data = sample(4, 0 * RATES, time=[1, 1, 3, 4], event=[1, 0, 1, 0], entry=[0, 0, 2, 2])
    assert_allclose(pohar_perme(data).survival, [0.5, 0.25, 0.25])


def test_it_finds_net_survival_when_the_frail_also_have_more_excess_deaths():
    rng, n = np.random.default_rng(5), 20_000
    frail, smr = people(n)["sex"], people(n)["smr"]
    rates = np.array([0.01, 0.3])
    death = rng.exponential(1 / (smr * rates[frail] + np.where(frail, 0.5, 0.05)))
    time, entry = np.minimum(death, 4), rng.uniform(0, 3, n) * (rng.random(n) < 0.6)
    columns = {"time": time, "event": time < 4, "entry": entry, "freq_weights": time > entry}
    curve = pohar_perme(sample(n, rates[:, None, None] + 0 * RATES, **columns))
    truth = (np.exp(-4 * 0.5) + np.exp(-4 * 0.05)) / 2
    assert abs(curve.survival[-1] - truth) < 3 * np.sqrt(curve.variance[-1]) < 0.025
