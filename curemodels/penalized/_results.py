"""What the results of every penalized fit share."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from curemodels._errors import CureError
from curemodels._findings import Finding, InferenceWarning
from curemodels._typing import Seed
from curemodels.base import CureResults, Record
from curemodels.inference import Resampler, failure_findings, successful
from curemodels.penalized._arguments import coefficient_names
from curemodels.penalized._selection import Selection, Settings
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


def path_findings(settings: Settings, selection: Selection) -> list[Finding]:
    """Warn where the end of the path, and not the rule alone, may have settled the choice."""
    at_end = selection.cut and selection.chosen == len(selection.alphas) - 1
    if not at_end or not isinstance(settings.alpha, str):
        return []
    cause = (
        f"The path is cut at alpha = {selection.alphas[-1]:.4g}, below which the penalized "
        "likelihood has no finite maximum. That end was chosen, so the fit may be unstable."
    )
    remedy = "Use fewer terms." if settings.alpha == "cv-1se" else "Use alpha='cv-1se'."
    if settings.method == "scad":
        remedy = "Use method='alasso', whose penalty does not level off."
    return [Finding(InferenceWarning, "path", cause, remedy)]


@dataclass(frozen=True, kw_only=True)
class PenalizedRecord(Record):
    settings: Settings
    selection: Selection
    #: The seed of the folds; None without cross-validation.
    seed: int | None


class PenalizedResults(CureResults):
    """A path of penalized fits, and the one chosen from it."""

    _record: PenalizedRecord

    @abstractmethod
    def _fit_facts(self) -> tuple[Facts, Facts]:
        """Return the family's own lines for the left and the right of the summary's head."""

    def _fit_notes(self) -> list[str]:
        return []

    @property
    def _all_names(self) -> list[str]:
        return coefficient_names(self._spec, bool(self._record.settings.n_latency))

    def _slopes(self, frame: pd.DataFrame) -> pd.DataFrame:
        return frame.drop(columns=frame.columns[self._spec.cure.terms.get("Intercept", [])])

    def _kept(self) -> tuple[list[int], list[int]]:
        """Return the columns that were selected or left free: the cure's, and any others."""
        kept = (self._record.params != 0) | (self._record.selection.strength == 0)
        cure, others = (np.flatnonzero(x).tolist() for x in np.split(kept, [len(self._params)]))
        if not cure:
            raise CureError(
                "Nothing was selected, and there is no intercept. Use a smaller alpha."
            )
        return cure, others

    @property
    def method(self) -> str:
        """The penalty: ``"alasso"``, ``"lasso"`` or ``"scad"``."""
        return self._record.settings.method

    @property
    def alpha(self) -> Any:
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
        return pd.Series(self._record.selection.strength, self._all_names, copy=True)

    def _by_alpha(self, values: Any, columns: list[str] | None = None) -> pd.DataFrame:
        index = pd.Index(self._record.selection.alphas, name="alpha")
        return pd.DataFrame(values, index=index, columns=columns, copy=True)

    @property
    def path(self) -> pd.DataFrame:
        """The coefficients at each alpha, largest first, on the covariates' own scales."""
        return self._by_alpha(
            self._record.selection.path[:, : len(self._params)], self._spec.cure.names
        )

    @property
    def standardized_path(self) -> pd.DataFrame:
        """The same for one SD of each covariate, without the intercept."""
        return self._slopes(self.path * self._record.selection.scale[: len(self._params)])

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

        Each resample refits any censoring model and the adaptive weights, and applies the same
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
        shares = self._slopes(pd.DataFrame(kept != 0, columns=self._all_names)).mean()
        shares.attrs = {"seed": resampler.seed, "n_failed": n_boot - len(kept)}
        return shares.rename("selection_frequency")

    def plot_path(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the standardized paths, the criterion on a second axis, and the chosen alpha.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.axes.Axes
        """
        selection = self._record.selection
        criterion = self.criterion[selection.criterion].rename(_TITLES[selection.criterion])
        paths = self._slopes(self._by_alpha(selection.path * selection.scale, self._all_names))
        return plotting.paths(ax, paths, criterion, selection.alphas[selection.chosen])

    def _penalty_facts(self) -> Facts:
        settings = self._record.settings
        names = {"lasso": "lasso", "alasso": f"alasso (gamma {settings.gamma:g})", "scad": "SCAD"}
        facts: Facts = [
            ("Penalty", names[self.method]),
            ("Alpha", Number(", ".join(f"{x:.4g}" for x in np.atleast_1d(self.alpha)))),
            ("Chosen By", settings.alpha if isinstance(settings.alpha, str) else "user"),
        ]
        if settings.cross_validates:
            facts.append(("Folds", f"{settings.n_folds} x {settings.n_repeats}"))
            facts.append(("Seed (rng)", str(self.seed)))
        return facts

    def _penalty_notes(self) -> list[str]:
        selection, notes = self._record.selection, []
        if selection.ridge and self.method == "alasso":
            notes.append(
                "No unpenalized estimate exists, so a ridge fit gave the adaptive weights."
            )
        if selection.ridge and self.method == "scad":
            notes.append(
                "No unpenalized estimate exists, so BIC adds 2 log(terms) to each charge."
            )
        if self._record.settings.group_factors:
            notes.append("The columns of each term are kept or dropped together.")
        if selection.criterion == "robust_bic":
            size = selection.criteria["effective_df"][selection.chosen]
            notes.append(
                f"Robust BIC counts the {np.count_nonzero(selection.params)} coefficients as "
                f"{size:.3g}, for the real variance of the response."
            )
        if selection.cut:
            notes.append(
                f"The path ends at alpha = {selection.alphas[-1]:.4g}. Below that the penalized "
                "likelihood is unbounded: it has no finite maximum."
            )
        return notes

    def summary(self, *, labels: Labels = None) -> Summary:
        """Return the report: the coefficients, on their own scales and for one SD.

        Parameters
        ----------
        labels : dict, optional
            Row labels, by coefficient name.
        """
        selection, p = self._record.selection, len(self._params)
        frame = pd.DataFrame({"coef": selection.params}, self._all_names)
        slopes = self._slopes(frame.mul(selection.scale, axis=0).T).iloc[0]
        frame["per SD"], frame["penalty weight"] = slopes, selection.strength
        model, sizes = self._fit_facts()
        sizes = [*self._counts(), *sizes, ("Selected", count(np.count_nonzero(slopes)))]
        tables = [Table.of_facts(model + self._penalty_facts(), sizes)]
        if self._record.settings.n_latency:
            latency = frame[p:].set_axis(self._spec.designs["latency"].slope_names)
            tables += [
                estimate_table(frame[:p], 0.05, "Cure"),
                estimate_table(latency, 0.05, "Latency"),
            ]
        else:
            tables.append(estimate_table(frame))
        notes = [
            "There are no p-values or intervals, as the usual ones would ignore selection. See "
            "selection_frequency() and refit().",
            *self._fit_notes(),
            *self._penalty_notes(),
        ]
        return self._summary("Penalized Cure Regression Results", tables, notes, labels)
