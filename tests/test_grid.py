"""Every cell of the grid is refused by name, or has answers that depend on the subjects alone."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import curemodels
from curemodels import CureError
from tests import grid

pytestmark = pytest.mark.filterwarnings("ignore::curemodels.CureWarning")
NEW = pd.DataFrame({"x": [-0.5, 1.0], "arm": [0, 1], "known": [0.3, -0.2], "age": 60.0})
UNIT = 12


def answers(res, options, unit):
    """Return every answer, with times in the first unit."""
    times, start = unit * np.array([0.4, 0.9]), 0.3 * unit
    found = {
        "params": res.params,
        "cure": res.predict(NEW),
        "cure later": res.predict(NEW, conditional_after=start),
        "uncured": res.predict_survival(NEW, times, kind="uncured"),
    }
    if not hasattr(res, "bse"):
        return found
    found["errors"] = res.bse
    found["effects"] = res.get_margeff().summary_frame()[["dy/dx", "std err"]]
    found["mean cure"] = res.get_prediction(by="arm", reference=0).summary_frame()
    kind = {"kind": "all_cause" if "life table" in options else "population"}
    found["survival"] = res.get_survival(None, times, by="arm", **kind).summary_frame()
    area = res.get_rmst(NEW, times, reference=0, conditional_after=start, **kind)
    found["area"] = area.summary_frame() / unit
    found["quantile"] = res.get_quantile(NEW, 0.1, **kind).predicted / unit
    if hasattr(res, "predict_hazard"):
        found["hazard"] = res.get_hazard(None, times, average=True, **kind).summary_frame() * unit
    return found


def same_subjects(data, options):
    """Shuffle the rows, change the unit of time, and write out any counts as repeated rows."""
    if "freq_weights" in options:
        data = data.loc[data.index.repeat(data["count"])]
    data = data.sample(frac=1, random_state=0).reset_index(drop=True)
    data[grid.TIMES] *= UNIT
    return data.assign(w=7 * data["w"]), [x for x in options if x != "freq_weights"]


def reloaded(res):
    res.save(file := io.BytesIO())
    return curemodels.load(file)


@pytest.mark.parametrize("options", grid.PAIRS, ids=" & ".join)
@pytest.mark.parametrize("estimator", grid.ESTIMATORS)
def test_cell(estimator, options):
    data = grid.draw(np.random.default_rng(0), 400, options)
    how = {"cov_type": "bootstrap" if estimator == "aft" else "influence", "n_boot": 2, "rng": 0}
    try:
        res = grid.fit(estimator, data, options, **how)
    except CureError as error:
        refusal = error
    else:
        refusal = None
    if refusal is not None:
        assert not isinstance(refusal, curemodels.NoEstimateError)
        assert any(grid.OPTIONS[option] in str(refusal) for option in options)
        return
    twin = reloaded(grid.fit(estimator, *same_subjects(data, options), UNIT, **how))
    expected, found = answers(res, options, 1), answers(twin, options, UNIT)
    for name, values in expected.items():
        assert np.isfinite(np.asarray(values)).all(), name
        assert_allclose(found[name], values, rtol=1e-3, atol=1e-4, err_msg=name)
    assert str(twin.summary())
