"""The fitted censoring model."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels.inference._intervals import Sampling
from curemodels.results._estimates import estimate_frame, estimate_table
from curemodels.results._survival import curve_frame
from curemodels.results._tables import Summary, Table

if TYPE_CHECKING:
    from curemodels.results._weighted import WeightedResults


class CensoringResults:
    """The fitted S_C, found as ``results.censoring``."""

    def __init__(self, results: "WeightedResults") -> None:
        self._results, self._data = results, results._data
        self._report = results._values["censoring"]

    @property
    def params(self) -> pd.Series:
        """The coefficients; empty for a model without any."""
        return pd.Series(self._report["params"], index=self._report["names"], copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their model-based standard errors, which take subjects to be independent."""
        return pd.Series(self._report["bse"], index=self._report["names"], copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """``S_C(time- | x)`` for each row used, at its own time."""
        estimator = self._results._response.censoring
        values = estimator.curve.survival_at(estimator.sample, np.arange(len(self._data.time)))
        return pd.Series(values, index=self._data.index)

    def predict_survival(self, newdata: Any, times: Any) -> pd.DataFrame:
        """Predict ``S_C(t- | x)``, the chance of being still under observation at each time.

        Parameters
        ----------
        newdata : DataFrame, dict or None
            The variables of the censoring formula, and any strata. None means the rows used.
        times : array-like

        Returns
        -------
        pandas.DataFrame
            One row for each time, and one column for each row of `newdata`.
        """
        data = self._data
        rows, grid = data.rows(newdata, ["censor"], strata=True), data.instants(times)
        exog = data.designs["censor"].slopes(rows.matrices["censor"])
        curve = self._results._response.censoring.curve
        return curve_frame(curve.survival_before(grid[:, None], exog, rows.strata), grid, rows)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients with normal tests and intervals at level ``1 - alpha``."""
        sampling = Sampling(self._report["params"], self._report["bse"])
        return estimate_frame(sampling, self._report["names"], alpha, None)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the censoring model, with intervals at level ``1 - alpha``."""
        model, strata = self._results.model, self._data.strata
        facts = [("Model", model.censor_model._label), ("Dep. Variable", "time to censoring")]
        if strata is not None:
            names = ", ".join(strata.names) or "array"
            facts.append(("Strata", f"{names} ({strata.codes.max() + 1})"))
        frame = self.summary_frame(alpha)
        if self._report["names"][-1:] == ["shape"]:
            frame.loc["shape", ["z", "P>|z|"]] = np.nan  # no shape is zero
        notes = list(self._report["notes"])
        if formula := model._formula("censor"):
            notes.insert(0, f"Formula: {formula}")
        if self._data.groups is not None and len(frame):
            notes.append("These standard errors do not allow for the groups.")
        notes += [f"Warning: {doubt}" for doubt in self._report["doubts"]]
        tables = [Table.of_facts(facts, self._results._counts()[:3]), estimate_table(frame, alpha)]
        return Summary("Censoring Model", tables, notes)

    def __repr__(self) -> str:
        return f"<CensoringResults: {self._results.model.censor_model._label}; see summary()>"
