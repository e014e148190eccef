"""What the models that maximize a likelihood share: latency terms and tests."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from curemodels._errors import CureError, check_choice, listing
from curemodels._findings import Finding, InferenceWarning, warn
from curemodels.base._inferential import InferentialResults
from curemodels.formula import Specification
from curemodels.frames import Sample
from curemodels.inference import JointTest, term_tests
from curemodels.numerics import Basis
from curemodels.report import Table, estimate_table

#: The formulas that make up each part of a model.
_PARTS = {
    "cure": ["cure"],
    "latency": ["latency", "ancillary"],
    "both": ["cure", "latency", "ancillary"],
}


def check_cov_type(data: Sample, cov_type: str) -> None:
    check_choice("cov_type", cov_type, ["bootstrap", "nonrobust", "influence", "none"])
    if cov_type == "nonrobust" and (argument := data.dependence):
        raise CureError(
            f"cov_type='nonrobust' does not allow for {argument}. Use cov_type='influence'."
        )


class LikelihoodResults(InferentialResults):
    """Results whose stored `params` are the cure coefficients and then the latency ones."""

    @property
    @abstractmethod
    def _latency_names(self) -> list[str]: ...

    @property
    @abstractmethod
    def _form(self) -> str:
        """What the model is, apart from its terms."""

    @property
    @abstractmethod
    def llf(self) -> float:
        """The log-likelihood."""

    @property
    @abstractmethod
    def converged(self) -> bool:
        """Whether the likelihood reached a maximum."""

    def _term_places(self, role: str) -> dict[str, list[int]]:
        """Return the places, among all the coefficients, of each term of a formula."""
        if (design := self._spec.designs.get(role)) is None:
            return {}
        if role == "cure":
            return design.terms
        return {
            term: self._places(role, [design.names[j] for j in columns])
            for term, columns in design.terms.items()
            if term != "Intercept"
        }

    def _places(self, role: str, columns: list[str]) -> list[int]:
        """Return the places, among all the coefficients, of some of a formula's columns."""
        if role == "cure":
            return [self._spec.cure.names.index(name) for name in columns]
        return [len(self._params) + self._latency_names.index(name) for name in columns]

    def _contains_form(self, other: "LikelihoodResults") -> bool:
        """Tell whether `other`, its terms aside, is a special case of this model."""
        return other._form == self._form

    @property
    def _latency(self) -> slice:
        return slice(len(self._params), None)

    @property
    def latency_params(self) -> pd.Series:
        """The coefficients for the timing of events among the uncured."""
        values = self._record.params[self._latency]
        return pd.Series(values, index=self._latency_names, copy=True)

    @property
    def latency_bse(self) -> pd.Series:
        """The standard errors of `latency_params`."""
        return pd.Series(self._sampling(self._latency).se, index=self._latency_names)

    @property
    def latency_replicates(self) -> pd.DataFrame | None:
        """The bootstrap values of `latency_params`, row for row with ``replicates``."""
        return self._replicate_frame(self._latency, self._latency_names)

    def latency_summary_frame(
        self, alpha: float = 0.05, method: str | None = None
    ) -> pd.DataFrame:
        """Return what :meth:`summary_frame` does, for the latency coefficients."""
        return self._frame(self._latency, self._latency_names, alpha, method)

    def _coefficient_tables(self, alpha: float, method: str | None) -> list[Table]:
        return [
            estimate_table(self.summary_frame(alpha, method), alpha, "Cure"),
            estimate_table(self.latency_summary_frame(alpha, method), alpha, "Latency"),
        ]

    def _ratio_tables(
        self, alpha: float, method: str | None, others: list[tuple[str, pd.DataFrame]]
    ) -> list[Table]:
        """Lay out any odds ratios, and then the `others`, each under its heading."""
        if self._spec.link.name == "logit":
            odds = self.odds_ratios(alpha, method).loc[self._spec.cure.slope_names]
            others = [("Cure", odds), *others]
        return [
            estimate_table(frame.drop(columns="P>|z|", errors="ignore"), alpha, part)
            for part, frame in others
        ]

    @property
    def _all_names(self) -> list[str]:
        latency = [f"latency:{name}" for name in self._latency_names]
        # The interaction of a covariate called latency would read as a latency coefficient.
        cure = [f"cure:{name}" if name in latency else name for name in self._spec.cure.names]
        return cure + latency

    def wald_test_terms(
        self, skip_single: bool = False, scalar: bool = True, *, part: str = "cure"
    ) -> Any:
        """Test each term, such as all the levels of a factor, by :meth:`wald_test`.

        Parameters
        ----------
        skip_single : bool, default False
            Leave out the terms that have one column.
        scalar : bool, default True
            Accepted as in statsmodels; the table always holds numbers.
        part : {"cure", "latency", "both"}, default "cure"
            The formula whose terms to test. ``"both"`` tests whether a term has any effect, on
            cure or on the timing of events. In a parametric model the timing includes any
            ``ancillary`` terms.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            The frame is its ``table``.
        """
        check_choice("part", part, _PARTS)
        terms: dict[str, list[int]] = {}
        spellings: dict[frozenset[str], str] = {}
        for role in _PARTS[part]:
            for term, places in self._term_places(role).items():
                name = spellings.setdefault(self._spec.designs[role].factors_of(term), term)
                terms[name] = terms.get(name, []) + places
        if part == "both":
            terms.pop("Intercept", None)
        return term_tests(self._uncertainty(slice(None)), terms, skip_single, self._caveats())

    def compare_lr_test(self, restricted: "LikelihoodResults") -> JointTest:
        r"""Test a smaller model against this one by their likelihood ratio.

        Parameters
        ----------
        restricted : results
            A special case of this model, fitted to the same rows.

        Returns
        -------
        statistic, pvalue, df
            As a named tuple.

        Raises
        ------
        CureError
            If the models are not nested, or have ``groups`` or ``sample_weights``, under which
            the ratio is not chi-squared.

        Notes
        -----
        With :math:`\ell_1` this model's log-likelihood and :math:`\ell_0` the restricted one's,
        :math:`2 (\ell_1 - \ell_0)` is referred to chi-squared. Its degrees of freedom are the
        number of further coefficients, of incidence and latency together.

        References
        ----------
        - Wilks, S. S. (1938). The large-sample distribution of the likelihood ratio for testing
          composite hypotheses. *Annals of Mathematical Statistics*, 9, 60-62.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.mixture_cure("cure ~ trt", colon, time="time", event="status")
        >>> null = cmf.mixture_cure("cure ~ 1", colon, time="time", event="status")
        >>> test = model.fit(cov_type="none").compare_lr_test(null.fit(cov_type="none"))
        >>> round(test.statistic, 1), test.df
        (22.9, 4)
        """
        if not isinstance(restricted, LikelihoodResults):
            raise CureError(
                f"restricted must be the results of a likelihood model; got "
                f"{type(restricted).__name__}. For other models use wald_test()."
            )
        if argument := self._data.dependence or restricted._data.dependence:
            raise CureError(f"A likelihood ratio does not allow for {argument}. Use wald_test().")
        _check_same_rows(self._data, restricted._data)
        df = len(self._record.params) - len(restricted._record.params)
        if df < 1:
            raise CureError(
                "restricted must have fewer coefficients than this model. Call it as "
                "larger.compare_lr_test(smaller)."
            )
        if (
            not self._contains_form(restricted)
            or self._spec.link.name != restricted._spec.link.name
        ):
            raise CureError(
                f"The models are not nested: one is a {self._form} on the {self._spec.link.name} "
                f"link, the other a {restricted._form} on the {restricted._spec.link.name} link. "
                "Fit both in the same form."
            )
        _check_nested(self._spec, restricted._spec)
        statistic = 2 * (self.llf - restricted.llf)
        if statistic < -1e-4:
            raise CureError(
                "The larger model has the lower likelihood, so it has not reached its maximum. "
                "Read its warnings."
            )
        if not (self.converged and restricted.converged):
            which = "restricted" if self.converged else "larger"
            cause = (
                f"The {which} model did not reach a maximum, so the likelihood ratio is not "
                "chi-squared and its p-value is unreliable."
            )
            warn(Finding(InferenceWarning, "estimate", cause, "Follow that fit's warning first."))
        return JointTest(max(statistic, 0.0), float(chdtrc(df, max(statistic, 0))), df)


def _check_same_rows(data: Sample, other: Sample) -> None:
    for name in data.columns | other.columns:
        if not np.array_equal(getattr(data, name), getattr(other, name)):
            raise CureError(
                f"The models were fitted to different data: {len(data.time)} and "
                f"{len(other.time)} rows, which differ in {name}. Fit both to the same rows "
                "in the same order, with the same arguments; drop those with missing values first."
            )


def _check_nested(larger: Specification, smaller: Specification) -> None:
    for role, design in smaller.designs.items():
        span = [larger.designs[role].matrix] if role in larger.designs else []
        if role != "cure":
            span.append(np.ones((len(larger.data.time), 1)))
        rank = sum(part.shape[1] for part in span)
        aliased = Basis(np.hstack([*span, design.matrix]), larger.data.counts).aliased
        if new := [name for j, name in enumerate(design.names, rank) if j not in aliased]:
            raise CureError(
                f"The models are not nested: the {role} formula of restricted has {listing(new)}, "
                "which this one lacks. Add that here, or remove it there."
            )
