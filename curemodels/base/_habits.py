"""What users of statsmodels, lifelines, scikit-learn and R write, and what to write here."""

import inspect
from collections.abc import Callable
from functools import wraps
from typing import Any

from curemodels._errors import CureError, nearest
from curemodels.formula._syntax import right_side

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
_KEYWORDS = {
    "seed random_state": "Write rng=, in fit().",
    "duration_col durations": "Write time=, in the model.",
    "event_col event_observed status": "Write event=, in the model.",
    "entry_col start": "Write entry=, in cmf.mixture_cure or cmf.parametric_cure.",
    "entry": "It needs a likelihood: give it to cmf.mixture_cure or cmf.parametric_cure.",
    "competing horizon censor censor_model": "That is an argument of cmf.cure.",
    "background_hazard bhazard dist": "cmf.parametric_cure takes background_hazard= and dist=.",
    "weights weights_col sample_weight var_weights": (
        "In the model, write freq_weights= for counts of subjects, or sample_weights= for inverse "
        "probabilities."
    ),
    "cluster cluster_col cov_kwds": "Write groups=, in the model.",
    "robust": "Write cov_type='influence', in fit().",
    "strata": "For censoring, write censor_model=censoring.Cox(strata=...) in cmf.cure.",
    "nboot n_bootstrap n_resamples": "Write n_boot=, in fit().",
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
    "llf llr deviance prsquared compare_lr_test": _NO_LIKELIHOOD,
    "aic bic AIC_": _NO_CRITERION,
    "bse pvalues tvalues conf_int cov_params": _AFTER_SELECTION,
    "get_margeff get_prediction get_survival": _AFTER_SELECTION,
}


class ArgumentError(CureError, TypeError):
    """A call with a keyword that does not exist, or without one that must."""


def _advice(table: dict[str, str], name: str) -> str | None:
    return next((advice for names, advice in table.items() if name in names.split()), None)


def missing_attribute(owner: Any, name: str) -> AttributeError:
    message = f"{type(owner).__name__!r} object has no attribute {name!r}"
    advice = _advice(_ATTRIBUTES, name)
    return AttributeError(f"{message}. {advice}" if advice else message)


def _check_call(
    function: Callable[..., Any], args: tuple[Any, ...], given: dict[str, Any]
) -> None:
    signature = inspect.signature(function)
    for name in given:
        if name not in signature.parameters:
            like = nearest(name, signature.parameters)
            advice = _advice(_KEYWORDS, name) or (f"Did you mean {like}=?" if like else "")
            raise ArgumentError(
                f"{function.__qualname__} has no argument {name}=. {advice}".strip()
            )
    cov_type = given.get("cov_type")
    if advice := _advice(_COV_TYPES, str(cov_type).lower()) or "":
        raise CureError(f"cov_type={cov_type!r} is not known. {advice}")
    if "formula" in signature.parameters and not {"time", "event"} <= given.keys():
        try:
            right_side(args[1] if len(args) > 1 else given.get("formula"), "cure")
        except CureError as error:
            raise ArgumentError(str(error)) from None
        raise ArgumentError(
            "The outcome is given by keyword: name its columns, as in (formula, data, "
            'time="days", event="relapsed").'
        )


def explaining_habits(function: Callable[..., Any]) -> Callable[..., Any]:
    """Make a model's method answer a call from another package's habits with what to write."""

    @wraps(function)
    def checked(*args: Any, **kwargs: Any) -> Any:
        _check_call(function, args, kwargs)
        return function(*args, **kwargs)

    return checked
