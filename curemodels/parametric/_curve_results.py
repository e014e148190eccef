"""The predictions that only a parametric fit has: hazards, restricted means and the plateau."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError, check_choice, listing
from curemodels._typing import Array
from curemodels.base._likelihood import LikelihoodResults
from curemodels.base._prediction import bounded_interval
from curemodels.base._survival import Description, curve_frame, time_label
from curemodels.formula._dataset import Rows
from curemodels.inference._intervals import Sampling
from curemodels.parametric._predictions import CurveEstimates, describe
from curemodels.parametric._specification import ParametricSpecification

_WHOSE = {"population": "", "uncured": " of the uncured"}
#: Intervals keep a value for each time and subject, and each replicate or coefficient.
_MOST_CELLS = 10**8

#: From all the coefficients to values by time and subject.
_Function = Callable[[Array], Array]


def _place(rows: Rows, reference: Any) -> list[int]:
    labels = rows.index[rows.complete].to_flat_index()
    if len(found := [k for k, label in enumerate(labels) if label == reference]) != 1:
        raise CureError(
            f"reference={reference!r} must be the label of one complete row of newdata. Those "
            f"are {listing(labels, 12)}."
        )
    return found


class CurveResults(LikelihoodResults):
    """Results whose curves are functions of the stored coefficients alone."""

    _spec: ParametricSpecification

    def _describe(self, function: _Function, cells: int) -> Sampling:
        uncertainty = self._uncertainty(slice(None))
        if not 0 < cells * max(self.n_boot, len(uncertainty.params)) <= _MOST_CELLS:
            raise CureError(
                f"Intervals cannot be given for {cells:,} pairs of a time and a complete row. "
                "Change newdata or times, or use the matching predict method."
            )
        return describe(uncertainty, function, self._spec.coefficient_sizes())

    def _description(self) -> Description:
        return Description(time_label=time_label(self._spec), caveats=tuple(self._caveats()))

    def _log_hazard(self, newdata: Any, times: Any, kind: str) -> tuple[Rows, Array, _Function]:
        check_choice("kind", kind, _WHOSE)
        rows, grid = self._subjects_and_times(newdata, times, kind)
        grid = grid[grid > 0] if times is None else grid
        spec, subjects = self._spec, self._spec.subjects(rows)
        return rows, grid, lambda x: spec.curves(x).log_hazard(subjects, grid[:, None], kind)

    def predict_hazard(
        self, newdata: Any = None, times: Any = None, *, kind: str = "population"
    ) -> pd.DataFrame:
        """Predict the hazard over time; with a background hazard, the excess over that.

        Parameters
        ----------
        newdata, times
            As for :meth:`predict_survival`. Times may lie beyond follow-up.
        kind : {"population", "uncured"}, default "population"
            Among all who are still without the event, or among the uncured of them.

        Returns
        -------
        pandas.DataFrame
            One row for each time, and one column for each row of `newdata`.
        """
        rows, grid, log_hazard = self._log_hazard(newdata, times, kind)
        with np.errstate(over="ignore"):
            return curve_frame(np.exp(log_hazard(self._record.params)), grid, rows)

    def get_hazard(
        self, newdata: Any, times: Any = None, *, kind: str = "population", reference: Any = None
    ) -> CurveEstimates:
        """Predict the hazard over time, or hazard ratios, with intervals.

        Parameters
        ----------
        newdata, times, kind
            As for :meth:`predict_hazard`.
        reference : label, optional
            A row of `newdata`. Give each row's hazard ratio against it, at each time.

        Returns
        -------
        CurveEstimates
        """
        rows, grid, log_hazard = self._log_hazard(newdata, times, kind)
        place = None if reference is None else _place(rows, reference)

        def hazard(params: Array) -> Array:
            values = log_hazard(params)
            return np.exp(values if place is None else values - values[:, place])

        label = "Hazard" if self._data.background_hazard is None else "Excess hazard"
        label += _WHOSE[kind] if place is None else f" ratio{_WHOSE[kind]}, against {reference}"
        sampling = self._describe(hazard, len(grid) * rows.complete.sum())
        return CurveEstimates(label, grid, rows, sampling, np.inf, self._description())

    def _rmst(self, newdata: Any, times: Any, kind: str) -> tuple[Rows, Array, _Function]:
        check_choice("kind", kind, _WHOSE)
        times = self._data.time.max() if times is None else times
        rows, grid = self._subjects_and_times(newdata, times, kind)
        spec, subjects = self._spec, self._spec.subjects(rows)
        return rows, grid, lambda x: spec.curves(x).restricted_mean(subjects, grid[:, None], kind)

    def predict_rmst(
        self, newdata: Any = None, times: Any = None, *, kind: str = "population"
    ) -> pd.DataFrame:
        """Predict restricted mean survival: the area under the curve up to each time.

        With a background hazard it is the area under relative survival, which leaves out deaths
        from other causes and so is not a life expectancy.

        Parameters
        ----------
        newdata, kind
            As for :meth:`predict_hazard`.
        times : number or array-like, optional
            By default, the end of follow-up. They may lie beyond it.

        Returns
        -------
        pandas.DataFrame
            One row for each time, and one column for each row of `newdata`.
        """
        rows, grid, area = self._rmst(newdata, times, kind)
        return curve_frame(area(self._record.params), grid, rows)

    def get_rmst(
        self, newdata: Any, times: Any = None, *, kind: str = "population", reference: Any = None
    ) -> CurveEstimates:
        """Predict restricted mean survival, or its differences, with intervals.

        Parameters
        ----------
        newdata, times, kind
            As for :meth:`predict_rmst`.
        reference : label, optional
            A row of `newdata`. Give each row's difference from it.

        Returns
        -------
        CurveEstimates

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.parametric_cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit()
        >>> res.get_rmst({"trt": ["Obs", "Lev+5FU"]}, 1825).predicted.round().to_numpy().tolist()
        [[1082.0, 1306.0]]
        """
        rows, grid, area = self._rmst(newdata, times, kind)
        place, size = None if reference is None else _place(rows, reference), rows.complete.sum()

        def rmst(params: Array) -> Array:
            values = area(params)
            return values if place is None else values - values[:, place]

        label = f"Restricted mean {self._spec.survival_label.lower()}{_WHOSE[kind]}"
        sampling = self._describe(rmst, len(grid) * size)
        if place is None:
            return CurveEstimates(
                label, grid, rows, sampling, grid.repeat(size), self._description()
            )
        label += f", less that of {reference}"
        return CurveEstimates(label, grid, rows, sampling, None, self._description())

    def predict_plateau(self, newdata: Any = None) -> pd.Series:
        """Predict the chance of never having the event: the level at which survival settles.

        It equals :meth:`predict`, except that a negative Gompertz shape makes it higher.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            As for :meth:`predict_survival`.

        Returns
        -------
        pandas.Series
        """
        rows = self._data.rows(newdata, self._spec.curve_roles)
        plateau = self._spec.curves(self._record.params).plateau(self._spec.subjects(rows))
        return pd.Series(rows.filled(plateau), index=rows.index)

    def cure_fraction(self, alpha: float = 0.05, method: str | None = None) -> pd.Series:
        """Return the mean of :meth:`predict_plateau` over the subjects, taken as fixed.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.

        Returns
        -------
        pandas.Series
            ``mean`` and, where the fit has a variance, ``mean_se``, ``ci_lower`` and ``ci_upper``.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.parametric_cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit()
        >>> res.cure_fraction()[["mean", "ci_lower", "ci_upper"]].round(2).tolist()
        [0.44, 0.41, 0.48]
        """
        spec, subjects = self._spec, self._spec.fitted_subjects()

        def mean(params: Array) -> Array:
            return np.average(
                spec.curves(params).plateau(subjects), weights=spec.data.case_weights
            )

        if self.cov_type == "none":
            return pd.Series({"mean": mean(self._record.params)})
        sampling = self._describe(mean, 1)
        values = np.r_[
            sampling.estimate, sampling.se, bounded_interval(sampling, 1, alpha, method)[0]
        ]
        if values[3] - values[2] < 1e-4 and not self._fit.finite:
            values[1:] = np.nan  # at a limit the fraction stops moving, which is not certainty
        return pd.Series(values, index=["mean", "mean_se", "ci_lower", "ci_upper"])
