"""Fit the censoring model that the user named, or choose one, and check it against the data.

A large sample rejects any model, so a test alone decides nothing: the better model must also move
the estimates. ``benchmarks/censoring.py`` shows how often each rule acts.
"""

from dataclasses import replace

import numpy as np

from curemodels._errors import listing
from curemodels.censoring._actuarial import ActuarialEstimator
from curemodels.censoring._base import CensoringModel, Estimator, FitTest, Regression
from curemodels.censoring._beran import Beran
from curemodels.censoring._cox import Cox, CoxEstimator
from curemodels.censoring._custom import Known, Uncensored
from curemodels.censoring._fit_tests import MartingaleResiduals, largest_shift, periods_test
from curemodels.censoring._kaplan_meier import KaplanMeier
from curemodels.censoring._logistic import CoxLogistic, heavy_ties
from curemodels.censoring._periods import cut_times, equal_cuts
from curemodels.censoring._product import ProductEstimator

#: The levels of the tests, and the least changes in an estimate, in standard errors, at which the
#: default turns to periods and at which a model is warned of.
_SWITCH_LEVEL, _SWITCH_SHIFT = 0.05, 0.1
_WARNING_LEVEL, _WARNING_SHIFT = 0.001, 0.3
#: Chance alone moves each coefficient a little. Between the two levels, the default asks for this
#: root mean square change.
_MARGINAL_SHIFT = 0.125
#: Periods before the last counted event, and censored subjects in each for each coefficient.
_MOST_PERIODS = 4
_AIM, _FEWEST = 15, 3
_MOST_OMITTED = 50


def default_model(has_terms: bool) -> CensoringModel:
    """Return the default, as it stands before the data are seen."""
    return Cox() if has_terms else KaplanMeier()


def fit_censoring(model: CensoringModel | None, problem: Regression) -> Estimator:
    """Return the estimator, with its `model`, its `fit_test` and any warning of misfit."""
    if not problem.failed.any() and not isinstance(model, Known | Beran):
        estimator: Estimator = Uncensored(problem)
        estimator.model = model or default_model(bool(problem.names))
        return estimator
    if isinstance(model, Beran):
        return _fit(model, problem)  # it assumes no form, and residuals would cost several fits
    estimator = _choose(problem) if model is None else _fit(model, problem)
    better = None if model is None else _check_form(estimator)
    _check_terms(estimator, better or estimator)
    return estimator


def _fit(model: CensoringModel, problem: Regression) -> Estimator:
    estimator = model._bind(problem)
    estimator.model = getattr(estimator, "model", model)
    return ActuarialEstimator(estimator) if problem.data.actuarial else estimator


