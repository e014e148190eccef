"""From a parametric model's data and options to its fit."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from curemodels._errors import CureError, NoEstimateError, check_choice, listing
from curemodels._typing import Array
from curemodels.checks import check_cure_size, check_rank, check_size, no_estimate
from curemodels.formula import Design, Specification
from curemodels.numerics import LOGIT, Basis, fit_binary
from curemodels.parametric._curves import ParametricCurves
from curemodels.parametric._distributions import DISTRIBUTIONS, Distribution
from curemodels.parametric._fit import ParametricFit
from curemodels.parametric._forms import Form, MixtureForm, NonMixtureForm
from curemodels.parametric._likelihood import Likelihood
from curemodels.parametric._search import search


@dataclass(frozen=True)
class _Predictor:
    """One linear predictor: the formula that gives its terms, and its coefficients' names."""

    role: str
    design: Design | None
    #: Whether a column of ones goes before the design's slopes.
    intercept: bool
    names: list[str]


@dataclass(frozen=True, kw_only=True, eq=False)
class ParametricSpecification(Specification):
    dist: str
    mixture: bool

    smooth: ClassVar[bool] = True
    short_follow_up: ClassVar[str] = (
        "The cure fraction then rests on the assumed tail, and may be far off either way."
    )

    def __post_init__(self) -> None:
        data = self.data
        check_choice("dist", self.dist, DISTRIBUTIONS)
        if not isinstance(self.mixture, bool | np.bool_):
            raise CureError(f"mixture must be True or False; got {self.mixture!r}.")
        if self.ancillary_names and not self.distribution.shapes:
            raise CureError(
                f"dist={self.dist!r} has no shape for the ancillary terms to act on. Drop "
                "ancillary=, or use dist='weibull'."
            )
        if (at_once := data.event & (data.time == 0)).any():
            raise CureError(
                f"Column {data.labels['time']!r} is zero for {at_once.sum()} event(s), in rows "
                f"{listing(data.index[at_once])}, but a parametric model needs events at positive "
                "times. If times were rounded down, give those half a unit; if the event came "
                "before follow-up began, leave those rows out with subset=."
            )

    @property
    def distribution(self) -> Distribution:
        return DISTRIBUTIONS[self.dist]

    @property
    def form(self) -> Form:
        return (MixtureForm if self.mixture else NonMixtureForm)(self.link, self.distribution)

    @property
    def ancillary_names(self) -> list[str]:
        design = self.designs.get("ancillary")
        return design.slope_names if design else []

    @property
    def shape_names(self) -> list[str]:
        """The distribution's own, with an underscore added to any that a latency term has too."""
        taken = {name.partition(":")[0] for name in self.designs["latency"].names}
        names = []
        for name in self.distribution.shapes:
            while name in taken:
                name += "_"
            names.append(name)
        return names

    def has_contrasts(self, design: Design) -> bool:
        """Tell whether the slopes leave room for an intercept; a full set of dummies does not."""
        if "Intercept" in design.terms or not design.names:
            return True
        counts = self.data.counts
        columns = Basis(design.matrix, counts).columns
        return not np.allclose(columns @ counts / counts.sum() @ columns, 1)

    @cached_property
    def _predictors(self) -> list[_Predictor]:
        designs = self.designs
        latency = designs["latency"]
        intercept = self.has_contrasts(latency)
        own = [latency.names[j] for j in latency.terms.get("Intercept", [])]
        first = (own or ["Intercept"]) if intercept else []
        predictors = [
            _Predictor("cure", self.cure, False, self.cure.names),
            _Predictor("latency", latency, intercept, first + latency.slope_names),
        ]
        for j, shape in enumerate(self.shape_names):
            if j == 0 and self.ancillary_names:
                intercept = self.has_contrasts(designs["ancillary"])
                names = [f"{shape}:{name}" for name in self.ancillary_names]
                names = [shape, *names] if intercept else names
                predictors.append(_Predictor("ancillary", designs["ancillary"], intercept, names))
            else:
                predictors.append(_Predictor("ancillary", None, True, [shape]))
        return predictors

    @property
    def names(self) -> list[list[str]]:
        """The names of the coefficients of cure, of the location, and of each shape."""
        return [predictor.names for predictor in self._predictors]

    def curves(self, params: Array) -> ParametricCurves:
        ends = np.cumsum([len(names) for names in self.names])
        return ParametricCurves(self.form, np.split(params, ends[:-1]))

    def coefficient_sizes(self) -> Array:
        """Return the change in each coefficient that moves its predictor by about one."""
        sizes = []
        for j, predictor in enumerate(self._predictors):
            scale = self.data.time.max() ** self.distribution.shape_dimension if j > 1 else 1
            sizes.append(scale / np.abs(self._matrix(predictor)).max(axis=0))
        return np.concatenate(sizes)

    def _matrix(self, predictor: _Predictor) -> Array:
        design, ones = predictor.design, np.ones((len(self.data.time), 1))
        if design is None:
            return ones
        if predictor.intercept and not np.array_equal(design.matrix[:, :1], ones):
            return np.c_[ones, design.slopes()]
        return design.matrix

    def _basis(self, predictor: _Predictor) -> Basis:
        basis = Basis(self._matrix(predictor), self.data.case_weights)
        check_rank(predictor.role, basis, predictor.names)
        if basis.rank > 1:
            self._check_events(predictor, basis)
        return basis

    def _check_events(self, predictor: _Predictor, basis: Basis) -> None:
        """Refuse terms that set apart a group with no events, of whose times nothing is known."""
        event, weights = self.data.event, self.data.case_weights
        found = fit_binary(basis, LOGIT, event.astype(float), weights)
        if not found.is_finite(basis)[0] and (found.params @ basis.columns).min() < -15:
            suffix = "" if predictor.role == "cure" else f" ({predictor.role})"
            names = [name + suffix for name in predictor.names]
            cause, remedy = "a group has no events", "merging its level, or fewer terms"
            raise no_estimate(self, names, found.runaway(basis), cause, remedy)

    def likelihood(self) -> Likelihood:
        data, remedy = self.data, "Use fewer terms, or a distribution with fewer shapes."
        check_cure_size(self, "Use fewer terms.")
        size = sum(len(names) for names in self.names[1:])
        check_size(self, "latency", size, {"events": data.counts @ data.event}, remedy)
        # A basis is as large as its design, so predictors with the same columns share one.
        bases: list[Basis] = []
        for predictor in self._predictors:
            same = self._matrix(predictor) is self.cure.matrix
            bases.append(bases[0] if bases and same else self._basis(predictor))
        return Likelihood(self.form, data, bases)

    def maximize(self, allow_limit: bool = True) -> ParametricFit:
        """Return the fit to the sample, or raise if the likelihood has no bound."""
        likelihood = self.likelihood()
        ends = search(likelihood)
        if not len(ends.value):
            raise NoEstimateError(
                f"No estimate exists: the {self.distribution.title} distribution collapses onto "
                "single times, where the likelihood has no bound. This happens when the events, "
                "or those of a group, fall at too few distinct times.",
                "Use fewer latency and ancillary terms, dist='exponential', or cmf.mixture_cure.",
            )
        fit = ParametricFit(likelihood, ends)
        if not (allow_limit or ends.finite.any()):
            raise NoEstimateError(
                "No maximum at finite coefficients was found.",
                "Drop allow_limit=False to see the limit, or use fewer terms or another "
                "distribution.",
            )
        return fit if allow_limit else fit.without_limits()
