"""Results of the lasso and the adaptive lasso."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._typing import Seed
from curemodels.base import CureResults
from curemodels.inference import Resampler, failure_findings, successful
from curemodels.ipcw._penalty import PenalizedFit, Procedure
from curemodels.ipcw._results import IPCWResults
from curemodels.ipcw._specification import IPCWSpecification, first_step
from curemodels.ipcw._weighted import IPCWRecord, WeightedResults
from curemodels.penalized import Selection, Settings
from curemodels.report import (
    Facts,
    Labels,
    Number,
    Summary,
    Table,
    count,
    estimate_table,
    plotting,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TITLES = {"bic": "BIC", "robust_bic": "Robust BIC", "cv_error": "Cross-validation error"}


@dataclass(frozen=True, kw_only=True)
class RegularizedRecord(IPCWRecord):
    settings: Settings
    selection: Selection
    #: The seed of the folds; None without cross-validation.
    seed: int | None


class RegularizedResults(WeightedResults, CureResults):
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

    @property
    def method(self) -> str:
        """The penalty: ``"alasso"`` or ``"lasso"``."""
        return self._record.settings.method

    @property
    def alpha(self) -> float:
        """The size of the penalty, as given or as chosen."""
        return float(self._record.selection.alphas[self._record.selection.chosen])

    @property
    def seed(self) -> int | None:
        """The ``rng`` that repeats the folds; None without cross-validation."""
        return self._record.seed

    @property
    def selected(self) -> list[str]:
        """The columns, other than the intercept, whose coefficients are not zero."""
        params = self.params
        return [name for name in self._spec.cure.slope_names if params[name] != 0]

    @property
    def penalty_weights(self) -> pd.Series:
        """The weight w of each standardized coefficient in the penalty."""
        return self._series(self._record.selection.strength)

    def _by_alpha(self, values: Any, columns: list[str] | None = None) -> pd.DataFrame:
        index = pd.Index(self._record.selection.alphas, name="alpha")
        return pd.DataFrame(values, index=index, columns=columns, copy=True)

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients at each alpha, largest first, on the covariates' own scales."""
        return self._by_alpha(self._record.selection.path, self._spec.cure.names)

    @property
    def standardized_path(self) -> pd.DataFrame:
        """The same for one SD of each covariate, without the intercept."""
        return (self.path * self._record.selection.scale)[self._spec.cure.slope_names]

    @property
    def criterion(self) -> pd.DataFrame:
        """``df`` and ``bic`` at each alpha, and what else the rule for alpha read.

        That is ``effective_df`` and ``robust_bic``, or ``cv_error`` and ``cv_se``.
        """
        return self._by_alpha(self._record.selection.criteria)

    def selection_frequency(
        self,
        n_boot: int = 200,
        *,
        rng: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> pd.Series:
        """Return the share of bootstrap resamples in which each column is selected.

        Each resample refits the censoring model and the adaptive weights, and applies the same
        rule for alpha. Copies of a subject stay in one fold.

        Parameters
        ----------
        n_boot : int, default 200
        rng, n_jobs, progress
            As for ``fit``.

        Returns
        -------
        pandas.Series
            Its ``attrs`` hold the ``seed``, and ``n_failed``, the resamples left out.
        """
        resampler = Resampler.of(self._spec, rng, n_jobs, progress)
        draws = resampler.bootstrap(self._fit.refit, n_boot, "Lower n_boot.")
        failure_findings(draws)
        kept = successful(draws)
        shares = self._series((kept != 0).mean(axis=0))[self._spec.cure.slope_names]
        shares.attrs = {"seed": resampler.seed, "n_failed": n_boot - len(kept)}
        return shares.rename("selection_frequency")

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
        columns = np.flatnonzero(
            (self._params != 0) | (self._record.selection.strength == 0)
        ).tolist()
        if not columns:
            raise CureError(
                "Nothing was selected, and there is no intercept. Use a smaller alpha."
            )
        designs = self._spec.designs | {"cure": self._spec.cure.restricted(columns)}
        smaller = replace(self._spec, designs=designs)
        model: Any = type(self.model)._from_spec(smaller)
        if "augment" not in options:
            options.setdefault("estimator", self.estimator)
        return model.fit(**options)

    def plot_path(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the standardized paths, the criterion on a second axis, and the chosen alpha.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        name = self._record.settings.criterion
        criterion = self.criterion[name].rename(_TITLES[name])
        return plotting.paths(ax, self.standardized_path, criterion, self.alpha)

    def summary(self, *, labels: Labels = None) -> Summary:
        """Return the report: the coefficients, on their own scales and for one SD.

        Parameters
        ----------
        labels : dict, optional
            Row labels, by coefficient name.
        """
        settings, selection = self._record.settings, self._record.selection
        penalty: Facts = [
            (
                "Penalty",
                "lasso" if self.method == "lasso" else f"alasso (gamma {settings.gamma:g})",
            ),
            ("Alpha", Number(f"{self.alpha:.4g}")),
            ("Chosen By", settings.alpha if isinstance(settings.alpha, str) else "user"),
        ]
        if settings.cross_validates:
            penalty.append(("Folds", f"{settings.n_folds} x {settings.n_repeats}"))
            penalty.append(("Seed (rng)", str(self.seed)))
        sizes = [*self._counts(), *self._weight_facts(), ("Selected", count(len(self.selected)))]
        frame = self.summary_frame()
        frame["per SD"] = self.standardized_path.iloc[selection.chosen]
        frame["penalty weight"] = selection.strength
        notes = [
            "There are no p-values or intervals, as the usual ones would ignore selection. See "
            "selection_frequency() and refit().",
            *self._weight_notes(),
        ]
        if selection.ridge and self.method == "alasso":
            notes.append(
                "No unpenalized estimate exists, so a ridge fit gave the adaptive weights."
            )
        if settings.group_factors:
            notes.append("The columns of each term are kept or dropped together.")
        if settings.alpha == "robust-bic":
            size = selection.criteria["effective_df"][selection.chosen]
            notes.append(
                f"Robust BIC counts the {np.count_nonzero(self._params)} coefficients as "
                f"{size:.1f}, for the real variance of the response."
            )
        if selection.ridge and settings.alpha in ("bic", "robust-bic"):
            notes.append("As the likelihood has no maximum, BIC caps each subject's term at zero.")
        if selection.cut:
            notes.append(
                f"The path ends at alpha = {selection.alphas[-1]:.4g}. Below that the penalized "
                "likelihood is unbounded: it has no finite maximum."
            )
        tables = [Table.of_facts(self._model_facts() + penalty, sizes), estimate_table(frame)]
        return self._summary("Penalized Cure Regression Results", tables, notes, labels)