def _early_periods(problem: Regression, terms: int) -> int:
    early = problem.data.counts @ problem.early_failures
    return int(np.clip(early // (_AIM * terms), 1, _MOST_PERIODS))


def _test_single(estimator: Estimator) -> list[float]:
    """Test one set of Cox coefficients, and set `fit_test`. If it rejects, return the cuts."""
    cox = estimator.recorded
    if isinstance(cox, ProductEstimator):
        cox = cox.parts.get("", cox)  # what logistic regressions leave to Cox's model
    if not isinstance(cox, CoxEstimator) or not cox.basis.rank or cox.findings:
        return []
    problem, terms = cox.problem, cox.basis.rank
    early = problem.early_failures
    if problem.data.counts @ early < _FEWEST * terms:
        return []
    size = _early_periods(problem, terms)
    if problem.data.counts @ (problem.failed & ~early) >= _FEWEST * terms:
        cuts = cut_times(problem, size + 1)
    else:
        cuts = cut_times(replace(problem, last_event=np.inf), size)
    if len(cuts):
        estimator.fit_test = periods_test(cox, cuts)
    return cuts.tolist() if _rejects(estimator.fit_test, _SWITCH_LEVEL) else []


def _rejects(test: FitTest | None, level: float) -> bool:
    return test is not None and test.pvalue < level


def _heavy_ties(problem: Regression) -> list[float]:
    """Return the times that call for a logistic regression, and have enough censored for one."""
    return heavy_ties(problem, _FEWEST * len(problem.names)).tolist() if problem.names else []


def _choose(problem: Regression) -> Estimator:
    if not problem.names and problem.strata is None:
        return _fit(KaplanMeier(), problem)
    model = CoxLogistic(times) if (times := _heavy_ties(problem)) else Cox()
    single = _fit(model, problem)
    if not (cuts := _test_single(single)):
        return single
    by_period = _fit(replace(model, periods=cuts), problem)
    if _rejects(single.fit_test, _WARNING_LEVEL):
        least = _SWITCH_SHIFT
    elif by_period.findings:
        return single
    else:
        least = _MARGINAL_SHIFT * np.sqrt(1 + len(problem.names))
    if largest_shift(single, by_period) < least:
        return single
    by_period.fit_test = single.fit_test
    return by_period


def _residuals(estimator: Estimator, terms: int) -> MartingaleResiduals:
    """Return residuals up to the last counted event, in periods that can carry so many terms."""
    problem = estimator.problem
    early, size = problem.early_failures, _early_periods(problem, terms)
    cuts = equal_cuts(problem.data.time[early], problem.data.counts[early], size)[:-1]
    end = np.nextafter(min(problem.last_event, problem.data.time.max()), 0)
    return MartingaleResiduals(estimator.recorded, np.r_[cuts, end])


def _test_form(estimator: Estimator) -> FitTest | None:
    """Test the baseline alone, whose misfit many terms would dilute, and then with the terms."""
    problem = estimator.problem
    columns = [np.ones(len(problem.data.time)), *problem.exog.T]
    test = _residuals(estimator, 1).test("Residual test of the baseline", columns[:1], [])
    if _rejects(test, _WARNING_LEVEL) or not problem.names:
        return test
    return _residuals(estimator, len(columns)).test("Residual test of fit", columns, [])


def _check_form(estimator: Estimator) -> Estimator | None:
    """Test a named model on its own terms. If it is warned of, return the fit that is advised."""
    model, problem = estimator.model, estimator.problem
    if isinstance(model, KaplanMeier | CoxLogistic):
        return None
    cuts, cause = _test_single(estimator), "its coefficients change with time"
    periods_suffice = isinstance(estimator.recorded, CoxEstimator) and not _heavy_ties(problem)
    if not periods_suffice and not _rejects(estimator.fit_test, _WARNING_LEVEL):
        estimator.fit_test = _test_form(estimator)
        cause = "it expects the wrong numbers to be censored"
    if not _rejects(estimator.fit_test, _WARNING_LEVEL):
        return None
    if periods_suffice and isinstance(model, Cox):
        better = _fit(replace(model, periods=cuts), problem)
        remedy = f"Use Cox(periods={len(cuts) + 1}) with the same other options"
    else:
        better, remedy = _choose(problem), "Leave censor_model unset"
        if problem.strata is not None and isinstance(better.model, CoxLogistic):
            remedy += ", and make the strata terms of censor="
        elif problem.strata is not None:
            periods = getattr(better.model, "periods", None)
            remedy = f"Use Cox(periods={len(periods or ()) + 1}) with the same strata"
    return better if _warn(estimator, better, estimator.fit_test, cause, remedy) else None


def _check_terms(estimator: Estimator, best: Estimator) -> None:
    """Test whether censoring depends on terms that the `best` fit so far leaves out."""
    problem = estimator.problem
    names = [*problem.names, *problem.omitted]
    if not 0 < len(problem.omitted) <= _MOST_OMITTED:
        return
    if problem.data.counts @ problem.early_failures < _FEWEST * len(names):
        return
    own, omitted = (
        [np.ones(len(problem.data.time)), *problem.exog.T],
        list(problem.omitted.values()),
    )
    test = _residuals(best, 1 + len(names)).test("Residual test of omitted terms", omitted, own)
    estimator.fit_test = estimator.fit_test or test
    if not _rejects(test, _WARNING_LEVEL):
        return
    exog = np.column_stack([problem.exog, *omitted])
    better = _choose(replace(problem, exog=exog, names=names, omitted={}))
    cause = f"censoring depends on terms that it leaves out ({listing(problem.omitted)})"
    remedy = "Add them to the censoring formula"
    if better.findings:
        remedy = "They all but fix the length of follow-up, so set a horizon that all can reach"
    elif not isinstance(estimator.model, Cox | CoxLogistic):
        remedy += ", and leave censor_model unset"
    if largest_shift(best, better) >= _WARNING_SHIFT:
        _warn(estimator, better, test, cause, remedy)


def _warn(
    estimator: Estimator, better: Estimator, test: FitTest | None, cause: str, remedy: str
) -> bool:
    assert test is not None
    shift = largest_shift(estimator, better)
    if not shift >= _WARNING_SHIFT:
        return False
    pvalue = "p < 0.0001" if test.pvalue < 1e-4 else f"p = {test.pvalue:.2g}"
    estimator.distrust(
        f"The data reject the censoring model, {estimator.model._label}, with {pvalue}: {cause}, "
        f"which may bias cure by up to {shift:.1f} standard errors.",
        f"{remedy}.",
    )
    return True
