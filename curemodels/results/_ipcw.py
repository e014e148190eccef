"""Results of the IPCW cure regression."""

from collections.abc import Callable
from functools import partial
from typing import Any

from curemodels._typing import Array
from curemodels.formula._dataset import Rows
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._response import Response
from curemodels.results._estimates import estimate_table
from curemodels.results._inferential import InferentialResults
from curemodels.results._survival import Parts
from curemodels.results._tables import Summary, Table
from curemodels.results._weighted import WeightedResults


class IPCWResults(WeightedResults, InferentialResults):
    """Results of :meth:`curemodels.IPCWCure.fit`.

    There is no log-likelihood, AIC or deviance: with B* as the response they do not have their
    usual distributions.
    """

    _kind = "ipcw"

    @property
    def _engine(self) -> TwoStep:
        if self._built is None:
            self._built = self.model._two_step(self.augment)
        return self._built

    @property
    def _response(self) -> Response:
        return self._engine.response

    def _refitter(self, rows: Rows, times: Array, survival_model: Any) -> Callable[[Array], Parts]:
        return partial(self.model._plug_in(rows, times, survival_model).refitted, self._engine)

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
