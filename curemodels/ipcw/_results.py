"""Results of the IPCW cure regression."""

from curemodels.base._findings import Finding
from curemodels.base._inferential import InferentialResults
from curemodels.base._replicates import replicate_finding
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._records import IPCWRecord
from curemodels.ipcw._remedies import Remedies
from curemodels.ipcw._steps import both_steps
from curemodels.ipcw._warnings import first_step_findings, horizon_finding
from curemodels.ipcw._weighted import WeightedResults
from curemodels.report._frames import Labels, estimate_table
from curemodels.report._tables import Summary, Table


class IPCWResults(WeightedResults, InferentialResults):
    """Results of :meth:`curemodels.IPCWCure.fit`.

    There is no log-likelihood, AIC or deviance: with B* as the response they do not have their
    usual distributions.
    """

    _kind = "ipcw"
    _record_class = IPCWRecord
    _record: IPCWRecord

    def _rebuild(self) -> TwoStep:
        return both_steps(self._spec, self.estimator, self._refit_censoring())

    def _findings(self) -> list[Finding]:
        spec, estimator, response = self._spec, self.estimator, self._fit.response
        remedies = Remedies(spec, estimator, response.weights, resample=True)
        findings = first_step_findings(spec, response, self.cov_type, remedies)
        held = self._fit.warnings(spec.cure.names)
        findings.append(Finding.of_messages("estimate", held, "The likelihood has a maximum."))
        findings.append(horizon_finding(spec, estimator, self._params, remedies))
        if (replicates := self._record.variance.replicates) is not None:
            findings.append(replicate_finding(spec, replicates, remedies.for_instability))
        return findings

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
