"""What every fit can do, with or without a variance."""

import copy
import io
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_choice
from curemodels._typing import Array, State
from curemodels.formula._dataset import Rows
from curemodels.results import _archive, _survival
from curemodels.results._estimates import ratio_frame
from curemodels.results._tables import Summary, count

if TYPE_CHECKING:
    from curemodels.models._base import CureModel

Facts = list[tuple[str, str]]


class CureResults(ABC):
    """Base of the results of every fit.

    Attributes
    ----------
    model : IPCWCure or MixtureCure
    """

    #: The name by which saved files know the class.
    _kind: ClassVar[str]

    def __init__(self, model: "CureModel", values: State, engine: Any = None) -> None:
        # `values` is plain data, and all that is saved. The engine, which can refit, is rebuilt
        # from the model when loaded results first need it.
        self.model, self._data, self._values, self._built = model, model._data, values, engine
        self._params: Array = values["params"][: len(model.exog_names)]

    @property
    def params(self) -> pd.Series:
        """The coefficients. Positive means more cure."""
        return self._series(self._params)

    @property
    def nobs(self) -> int | float:
        """The number of subjects used: the sum of the frequency weights, if there are any."""
        return self.model.nobs

    @property
    def fittedvalues(self) -> pd.Series:
        """The probability of cure for each row used."""
        return self.predict()

    def _series(self, values: Array) -> pd.Series:
        return pd.Series(values, index=self.model.exog_names, copy=True)

    def predict(self, newdata: Any = None) -> pd.Series:
        """Predict the probability of cure.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The variables of the cure formula or, for a model built from arrays, a matrix like
            ``exog``. By default, the rows used in the fit.

        Returns
        -------
        pandas.Series
            With the index of `newdata`, and NaN where a row is incomplete.
        """
        rows = self._data.rows(newdata, ["cure"])
        probability = self.model._link.probability(rows.matrices["cure"] @ self._params)
        return pd.Series(rows.filled(probability), index=rows.index)

    def predict_survival(
        self,
        newdata: Any = None,
        times: Any = None,
        *,
        kind: str = "population",
        survival_model: Any = None,
    ) -> pd.DataFrame:
        """Predict curves over time. ``get_survival`` adds bands.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The variables of the cure and latency formulas. By default, the rows used in the fit.
        times : array-like, optional
            By default, up to 200 times that span the follow-up.
        kind : {"population", "uncured", "cured"}, default "population"
            The chance of no event by each time; the same among the uncured; or the chance of
            being cured, given no event so far.
        survival_model : object or str, optional
            For IPCW results, the model for the survival of all subjects: anything that
            ``censor_model`` takes, without strata. By default Cox, on the ``latency`` terms.

        Returns
        -------
        pandas.DataFrame
            One row for each time, and one column for each row of `newdata`.
        """
        rows, grid = self._subjects_and_times(newdata, times, kind)
        parts = self._fitted_parts(rows, grid, survival_model)
        return _survival.curve_frame(_survival.combine(kind, *parts), grid, rows)

    def _subjects_and_times(self, newdata: Any, times: Any, kind: str) -> tuple[Rows, Array]:
        check_choice("kind", kind, _survival.KINDS)
        data = self._data
        if times is None:
            grid = np.unique(np.r_[0, data.time[data.event], data.time.max()])
            grid = grid if len(grid) <= 200 else np.linspace(0, grid[-1], 200)
        elif not len(grid := data.instants(times)):
            raise CureError("times is empty. Give at least one time, or None for a default grid.")
        return data.rows(newdata, ["cure", "latency"]), grid

    @abstractmethod
    def _fitted_parts(self, rows: Rows, times: Array, survival_model: Any) -> _survival.Parts: ...

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the coefficients as a frame, in the column ``coef``."""
        return self.params.to_frame("coef")

    def odds_ratios(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the odds ratios for cure. The intercept's row is the baseline odds.

        Parameters
        ----------
        alpha : float, default 0.05
        method : str, optional
            As for ``conf_int``.

        Returns
        -------
        pandas.DataFrame
            ``odds_ratio`` and, where the fit has a variance, ``ci_lower``, ``ci_upper`` and
            ``P>|z|``.

        Raises
        ------
        CureError
            If the link is not the logit.
        """
        if self.model.link != "logit":
            raise CureError(
                f"Coefficients on the {self.model.link} link are not log odds ratios. Refit with "
                "link='logit', or use get_margeff() for differences in the probability of cure."
            )
        return ratio_frame(self.summary_frame(alpha, method), "odds_ratio")

    @abstractmethod
    def summary(self) -> Summary:
        """Return the report."""

    def _counts(self) -> Facts:
        data = self._data
        facts: Facts = [
            ("No. Subjects", count(data.counts.sum())),
            ("No. Events", count(data.counts @ data.event)),
            ("No. Censored", count(data.counts @ ~data.event)),
            ("Dropped Rows", count(data.n_dropped)),
        ]
        if data.groups is not None:
            facts.append(("No. Groups", count(data.groups.max() + 1)))
        return facts

    def _notes(self, *own: str) -> list[str]:
        data = self._data
        notes = ["Positive coefficients mean a higher probability of cure.", *own]
        if data.n_dropped:
            where = ", ".join(f"{name} ({size})" for name, size in data.dropped.items())
            notes.append(
                f"Rows dropped for missing values: {data.n_dropped}. Missing in: {where}."
            )
        if "freq_weights" in data.labels:
            zeros = f" ({data.n_zero_weight} more had a weight of zero)" * bool(data.n_zero_weight)
            notes.append(
                f"Counts are sums of {data.labels['freq_weights']} over {len(data.time)} "
                f"rows{zeros}."
            )
        if "weights" in data.labels:
            notes.append(f"The cure equation is weighted by {data.labels['weights']}.")
        if data.in_days:
            notes.append("Times are in days.")
        return notes + self._caveats()

    def _caveats(self) -> list[str]:
        """Return what a reader must be told wherever the estimates are shown."""
        caveats = [f"Warning: {doubt}" for doubt in self._values["doubts"]]
        if self._data.designs["cure"].kept is not None:
            caveats.append(
                "This fit follows selection on the same data, which it ignores: intervals are too "
                "narrow and p-values too small."
            )
        return caveats

    def save(self, path: _archive.Target) -> None:
        """Write the results for :func:`curemodels.load`, which any later release can read.

        The file holds the values of the columns that the model used, and the row index.

        Parameters
        ----------
        path : path-like or binary file
            An existing file is replaced, atomically.
        """
        state = {"kind": self._kind, "model": self.model._state(), "results": self._values}
        _archive.write(state, path)

    def __reduce__(self) -> tuple[Any, tuple[io.BytesIO]]:
        # A pickle is the saved file and a call to the public loader, so it lasts as long.
        import curemodels

        self.save(file := io.BytesIO())
        return curemodels.load, (io.BytesIO(file.getvalue()),)

    def __copy__(self) -> "CureResults":
        return type(self)(self.model, self._values, self._built)

    def __deepcopy__(self, memo: dict[int, Any]) -> "CureResults":
        return type(self)(copy.deepcopy(self.model), copy.deepcopy(self._values), self._built)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.model!r}; see summary()>"
