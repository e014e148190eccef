"""What users of statsmodels, lifelines, scikit-learn and R write, and what to write here."""

import inspect
from collections.abc import Callable, Collection
from functools import wraps
from typing import Any, TypeVar, cast

from curemodels._errors import CureError, nearest
from curemodels.formula._syntax import right_side

Function = TypeVar("Function", bound=Callable[..., Any])

_NO_LIKELIHOOD = (
    "IPCW has no likelihood with the usual distribution, and so no AIC, BIC or likelihood ratio. "
    "Use wald_test() or curemodels.metrics.cross_validate(), or fit cmf.parametric_cure."
)
_NO_CRITERION = (
    "Information criteria need a likelihood with a fixed number of coefficients, which IPCW and "
    "the Cox mixture lack. Use curemodels.metrics.cross_validate(), or fit cmf.parametric_cure."
)
_AFTER_SELECTION = (
    "A penalized fit has no standard errors, as the usual ones would ignore selection. See "
    "selection_frequency() and refit()."
)

#: Each entry is only reached where the name does not exist.
_SYNONYMS = {
    "seed random_state": "rng",
    "nboot n_bootstrap n_resamples": "n_boot",
    "cv k n_splits nfolds": "n_folds",
    "duration_col durations": "time",
    "event_col event_observed status": "event",
    "entry_col start": "entry",
    "cluster cluster_col cov_kwds": "groups",
}
_KEYWORDS = {
    "rng n_boot cov_type": "That is an argument of fit().",
    "estimator augment": "That is an argument of cmf.cure(...).fit().",
    "time event groups link latency freq_weights sample_weights": (
        "That is an argument of the model."
    ),
    "by average": "That is an argument of get_prediction(), get_survival() and the like.",
    "times": "That is an argument of predict_survival(), get_survival() and the like.",
    "alpha": (
        "An interval's level goes to conf_int() or summary(). A penalty goes to "
        "fit_regularized(), or to cross_validate(regularized=True)."
    ),
    "entry": "It needs a likelihood: give it to cmf.mixture_cure or cmf.parametric_cure.",
    "competing horizon censor censor_model": "That is an argument of cmf.cure.",
    "interval": (
        "Events found at visits need cmf.parametric_cure, where dist='spline' assumes little."
    ),
    "background_hazard bhazard dist": "cmf.parametric_cure takes background_hazard= and dist=.",
    "weights weights_col sample_weight var_weights": (
        "In the model, write freq_weights= for counts of subjects, or sample_weights= for inverse "
        "probabilities."
    ),
    "robust": "Write cov_type='influence', in fit().",
    "strata": "For censoring, write censor_model=censoring.Cox(strata=...) in cmf.cure.",
    "cureform": "The first formula is the one for cure; latency= takes the other.",
    "penalizer l1_ratio L1_wt": "Use cmf.cure(...).fit_regularized(alpha=...), which is a lasso.",
    "disp verbose show_progress": "Fits print nothing; progress= controls the bootstrap's bar.",
}
_COV_TYPES = {
    "hc0 hc1 hc2 hc3 robust sandwich": "The sandwich is cov_type='influence'.",
    "cluster": "Give the model groups=; the sandwich and the bootstrap then allow for them.",
}
_ATTRIBUTES = {
    "print_summary": "Write print(results.summary()).",
    "summary2": "Use summary(), or summary_frame() for a DataFrame.",
    "params_ coef_ coef": "Write params.",
    "standard_errors_": "Write bse.",
    "confidence_intervals_": "Write conf_int().",
    "hazard_ratios_ hazard_ratios": "Use odds_ratios(). cmf.mixture_cure has hazard_ratios().",
    "predict_survival_function": "Write predict_survival(newdata, times).",
    "predict_proba": "Write predict(newdata), which gives the probability of cure.",
    "check_assumptions": "Write check().",
    "concordance_index_ score": "See curemodels.metrics.",
    "plot": "Use diagnostics.plot_odds_ratios(results), or get_survival(by=...).plot().",
    "log_likelihood_": "Write llf, which the likelihood models have.",
    "llf compare_lr_test": _NO_LIKELIHOOD,
    "llr deviance prsquared": (
        "To test terms, use wald_test() or a likelihood model's compare_lr_test(). To judge "
        "predictions, see curemodels.metrics."
    ),
    "aic bic AIC_": _NO_CRITERION,
    "bse pvalues tvalues conf_int cov_params": _AFTER_SELECTION,
    "get_margeff t_test wald_test wald_test_terms": _AFTER_SELECTION,
    "get_prediction get_survival get_rmst get_hazard get_quantile": _AFTER_SELECTION,
}


class ArgumentError(CureError, TypeError):
    """A call with a keyword that does not exist, or without one that must."""


def _advice(table: dict[str, str], name: str) -> str | None:
    return next((advice for names, advice in table.items() if name in names.split()), None)


def missing_attribute(owner: Any, name: str) -> AttributeError:
    message = f"{type(owner).__name__!r} object has no attribute {name!r}"
    advice = _advice(_ATTRIBUTES, name)
    return AttributeError(f"{message}. {advice}" if advice else message)


def _instead(name: str, parameters: Collection[str]) -> str:
    """Say what to write for a keyword that is not among the `parameters`."""
    if (ours := _advice(_SYNONYMS, name)) is not None:
        place = None if ours in parameters else _advice(_KEYWORDS, ours)
        return f"Write {ours}=. {place or ''}"
    like = nearest(name, parameters)
    return _advice(_KEYWORDS, name) or (f"Did you mean {like}=?" if like else "")


def _check_call(
    called: str, signature: inspect.Signature, args: tuple[Any, ...], given: dict[str, Any]
) -> None:
    parameters = signature.parameters
    passes_on = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
    for name in given:
        if name not in parameters and (not passes_on or _advice(_SYNONYMS, name) in parameters):
            advice: str | None = _instead(name, parameters)
            raise ArgumentError(f"{called} has no argument {name}=. {advice}".strip())
    cov_type = given.get("cov_type")
    if advice := _advice(_COV_TYPES, str(cov_type).lower()):
        raise CureError(f"cov_type={cov_type!r} is not known. {advice}")
    has_outcome = {"time", "event"} <= given.keys() or given.get("interval") is not None
    if "formula" in parameters and not has_outcome:
        try:
            right_side(args[1] if len(args) > 1 else given.get("formula"), "cure")
        except CureError as error:
            raise ArgumentError(str(error)) from None
        raise ArgumentError(
            "The outcome is given by keyword: name its columns, as in (formula, data, "
            'time="days", event="relapsed").'
        )
    try:
        signature.bind(*args, **given)
    except TypeError as error:
        advice = "The model holds the data, and options are keywords." if called == "fit()" else ""
        raise ArgumentError(f"{called}: {error}. {advice}".strip()) from None


def explaining_habits(function: Function) -> Function:
    """Make a function answer a call from another package's habits with what to write."""
    signature, name = inspect.signature(function), function.__name__
    is_constructor = name in ("__init__", "from_formula")
    called = function.__qualname__.removesuffix(".__init__") if is_constructor else name

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        _check_call(f"{called}()", signature, args, kwargs)
        return function(*args, **kwargs)

    return cast(Function, checked)
