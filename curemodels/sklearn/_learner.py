"""Fit any regressor to a synthetic cure indicator."""

from typing import Any

import numpy as np
from scipy.special import logit
from sklearn.base import clone, is_classifier
from sklearn.model_selection import KFold
from sklearn.pipeline import Pipeline
from sklearn.utils import _safe_indexing, check_random_state
from sklearn.utils.validation import has_fit_parameter

from curemodels._errors import CureError
from curemodels._findings import Finding, MisfitWarning, warn
from curemodels._typing import Array

_FOLDS = 3
#: A first estimate of cure is kept this far from 0 and 1, to have log odds.
_EDGE = 0.02
#: The mean residual is taken on at most about this many rows, and matters from this size.
_CHECKED_ROWS, _LEAST_BIAS = 20_000, 0.02


def seeded(learner: Any, random_state: Any) -> Any:
    """Return an unfitted copy, with a seed wherever it takes one and has none."""
    if isinstance(learner, type) or not hasattr(learner, "predict") or is_classifier(learner):
        raise CureError(
            "learner must be an instance of a regressor, as the synthetic cure indicator is not "
            f"just 0 or 1; got {learner!r}. Pass one such as HistGradientBoostingRegressor()."
        )
    learner = clone(learner)
    if random_state is not None:
        rng, params = check_random_state(random_state), learner.get_params()
        unset = [name for name in params if name.endswith("random_state") and params[name] is None]
        learner.set_params(**{name: rng.randint(2**31 - 1) for name in unset})
    return learner


def _weight_argument(learner: Any) -> str:
    if isinstance(learner, Pipeline):
        name, last = learner.steps[-1]
        return f"{name}__{_weight_argument(last)}"
    if not has_fit_parameter(learner, "sample_weight") and not has_fit_parameter(
        learner, "params"
    ):
        raise CureError(
            f"{type(learner).__name__} takes no sample_weight. Use a learner that does, or leave "
            "the weights out."
        )
    return "sample_weight"


def fitted(learner: Any, features: Any, response: Array, weights: Array) -> Any:
    """Return a fitted copy. Weights of one are not passed on, as some learners take none."""
    options = {_weight_argument(learner): weights} if (weights != 1).any() else {}
    learner = clone(learner)
    learner.fit(features, response, **options)
    return learner


def cross_fitted_odds(
    learner: Any, features: Any, response: Array, weights: Array, random_state: Any
) -> Array:
    """Return each subject's log odds of cure, from a fit that did not see it."""
    predicted = np.empty(len(response))
    for train, test in KFold(_FOLDS, shuffle=True, random_state=random_state).split(response):
        fold = fitted(learner, _safe_indexing(features, train), response[train], weights[train])
        predicted[test] = np.ravel(fold.predict(_safe_indexing(features, test)))
    return logit(np.clip(predicted, _EDGE, 1 - _EDGE))


def check_mean(learner: Any, features: Any, response: Array, weights: Array) -> None:
    """Warn if the learner misses the mean of the response, as one that fits a median does."""
    rows = np.arange(0, len(response), 1 + len(response) // _CHECKED_ROWS)
    errors = np.ravel(learner.predict(_safe_indexing(features, rows))) - response[rows]
    shares = weights[rows] / weights[rows].sum()
    bias = shares @ errors
    if abs(bias) > max(_LEAST_BIAS, 3 * np.linalg.norm(shares * (errors - bias))):
        cause = f"The learner's predictions of cure are off by {bias:+.2f} on average."
        remedy = "Use a learner with squared loss and an intercept, and train it fully."
        warn(Finding(MisfitWarning, "learner", cause, remedy))
