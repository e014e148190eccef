"""The predictions that every fit can make."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_choice, warn
from curemodels._typing import Array
from curemodels.base._fit import CurveFit, Curves
from curemodels.base._habits import explaining_habits
from curemodels.base._query import Query
from curemodels.base._request import Request, read_request, refuse_competing
from curemodels.base._specification import Specification
from curemodels.base._survival import KINDS, check_table_size, curve_frame
from curemodels.formula._dataset import Rows


def newdata_or_exog(newdata: Any, exog: Any) -> Any:
    if newdata is not None and exog is not None:
        raise CureError("exog is another name for newdata. Give only one of them.")
    return exog if newdata is None else newdata


def undefined(query: Query, curves: Curves) -> Array:
    """Flag the cells of an answer that have no value, and warn of them."""
    past, none_uncured = query.past_horizon(), query.none_uncured(curves)
    if past.any():
        counted = "" if query.cases[0].elapsed is None else ", counting conditional_after"
        warn(
            f"The fit says nothing of times after horizon={query.horizon:g}{counted}, so the "
            "curves are NaN there. To reach them, refit with a later horizon."
        )
    if none_uncured.any():
        warn(
            f"For {none_uncured.sum()} curve(s) the fit leaves nobody uncured by "
            "conditional_after, so survival of the uncured is NaN. kind='population' has a value."
        )
    return past | none_uncured


class PredictionMethods(ABC):
    """The part of the results that predicts, without intervals."""

    _spec: Specification
    _params: Array

    @abstractmethod
    def _curve_fit(self, survival_model: Any) -> CurveFit: ...

    @explaining_habits
    def predict(
        self, newdata: Any = None, *, conditional_after: Any = None, exog: Any = None
    ) -> pd.Series:
        """Predict the probability of cure.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            The variables of the cure formula or, for a model built from arrays, a matrix like
            ``exog``. By default, the rows used in the fit.
        conditional_after : str, array-like, number or timedelta, optional
            Give the chance of cure for open cases, who have had no event by this time: a column
            of `newdata`, a value for each row, or one for all. `newdata` then needs the latency
            variables too. From the horizon on, the chance is 1; so it is after the last event,
            unless the model is parametric.
        exog : optional
            statsmodels' name for `newdata`.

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
        request = read_request(spec, newdata_or_exog(newdata, exog), ["cure"], conditional_after)
        rows = request.rows
        if conditional_after is None:
            probability = spec.link.probability(rows.matrices["cure"] @ self._params)
        else:
            curves = self._curve_fit(None).curves()
            probability = request.query("cured", np.zeros(1)).answer(curves)[0]
        return pd.Series(rows.filled(probability), index=rows.index)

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
        kind : {"population", "uncured", "cured"}, default "population"
            The chance of no event by each time; the same among the uncured; or the chance of
            being cured, given no event so far.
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
        request = read_request(self._spec, newdata, self._spec.curve_roles, conditional_after)
        query = self._curve_query(request, times, kind)
        curves = self._curve_fit(survival_model).curves()
        values = query.answer(curves)
        values[undefined(query, curves)] = np.nan
        return curve_frame(values, query.times, request.rows)

    def _curve_query(self, request: Request, times: Any, kind: str) -> Query:
        check_choice("kind", kind, KINDS)
        if kind == "cured":
            refuse_competing(self._spec.data, "kind='cured'", "Use kind='population'.")
        grid: Any
        if times is None:
            grid = self._spec.default_times()
            if request.elapsed is not None:
                start = np.min(request.elapsed, initial=np.inf)
                grid = np.r_[0, grid[grid > start] - start]
        else:
            grid = list(times) if pd.api.types.is_list_like(times) else [times]
        if not len(grid):
            raise CureError("times is empty. Give at least one time, or None for a default grid.")
        check_table_size(len(grid), len(request.rows.index))
        return request.query(kind, grid if times is None else self._spec.data.instants(grid))

    def _subjects_and_times(self, newdata: Any, times: Any, kind: str) -> tuple[Rows, Array]:
        request = read_request(self._spec, newdata, self._spec.curve_roles)
        return request.rows, self._curve_query(request, times, kind).times
