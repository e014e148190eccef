"""What every fit can do, with or without a variance."""

import copy
import io
from abc import ABC, abstractmethod
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from curemodels._errors import CureError, check_flag
from curemodels._findings import Finding, failed, quietly, warn, warning_notes
from curemodels._typing import Array
from curemodels.base._model import CureModel
from curemodels.base._removal import KeptSummary, anonymous, relabelled
from curemodels.checks import CheckReport
from curemodels.formula import Specification, explaining_habits, missing_attribute
from curemodels.frames import Sample, rows_removed
from curemodels.inference import Variance, ratio_frame
from curemodels.prediction import (
    CurveFit,
    Curves,
    Incidence,
    ProportionalCurves,
    predicted_frame,
    read_request,
)
from curemodels.report import Facts, Labels, Summary, Table, count, noted, read_labels
from curemodels.storage import Target, save_results, without_rows


def newdata_or_exog(newdata: Any, exog: Any) -> Any:
    if newdata is not None and exog is not None:
        raise CureError("exog is another name for newdata. Give only one of them.")
    return exog if newdata is None else newdata


@dataclass(frozen=True, kw_only=True)
class Record:
    """What is kept of a fit: plain values which, with the specification, are all that is saved.

    A family adds fields. Renaming one changes the file format: see ``storage/_migrations.py``.
    """

    #: The cure coefficients, and then any others.
    params: Array
    variance: Variance = field(default_factory=lambda: Variance("none"))
    #: The outcome of every check that the fit made.
    findings: list[Finding]
    #: False for a file of format 1 or 2, which holds only the findings that failed.
    all_findings: bool = True
    #: None where the coefficients fix the curves, or until they are first needed.
    curves: Any = None
    #: Once the rows are dropped, the summary that was made from them.
    summary: KeptSummary | None = None

    def without_rows(self) -> "Record":
        """Drop any values for each row, which a family's record may have."""
        return self


