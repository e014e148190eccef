"""From a parametric model's data and options to its fit."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np

from curemodels._errors import CureError, NoEstimateError, check_flag, listing
from curemodels._typing import Array
from curemodels.checks import check_cure_size, check_rank, check_size, no_estimate
from curemodels.formula import Design, Specification
from curemodels.frames import Sample
from curemodels.numerics import LOGIT, Basis, fit_binary, get_link
from curemodels.parametric._curves import ParametricCurves
from curemodels.parametric._distributions import DISTRIBUTIONS, Distribution
from curemodels.parametric._fit import ParametricFit
from curemodels.parametric._forms import Form, MixtureForm, NoCureForm, NonMixtureForm
from curemodels.parametric._likelihood import Likelihood
from curemodels.parametric._search import search
from curemodels.parametric._spline import Spline, read_knots


@dataclass(frozen=True)
class _Predictor:
    """One linear predictor: the formula that gives its terms, and its coefficients' names."""

    role: str
    design: Design | None
    #: Whether a column of ones goes before the design's slopes.
    intercept: bool
    names: list[str]


def _check_times(data: Sample) -> None:
    """Refuse events at time zero, and intervals that begin before entry."""
    if (at_once := data.event & (data.time == 0)).any():
        name = data.labels["time" if data.lower is None else "upper"]
        raise CureError(
            f"Column {name!r} is zero for {at_once.sum()} event(s), in rows "
            f"{listing(data.index[at_once])}, but a parametric model needs positive times.",
            "Make those left-censored with interval=(lower, upper), where lower is 0 and upper is "
            "the first time that could be recorded, or leave them out with subset=.",
        )
    if data.lower is not None and data.entry is not None and (data.lower < data.entry).any():
        raise CureError(
            f"The lower bound {data.labels['lower']!r} is before the entry "
            f"{data.labels['entry']!r}, in rows {listing(data.index[data.lower < data.entry])}.",
            "A subject is free of the event at entry, so raise those bounds to the entry.",
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class ParametricSpecification(Specification):
    dist: str
    mixture: bool
    #: A spline's, in the unit of the times.
    knots: Array | None = None

    smooth: ClassVar[bool] = True

    def __post_init__(self) -> None:
        if self.ancillary_names and not self.distribution.shapes:
            raise CureError(
                f"dist={self.dist!r} has no shape for the ancillary terms to act on.",
                "Drop ancillary=, or use dist='weibull'.",
            )

    @classmethod
    def read(
        cls, data: Sample, designs: dict[str, Design], options: Mapping[str, Any]
    ) -> "ParametricSpecification":
        """Check the data, and the model's `options`: its constructor's ``locals()``."""
        for name in ("mixture", "cure"):
            check_flag(name, options[name])
        _check_times(data)
        spec = cls(
            data=data,
            designs=designs,
            link=get_link(options["link"]),
            dist=options["dist"],
            mixture=bool(options["mixture"]),
            knots=read_knots(data, options["dist"], options["df"], options["knots"]),
        )
        return spec if options["cure"] else spec.without_cure()

    def with_distribution(self, dist: str, df: int | None = None) -> "ParametricSpecification":
        return replace(self, dist=dist, knots=read_knots(self.data, dist, df))

    def without_cure(self) -> "ParametricSpecification":
        if self.data.offset is not None:
            raise CureError("With cure=False there is no cure to offset.", "Drop offset=.")
        return replace(
            self, designs=self.designs | {"cure": self.cure.restricted([])}, mixture=True
        )

    @property
    def latency_kind(self) -> str:
        return self.dist

    @property
    def has_cure(self) -> bool:
        return bool(self.cure.names)

    @cached_property
    def distribution(self) -> Distribution:
        return DISTRIBUTIONS[self.dist] if self.knots is None else Spline(self.knots)

    @property
    def form(self) -> Form:
        kind = MixtureForm if self.mixture else NonMixtureForm
        return (kind if self.has_cure else NoCureForm)(self.link, self.distribution)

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

    @cached_property
    def _predictors(self) -> list[_Predictor]:
        designs = self.designs
        latency = designs["latency"]
        intercept = latency.has_contrasts
        own = [latency.names[j] for j in latency.terms.get("Intercept", [])]
        first = (own or ["Intercept"]) if intercept else []
        predictors = [
            _Predictor("cure", self.cure, False, self.cure.names),
            _Predictor("latency", latency, intercept, first + latency.slope_names),
        ]
        for j, shape in enumerate(self.shape_names):
            if j == 0 and self.ancillary_names:
                intercept = designs["ancillary"].has_contrasts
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

    def maximize(self) -> ParametricFit:
        """Return the highest maximum or limit, or raise if the likelihood has no bound."""
        likelihood = self.likelihood()
        ends = search(likelihood)
        if not len(ends.value):
            raise NoEstimateError(
                f"No estimate exists: the {self.distribution.title} distribution collapses onto "
                "single times, as the events, or those of a group, fall at too few.",
                "Use fewer latency and ancillary terms, dist='exponential', or cmf.mixture_cure.",
            )
        return ParametricFit(likelihood, ends)
