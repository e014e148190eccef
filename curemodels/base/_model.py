"""What the models share."""

from collections.abc import Callable
from functools import partial
from typing import Any, ClassVar, TypeVar

from curemodels._errors import CureError, NoEstimateError
from curemodels._findings import Finding, failed, quietly, warn
from curemodels._typing import Array, State
from curemodels.checks import (
    CheckReport,
    GoodnessOfFit,
    Misfit,
    follow_up_findings,
    influence_findings,
    likelihood_remedy,
    misfit_findings,
    replicate_finding,
    sampling_findings,
)
from curemodels.formula import Specification, explaining_habits
from curemodels.inference import Resampling, Variance
from curemodels.prediction import Subjects
from curemodels.storage import pickled_model, unpickled_model

Model = TypeVar("Model", bound="CureModel")

_MOST_RESAMPLED = 20_000


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


def _closed_form_advice(spec: Specification) -> str:
    closed = "influence" if spec.data.dependence else "nonrobust"
    return f"cov_type={closed!r} gives closed-form standard errors in one fit."


class CureModel:
    """Base of the models. Fitting leaves a model unchanged."""

    _spec_class: ClassVar[type[Specification]]
    _spec: Specification
    fit: Callable[..., Any]

    def __init_subclass__(cls) -> None:
        # Users' own subclasses keep their signatures as they are.
        if cls.__module__.startswith("curemodels."):
            for name in ("__init__", "fit", "fit_regularized"):
                if name in vars(cls):
                    setattr(cls, name, explaining_habits(vars(cls)[name]))
            from_formula = vars(cls)["from_formula"].__func__
            cls.from_formula = classmethod(explaining_habits(from_formula))  # type: ignore[attr-defined]

    @classmethod
    def _from_spec(cls: type[Model], spec: Specification) -> Model:
        model = cls.__new__(cls)
        model._spec = spec
        return model

    def __getstate__(self) -> State:
        return pickled_model(self._spec)

    def __setstate__(self, state: State) -> None:
        self._spec = unpickled_model(self._spec_class, state)

    def __copy__(self: Model) -> Model:
        return self._from_spec(self._spec)

    def __deepcopy__(self: Model, memo: dict[int, Any]) -> Model:
        return self._from_spec(self._spec)

    def _findings(self, fit: Any, cov_type: str) -> list[Finding]:
        """Make the family's checks of a fit, other than those of its replicates."""
        raise NotImplementedError

    def _findings_without_fit(self) -> list[Finding]:
        return follow_up_findings(self._spec)

    def _replicate_remedy(self, fit: Any, variance: Variance) -> str:
        """Say what to do about a bootstrap's failed or outlying replicates."""
        return likelihood_remedy(self._spec)

    def _without_penalty(self, fit: Any) -> Any:
        """Return the unpenalized fit of all the terms, if it is finite."""
        raise NotImplementedError

    def _influence(self, fit: Any) -> Array | None:
        """Return each row's influence on the coefficients, if that has a closed form."""
        return fit.influence()

    def _influence_remedy(self, fit: Any, cov_type: str, row: int) -> str | None:
        """Say what to do about a row that decides an estimate, if the family knows better."""
        return None

    def _fit_tests(self, fit: Any, tests: GoodnessOfFit, influence: Array | None) -> list[Misfit]:
        """Test the model that the coefficients rest on."""
        curves, subjects = fit.curves(), Subjects.of(self._spec).take(tests.rows)
        uncured = partial(curves.uncured, subjects)
        return tests.of_likelihood(curves.cured(subjects), uncured, influence)

    def _assess(
        self,
        fit: Any,
        cov_type: str,
        options: Resampling,
        advice: str = "",
        penalized: bool = False,
    ) -> State:
        """Check a fit, find its variance and give any warnings. Return the fields of a `Record`.

        `advice` is for a bootstrap that would take long.
        """
        spec = self._spec
        findings = self._findings(fit, cov_type) + sampling_findings(spec, cov_type)
        # These faults, or a penalty, leave the estimates off, and any check that rests on them.
        faults = {"estimate", "tied times", "weights"} & {x.code for x in failed(findings)}
        judged, selected, influence = None if faults else fit, None, None
        if judged and penalized:
            judged, selected = self._without_penalty(fit), fit.params != 0
        if judged:
            if (influence := self._influence(judged)) is not None:
                for_row = partial(self._influence_remedy, fit, cov_type)
                findings += influence_findings(spec, judged, influence, for_row, selected)
            misfits = self._fit_tests(judged, GoodnessOfFit(spec, quick=True), influence)
            findings += misfit_findings(spec, misfits)
        warn(*findings)
        advice = advice or _closed_form_advice(spec)
        variance = Variance.of(spec, fit, cov_type, options, advice, influence)
        if variance.replicates is not None:
            remedy = partial(self._replicate_remedy, fit, variance)
            findings.append(replicate_finding(spec, variance.replicates, remedy))
            if variance.cov is None:
                raise CureError(findings[-1].cause, findings[-1].remedy)
            warn(findings[-1])
        findings = spec.data.findings + findings
        return {"params": fit.params, "variance": variance, "findings": findings}

    def _is_fault_of_data(self, error: CureError, trial: dict[str, Any]) -> bool:
        """Tell a fit that the data defeat from one with a mistake in its options."""
        if isinstance(error, NoEstimateError):
            return True
        try:
            self.fit(**trial)
        except CureError as without_options:
            return str(without_options) == str(error)
        return False

    def check(self, **options: Any) -> CheckReport:
        """Report on whether the data suit the model. This works even where ``fit`` does not.

        It makes a trial fit, with 199 bootstrap replicates if there are at most 20,000 rows, and
        then does what the results' ``check`` does.

        Parameters
        ----------
        **options
            Passed to ``fit``, such as ``estimator="targeted"`` or ``cov_type="none"``.

        Returns
        -------
        CheckReport
            Print it, or use its ``summary_frame()`` or ``passed``.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels.datasets import load_colon
        >>> model = cmf.cure("cure ~ trt", load_colon(), time="time", event="status")
        >>> model.check().summary_frame()["passed"]
        check
        follow-up            True
        censoring model      True
        weights              True
        estimate             True
        influence            True
        failed replicates    True
        latency              True
        horizon              True
        Name: passed, dtype: bool
        """
        counts = self._spec.data.counts
        quick = len(counts) <= _MOST_RESAMPLED and not (counts % 1).any()
        trial = {"cov_type": None if quick else "none", "n_boot": 199, "rng": 0}
        with quietly():
            try:
                results = self.fit(**trial | options)
            except CureError as error:
                if options and not self._is_fault_of_data(error, trial):
                    raise
                findings = self._spec.data.findings + self._findings_without_fit()
                return CheckReport(self._spec, [*findings, Finding.of_error(error)])
        return results.check()

    def __repr__(self) -> str:
        terms = self.formula or f"{len(self.exog_names)} columns"
        return f"<{type(self).__name__}: {terms}, {self.nobs} subjects>"

    @property
    def time(self) -> Array:
        """The times of the rows used; timedeltas have become days."""
        return _read_only(self._spec.data.time)

    @property
    def event(self) -> Array:
        """The event indicators of the rows used."""
        return _read_only(self._spec.data.event)

    @property
    def exog(self) -> Array:
        """The design matrix of the cure equation."""
        return _read_only(self._spec.cure.matrix)

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of `exog`."""
        return list(self._spec.cure.names)

    @property
    def endog_names(self) -> str:
        """The name of the response, ``"cure"``."""
        return "cure"

    @property
    def formula(self) -> str | None:
        """The cure formula, or None for a model built from arrays."""
        return self._spec.formula("cure")

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._spec.link.name

    @property
    def nobs(self) -> int | float:
        """The number of subjects used: the sum of the frequency weights, if there are any."""
        return self._spec.nobs
