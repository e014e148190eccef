"""Results of the parametric cure models."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial, wraps
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.base import LikelihoodResults, Record
from curemodels.inference import Resampling, estimate_frame, ratio_frame
from curemodels.parametric._checks import improper_findings
from curemodels.parametric._fit import ParametricFit
from curemodels.parametric._specification import ParametricSpecification
from curemodels.prediction import Curves, Subjects, predicted_frame, read_request
from curemodels.report import Facts, Labels, Summary, Table, estimate_table, noted, number

#: Predictions repeat the warning of an improper distribution if it moves a plateau this much.
_VISIBLE = 0.001

Method = TypeVar("Method", bound=Callable[..., Any])


@dataclass(frozen=True, kw_only=True)
class ParametricRecord(Record):
    llf: float
    converged: bool
    allow_limit: bool
    #: The number of coefficients or, with sampling weights, their effective number.
    effective_size: float


def _times(times: Array) -> str:
    return ", ".join(f"{time:.4g}" for time in times)


def _needing_cure(method: Method) -> Method:
    """Make a method about the cure coefficients refuse a model that has none."""

    @wraps(method)
    def checked(self: "ParametricResults", *args: Any, **kwargs: Any) -> Any:
        if not self._spec.has_cure:
            raise CureError(
                f"{method.__name__}() is about cure, and with cure=False nobody is cured.",
                "Use latency_summary_frame() or get_survival().",
            )
        return method(self, *args, **kwargs)

    return cast(Method, checked)


class ParametricResults(LikelihoodResults):
    """Results of :meth:`curemodels.ParametricCure.fit`.

    ``params``, and the members that go with it, are for cure. ``latency_params`` has the
    coefficients of the distribution's location, and then its shapes. With ``cure=False`` those are
    all, and ``params`` is empty.
    """

    _kind = "parametric"
    _record_class = ParametricRecord
    _record: ParametricRecord
    _spec: ParametricSpecification

    odds_ratios = _needing_cure(LikelihoodResults.odds_ratios)
    get_margeff = _needing_cure(LikelihoodResults.get_margeff)
    get_prediction = _needing_cure(LikelihoodResults.get_prediction)

    def _rebuild(self) -> ParametricFit:
        fit = self._spec.maximize()
        return fit.without_limits() if self.converged else fit

    def _curves(self, survival_model: Any = None) -> Any:
        if survival_model is not None:
            return super()._curves(survival_model)
        return self._spec.curves(self._record.params)

    def _curves_at(self) -> Callable[[Array], Curves] | None:
        # At a limit the coefficients have no variance, though a bootstrap of the curves has.
        return self._spec.curves if self.converged and self.cov_type != "none" else None

    @property
    def _has_settled(self) -> bool:
        return self.converged

    def _incidence_findings(self) -> list[Finding]:
        if self._data.remains:
            return [x for x in self._record.findings if x.code == "improper distribution"]
        return improper_findings(self._spec, self._record.params, _VISIBLE)

    @property
    def _latency_names(self) -> list[str]:
        return [name for names in self._spec.names[1:] for name in names]

    @property
    def _form(self) -> str:
        spec = self._spec
        knots = "" if spec.knots is None else f" with knots at {_times(spec.knots)}"
        return f"{spec.distribution.title} {spec.form.title} model{knots}"

    def _contains_form(self, other: LikelihoodResults) -> bool:
        if not isinstance(other, ParametricResults):
            return False
        own, smaller = self._spec, other._spec
        if smaller.form.title != own.form.title:
            return False
        if own.knots is not None and smaller.knots is not None:
            return bool(np.isclose(smaller.knots[:, None], own.knots, 1e-9, 0).any(axis=1).all())
        if smaller.dist == own.dist:
            return True
        # Terms on a gamma's shape would move the generalized gamma's Q, which takes none, and
        # those on a Weibull's act on the log of a spline's slope.
        differs = smaller.ancillary_names and (smaller.dist == "gamma" or own.dist == "spline")
        return smaller.dist in own.distribution.special_cases and not differs

    @property
    def converged(self) -> bool:
        """Whether the likelihood has a maximum at finite coefficients."""
        return self._record.converged

    @property
    def llf(self) -> float:
        """The log-likelihood, less any cumulative background hazard.

        With ``sample_weights``, scaled to a mean of one, it is a pseudo-log-likelihood.
        """
        return self._record.llf

    @property
    def aic(self) -> float:
        """Akaike's criterion. With ``sample_weights``, Lumley and Scott's (2015) design-based one.

        That counts the coefficients by the trace of the information times the sandwich.
        """
        return 2 * (self._record.effective_size - self.llf)

    @property
    def bic(self) -> float:
        """Schwarz's criterion, with the number of subjects. ``sample_weights`` rule it out."""
        if self._data.sample_weights is not None:
            raise CureError("BIC needs a likelihood, which sample_weights= do not give. Use aic.")
        return float(len(self._record.params) * np.log(self.nobs) - 2 * self.llf)

    def _ratios(
        self, name: str, rows: list[str], logs: Callable[[Array], Array], alpha: float, method: Any
    ) -> pd.DataFrame:
        """Lay out ratios whose `logs` are a function of all the coefficients."""
        if self.cov_type == "none" or not rows:
            frame = pd.DataFrame({"coef": logs(self._record.params)}, rows)
        else:
            sampling = self._uncertainty(slice(None)).of(partial(np.apply_along_axis, logs, 1))
            frame = estimate_frame(sampling, rows, alpha, method)
        return self._noted(ratio_frame(frame, name))

    def _places(self, role: str, columns: list[str]) -> list[int]:
        if role == "ancillary":
            columns = [f"{self._spec.shape_names[0]}:{name}" for name in columns]
        return super()._places(role, columns)

    def _slopes(self, role: str) -> tuple[list[str], list[int]]:
        """Return the names of a design's slopes, and their places among the coefficients."""
        design = self._spec.designs[role]
        if not design.has_contrasts:
            raise CureError(
                f"The {role} terms have a column for every level and no intercept, so their "
                "coefficients are not logs of ratios. Put an intercept in place of one of them."
            )
        return design.slope_names, self._places(role, design.slope_names)

    def hazard_ratios(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return hazard ratios, where the model has constant ones, laid out as odds ratios are.

        Exponential, Weibull, Gompertz and spline mixtures have them among the uncured, for the
        latency terms. The promotion-time model, a non-mixture with ``link="loglog"`` and no
        latency terms, has them in the whole population, for the cure terms.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.

        Returns
        -------
        pandas.DataFrame

        Raises
        ------
        CureError
            For any other model, or with ancillary terms. :meth:`get_hazard` gives their ratios.
        """
        spec, (names, places) = self._spec, self._slopes("latency")
        convert = spec.distribution.log_hazard_ratios
        shapes = slice(len(spec.names[0]) + len(spec.names[1]), None)
        if spec.ancillary_names:
            cause = "ancillary= changes the shape"
        elif spec.mixture and spec.distribution.proportional:
            return self._ratios(
                "hazard_ratio", names, lambda x: convert(x[places], x[shapes]), alpha, method
            )
        elif spec.mixture:
            cause = f"dist={spec.dist!r} does not have proportional hazards"
        elif spec.link.name == "loglog" and not names:
            names, places = self._slopes("cure")
            return self._ratios("hazard_ratio", names, lambda x: -x[places], alpha, method)
        else:
            cause = "with mixture=False they need link='loglog' and latency='latency ~ 1'"
        raise self._no_ratios("hazard", cause)

    def time_ratios(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the factors by which the latency terms stretch the times of the uncured.

        In a non-mixture model they compare subjects with the same probability of cure.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.

        Returns
        -------
        pandas.DataFrame
            Laid out as :meth:`odds_ratios` is.

        Raises
        ------
        CureError
            For the Gompertz distribution or a spline, or with ancillary terms.
        """
        spec, (names, places) = self._spec, self._slopes("latency")
        if spec.ancillary_names:
            raise self._no_ratios("time", "ancillary= changes the shape")
        if not spec.distribution.accelerated:
            raise self._no_ratios("time", f"the terms of dist={spec.dist!r} act on the hazard")
        sign = spec.distribution.direction
        return self._ratios("time_ratio", names, lambda x: sign * x[places], alpha, method)

    def _no_ratios(self, kind: str, cause: str) -> CureError:
        timed = self._spec.distribution.accelerated and not self._spec.ancillary_names
        return CureError(
            f"This model has no constant {kind} ratios: {cause}. Use "
            f"{'time_ratios(), or ' if timed else ''}get_hazard(newdata, reference=...) for "
            "hazard ratios over time."
        )

    def predict_hazard(
        self, newdata: Any = None, times: Any = None, *, kind: str = "population"
    ) -> pd.DataFrame:
        """Predict the hazard over time; with a background hazard, the excess over that.

        Parameters
        ----------
        newdata, times
            As for :meth:`predict_survival`. Times may lie beyond follow-up.
        kind : {"population", "uncured", "all_cause"}, default "population"
            Among all who are still without the event, among the uncured of them or, with a life
            table, from all causes.

        Returns
        -------
        pandas.DataFrame
            One row for each time, and one column for each row of `newdata`.
        """
        request = read_request(self._spec, newdata, self._spec.curve_roles, kind=kind)
        return predicted_frame(request, request.query("hazard", times), self._curves())

    def predict_rmst(
        self, newdata: Any = None, times: Any = None, *, kind: str = "population"
    ) -> pd.DataFrame:
        """Predict restricted mean survival: the area under the curve up to each time.

        With a background hazard it is the area under relative survival, which leaves out deaths
        from other causes and so is not a life expectancy; ``kind="all_cause"`` is.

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
        request = read_request(self._spec, newdata, self._spec.curve_roles, kind=kind)
        return predicted_frame(request, request.query("rmst", times), self._curves())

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
        rows = self._spec.rows(newdata, self._spec.curve_roles)
        plateau = self._curves().survival(Subjects.of(self._spec, rows), np.inf)
        return pd.Series(rows.filled(plateau), index=rows.index)

    def cure_fraction(
        self, alpha: float = 0.05, method: str | None = None, *, by: Any = None
    ) -> pd.Series | pd.DataFrame:
        """Return the mean of :meth:`predict_plateau` over the population of the subjects.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.
        by : str or dict, optional
            A variable to standardize by, as for :meth:`get_prediction`.

        Returns
        -------
        pandas.Series, or with `by` a DataFrame with a row for each level
            ``mean`` and, where the fit has a variance, ``mean_se``, ``ci_lower`` and ``ci_upper``.
            At a limit those are NaN; ``get_prediction(average=True)`` then runs a bootstrap.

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
        request = read_request(self._spec, None, self._spec.curve_roles, average=True, by=by)
        query = replace(request.query("survival", 0), times=np.array([np.inf]))
        frame = pd.DataFrame({"mean": query.answer(self._curves())[0]}, request.rows.index)
        if self.cov_type != "none":
            # At a limit the fraction stops moving, which is not certainty.
            spread = np.full((len(frame), 3), np.nan)
            if not frame["mean"].any() and not self._spec.has_cure:
                spread[:] = 0
            elif self.converged:
                sampling = self._answer(query, Resampling()).sampling
                spread = np.c_[sampling.se, sampling.interval(alpha, method)]
            frame[["mean_se", "ci_lower", "ci_upper"]] = spread
        return frame.iloc[0].rename(None) if by is None else noted(frame, self._caveats())

    def _latency_ratios(self, alpha: float, method: str | None) -> list[tuple[str, pd.DataFrame]]:
        """Return whichever of hazard and time ratios the model has, each with its heading."""
        ratios, whose = [], "Latency" if self._spec.mixture else "Population"
        with suppress(CureError):
            ratios.append((whose, self.hazard_ratios(alpha, method)))
        with suppress(CureError):
            ratios.append(("Latency", self.time_ratios(alpha, method)))
        return ratios

    def _fraction_notes(self, alpha: float, fraction: pd.Series) -> list[str]:
        note = "The cure fraction is the fitted plateau, averaged over the subjects"
        if np.isfinite(fraction.get("ci_lower", np.nan)):
            limits = f"{fraction['ci_lower']:.3f} to {fraction['ci_upper']:.3f}"
            note += f" ({100 * (1 - alpha):g}% CI {limits})"
        notes = [f"{note}. It depends on the tail of the distribution."]
        if "entry" in self._data.labels and self._spec.cure.slope_names:
            notes.append(
                "That average is over all who started at time 0: subjects count by 1 / S(entry)."
            )
        return notes

    def _model_notes(self, alpha: float, fraction: pd.Series) -> list[str]:
        spec, labels = self._spec, self._data.labels
        distribution = spec.distribution
        timing = "later" if distribution.direction > 0 else "earlier"
        notes = [
            f"Latency terms act on the {distribution.location}: positive coefficients mean "
            f"{timing} events{' among the uncured' if spec.has_cure else ''}."
        ]
        if spec.has_cure:
            notes += self._fraction_notes(alpha, fraction)
        if spec.knots is not None:
            notes.append(f"The spline has its knots at times {_times(spec.knots)}.")
        if "lower" in labels:
            notes.append(f"Events lie after {labels['lower']}, and by {labels['upper']}.")
        with suppress(CureError):
            if not spec.mixture and len(self.time_ratios()):
                notes.append("Time ratios compare subjects with the same probability of cure.")
        if "sample_weights" in labels:
            notes.append("The log-likelihood is weighted, and the AIC is design-based.")
        return notes

    def summary(
        self, alpha: float = 0.05, method: str | None = None, *, labels: Labels = None
    ) -> Summary:
        """Return the report, with whichever of odds, hazard and time ratios the model has.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.
        labels : dict, optional
            Row labels, by coefficient name.

        Returns
        -------
        Summary
        """
        spec, fraction = self._spec, self.cure_fraction(alpha, method)
        model: Facts = [
            ("Dep. Variable", "cure" if spec.has_cure else self._data.labels["time"]),
            ("Model", spec.form.title.capitalize()),
            ("Link Function", spec.link.name if spec.has_cure else "none"),
            ("Distribution", spec.distribution.title),
            ("Survival", "observed" if self._data.background_hazard is None else "relative"),
            ("Cure Fraction", f"{fraction['mean']:.4f}"),
            ("Converged", str(self.converged)),
        ]
        fit: Facts = [("Log-Likelihood", number(self.llf, 2)), ("AIC", number(self.aic, 2))]
        if self._data.sample_weights is None:
            fit.append(("BIC", number(self.bic, 2)))
        tables = [Table.of_facts(model + self._inference_facts(), self._counts() + fit)]
        ratios = self._latency_ratios(alpha, method)
        if spec.has_cure:
            tables += self._coefficient_tables(alpha, method)
            tables += self._ratio_tables(alpha, method, ratios)
        else:
            frames = [x.drop(columns="P>|z|", errors="ignore") for _, x in ratios]
            frames.insert(0, self.latency_summary_frame(alpha, method))
            tables += [estimate_table(frame, alpha, "Latency") for frame in frames]
        notes = self._model_notes(alpha, fraction) + self._inference_notes(method)
        return self._summary("Parametric Cure Model Results", tables, notes, labels)
