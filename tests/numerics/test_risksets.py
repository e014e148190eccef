"""Sums over many strata, against plain loops."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from curemodels.numerics._risksets import RiskSets


@pytest.mark.parametrize("size", [3, 300])
def test_strata_of_any_size_and_scale_are_summed_apart(size):
    rng = np.random.default_rng(0)
    strata = (size * rng.random(1500) ** 3).astype(int)  # some are large, and some empty
    time, failed = rng.integers(1, 9, 1500) * 1.0, rng.random(1500) < 0.4
    values = rng.random((2, 1500)) * 10.0 ** rng.integers(-100, 100, size)[strata]
    sets = RiskSets(time, failed, strata)
    pairs = sorted(set(zip(strata[failed], time[failed], strict=True)))
    expected = [values[:, (strata == s) & (time >= t)].sum(axis=1) for s, t in pairs]
    assert_allclose(sets.risk_sums(values[:, sets.order]).T, expected, rtol=1e-13)

    grid = np.array([0, 1, 4.5, 8, 99])[:, None]
    passed = sets.cumulative(np.ones(len(pairs)))[sets.locate(grid, strata[:40])]
    expected = [[sum(s == k and u < t for s, u in pairs) for k in strata[:40]] for t in grid[:, 0]]
    assert_array_equal(passed, expected)
