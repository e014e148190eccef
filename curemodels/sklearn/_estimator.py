"""The array models behind scikit-learn's interface."""

from dataclasses import fields, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from curemodels._errors import CureError, check_choice, listing
from curemodels._findings import warn
from curemodels._typing import Array
from curemodels.base import CureResults, specification_of
from curemodels.censoring import Cox
from curemodels.frames import Arguments
from curemodels.ipcw import ESTIMATORS, IPCWCure, first_step, inspect
from curemodels.metrics import Labels, of_test_data, own_labels
from curemodels.mixture import MixtureCure
from curemodels.numerics import combinations
from curemodels.parametric import DISTRIBUTIONS, ParametricCure
from curemodels.sklearn import _columns, _learner

_NOT_OPTIONS = {
    "horizon": "Give it as the estimator's own horizon=.",
    "censor_model": "Give it as the estimator's own censor_model=.",
    "exog_censor": "Name the columns in censor=.",
    "dist": "Give it as model=.",
    "cure": "For a model without cure, use cmf.parametric_cure.",
}


class CureEstimator(RegressorMixin, BaseEstimator):
    """A scikit-learn estimator of the chance of cure.

    It fits one of the package's models to the columns of X and an intercept or, with `learner`,
    any regressor to the synthetic cure indicator ``B* = 1 - event / S_C(time- | x)``. The mean of
    B* is the chance of cure, so a regressor with squared loss estimates that, in whatever form.

    **A learner gives no intervals, tests or coefficients.** Judge it on held-out data, with
    :meth:`score` and :func:`curemodels.diagnostics.calibration`.

    Parameters
    ----------
    model : str, default "ipcw"
        ``"ipcw"``, ``"augmented"`` or ``"targeted"``, the estimators of ``cmf.cure``; ``"cox"``,
        the Cox mixture; or a distribution of ``cmf.parametric_cure``, such as ``"weibull"``.
    learner : regressor, optional
        It gets X as it is, so X may hold whatever it allows. `model` must be ``"ipcw"`` or
        ``"augmented"``. The second is more accurate and takes about four fits: three give
        cross-fitted predictions, which serve to take noise out of B*.
    horizon : float or timedelta, optional
        Cure then means being event-free at this time.
    random_state : int or numpy.random.RandomState, optional
        Seed for the cross-fitting, and for a learner that has none of its own.
    censor : list of str or int, optional
        The columns of X on which censoring depends; ``[]`` for none. By default, all of them.
        For a learner and for :meth:`score`, factors become dummies and a missing number gets a
        flag; and if the default has over 50 columns, or under ten censored subjects for each,
        those that predict censoring are picked out.
    censor_model : object or str, optional
        As in ``cmf.cure``. The strata of ``Cox`` are columns of X.
    options : dict, optional
        Passed to the model, such as ``{"link": "probit"}`` or ``{"baseline": "discrete"}``.

    Attributes
    ----------
    coef_ : numpy.ndarray
        Without a learner. A column that the earlier ones account for, such as a factor's last
        dummy, gets zero.
    intercept_ : float
        Without a learner.
    results_ : results
        Without a learner: the fit, with no standard errors. It holds the rows until you call its
        ``remove_data()``.
    learner_ : regressor
        The fitted copy of `learner`.

    References
    ----------
    - Rubin, D. and van der Laan, M. J. (2007). A doubly robust censoring unbiased transformation.
      *The International Journal of Biostatistics*, 3(1).

    Examples
    --------
    >>> from sklearn.tree import DecisionTreeRegressor
    >>> from curemodels.datasets import make_loans
    >>> from curemodels.sklearn import CureEstimator
    >>> loans = make_loans(20_000, rng=1)
    >>> X = loans[["score"]].assign(online=loans["channel"] == "online")
    >>> y = loans[["quarter", "default"]].set_axis(["time", "event"], axis=1)
    >>> CureEstimator().fit(X, y).coef_.round(1).tolist()
    [0.8, -0.5]
    >>> tree = CureEstimator(learner=DecisionTreeRegressor(max_depth=3)).fit(X[::2], y[::2])
    >>> round(tree.score(X[1::2], y[1::2]), 2)
    -0.2
    """

    results_: CureResults

    def __init__(
        self,
        model: str = "ipcw",
        learner: Any = None,
        horizon: Any = None,
        random_state: Any = None,
        *,
        censor: Any = None,
        censor_model: Any = None,
        options: dict[str, Any] | None = None,
    ) -> None:
        self.model = model
        self.learner = learner
        self.horizon = horizon
        self.random_state = random_state
        self.censor = censor
        self.censor_model = censor_model
        self.options = options

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        if isinstance(self.learner, BaseEstimator):
            tags.input_tags = get_tags(self.learner).input_tags
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "results_") or hasattr(self, "learner_")

    def _features(self, X: Any, reset: bool = False) -> Any:
        """Check X. A learner gets a frame as it is, and judges the values for itself."""
        checks = {"reset": reset, "accept_sparse": "csr", "ensure_min_samples": 1 + reset}
        if self.learner is None:
            _columns.check_numeric(X)
            return _columns.dense(validate_data(self, X, dtype=float, **checks))
        checks["skip_check_array"] = hasattr(X, "columns")
        return validate_data(self, X, dtype=None, ensure_all_finite=False, **checks)

    @property
    def _names(self) -> list[str]:
        default = [f"x{j}" for j in range(self.n_features_in_)]
        return list(getattr(self, "feature_names_in_", default))

    def _censoring(self, features: Any, outcome: pd.DataFrame) -> dict[str, Any]:
        """Return the arguments of `IPCWCure` that say how to weight these subjects."""
        names, model, terms = self._names, self.censor_model, None
        if self.censor is not None:
            chosen = _columns.places("censor", self.censor, names)
            terms = _columns.independent(*_columns.numeric_terms(features, names, chosen))
        if isinstance(model, Cox) and model.strata is not None:
            strata = _columns.places("strata", model.strata, names)
            codes = (pd.factorize(_columns.column(features, j))[0] for j in strata)
            model = replace(model, strata=combinations(codes, len(outcome))[0])
        return {"exog_censor": terms, "censor_model": model, "horizon": self.horizon}

    def _weighted(self, features: Any, outcome: pd.DataFrame) -> dict[str, Any]:
        """Return the arguments of an `IPCWCure` that serves only to weight these subjects.

        Its `exog` holds what censoring may depend on, which is tested if `censor` leaves it out.
        """
        everything = list(range(self.n_features_in_))
        matrix, labels = _columns.numeric_terms(features, self._names, everything)
        plain = IPCWCure(exog=np.ones(len(outcome)), horizon=self.horizon, **outcome)
        kept = _columns.screened(matrix, specification_of(plain))
        exog = _columns.independent(matrix[:, kept], [labels[j] for j in kept])
        options = self.options or {}
        if self.model not in ESTIMATORS:
            options = {"actuarial": options.get("actuarial", False)}
        return {"exog": exog, **outcome, **options, **self._censoring(features, outcome)}

    def _fit_model(self, features: Array, outcome: pd.DataFrame) -> None:
        exog = _columns.independent(features, self._names)
        self._kept = _columns.places("X", exog.columns[1:], self._names)
        arguments = {"exog": exog, **outcome, **(self.options or {})}
        model: Any
        if self.model in ESTIMATORS:
            model = IPCWCure(**arguments, **self._censoring(features, outcome))
        elif self.model == "cox":
            model = MixtureCure(**arguments)
        else:
            model = ParametricCure(**arguments, dist=self.model)
        if self.horizon is not None:  # a likelihood model would see it only when it predicts
            specification_of(model).data.instant(self.horizon, "horizon")
        estimator = {"estimator": self.model} if self.model in ESTIMATORS else {}
        self.results_ = model.fit(cov_type="none", **estimator)
        params = self.results_.params.to_numpy()
        self.intercept_, self.coef_ = float(params[0]), np.zeros(self.n_features_in_)
        self.coef_[self._kept] = params[1:]

    def _fit_learner(self, features: Any, outcome: pd.DataFrame) -> None:
        if self.model not in ("ipcw", "augmented"):
            raise CureError(
                f"model={self.model!r} takes no learner. Use model='ipcw' or model='augmented'."
            )
        learner = _learner.seeded(self.learner, self.random_state)
        arguments = self._weighted(features, outcome)
        labels, findings = own_labels(IPCWCure(**arguments), "fit")
        warn(*findings)
        response = labels.cured
        # B* means nothing where a censoring model has trimmed the weight to zero.
        weights = np.asarray(outcome.get("sample_weights", 1), dtype=float) * (labels.weights > 0)
        if self.model == "augmented":
            odds = _learner.cross_fitted_odds(
                learner, features, response, weights, self.random_state
            )
            # The working mixture takes its chances of cure from the learner.
            terms = arguments["exog"]
            arguments |= {
                "exog": _columns.independent(odds[:, None], ["odds"]),
                "exog_latency": terms,
            }
            if self.censor is None:
                arguments["exog_censor"] = terms
            spec = inspect(IPCWCure(**arguments)).spec
            response = first_step(spec, "augmented", spec.censoring()).values
        self.learner_ = _learner.fitted(learner, features, response, weights)
        _learner.check_mean(self.learner_, features, response, weights)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> "CureEstimator":
        """Fit the model or the learner. Doubtful data give the warnings that they do elsewhere.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, p)
            Without a learner, finite numbers.
        y : DataFrame or structured array
            A frame with ``time``, ``event`` and optionally ``competing``, as in ``cmf.cure``; or
            scikit-survival's array of a true/false event and then a time.
        sample_weight : array-like of shape (n,), optional
            The models' ``sample_weights``. A learner gets them too.

        Returns
        -------
        CureEstimator
        """
        for name in ("results_", "coef_", "intercept_", "learner_"):
            if hasattr(self, name):
                delattr(self, name)
        check_choice("model", self.model, [*ESTIMATORS, "cox", *DISTRIBUTIONS, "spline"])
        if columns := [x.name for x in fields(Arguments) if x.name in (self.options or {})]:
            raise CureError(
                f"options cannot hold {listing(columns)}, as folds would not split them.",
                "Use sample_weight, or the models of curemodels.formula.api.",
            )
        if taken := [name for name in self.options or {} if name in _NOT_OPTIONS]:
            raise CureError(f"options cannot hold {taken[0]!r}.", _NOT_OPTIONS[taken[0]])
        features, outcome = _columns.subjects(self._features(X, reset=True), y, sample_weight)
        if "competing" in outcome and self.model != "ipcw":
            raise CureError(
                f"model={self.model!r} takes no competing events.", "Use model='ipcw'."
            )
        (self._fit_model if self.learner is None else self._fit_learner)(features, outcome)
        return self

    def _predict(self, features: Any) -> Array:
        if self.learner is not None:
            return np.clip(np.ravel(self.learner_.predict(features)), 0, 1)
        exog = np.c_[np.ones(len(features)), features[:, self._kept]]
        if self.horizon is None or self.model in ESTIMATORS:
            return np.array(self.results_.predict(exog))
        return np.array(self.results_.predict_survival(exog, [self.horizon]))[0]

    def predict(self, X: Any) -> Array:
        """Predict the chance of cure. A learner's predictions are cut to [0, 1].

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n, p)

        Returns
        -------
        numpy.ndarray of shape (n,)
        """
        check_is_fitted(self)
        return self._predict(self._features(X))

    def _labels(self, features: Any, outcome: pd.DataFrame) -> Labels:
        labels, findings = own_labels(IPCWCure(**self._weighted(features, outcome)), "score")
        warn(*of_test_data(findings))
        return labels

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        """Return minus the Brier score, with a censoring model fitted to these data.

        Parameters
        ----------
        X, y, sample_weight
            As for :meth:`fit`.

        Returns
        -------
        float
            See :func:`curemodels.metrics.brier_score`.
        """
        check_is_fitted(self)
        features, outcome = _columns.subjects(self._features(X), y, sample_weight)
        return -self._labels(features, outcome).brier_score(self._predict(features))

    def synthetic_cure(self, X: Any, y: Any, sample_weight: Any = None) -> Array:
        """Return B* for these data, as a target for any tool that measures squared error.

        :meth:`score` reads the weights for censoring from X, so shuffling a column on which
        censoring depends upsets them. For importances that are free of this, hold B* fixed:
        ``permutation_importance(fit, X, fit.synthetic_cure(X, y),
        scoring="neg_mean_squared_error")``.

        Parameters
        ----------
        X, y, sample_weight
            As for :meth:`fit`.

        Returns
        -------
        numpy.ndarray of shape (n,)
            One where the weight is zero.
        """
        check_is_fitted(self)
        features, outcome = _columns.subjects(self._features(X), y, sample_weight)
        values = self._labels(features, outcome).cured
        if sample_weight is None:
            return values
        filled = np.ones(len(sample_weight))
        filled[np.flatnonzero(sample_weight)] = values
        return filled
