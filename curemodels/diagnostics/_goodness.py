"""Tests of whether the model that was fitted describes the data."""

from typing import Any

import pandas as pd

from curemodels._errors import CureError
from curemodels.base import CureResults, fit_of, specification_of
from curemodels.checks import GoodnessOfFit
from curemodels.ipcw import curve_tests, inspect, is_ipcw

_LABELS = {
    "linearity": "{}",
    "link": "cure link",
    "latency": "latency: {}",
    "distribution": "latency distribution",
}


def goodness_of_fit(results: Any) -> pd.DataFrame:
    r"""Test the cure regression and the latency model.

    Each is a score test of an added effect, and allows for weights and groups. The rows, and the
    effects that they add, are:

    ========================  ==================================================================
    a numeric term of cure    A natural cubic spline in it, with three knots
    ``cure link``             The same, in the linear predictor
    ``latency: TERM``         An effect on the log hazard of the uncured, with a trend in time.
                              For a Cox latency this tests proportional hazards
    ``latency distribution``  For a parametric fit, a free share of events in up to eight periods.
                              This tests its curve against Kaplan-Meier's
    ========================  ==================================================================

    A test that the model leaves no room for has no row. For ``cmf.cure`` the tests of cure assume
    nothing of the latency, and the others bear only on its curves.

    Parameters
    ----------
    results : results of any model

    Returns
    -------
    pandas.DataFrame
        ``statistic``, ``df`` and ``pvalue``, and the ``size`` of the departure: for cure, the root
        mean square change in its log odds; otherwise the largest gap in survival of the uncured.

    Notes
    -----
    Each is Neyman's :math:`C(\alpha)` test, which needs no refit. It refers
    :math:`U^\top V^{-1} U` to chi-squared, where :math:`U` sums the subjects' scores for the added
    effect, net of those for the fitted ones, and :math:`V` is their sandwich variance.

    References
    ----------
    - Neyman, J. (1959). Optimal asymptotic tests of composite statistical hypotheses. In
      *Probability and Statistics*, 213-234. Wiley.
    - Pregibon, D. (1980). Goodness of link tests for generalized linear models. *Journal of the
      Royal Statistical Society, Series C*, 29, 15-23.

    Examples
    --------
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets, diagnostics
    >>> colon = datasets.load_colon()
    >>> model = cmf.mixture_cure("cure ~ trt + age", colon, time="time", event="status")
    >>> diagnostics.goodness_of_fit(model.fit(cov_type="none"))["pvalue"].round(2).to_dict()
    {'age': 0.05, 'cure link': 0.21, 'latency: trt': 0.38, 'latency: age': 0.13}
    """
    if not isinstance(results, CureResults):
        raise CureError(
            f"goodness_of_fit takes the results of a fit; got {type(results).__name__}.",
            "Call fit() first.",
        )
    spec, fit = specification_of(results), fit_of(results)
    tests, model = GoodnessOfFit(spec), results.model
    misfits = model._fit_tests(fit, tests, model._influence(fit) if spec.smooth else None)
    if is_ipcw(results):
        misfits += curve_tests(spec, tests, results._curves(), inspect(results).weights)
    rows = {
        _LABELS[x.code].format(x.term): (x.test.statistic, x.test.df, x.test.pvalue, x.size)
        for x in misfits
        if x.test.df
    }
    columns = ["statistic", "df", "pvalue", "size"]
    return pd.DataFrame(list(rows.values()), pd.Index(rows, name="test"), columns)
