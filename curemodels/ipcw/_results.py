"""Results of the IPCW cure regression."""

from curemodels._errors import NoEstimateError
from curemodels._findings import Finding
from curemodels._typing import Array
from curemodels.base import InferentialResults
from curemodels.censoring import reading_findings
from curemodels.inference import sandwich
from curemodels.ipcw._checks import horizon_finding
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._remedies import Remedies
from curemodels.ipcw._specification import IPCWSpecification, both_steps
from curemodels.ipcw._weighted import IPCWRecord, WeightedResults
from curemodels.report import Labels, Summary, Table, estimate_table


class IPCWResults(WeightedResults, InferentialResults):
    """Results of :meth:`curemodels.IPCWCure.fit`.

    There is no log-likelihood, AIC or deviance: with B* as the response they do not have their
    usual distributions.
    """

    _kind = "ipcw"
    _record_class = IPCWRecord
    _record: IPCWRecord
    _spec: IPCWSpecification

    def _rebuild(self) -> TwoStep:
        fit = both_steps(self._spec, self.estimator, self._refit_censoring())
        # An earlier release may have had other estimates, and the curves must agree with those.
        fit.params = self._params
        return fit

    def _further_findings(self) -> list[Finding]:
        spec, weights = self._spec, self._record.weighting.weights
        remedies = Remedies(spec, self.estimator, weights, resample=True)
        horizon = horizon_finding(spec, self.estimator, self._params, remedies)
        return [horizon, *reading_findings(spec, self._params, self._estimates_for)]

    def _estimates_for(self, spec: IPCWSpecification) -> tuple[Array, Array]:
        fit = both_steps(spec, self.estimator, spec.censoring())
        if not fit.is_finite:
            raise NoEstimateError("No finite estimate exists.")
        return fit.params, sandwich(fit.influence(), spec.data)

    def summary(
        self, alpha: float = 0.05, method: str | None = None, *, labels: Labels = None
    ) -> Summary:
        """Return the report.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.
        labels : dict, optional
            Row labels, by coefficient name.

        Returns
        -------
        Summary
            Print it, or use its ``as_html``, ``as_latex`` or ``as_csv``.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
        >>> res = model.fit(cov_type="influence")
        >>> report = res.summary(labels={"trt[T.Lev]": "Levamisole"})
        >>> "Levamisole" in report.as_latex()
        True
        """
        facts = Table.of_facts(
            self._model_facts() + self._inference_facts(), self._counts() + self._weight_facts()
        )
        table = estimate_table(self.summary_frame(alpha, method), alpha)
        tables = [facts, table, *self._fraction_tables(alpha, method)]
        notes = [*self._inference_notes(method), *self._weight_notes()]
        return self._summary("Cure Regression Results", tables, notes, labels)
