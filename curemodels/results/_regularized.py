"""Results of the lasso and the adaptive lasso."""

from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels import _plotting
from curemodels._errors import CureError, check_count
from curemodels._typing import Seed
from curemodels.inference._uncertainty import report_failures, successful
from curemodels.ipcw._response import Response
from curemodels.ipcw._selection import Selection, Settings, reselect
from curemodels.results._base import Facts
from curemodels.results._estimates import estimate_table
from curemodels.results._ipcw import IPCWResults
from curemodels.results._tables import Number, Summary, Table, count
from curemodels.results._weighted import WeightedResults

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class RegularizedResults(WeightedResults):
    """Results of :meth:`curemodels.IPCWCure.fit_regularized`.

    There are no standard errors or p-values, since the usual ones ignore selection. See
    :meth:`selection_frequency` and :meth:`refit`.
    """

    _kind = "regularized"

    @property
    def _response(self) -> Response:
        if self._built is None:
            self._built = self.model._response(self.augment)
        return self._built

    @property
    def _selection(self) -> Selection:
        return Selection(**self._values["selection"])

    @property
    def _settings(self) -> Settings:
        return Settings(**self._values["settings"])

    @property
    def method(self) -> str:
        """The penalty: ``"alasso"`` or ``"lasso"``."""
        return self._settings.method

    @property
    def alpha(self) -> float:
        """The size of the penalty, as given or as chosen."""
        return float(self._selection.alphas[self._selection.chosen])

    @property
    def seed(self) -> int | None:
        """The ``rng`` that repeats the folds; None without cross-validation."""
        return self._values["seed"]

    @property
    def selected(self) -> list[str]:
        """The columns, other than the intercept, whose coefficients are not zero."""
        params = self.params
        return [name for name in self._data.designs["cure"].slope_names if params[name] != 0]

    @property
    def penalty_weights(self) -> pd.Series:
        """The weight w of each standardized coefficient in the penalty."""
        return self._series(self._selection.strength)

    def _by_alpha(self, values: Any, columns: list[str] | None = None) -> pd.DataFrame:
        index = pd.Index(self._selection.alphas, name="alpha")
        return pd.DataFrame(values, index=index, columns=columns, copy=True)

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients at each alpha, largest first, on the covariates' own scales."""
        return self._by_alpha(self._selection.path, self.model.exog_names)

    @property
    def standardized_path(self) -> pd.DataFrame:
        """The same for one SD of each covariate, without the intercept."""
        return (self.path * self._selection.scale)[self._data.designs["cure"].slope_names]

    @property
    def criterion(self) -> pd.DataFrame:
        """``df`` and ``bic`` at each alpha; after cross-validation, ``cv_error`` and ``cv_se``."""
        return self._by_alpha(self._selection.criteria)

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
        model, settings = self.model, self._settings
        work = partial(
            reselect,
            model._selector(self._response),
            self._response,
            settings,
            model._folds(settings, self.seed),
        )
        resampler = model._resampler(rng, n_jobs, progress)
        draws = resampler.bootstrap(work, check_count("n_boot", n_boot, 2), "Lower n_boot.")
        report_failures(draws)
        kept = successful(draws)
        shares = self._series((kept != 0).mean(axis=0))[self._data.designs["cure"].slope_names]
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
        """
        columns = np.flatnonzero((self._params != 0) | (self._selection.strength == 0)).tolist()
        if not columns:
            raise CureError(
                "Nothing was selected, and there is no intercept. Use a smaller alpha."
            )
        model = self.model._create(self._data.restricted(columns), **self.model._options())
        return model.fit(**{"augment": self.augment, **options})

    def plot_path(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the standardized paths, the criterion on a second axis, and the chosen alpha.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        name = "cv_error" if self._settings.cross_validates else "bic"
        title = "Cross-validation error" if self._settings.cross_validates else "BIC"
        criterion = self.criterion[name].rename(title)
        return _plotting.paths(ax, self.standardized_path, criterion, self.alpha)

    def summary(self) -> Summary:
        """Return the report: the coefficients, on their own scales and for one SD."""
        settings, selection = self._settings, self._selection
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
        if selection.ridge and settings.alpha == "bic":
            notes.append("As the likelihood has no maximum, BIC caps each subject's term at zero.")
        if selection.cut:
            notes.append(
                f"The path ends at alpha = {selection.alphas[-1]:.4g}. Below that the penalized "
                "likelihood is unbounded: it has no finite maximum."
            )
        tables = [Table.of_facts(self._model_facts() + penalty, sizes), estimate_table(frame)]
        return Summary("Penalized Cure Regression Results", tables, self._notes(*notes))