class CureResults(ABC):
    """Base of the results of every fit.

    Attributes
    ----------
    model : IPCWCure, MixtureCure or ParametricCure
    """

    #: The name by which saved files know the class.
    _kind: ClassVar[str]
    _record_class: ClassVar[type[Record]]

    def __init__(
        self, model: CureModel, spec: Specification, record: Record, fit: Any = None
    ) -> None:
        self.model, self._spec, self._record, self._fitted = model, spec, record, fit
        self._data = spec.data
        self._params: Array = record.params[: len(spec.cure.names)]
        if record.summary:
            vars(self)["summary"] = record.summary

    @abstractmethod
    def _rebuild(self) -> Any:
        """Fit again from the specification and the record, as a saved file holds no `Fit`."""

    @property
    def _fit(self) -> Any:
        if self._data.remains:
            raise rows_removed()
        if self._fitted is None:
            self._fitted = self._rebuild()
        return self._fitted

    def _curve_fit(self, survival_model: Any = None) -> CurveFit:
        """Return what finds the curves, for the sample and for resamples."""
        if survival_model is not None:
            raise CureError("This model has its own survival curves: drop survival_model.")
        return self._fit

    def _curves(self, survival_model: Any = None) -> Curves:
        """Return the fitted curves. Those that the record lacks are found and, if plain, kept."""
        if survival_model is None and self._record.curves is not None:
            return self._record.curves
        curves = self._curve_fit(survival_model).curves()
        if survival_model is None and isinstance(curves, ProportionalCurves):
            findings = self._record.findings + self._check_curves(curves)
            self._record = replace(self._record, curves=curves, findings=findings)
        return curves

    def _check_curves(self, curves: Curves) -> list[Finding]:
        """Judge curves that were found after the fit."""
        return []

    def _complete_record(self) -> None:
        with suppress(CureError), quietly():  # a fit may have no curves, and then says so if asked
            self._curves()

    def _curve_findings(self) -> list[Finding]:
        """Return what to warn of whenever curves are asked for."""
        self._complete_record()
        return [finding for finding in failed(self._record.findings) if finding.of_curves]

    def _incidence_findings(self) -> list[Finding]:
        """Return what to warn of whenever the probability of cure is asked for."""
        return []

    @property
    def params(self) -> pd.Series:
        """The coefficients. Positive means more cure."""
        return self._series(self._params)

    @property
    def nobs(self) -> int | float:
        """The number of subjects used: the sum of the frequency weights, if there are any."""
        return self._spec.nobs

    @property
    def fittedvalues(self) -> pd.Series:
        """The probability of cure for each row used."""
        return self.predict()

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self._spec.cure.names, copy=True)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the coefficients as a frame, in the column ``coef``."""
        return self.params.to_frame("coef")

    def odds_ratios(
        self, alpha: float = 0.05, method: str | None = None, *, labels: Labels = None
    ) -> pd.DataFrame:
        """Return the odds ratios for cure. The intercept's row is the baseline odds.

        Parameters
        ----------
        alpha : float, default 0.05
        method : str, optional
            As for ``conf_int``.
        labels : dict, optional
            Row labels, by coefficient name.

        Returns
        -------
        pandas.DataFrame
            ``odds_ratio`` and, where the fit has a variance, ``ci_lower``, ``ci_upper`` and
            ``P>|z|``. It prints with the fit's caveats, if there are any.

        Raises
        ------
        CureError
            If the link is not the logit.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit(cov_type="influence")
        >>> res.odds_ratios()["odds_ratio"].round(2).tolist()
        [0.51, 1.32, 2.27]
        """
        if self._spec.link.name != "logit":
            raise CureError(
                f"Coefficients on the {self._spec.link.name} link are not log odds ratios. Refit "
                "with link='logit', or use get_margeff() for differences in the probability of "
                "cure."
            )
        ratios = ratio_frame(self.summary_frame(alpha, method), "odds_ratio")
        return self._noted(ratios.rename(index=read_labels(labels, self._spec.cure.names)))

    def _noted(self, frame: pd.DataFrame) -> pd.DataFrame:
        """Make a frame print with the caveats, and say if a p-value in it is only a bound."""
        caveats, least = self._caveats(), frame.attrs.get("least_pvalue", 0)
        if least and "P>|z|" in frame and (frame["P>|z|"] <= least).any():
            caveats.insert(0, f"P-values are the bootstrap's; {least:.2g} means that or less.")
        heading = "p (boot)" if least else "P>|t|" if "df" in frame.attrs else None
        return noted(frame, caveats, {"P>|z|": heading} if heading else None)

    @explaining_habits
    def predict(
        self,
        newdata: Any = None,
        *,
        conditional_after: Any = None,
        exog: Any = None,
        offset: Any = None,
    ) -> pd.Series:
        """Predict the probability of cure.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The variables of the cure formula or, for a model built from arrays, a matrix like
            ``exog``. By default, the rows used in the fit.
        conditional_after : str, array-like, number or timedelta, optional
            Give the chance of cure for subjects who have had no event by this time: a column
            of `newdata`, a value for each row, or one for all. `newdata` then needs the latency
            variables too. From the horizon on, the chance is 1; so it is after the last event,
            unless the model is parametric. With ``competing`` they have had neither kind.
        exog : optional
            statsmodels' name for `newdata`.
        offset : str, array-like or number, optional
            For a model with an offset. By default, the column of `newdata` with that one's name.

        Returns
        -------
        pandas.Series
            With the index of `newdata`, and NaN where a row is incomplete.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt", load_colon(), time="time", event="status")
        >>> cases = {"trt": "Obs", "days": [0, 365, 1825]}
        >>> model.fit(cov_type="none").predict(cases, conditional_after="days").round(2).tolist()
        [0.34, 0.46, 0.79]
        """
        spec = self._spec
        newdata = newdata_or_exog(newdata, exog)
        by_link = conditional_after is None and spec.cure.names
        roles = ["cure"] if by_link else spec.curve_roles
        request = read_request(spec, newdata, roles, conditional_after, offset=offset)
        curves = Incidence(spec.link, self._params) if by_link else self._curves()
        warn(
            *self._incidence_findings(),
            *([] if conditional_after is None else self._curve_findings()),
        )
        probability = request.query("cure", 0).answer(curves)[0]
        return pd.Series(request.rows.filled(probability), index=request.rows.index)

    @explaining_habits
    def predict_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        kind: str = "population",
        conditional_after: Any = None,
        survival_model: Any = None,
    ) -> pd.DataFrame:
        """Predict curves over time. ``get_survival`` adds bands and averages.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The variables of the cure and latency formulas. By default, the rows used in the fit.
        times : array-like, optional
            By default, up to 200 times that span the follow-up, or end at the horizon. Past a
            horizon the curves are NaN.
        kind : {"population", "uncured", "cured", "all_cause"}, default "population"
            The chance of no event by each time; the same among the uncured; the chance of being
            cured, given no event so far; or, with a life table, relative times expected survival.
        conditional_after : str, array-like, number or timedelta, optional
            As for :meth:`predict`. The curves are then given no event by that time, and `times`
            count from there.
        survival_model : object or str, optional
            For IPCW results. By default the uncured follow a Cox model on the ``latency`` terms,
            fitted to the weighted events. Naming a model gives the paper's plug-in instead, with
            that model for the survival of all subjects: anything that ``censor_model`` takes,
            without strata.

        Returns
        -------
        pandas.DataFrame
            One row for each time, and one column for each row of `newdata`.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit(cov_type="influence")
        >>> res.predict_survival({"trt": "Obs"}, [365, 1825])[0].round(2).tolist()
        [0.75, 0.43]
        """
        spec = self._spec
        request = read_request(spec, newdata, spec.curve_roles, conditional_after, kind=kind)
        query = request.query("survival", times)
        warn(*self._curve_findings())
        return predicted_frame(request, query, self._curves(survival_model))

    @abstractmethod
    def summary(self) -> Summary:
        """Return the report."""

    def _further_findings(self) -> list[Finding]:
        """Make the checks that are too slow to come with every fit."""
        return []

    def check(self) -> CheckReport:
        """Report on whether the data suit the model, with a next step for each fault.

        Every model has its follow-up checked group by group, the influence of single subjects, its
        goodness of fit, and any bootstrap's replicates. ``cmf.cure`` adds the censoring model, the
        weights, and sensitivity to the horizon.

        Returns
        -------
        CheckReport
            Print it, or use its ``summary_frame()`` or ``passed``.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt + age", load_colon(), time="time", event="status")
        >>> model.fit(cov_type="influence").check().passed
        True
        """
        self._complete_record()
        if self._data.remains:
            raise rows_removed()
        findings = self._record.findings
        with quietly():
            if not self._record.all_findings:
                cov_type, warned = self._record.variance.cov_type, {x.code for x in findings}
                again = self.model._findings(self._fit, cov_type)
                findings = [x for x in again if x.passed and x.code not in warned] + findings
            return CheckReport(self._spec, findings + self._further_findings())

    def _counts(self) -> Facts:
        data = self._data
        facts: Facts = [
            ("No. Subjects", count(data.counts.sum())),
            ("No. Events", count(data.counts @ data.event)),
            ("No. Censored", count(data.counts @ data.censored)),
            ("Dropped Rows", count(data.n_dropped)),
        ]
        if data.competing is not None:
            facts.insert(2, ("No. Competing", count(data.counts @ data.competing)))
        if data.entry is not None:
            facts.append(("No. Entering Late", count(data.counts @ (data.entry > 0))))
        if data.groups is not None:
            facts.append(("No. Groups", count(data.groups.max() + 1)))
        return facts

    def _summary(
        self, title: str, tables: list[Table], notes: list[str], labels: Labels
    ) -> Summary:
        """Label the rows of a family's tables, and add the notes that every summary has."""
        return relabelled(title, tables, self._notes(*notes), labels)

    def _notes(self, *own: str) -> list[str]:
        data = self._data
        sign = ["Positive coefficients mean a higher probability of cure."]
        notes = [*(sign if self._spec.cure.names else []), *own]
        if data.n_dropped:
            where = ", ".join(f"{name} ({size})" for name, size in data.dropped.items())
            notes.append(
                f"Rows dropped for missing values: {data.n_dropped}. Missing in: {where}."
            )
        if "freq_weights" in data.labels:
            notes.append(
                f"Counts are sums of {data.labels['freq_weights']} over {len(data.time)} rows."
            )
        if data.n_zero_weight:
            notes.append(f"Rows left out for a weight of zero: {data.n_zero_weight}.")
        if "weights" in data.labels:
            notes.append(f"The cure equation is weighted by {data.labels['weights']}.")
        if "entry" in data.labels:
            notes.append(f"Subjects are at risk only after {data.labels['entry']}.")
        if data.in_days:
            notes.append("Times are in days.")
        return notes + self._caveats()

    def _caveats(self) -> list[str]:
        """Return what a reader must be told wherever the estimates, or their like, are shown."""
        return self._meaning() + warning_notes(findings_of(self))

    def _meaning(self) -> list[str]:
        """Say where the estimates do not mean what they would by default."""
        data, caveats = self._data, []
        if self._spec.horizon is not None:
            state = "being event-free at" if data.competing is None else "no event by"
            caveats.append(f"Cure means {state} time {self._spec.horizon:g}.")
        if data.competing is not None:
            name = data.labels["competing"]
            end = "a competing event" if name == "competing" else name
            caveats.append(
                f"Follow-up that ends in {end} rules the event out, and counts as cure."
            )
        if data.sample_weights is not None:
            caveats.append(
                f"Subjects are weighted by {data.labels['sample_weights']}; counts are not. "
                "Standard errors treat the weights as known."
            )
        if self._spec.cure.kept:
            caveats.append(
                "This fit follows selection on the same data, which it ignores: intervals are too "
                "narrow and p-values too small."
            )
        if (background := data.labels.get("background_hazard")) is not None:
            caveats.append(
                f"Survival is relative, and cure means having no hazard in excess of {background}."
            )
        return caveats

    def _without_rows(self) -> "CureResults":
        if self._data.remains:
            return self
        record = replace(self._record, findings=anonymous(self._record.findings))
        with quietly():
            summary = type(self)(self.model, self._spec, record, self._fitted).summary()
        record = replace(record.without_rows(), summary=KeptSummary.of(summary))
        spec = without_rows(self._spec)
        return type(self)(self.model._from_spec(spec), spec, record)

    def remove_data(self) -> None:
        """Drop the subjects' rows, so that the results can be shared without them.

        What remains has the coefficients, their tests and intervals and the summary, and predicts
        for `newdata`. Anything that needs the rows, such as ``check()``, ``by=`` or a new
        bootstrap, says so. The model that you fitted keeps its data; ``results.model`` does not.

        Notes
        -----
        This is no guarantee of anonymity. The levels of factors, the knots of splines and the
        constants in formulas remain. So does a step baseline, which has every time of an event,
        and a jump at each that depends on who was then at risk. Of times, a parametric fit keeps
        only the last event and the end of follow-up.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt", load_colon(), time="time", event="status")
        >>> res = model.fit(cov_type="influence")
        >>> res.remove_data()
        >>> res.predict({"trt": "Obs"}, conditional_after=365).round(2).tolist()
        [0.46]
        """
        self._complete_record()
        self.__dict__ = vars(self._without_rows())

    def save(self, path: Target, remove_data: bool = False) -> None:
        """Write the results for :func:`curemodels.load`, which any later release can read.

        Parameters
        ----------
        path : path-like or binary file
            An existing file is replaced, atomically.
        remove_data : bool, default False
            By default the file holds the values of the columns that the model used, and the row
            index. True writes what :meth:`remove_data` would leave; these results keep their rows.
        """
        check_flag("remove_data", remove_data)
        self._complete_record()
        kept = self._without_rows() if remove_data else self
        save_results(self._kind, kept._spec, kept._record, path)

    def __reduce__(self) -> tuple[Any, tuple[io.BytesIO]]:
        # A pickle is the saved file and a call to the public loader, so it lasts as long.
        import curemodels

        self.save(file := io.BytesIO())
        return curemodels.load, (io.BytesIO(file.getvalue()),)

    def __copy__(self) -> "CureResults":
        return type(self)(self.model, self._spec, self._record, self._fitted)

    def __deepcopy__(self, memo: dict[int, Any]) -> "CureResults":
        model, record = copy.deepcopy((self.model, self._record))
        return type(self)(model, self._spec, record, self._fitted)

    if not TYPE_CHECKING:  # which would then let any misspelt attribute pass

        def __getattr__(self, name: str) -> Any:
            raise missing_attribute(self, name)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r}; see summary()>"


def specification_of(subject: Any) -> Specification:
    """Return the data and options behind a model or its results, for diagnostics and metrics."""
    if not isinstance(subject, CureModel | CureResults):
        raise CureError(
            f"This takes a model or its results; got {type(subject).__name__}. Build one with "
            "cmf.cure(...)."
        )
    return subject._spec


def fit_of(results: CureResults) -> Any:
    """Return the fit behind some results, for diagnostics and metrics."""
    return results._fit


def meaning_of(results: CureResults) -> list[str]:
    """Return what any report that is derived from some results must say, warnings aside."""
    return results._meaning()


def findings_of(results: CureResults) -> list[Finding]:
    """Return what the fit warned of."""
    return [finding for finding in failed(results._record.findings) if not finding.of_curves]


def model_on(subject: CureModel | CureResults, data: Sample) -> Any:
    """Return a model like that of `subject`, on other data."""
    model = subject if isinstance(subject, CureModel) else subject.model
    return model._from_spec(replace(subject._spec, data=data))
