"""Results of a penalized IPCW fit."""

from dataclasses import dataclass, replace
from typing import Any

from curemodels.ipcw._penalty import PenalizedFit, Procedure
from curemodels.ipcw._results import IPCWResults
from curemodels.ipcw._specification import IPCWSpecification, first_step
from curemodels.ipcw._weighted import IPCWRecord, WeightedResults
from curemodels.penalized import PenalizedRecord, PenalizedResults
from curemodels.report import Facts


@dataclass(frozen=True, kw_only=True)
class RegularizedRecord(IPCWRecord, PenalizedRecord):
    pass


class RegularizedResults(WeightedResults, PenalizedResults):
    """Results of :meth:`curemodels.IPCWCure.fit_regularized`.

    There are no standard errors or p-values, since the usual ones ignore selection. See
    :meth:`selection_frequency` and :meth:`refit`.
    """

    _kind = "regularized"
    _record_class = RegularizedRecord
    _record: RegularizedRecord
    _spec: IPCWSpecification

    def _rebuild(self) -> PenalizedFit:
        spec, record = self._spec, self._record
        response = first_step(spec, self.estimator, self._refit_censoring())
        procedure = Procedure.of(spec, response, record.settings, record.seed)
        return PenalizedFit(record.selection, procedure)

    def refit(self, **options: Any) -> IPCWResults:
        """Fit the selected columns without a penalty, keeping the whole censoring model.

        Parameters
        ----------
        **options
            Passed to :meth:`curemodels.IPCWCure.fit`.

        Returns
        -------
        IPCWResults
            Its intervals and p-values ignore the selection, and its summary says so.

        Examples
        --------
        >>> import curemodels.formula.api as cmf
        >>> from curemodels import datasets
        >>> colon = datasets.load_colon()
        >>> model = cmf.cure("cure ~ sex + nodes", colon, time="time", event="status")
        >>> model.fit_regularized().refit(cov_type="influence").model.exog_names
        ['Intercept', 'nodes[T.>4]']
        """
        designs = self._spec.designs | {"cure": self._spec.cure.restricted(self._kept()[0])}
        smaller = replace(self._spec, designs=designs)
        model: Any = type(self.model)._from_spec(smaller)
        if "augment" not in options:
            options.setdefault("estimator", self.estimator)
        return model.fit(**options)

    def _fit_facts(self) -> tuple[Facts, Facts]:
        return self._model_facts(), self._weight_facts()

    def _fit_notes(self) -> list[str]:
        notes, settings = self._weight_notes(), self._record.settings
        if self._record.selection.ridge and settings.alpha in ("bic", "robust-bic"):
            notes.append("As the likelihood has no maximum, BIC caps each subject's term at zero.")
        return notes
