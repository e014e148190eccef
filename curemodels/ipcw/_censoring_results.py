"""The fitted censoring model."""

from typing import Any

import numpy as np
import pandas as pd

from curemodels._findings import warning_notes
from curemodels.inference import Sampling, estimate_frame
from curemodels.prediction import check_table_size, curve_frame
from curemodels.report import Summary, Table, estimate_table


class CensoringResults:
    """The fitted S_C, found as ``results.censoring``."""

    def __init__(self, results: Any) -> None:
        self._results = results

    @property
    def params(self) -> pd.Series:
        """The coefficients; empty for a model without any.

        A Cox model by period has a set for each, named as in ``"age (12, 24]"``.
        """
        report = self._results._record.weighting.censoring
        return pd.Series(report.params, index=report.names, copy=True)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors, which take subjects to be independent.

        They are model-based. With ``sample_weights`` they are design-based, unless the summary
        says otherwise.
        """
        report = self._results._record.weighting.censoring
        return pd.Series(report.bse, index=report.names, copy=True)

    @property
    def fittedvalues(self) -> pd.Series:
        """``S_C(time- | x)`` for each row used, at its own time."""
        estimator = self._results._fit.response.censoring
        values = estimator.curve.survival_at(
            estimator.problem, np.arange(len(self._results._data.time))
        )
        return pd.Series(values, index=self._results._data.index)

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
        spec = self._results._spec
        rows, grid = spec.rows(newdata, ["censor"], strata=True), spec.data.instants(times)
        check_table_size(len(grid), len(rows.index))
        exog = spec.designs["censor"].slopes(rows.matrices["censor"])
        curve = self._results._fit.response.censoring.curve
        return curve_frame(curve.survival_before(grid[:, None], exog, rows.strata), grid, rows)

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return the coefficients with normal tests and intervals at level ``1 - alpha``."""
        report = self._results._record.weighting.censoring
        sampling = Sampling(report.params, report.bse)
        return estimate_frame(sampling, report.names, alpha, None)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a report of the censoring model, with intervals at level ``1 - alpha``."""
        spec, weighting = self._results._spec, self._results._record.weighting
        report, strata = weighting.censoring, spec.data.strata
        facts = [
            ("Model", self._results._censor_model._label),
            ("Dep. Variable", "time to censoring"),
        ]
        if strata is not None:
            names = ", ".join(strata.names) or "array"
            facts.append(("Strata", f"{names} ({strata.codes.max() + 1})"))
        frame = self.summary_frame(alpha)
        if report.names[-1:] == ["shape"]:
            frame.loc["shape", ["z", "P>|z|"]] = np.nan  # no shape is zero
        notes = list(report.notes)
        if formula := spec.formula("censor"):
            notes.insert(0, f"Formula: {formula}")
        if self._results._data.groups is not None and len(frame):
            notes.append("These standard errors do not allow for the groups.")
        findings = self._results._record.findings
        notes += warning_notes(x for x in findings if x.code == "censoring model")
        tables = [Table.of_facts(facts, self._results._counts()[:3]), estimate_table(frame, alpha)]
        return Summary("Censoring Model", tables, notes)

    def __repr__(self) -> str:
        return f"<CensoringResults: {self._results._censor_model._label}; see summary()>"
