"""The verdict on follow-up: under any clock, for loans of two terms, and on relative survival."""

import re

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from curemodels.base import specification_of
from curemodels.checks import FollowUp
from tests import designs as common
from tests.checks import designs
from tests.checks.support import build, fit, sample
from tests.support import offered_horizon


def follow_up(terms, data, **options):
    return FollowUp(specification_of(build("weibull", terms, data, **options))).table()


def share_short(design, n, terms, **options):
    tables = (follow_up(terms, sample(design, n, seed), **options) for seed in range(20))
    return np.mean([not table["passed"].all() for table in tables])


@pytest.mark.parametrize("design", [designs.age_as_time, common.treatment_only_delays])
def test_the_origin_of_the_clock_does_not_matter(design):
    data = sample(design, 600)
    first, second = (follow_up("arm", data.assign(time=data["time"] + x)) for x in (0, 1990))
    columns = ["late_share", "passed"]
    pd.testing.assert_frame_equal(first[columns], second[columns])


def test_a_horizon_in_calendar_years():
    data = sample(common.one_group_seen_briefly, 4000).assign(time=lambda d: d["time"] + 2001)
    horizon = offered_horizon(str(fit("ipcw", "new", data)[1]["follow-up"]))
    assert 2002.5 < horizon < 2003
    assert not fit("ipcw", "new", data, horizon=horizon)[1]


@pytest.mark.parametrize(
    ("design", "n", "terms", "options"),
    [
        (designs.age_as_time, 600, "arm", {}),
        (designs.two_terms, 2000, "score + online", {}),
        (common.fixed_term, 1500, "score", {}),
        (designs.registry, 1500, "age + stage", {"background_hazard": "h"}),
    ],
)
def test_ample_follow_up_passes(design, n, terms, options):
    assert share_short(design, n, terms, **options) <= 0.05


def test_short_follow_up_under_a_background_hazard():
    assert share_short(designs.short_with_background, 1500, "1", background_hazard="h") >= 0.85
    data = sample(designs.short_with_background, 4000)
    res, found = fit("weibull", "1", data, background_hazard="h")
    time = float(re.search(r"such as ([\d.]*\d)", str(found["follow-up"]))[1])
    truth = 0.4 + 0.6 * stats.lognorm.sf(time, 1, scale=np.exp(0.7))
    assert res.predict_survival(data[:1], [time]).to_numpy().item() == pytest.approx(
        truth, abs=0.03
    )


def test_the_late_fall_is_that_of_relative_survival():
    rng = np.random.default_rng(0)
    data = designs.staggered(rng, 40_000, 0.99).assign(time=lambda d: 3 * d["time"])
    all_causes = designs._with_other_deaths(rng, data, rng.uniform(0.01, 0.1, 40_000))
    relative = follow_up("1", all_causes, background_hazard="h")["late_share"].item()
    assert relative == pytest.approx((0.1 - 0.01) / 0.99, abs=0.02)
    assert follow_up("1", all_causes)["late_share"].item() > relative + 0.05
