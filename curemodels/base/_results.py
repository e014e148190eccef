"""What every fit can do, with or without a variance."""

import copy
import io
from abc import abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import pandas as pd

from curemodels._errors import CureError, quietly
from curemodels._typing import Array
from curemodels.base._check import CheckReport
from curemodels.base._display import noted
from curemodels.base._estimates import ratio_frame
from curemodels.base._findings import Finding
from curemodels.base._fit import Fit
from curemodels.base._habits import missing_attribute
from curemodels.base._model import CureModel
from curemodels.base._predict import PredictionMethods
from curemodels.base._records import Record
from curemodels.base._specification import Specification
from curemodels.formula._dataset import Dataset
from curemodels.report._frames import Labels, read_labels
from curemodels.report._tables import Facts, Summary, Table, count
from curemodels.storage import _records
from curemodels.storage._archive import Target


class CureResults(PredictionMethods):
    """Base of the results of every fit.

    Attributes
    ----------
    model : IPCWCure or MixtureCure
    """

    #: The name by which saved files know the class.
    _kind: ClassVar[str]
    _record_class: ClassVar[type[Record]]

    def __init__(
        self, model: CureModel, spec: Specification, record: Record, fit: Fit | None = None
    ) -> None:
        self.model, self._spec, self._record, self._fitted = model, spec, record, fit
        self._data = spec.data
        self._params: Array = record.params[: len(spec.cure.names)]

    @abstractmethod
    def _rebuild(self) -> Fit:
        """Fit again from the specification and the record, as a saved file holds no `Fit`."""

    @property
    def _fit(self) -> Any:
        if self._fitted is None:
            self._fitted = self._rebuild()
        return self._fitted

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
        return noted(frame, caveats)

    @abstractmethod
    def summary(self) -> Summary:
        """Return the report."""

    @abstractmethod
    def _findings(self) -> list[Finding]: ...

    def check(self) -> CheckReport:
        """Report on whether the data suit the model, with a next step for each fault.

        Every model has its follow-up checked group by group, and any bootstrap's replicates.
        ``cmf.cure`` adds the censoring model, the weights, and sensitivity to the horizon.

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
        with quietly():
            findings = self._findings()
        notes = []
        if not any(finding.check == "failed replicates" for finding in findings):
            notes.append("There was no bootstrap, so there are no replicates to check.")
        return CheckReport(self._spec, findings, notes)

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
        names = [row[0] for table in tables if table.header for row in table.rows]
        given = read_labels(labels, list(dict.fromkeys(names)))
        return Summary(title, [table.relabelled(given) for table in tables], self._notes(*notes))

    def _notes(self, *own: str) -> list[str]:
        data = self._data
        notes = ["Positive coefficients mean a higher probability of cure.", *own]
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

    def _warnings(self) -> list[str]:
        return self._record.warnings

    def _caveats(self) -> list[str]:
        """Return what a reader must be told wherever the estimates, or their like, are shown."""
        data, caveats = self._data, []
        if self._spec.horizon is not None:
            state = "being event-free at" if data.competing is None else "no event by"
            caveats.append(f"Cure means {state} time {self._spec.horizon:g}.")
        if data.competing is not None:
            caveats.append(
                f"Follow-up that ends in {data.labels['competing']} rules the event out, and "
                "counts as cure."
            )
        if data.sample_weights is not None:
            caveats.append(
                f"Subjects are weighted by {data.labels['sample_weights']}; counts are not. "
                "Standard errors treat the weights as known."
            )
        if self._spec.cure.kept is not None:
            caveats.append(
                "This fit follows selection on the same data, which it ignores: intervals are too "
                "narrow and p-values too small."
            )
        return caveats + [f"Warning: {message}" for message in self._warnings()]

    def save(self, path: Target) -> None:
        """Write the results for :func:`curemodels.load`, which any later release can read.

        The file holds the values of the columns that the model used, and the row index.

        Parameters
        ----------
        path : path-like or binary file
            An existing file is replaced, atomically.
        """
        _records.save(self._kind, self._spec, self._record, path)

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


def fit_of(results: CureResults) -> Fit:
    """Return the fit behind some results, for metrics to refit it."""
    return results._fit


def caveats_of(results: CureResults) -> list[str]:
    """Return what any report that is derived from some results must say."""
    return results._caveats()


def model_on(subject: CureModel | CureResults, data: Dataset) -> Any:
    """Return a model like that of `subject`, on other data."""
    model = subject if isinstance(subject, CureModel) else subject.model
    return model._from_spec(replace(subject._spec, data=data))
