"""Results of the IPCW cure regression."""

from curemodels.base._inferential import InferentialResults
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._records import IPCWRecord
from curemodels.ipcw._steps import both_steps
from curemodels.ipcw._weighted import WeightedResults
from curemodels.report._frames import estimate_table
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

    def summary(self, alpha: float = 0.05, method: str | None = None) -> Summary:
        """Return the report.

        Parameters
        ----------
        alpha, method
            As for :meth:`conf_int`.

        Returns
        -------
        Summary
            Print it, or use its ``as_html``, ``as_latex`` or ``as_csv``.
        """
        facts = Table.of_facts(
            self._model_facts() + self._inference_facts(), self._counts() + self._weight_facts()
        )
        table = estimate_table(self.summary_frame(alpha, method), alpha)
        notes = self._notes(*self._inference_notes(method), *self._weight_notes())
        return Summary("Cure Regression Results", [facts, table], notes)
