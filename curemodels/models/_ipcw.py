"""Burke and Patilea's cure regression."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from curemodels._errors import CureError, check_choice, warn
from curemodels._parallel import generator, to_seed
from curemodels._typing import Array, Seed, State
from curemodels.censoring import CensoringModel, Cox, KaplanMeier, _registry
from curemodels.censoring._base import Sample, check_flag
from curemodels.formula._dataset import Dataset, Rows
from curemodels.formula._reading import Arguments, from_arrays, from_formulas
from curemodels.ipcw._augmentation import Augmentation
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._response import Response
from curemodels.ipcw._selection import Selector, Settings
from curemodels.ipcw._survival import PlugIn
from curemodels.models import _doubts
from curemodels.models._base import CureModel
from curemodels.models._penalty import read_settings
from curemodels.results import IPCWResults, RegularizedResults

_SMALLER = "Use fewer terms, or a penalty through fit_regularized()."


class IPCWCure(CureModel):
    """Cure regression by inverse probability of censoring weighting.

    The censoring time is modelled, a synthetic cure indicator ``B* = 1 - event / S_C(time- | x)``
    is formed, and a binary regression is fitted to it. Nothing is assumed of when the uncured have
    their events. Positive coefficients mean more cure.

    This constructor takes arrays; :meth:`from_formula` describes the other arguments.

    Parameters
    ----------
    time, event : array-like of shape (n,)
    exog : array-like of shape (n, p)
        The cure design. As in statsmodels, no intercept is added.
    exog_censor : array-like of shape (n, q), optional
        The censoring design; by default `exog`. A constant column is ignored.
    exog_latency : array-like of shape (n, r), optional
        The design of ``latency``; by default `exog`.
    censor_model, link, horizon, weights, freq_weights, groups, missing

    References
    ----------
    Burke, K. and Patilea, V. A likelihood-based approach for cure regression models.
    """

    def __init__(
        self,
        time: Any,
        event: Any,
        exog: Any,
        exog_censor: Any = None,
        *,
        exog_latency: Any = None,
        censor_model: Any = None,
        link: str = "logit",
        horizon: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        groups: Any = None,
        missing: str = "drop",
    ) -> None:
        chosen = None if censor_model is None else _registry.resolve(censor_model)
        data = from_arrays(
            {"cure": exog, "censor": exog_censor, "latency": exog_latency},
            Arguments(time, event, weights, freq_weights, groups),
            strata=chosen and chosen._strata,
            missing=missing,
        )
        self._configure(data, link, censor_model=chosen, horizon=horizon)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        time: Any,
        event: Any,
        censor: str | None = None,
        censor_model: Any = None,
        link: str = "logit",
        horizon: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        groups: Any = None,
        subset: Any = None,
        missing: str = "drop",
        latency: str | None = None,
    ) -> "IPCWCure":
        """Build the model from formulas. ``curemodels.formula.api.cure`` is this method.

        Parameters
        ----------
        formula : str
            A patsy formula such as ``"cure ~ trt + age"``. Formulas are code: use trusted ones.
        data : DataFrame or dict of arrays
            From pandas or polars. It is never changed.
        time : str or array-like
            Time to the event or to censoring: numbers, or timedeltas, which become days.
        event : str or array-like
            1, true or yes for the event; 0, false or no for censoring.
        censor : str, optional
            The censoring formula, such as ``"censor ~ trt"``. By default, the terms of `formula`.
        censor_model : object or str, optional
            A model from :mod:`curemodels.censoring` or its lower-case name, a lifelines fitter,
            or your own object. By default Cox, or Kaplan-Meier for ``censor ~ 1``.
        link : {"logit", "probit", "cloglog", "loglog"}, default "logit"
            The link for the probability of cure.
        horizon : float or timedelta, optional
            Whoever is event-free at this time counts as cured.
        weights : str or array-like, optional
            The paper's omega, which enters the cure equation alone.
        freq_weights : str or array-like, optional
            How many subjects each row stands for, in both steps.
        groups : str or array-like, optional
            Clusters: resampled whole, and summed in closed-form variances.
        subset : array-like or str, optional
            The rows to use: true/false values, a column of them, or index labels.
        missing : {"drop", "raise"}, default "drop"
            What to do with rows that lack a value in any column that is used.
        latency : str, optional
            Terms for the timing of events, such as ``"latency ~ trt"``; by default those of
            `formula`. Only ``augment=True`` and survival predictions use them.

        Returns
        -------
        IPCWCure

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt", load_colon(), time="time", event="status")
        >>> model.exog_names
        ['Intercept', 'trt[T.Lev]', 'trt[T.Lev+5FU]']
        """
        chosen = None if censor_model is None else _registry.resolve(censor_model)
        dataset = from_formulas(
            data,
            {"cure": formula, "censor": censor, "latency": latency},
            Arguments(time, event, weights, freq_weights, groups),
            strata=chosen and chosen._strata,
            subset=subset,
            missing=missing,
        )
        return cls._create(dataset, link=link, censor_model=chosen, horizon=horizon)

    def _configure(self, data: Dataset, link: Any, **options: Any) -> None:
        super()._configure(data, link)
        default = Cox() if data.designs["censor"].slope_names else KaplanMeier()
        self._censor_model: CensoringModel = options["censor_model"] or default
        horizon = options["horizon"]
        self._horizon = None if horizon is None else data.instant(horizon, "horizon")
        #: The events that count as not cured.
        self._uncured = (
            data.event if horizon is None else data.event & (data.time <= self._horizon)
        )
        if not self._uncured.any():
            raise CureError(
                f"There are no events by horizon={self._horizon:g}; the first is at "
                f"{data.time[data.event].min():g}. Give a later horizon, in the unit of the times."
            )

    def _options(self) -> State:
        return {**super()._options(), "censor_model": self._censor_model, "horizon": self._horizon}

    def _state(self) -> State:
        return {**super()._state(), "censor_model": _registry.to_state(self._censor_model)}

    @classmethod
    def _from_state(cls, state: State, *scopes: Mapping[str, Any]) -> "IPCWCure":
        saved = state["censor_model"]
        model = (_registry.from_state if isinstance(saved, dict) else _registry.resolve)(saved)
        return super()._from_state({**state, "censor_model": model}, *scopes)

    @property
    def censor_model(self) -> CensoringModel:
        """The censoring model, unfitted."""
        return self._censor_model

    @property
    def horizon(self) -> float | None:
        """The time at which the event-free count as cured, if one was set."""
        return self._horizon

    def fit(
        self,
        *,
        cov_type: str = "bootstrap",
        n_boot: int = 999,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        augment: bool = False,
    ) -> IPCWResults:
        """Fit the censoring model and then the cure regression.

        Parameters
        ----------
        cov_type : {"bootstrap", "influence", "none"}, default "bootstrap"
            Refit both steps on resampled subjects (or groups); use the closed-form sandwich, for
            Kaplan-Meier, Cox, exponential and Weibull censoring; or give estimates alone.
        n_boot : int, default 999
            Number of bootstrap replicates.
        rng : int or numpy.random.Generator, optional
            Seed. The summary prints a number that repeats the run.
        n_jobs : int, default 1
            Workers for joblib; -1 uses every core. The replicates do not depend on it.
        progress : bool, optional
            Show a progress bar. By default, after two seconds in a terminal or notebook.
        augment : bool, default False
            Use the doubly robust estimator, which adds a working mixture model. It is an
            extension that the paper does not contain.

        Returns
        -------
        IPCWResults

        Raises
        ------
        NoEstimateError
            If the likelihood has no finite maximum.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ 1", load_colon(), time="time", event="status")
        >>> round(float(model.fit(cov_type="influence").fittedvalues.iloc[0]), 4)
        0.4289
        """
        check_choice("cov_type", cov_type, ["bootstrap", "influence", "none"])
        if cov_type == "influence":
            self._check_closed_form(augment)
        two_step = self._two_step(augment)
        values = self._first_step(two_step.response, cov_type)
        values |= {"params": two_step.params, "cov_type": cov_type}
        if cov_type == "influence":
            values["cov"] = two_step.covariance(self._data.groups)
            if not np.isfinite(values["cov"]).all():
                raise CureError(
                    "The closed-form variance is not finite, as the censoring model has "
                    "degenerated. Remove the censoring terms that fix the length of follow-up."
                )
        elif cov_type == "bootstrap":
            advice = "Lower n_boot or raise n_jobs."
            if self._has_closed_form(augment):
                advice = "cov_type='influence' gives closed-form standard errors in one fit."
            resampler = self._resampler(rng, n_jobs, progress)
            values |= self._bootstrap(resampler, two_step.refit, n_boot, advice)
        return IPCWResults(self, values, two_step)

    def fit_regularized(
        self,
        method: str = "alasso",
        alpha: float | str = "bic",
        *,
        gamma: float = 1.0,
        unpenalized: str | Sequence[str] | None = None,
        penalty_weights: Mapping[str, float] | Sequence[float] | None = None,
        n_alphas: int = 100,
        n_folds: int = 10,
        n_repeats: int = 1,
        rng: Seed = None,
        n_jobs: int | None = 1,
        augment: bool = False,
    ) -> RegularizedResults:
        """Select terms with the lasso or the adaptive lasso.

        This maximizes ``loglik / n - alpha * sum(w * abs(coef))`` on covariates scaled by their
        sample SD, and reports coefficients on the covariates' own scales. The intercept is free.

        Parameters
        ----------
        method : {"alasso", "lasso"}, default "alasso"
            The lasso has w = 1. The adaptive lasso has ``w = abs(unpenalized coef) ** -gamma``,
            taking a ridge fit instead where there is no unpenalized estimate.
        alpha : float or {"bic", "cv", "cv-1se", "cv-golden"}, default "bic"
            The paper's lambda / n, or a rule for it: the least BIC on the path; the least
            cross-validation error on the path; the largest alpha within one standard error of
            that; or the paper's one-dimensional search, which may stop at a local minimum.
        gamma : float, default 1
            The power in the adaptive weights.
        unpenalized : str or list of str, optional
            Terms or columns to leave free, such as the treatment.
        penalty_weights : dict or array-like, optional
            Multipliers of w, by term or column name, or one for each column.
        n_alphas : int, default 100
            Points on the path.
        n_folds : int, default 10
            Folds for cross-validation. They keep ``groups`` whole.
        n_repeats : int, default 1
            Independent splits into folds, whose errors are averaged.
        rng : int or numpy.random.Generator, optional
            Seed for the folds.
        n_jobs : int, default 1
            Workers for the folds.
        augment : bool, default False
            As in :meth:`fit`.

        Returns
        -------
        RegularizedResults

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ sex + nodes", load_colon(), time="time", event="status")
        >>> model.fit_regularized().selected
        ['nodes[T.>4]']
        """
        settings = read_settings(
            self._data.designs["cure"],
            Settings(method, alpha, gamma, np.zeros(0), n_alphas, n_folds, n_repeats),
            unpenalized,
            penalty_weights,
        )
        seed = to_seed(rng) if settings.cross_validates else None
        response = self._response(augment)
        selector = self._selector(response)(response.values, self._data.counts)
        selection = selector.select(settings, self._folds(settings, seed), n_jobs)
        values = self._first_step(response, "none")
        values |= {"params": selection.path[selection.chosen], "seed": seed}
        values |= {"settings": vars(settings), "selection": vars(selection)}
        if selection.cut and selection.chosen == len(selection.alphas) - 1:
            warn(
                "The chosen alpha is at the end of the path, below which the penalized likelihood "
                "has no finite maximum, so the fit may be unstable. Try alpha='cv-1se'."
            )
        return RegularizedResults(self, values, response)

    def _has_closed_form(self, augment: bool) -> bool:
        return self._censor_model._closed_form and not augment

    def _check_closed_form(self, augment: bool) -> None:
        if augment:
            raise CureError(
                "cov_type='influence' is not valid with augment=True, as it would hold only if "
                "both working models were right. Use cov_type='bootstrap'."
            )
        if not self._censor_model._closed_form:
            raise CureError(
                f"cov_type='influence' covers Kaplan-Meier, Cox, exponential and Weibull "
                f"censoring models, not {self._censor_model._label}. Use cov_type='bootstrap'."
            )
        if (self._data.counts % 1).any():
            warn(
                "freq_weights are not whole numbers, yet the standard errors take them for counts "
                "of subjects. Pass other weights as weights=."
            )

    def _sample(self, role: str) -> Sample:
        """Return the arrays for a model of the censoring time or, for "latency", the event's."""
        data, design, censoring = self._data, self._data.designs[role], role == "censor"
        failed = ~data.event if censoring else data.event
        sample = Sample(
            data.time,
            failed,
            design.slopes(),
            design.slope_names,
            data.counts,
            data.strata.codes if data.strata and censoring else None,
            censoring,
        )
        available = {"censored subjects" if censoring else "events": data.counts @ failed}
        remedy = f"Give it a smaller formula, such as {role}='{role} ~ 1'."
        self._check_room(role, len(sample.names), available, remedy)
        # Terms that came from the cure formula are checked, or excused by a penalty, there.
        if design.names != self.exog_names and data.designs["cure"].kept is None:
            self._check_rank(role, sample.centred_basis(stratified=False), sample.names)
        return sample

    def _response(self, augment: bool) -> Response:
        check_flag("augment", augment)
        censoring = self._censor_model._bind(self._sample("censor"))
        omega = self._data.omega if censoring.keep is None else self._data.omega * censoring.keep
        if not omega[self._uncured].any():
            raise CureError("No events have a weight above zero. Check weights= and any trimming.")
        augmentation = None
        if augment:
            self._check_cure_room(self._uncured, "Use fewer terms, or augment=False.")
            latency = self._sample("latency").exog
            augmentation = Augmentation(
                censoring.sample, self._uncured, self.exog, latency, self._link
            )
        return Response(censoring, self._uncured, omega, augmentation)

    def _two_step(self, augment: bool) -> TwoStep:
        self._check_cure_room(self._uncured, _SMALLER)
        response = self._response(augment)
        two_step = TwoStep(response, self.exog, self._link)
        self._check_rank("cure", two_step.basis, self.exog_names)
        if not two_step.maximum.is_finite(two_step.basis)[0]:
            raise self._no_estimate(
                self.exog_names,
                two_step.maximum.runaway(two_step.basis),
                "a group has no events, or when its weighted events leave no room for cure",
                "the logit link, " * (self.link != "logit")
                + "fewer terms, a horizon before the latest events, "
                + "or a penalty (fit_regularized)",
            )
        return two_step

    def _first_step(self, response: Response, cov_type: str) -> State:
        """Warn of any reason for doubt, and return what results keep of the censoring fit."""
        counts = self._data.counts
        censoring = response.censoring
        doubts = censoring.doubts + _doubts.heavy_weights(response.weights, counts)
        doubts += _doubts.out_of_reach(censoring, response.weights)
        doubts += _doubts.few_groups(self._data, cov_type)
        if self._horizon is None or self._horizon > self._data.time.max():
            remedy = "Set a horizon within follow-up, to model being event-free at that time."
            doubts += _doubts.short_follow_up(self._data, remedy)
        for doubt in doubts:
            warn(doubt)
        return {
            "augment": response.augmentation is not None,
            "response": response.values,
            "weights": response.weights,
            "effective_events": _doubts.effective_size(response.weights, counts),
            "censoring": vars(censoring.report()) | {"doubts": censoring.doubts},
            "doubts": doubts,
        }

    def _selector(self, response: Response) -> Callable[[Array, Array], Selector]:
        return partial(Selector, self.exog, response.omega, self._link)

    def _folds(self, settings: Settings, seed: int | None) -> Array | None:
        """Return the counts that each fold of each repeat holds out."""
        if seed is None:
            return None
        units = self._units()
        if settings.n_folds > units.total:
            raise CureError(
                f"n_folds={settings.n_folds} exceeds the {units.total} subjects or groups that "
                "can be dealt out. Use fewer folds, or alpha='bic'."
            )
        splits = (generator(seed, k) for k in range(settings.n_repeats))
        return np.concatenate([units.folds(rng, settings.n_folds) for rng in splits])

    def _plug_in(self, rows: Rows, times: Array, survival_model: Any) -> PlugIn:
        chosen = _registry.resolve(survival_model or Cox(), "survival_model")
        if chosen._strata is not None:
            raise CureError("survival_model cannot have strata. Put those columns in latency=.")
        covariates = self._data.designs["latency"].slopes(rows.matrices["latency"])
        overall = chosen._bind(self._sample("latency"))
        return PlugIn(overall, self._uncured, self._link, times, rows.matrices["cure"], covariates)
