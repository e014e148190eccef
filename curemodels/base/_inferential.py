"""What a fit with a variance can do: intervals, tests, effects, and predictions with intervals."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import warn
from curemodels._typing import Array
from curemodels.base._predictions import IntervalPredictions
from curemodels.base._results import CureResults
from curemodels.inference import (
    ContrastResults,
    Deferred,
    JackknifeValues,
    MarginalEffects,
    Resampler,
    Sampling,
    Uncertainty,
    constraint,
    estimate_frame,
    interval_note,
    joint_test,
    successful,
    term_tests,
)
from curemodels.prediction import Population, average_effects
from curemodels.report import Facts, Table, count, estimate_table

_ALL = slice(None)


class InferentialResults(CureResults, IntervalPredictions):
    """Results whose stored `params` start with the cure coefficients."""

    @property
    def cov_type(self) -> str:
        """How uncertainty was found: ``"bootstrap"``, ``"influence"`` or ``"none"``."""
        return self._record.variance.cov_type

    @property
    def seed(self) -> int | None:
        """The ``rng`` that repeats the bootstrap; None if none was run or given."""
        return self._record.variance.seed

    @property
    def n_boot(self) -> int:
        """The number of bootstrap replicates drawn."""
        replicates = self._record.variance.replicates
        return 0 if replicates is None else len(replicates)

    @property
    def n_failed(self) -> int:
        """The number of bootstrap replicates that had no finite estimate."""
        replicates = self._record.variance.replicates
        return 0 if replicates is None else len(replicates) - len(successful(replicates))

    @property
    def replicates(self) -> pd.DataFrame | None:
        """The bootstrap coefficients, with a row of NaN for each failure; None without any."""
        return self._replicate_frame(self._cure, self._spec.cure.names)

    def _replicate_frame(self, part: slice, names: list[str]) -> pd.DataFrame | None:
        if (replicates := self._record.variance.replicates) is None:
            return None
        return pd.DataFrame(replicates[:, part], columns=names, copy=True)

    @property
    def _cure(self) -> slice:
        return slice(len(self._params))

    @cached_property
    def _jackknife(self) -> JackknifeValues:
        linearized = self._record.variance.agreement and self._fit.linearized()
        return Resampler.of(self._spec, self.seed).jackknife(linearized or self._fit.refit)

    def _jackknife_of(self, part: slice) -> JackknifeValues:
        return JackknifeValues(self._jackknife.values[:, part], self._jackknife.weights)

    def _uncertainty(self, part: slice | None = None) -> Uncertainty:
        variance = self._record.variance
        if variance.cov is None:
            raise CureError(
                "This fit has no standard errors, as it used cov_type='none'. Refit with "
                "cov_type='bootstrap'."
            )
        part = part or self._cure
        found = Uncertainty(self._record.params[part], variance.cov[part, part], df=variance.df)
        if variance.replicates is None:
            return found
        jackknife = Deferred(partial(self._jackknife_of, part))
        return replace(
            found, replicates=successful(variance.replicates)[:, part], jackknife=jackknife
        )

    def _sampling(self, part: slice | None = None) -> Sampling:
        uncertainty = self._uncertainty(part)
        return uncertainty.linear(np.eye(len(uncertainty.params)))

    @property
    def bse(self) -> pd.Series:
        """The standard errors."""
        return self._series(self._sampling().se)

    @property
    def tvalues(self) -> pd.Series:
        """The coefficients over their standard errors."""
        return self.params / self.bse

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values.

        After a bootstrap each is ``2 * (1 + k) / (1 + replicates)``, where k replicates lie on the
        rarer side of zero. Otherwise they come from the normal distribution.
        """
        return self._series(self._sampling().pvalues())

    def cov_params(self, *, full: bool = False) -> pd.DataFrame:
        """Return the covariance matrix of the coefficients.

        Parameters
        ----------
        full : bool, default False
            Include any ``latency_params`` after ``params``, named as in ``"latency:age"``.
        """
        names, part = (self._all_names, _ALL) if full else (self._spec.cure.names, None)
        return pd.DataFrame(self._uncertainty(part).cov, index=names, columns=names, copy=True)

    def conf_int(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        r"""Return confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float, default 0.05
            One minus the level.
        method : {"percentile", "basic", "normal", "bca"}, optional
            By default percentile after a bootstrap, and otherwise normal. All use the same
            replicates; BCa also runs a jackknife, of at most 1,000 fits, when first asked for.

        Returns
        -------
        pandas.DataFrame
            The lower limits in column 0 and the upper in column 1.

        Notes
        -----
        Let :math:`z` be the normal quantile of a limit, and :math:`\Phi` the normal distribution
        function. The normal limit is :math:`\hat\theta + z\, \mathrm{se}`. The percentile limit is
        the replicates' quantile at :math:`\Phi(z)`, and the basic interval reflects those about
        :math:`\hat\theta`. The bias-corrected and accelerated (BCa) limit is their quantile at

        .. math::

           \Phi\left( z_0 + \frac{z_0 + z}{1 - a (z_0 + z)} \right), \qquad
           a = \frac{\sum_i d_i^3}{6 (\sum_i d_i^2)^{3/2}},

        where :math:`\Phi(z_0)` is the share of replicates below :math:`\hat\theta`, and
        :math:`d_i` is the mean jackknife value less the :math:`i`-th. With :math:`G` ``groups``,
        :math:`z` is Student's on :math:`G - 1` degrees of freedom, times
        :math:`\sqrt{G / (G - 1)}` after a bootstrap.

        References
        ----------
        - Efron, B. (1987). Better bootstrap confidence intervals. *Journal of the American
          Statistical Association*, 82, 171-185.
        - Hesterberg, T. C. (2015). What teachers should know about the bootstrap: resampling in
          the undergraduate statistics curriculum. *The American Statistician*, 69, 371-386.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit(cov_type="influence")
        >>> res.conf_int().loc["trt[T.Lev+5FU]"].round(2).tolist()
        [0.35, 1.29]
        """
        return pd.DataFrame(self._sampling().interval(alpha, method), index=self._spec.cure.names)

    def _frame(
        self, part: slice, names: list[str], alpha: float, method: str | None
    ) -> pd.DataFrame:
        if self.cov_type == "none":
            return pd.DataFrame({"coef": self._record.params[part]}, index=names)
        return estimate_frame(self._sampling(part), names, alpha, method)

    def summary_frame(self, alpha: float = 0.05, method: str | None = None) -> pd.DataFrame:
        """Return the table of coefficients as a frame.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.

        Returns
        -------
        pandas.DataFrame
            ``coef``, ``std err``, ``z``, ``P>|z|``, ``ci_lower`` and ``ci_upper``; with
            ``cov_type="none"``, the first alone.
        """
        return self._frame(self._cure, self._spec.cure.names, alpha, method)

    def get_margeff(self, variables: str | list[str] | None = None) -> MarginalEffects:
        """Return each variable's effect on the probability of cure, averaged over the subjects.

        For a factor or a 0/1 variable that is the standardized difference between each level and
        the reference. For another number it is the derivative or, if the
        formula only cuts it into ranges, each range against the lowest. Interactions
        and transformations move with the variable. The covariates are taken as fixed, as in
        statsmodels; ``get_prediction(by=, reference=)`` allows for their sampling.

        Parameters
        ----------
        variables : str or list of str, optional
            By default, all the variables of the cure model.

        Returns
        -------
        MarginalEffects

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit(cov_type="influence")
        >>> res.get_margeff().margeff.round(2).to_dict()
        {'trt[T.Lev]': 0.06, 'trt[T.Lev+5FU]': 0.2}
        """
        spec, weights = self._spec, self._data.case_weights
        if spec.data.entry is not None:
            everyone = np.ones(len(weights), bool)
            weights = weights * Population.of(spec, everyone).multipliers(self._curves())
        names, sampling = average_effects(
            spec, weights / weights.sum(), self._uncertainty(), variables
        )
        if not self._has_settled:
            sampling = replace(sampling, se=sampling.se * np.nan)
        warn(*self._incidence_findings())
        return MarginalEffects(sampling, names, 0.0, self._caveats())

    @property
    def _all_names(self) -> list[str]:
        """The names by which hypotheses know all the stored coefficients."""
        return self._spec.cure.names

    def _constraint(self, r_matrix: Any) -> tuple[Array, Array]:
        return constraint(self._all_names, len(self._params), r_matrix)

    def t_test(self, r_matrix: Any) -> ContrastResults:
        """Test linear hypotheses one at a time, in the way that the coefficients are tested.

        Parameters
        ----------
        r_matrix : str, array-like or tuple
            As in statsmodels: ``"trt[T.Lev] = trt[T.Lev+5FU]"``, a matrix R for ``R b = 0``, or
            ``(R, q)`` for ``R b = q``. In a model with latency coefficients, those are named as
            in ``"latency:age"``, and a matrix may have columns for them after the cure ones.

        Returns
        -------
        ContrastResults

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit(cov_type="influence")
        >>> res.t_test("trt[T.Lev+5FU] = trt[T.Lev]").effect.round(2).tolist()
        [0.55]
        """
        matrix, null = self._constraint(r_matrix)
        names = [f"c{k}" for k in range(len(matrix))]
        return ContrastResults(
            self._uncertainty(_ALL).linear(matrix), names, null, self._caveats()
        )

    def wald_test(self, r_matrix: Any, scalar: bool = True) -> Any:
        r"""Test linear hypotheses jointly, against chi-squared.

        With closed-form errors this uses :meth:`cov_params`. After a bootstrap it uses a
        covariance that a few outlying replicates cannot inflate. With ``groups`` the p-value comes
        from Hotelling's distribution, which allows for their number.

        Parameters
        ----------
        r_matrix : str, array-like or tuple
            As for :meth:`t_test`.
        scalar : bool, default True
            Give the statistic as a number, not a 1 by 1 array.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults

        Notes
        -----
        For :math:`k` independent constraints :math:`R b = q`, on coefficients with covariance
        :math:`V`,

        .. math:: W = (R b - q)^\top (R V R^\top)^{-1} (R b - q)

        has :math:`k` degrees of freedom. With :math:`G` groups, :math:`W (G - k) / \{k (G - 1)\}`
        is referred to :math:`F(k, G - k)`; after a bootstrap it is first multiplied by
        :math:`(G - 1) / G`.

        References
        ----------
        - Hotelling, H. (1931). The generalization of Student's ratio. *Annals of Mathematical
          Statistics*, 2, 360-378.
        - Rousseeuw, P. J. and Van Driessen, K. (1999). A fast algorithm for the minimum covariance
          determinant estimator. *Technometrics*, 41, 212-223.
        - Wald, A. (1943). Tests of statistical hypotheses concerning several parameters when the
          number of observations is large. *Transactions of the American Mathematical Society*, 54,
          426-482.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit(cov_type="influence")
        >>> round(float(res.wald_test("trt[T.Lev] = 0, trt[T.Lev+5FU] = 0").pvalue), 3)
        0.001
        """
        matrix, null = self._constraint(r_matrix)
        return joint_test(self._uncertainty(_ALL), matrix, null, scalar, self._caveats())

    def wald_test_terms(self, skip_single: bool = False, scalar: bool = True) -> Any:
        """Test each term, such as all the levels of a factor, by :meth:`wald_test`.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out the terms that have one column.
        scalar : bool, default True
            Accepted as in statsmodels; the table always holds numbers.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            The frame is its ``table``.
        """
        return term_tests(self._uncertainty(), self._spec.cure.terms, skip_single, self._caveats())

    def _fraction_tables(self, alpha: float, method: str | None) -> list[Table]:
        """Return a table of the cure fraction itself, if everyone has the same."""
        if self._spec.cure.slope_names or self._data.offset is not None:
            return []
        link, constant = self._spec.link, self._spec.cure.matrix[:1]
        frame = pd.DataFrame(
            {"estimate": link.probability(constant @ self._params)}, ["Cure fraction"]
        )
        if self.cov_type != "none":
            limits = self._uncertainty().linear(constant).interval(alpha, method)
            frame[["ci_lower", "ci_upper"]] = link.probability(limits)
        return [estimate_table(frame, alpha)]

    def _inference_facts(self) -> Facts:
        facts: Facts = [("Covariance Type", self.cov_type)]
        if self.n_boot:
            facts.append(("Replicates", count(self.n_boot)))
            if agreement := self._record.variance.agreement:
                facts.append(("Exact Refits", count(agreement.n_refits)))
            facts.append(("Failed Replicates", count(self.n_failed)))
            facts.append(("Seed (rng)", str(self.seed)))
        return facts

    def _inference_notes(self, method: str | None) -> list[str]:
        if self.cov_type == "none":
            return ["No standard errors were computed (cov_type='none')."]
        notes = [interval_note(self._sampling(), method)]
        if agreement := self._record.variance.agreement:
            notes.append(agreement.note)
        if self._data.groups is not None:
            notes.append(f"Uncertainty allows for clustering by {self._data.labels['groups']}.")
        return notes
