"""Arguments that are read once there is a fit, or that ask for too many."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from curemodels import CureError, NoEstimateError, diagnostics
from tests.frames.test_untidy_data import DATA, JOINED, MODELS, SHUFFLED, with_gaps
from tests.support import cure, estimate, mixture


@pytest.mark.parametrize("build", MODELS.values(), ids=list(MODELS))
@pytest.mark.parametrize("data", [SHUFFLED, with_gaps(SHUFFLED), with_gaps(JOINED)], ids=range(3))
def test_by_and_conditional_after_meet_their_own_rows(build, data):
    res, used = build(data).fit(cov_type="none"), data.dropna()
    by_frame = diagnostics.kaplan_meier(used, time="time", event="status", by="site")
    pd.testing.assert_frame_equal(diagnostics.kaplan_meier(res, by=data["site"]), by_frame)
    elapsed = res.predict(conditional_after=data["time"] / 2)
    assert_allclose(elapsed, res.predict(conditional_after=used["time"].to_numpy() / 2))


def test_truth_values_are_no_elapsed_time():
    with pytest.raises(CureError, match="must be a length of time"):
        estimate(DATA).predict(conditional_after=(DATA["x"] > 0).astype(object))


def test_a_competing_event_without_a_name_is_called_one():
    res = estimate(DATA, competing=(DATA["status"] == 0) & (DATA["site"] == 0))
    assert "ends in a competing event" in " ".join(res.summary().notes)


def test_more_fits_than_could_finish_are_refused():
    with pytest.raises(CureError, match="n_boot must be at most"):
        cure(DATA).fit(n_boot=10**9)


def test_leaving_out_one_of_two_levels():
    data = DATA.assign(arm=np.where((DATA["status"] == 0) & (DATA["site"] < 2), "new", "old"))
    with pytest.raises(NoEstimateError, match="subset= and dropping any term that is then const"):
        mixture(data, "cure ~ x + arm", latency="x").fit()
    assert mixture(data, "cure ~ x", subset=data["arm"] == "old").fit().converged
