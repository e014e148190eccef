"""Estimates with their uncertainty: as frames, as tables, and as small result objects."""

from typing import Any

import numpy as np
import pandas as pd

from curemodels._typing import Array
from curemodels.inference._intervals import Sampling
from curemodels.report import Labels, Summary, estimate_table, noted, read_labels


def estimate_frame(
    sampling: Sampling, names: Any, alpha: float, method: str | None, null: Array | float = 0.0
) -> pd.DataFrame:
    limits = sampling.interval(alpha, method)
    with np.errstate(divide="ignore", invalid="ignore"):
        z = (sampling.estimate - null) / sampling.se
    columns = {"coef": sampling.estimate, "std err": sampling.se, "z": z}
    columns |= {
        "P>|z|": sampling.pvalues(null),
        "ci_lower": limits[:, 0],
        "ci_upper": limits[:, 1],
    }
    frame = pd.DataFrame(columns, index=names)
    if sampling.replicates is not None:
        frame.attrs["least_pvalue"] = sampling.least_pvalue
    elif sampling.df is not None:
        frame.attrs["df"] = sampling.df
    return frame


def ratio_frame(frame: pd.DataFrame, name: str) -> pd.DataFrame:
    """Exponentiate a frame of coefficients, and their limits if it has any."""
    with np.errstate(over="ignore"):
        ratios = np.exp(frame.filter(["coef", "ci_lower", "ci_upper"]))
    ratios = ratios.join(frame.filter(["P>|z|"])).rename(columns={"coef": name})
    ratios.attrs = dict(frame.attrs)
    return ratios


def interval_note(sampling: Sampling, method: str | None) -> str:
    student = f"Student's t on {sampling.df} degrees of freedom"
    if sampling.replicates is None:
        reference = "the normal approximation" if sampling.df is None else student
        return f"Intervals and p-values use {reference}, with closed-form errors."
    name = sampling.interval_name(method).removesuffix(" bootstrap")
    note = (
        f"Intervals are {name} bootstrap intervals. P-values are "
        "twice the smaller tail share of the replicates, not from z; one that no replicate "
        "reaches is shown as a bound."
    )
    return note if sampling.df is None else f"{note} Both are widened to match {student}."


class _Estimates:
    """Some functions of the coefficients, with tests and intervals."""

    _title: str
    _heading: str
    #: What the rows are.
    _legend: tuple[str, ...] = ()

    def __init__(
        self, sampling: Sampling, names: list[str], null: Array | float, caveats: list[str]
    ) -> None:
        self._sampling, self._names, self._null, self._caveats = sampling, names, null, caveats

    def _column(self, name: str) -> pd.Series:
        return self.summary_frame()[name].rename(None)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the lower and upper limits, with arguments as for the results' ``conf_int``."""
        return pd.DataFrame(self._sampling.interval(alpha, method), index=self._names)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the estimates, standard errors, z, p-values and limits."""
        frame = estimate_frame(self._sampling, self._names, alpha, method, self._null)
        return noted(frame.rename(columns={"coef": self._heading}), self._caveats)

    def summary(
        self, alpha: float = 0.05, method: str | None = None, *, labels: Labels = None
    ) -> Summary:
        """Return the same as a report, with any `labels`, a dict by row name."""
        table = estimate_table(self.summary_frame(alpha, method), alpha)
        table = table.relabelled(read_labels(labels, self._names))
        return Summary(
            self._title,
            [table],
            [*self._legend, *self._caveats, interval_note(self._sampling, method)],
        )

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


class ContrastResults(_Estimates):
    """Linear combinations of the coefficients, from ``t_test``. Arrays have one value for each."""

    _title, _heading = "Test for Constraints", "coef"

    @property
    def effect(self) -> Array:
        """The estimates."""
        return self._sampling.estimate.copy()

    @property
    def sd(self) -> Array:
        """The standard errors."""
        return self._sampling.se.copy()

    @property
    def tvalue(self) -> Array:
        """The distances from the null values, in standard errors."""
        return self._column("z").to_numpy()

    statistic = tvalue

    @property
    def pvalue(self) -> Array:
        """The two-sided p-values, found as those of the coefficients are; a scalar for one."""
        return self._sampling.pvalues(self._null).squeeze()


class MarginalEffects(_Estimates):
    """Average effects on the probability of cure, from ``get_margeff``."""

    _title, _heading = "Average Marginal Effects on the Probability of Cure", "dy/dx"
    _legend = ("Differences for factors and 0/1 variables; derivatives for other numbers.",)

    @property
    def margeff(self) -> pd.Series:
        """The effects."""
        return self._column("dy/dx")

    @property
    def margeff_se(self) -> pd.Series:
        """Their standard errors."""
        return self._column("std err")

    @property
    def tvalues(self) -> pd.Series:
        """The effects over their standard errors."""
        return self._column("z")

    @property
    def pvalues(self) -> pd.Series:
        """The two-sided p-values."""
        return self._column("P>|z|")
