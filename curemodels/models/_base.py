"""What the models share: their data, checks on the designs, and the bootstrap."""

from collections.abc import Mapping
from typing import Any, TypeVar

import numpy as np

from curemodels._errors import CureError, NoEstimateError, check_count, listing
from curemodels._parallel import to_seed
from curemodels._typing import Array, Seed, State
from curemodels.formula import _state
from curemodels.formula._dataset import Dataset
from curemodels.formula._design import FormulaDesign
from curemodels.formula._reading import caller_scope
from curemodels.inference._resampling import Refit, Resampler, Units
from curemodels.inference._uncertainty import report_failures, successful
from curemodels.numerics._basis import Basis
from curemodels.numerics._links import Link, get_link

Model = TypeVar("Model", bound="CureModel")


def _read_only(array: Array) -> Array:
    view = array.view()
    view.flags.writeable = False
    return view


class CureModel:
    """Base of the models. Fitting leaves a model unchanged."""

    _data: Dataset
    _link: Link

    def _configure(self, data: Dataset, link: Any, **options: Any) -> None:
        self._data, self._link = data, get_link(link)

    def _options(self) -> State:
        """Return the arguments of `_configure`, other than the data."""
        return {"link": self._link.name}

    @classmethod
    def _create(cls: type[Model], data: Dataset, **options: Any) -> Model:
        model = cls.__new__(cls)
        model._configure(data, **options)
        return model

    def _state(self) -> State:
        return {"data": _state.to_state(self._data), **self._options()}

    @classmethod
    def _from_state(cls: type[Model], state: State, *scopes: Mapping[str, Any]) -> Model:
        return cls._create(**{**state, "data": _state.from_state(state["data"], *scopes)})

    def __getstate__(self) -> State:
        return CureModel._state(self)

    def __setstate__(self, state: State) -> None:
        self._configure(**{**state, "data": _state.from_state(state["data"], {}, caller_scope())})

    def __deepcopy__(self: Model, memo: dict[int, Any]) -> Model:
        return self._create(self._data, **self._options())

    def __repr__(self) -> str:
        terms = self.formula or f"{len(self.exog_names)} columns"
        return f"<{type(self).__name__}: {terms}, {self.nobs} subjects>"

    @property
    def time(self) -> Array:
        """The times of the rows used; timedeltas have become days."""
        return _read_only(self._data.time)

    @property
    def event(self) -> Array:
        """The event indicators of the rows used."""
        return _read_only(self._data.event)

    @property
    def exog(self) -> Array:
        """The design matrix of the cure equation."""
        return _read_only(self._data.designs["cure"].matrix)

    @property
    def exog_names(self) -> list[str]:
        """The names of the columns of `exog`."""
        return list(self._data.designs["cure"].names)

    @property
    def endog_names(self) -> str:
        """The name of the response, ``"cure"``."""
        return "cure"

    @property
    def formula(self) -> str | None:
        """The cure formula, or None for a model built from arrays."""
        return self._formula("cure")

    @property
    def link(self) -> str:
        """The name of the link."""
        return self._link.name

    @property
    def nobs(self) -> int | float:
        """The number of subjects used: the sum of the frequency weights, if there are any."""
        total = float(self._data.counts.sum())
        return int(total) if total.is_integer() else total

    def _formula(self, role: str) -> str | None:
        design = self._data.designs[role]
        return f"{role} ~ {design.formula.text}" if isinstance(design, FormulaDesign) else None

    def _check_room(self, role: str, size: int, available: dict[str, Any], remedy: str) -> None:
        """Refuse more coefficients than there are subjects of the kind that informs them."""
        kind = min(available, key=lambda name: available[name])
        if size > max(available[kind], 1):
            terms = self._data.designs[role].terms
            widest = max(terms, key=lambda term: len(terms[term]))
            wide = f" {widest!r} alone has {len(terms[widest])}." * (len(terms[widest]) > 5)
            raise NoEstimateError(
                f"The {role} model has more terms than the data can carry: {size} coefficients "
                f"for {available[kind]:g} {kind}.{wide} {remedy}"
            )

    def _check_cure_room(self, event: Array, remedy: str) -> None:
        counts = self._data.counts
        available = {"events": counts @ event, "subjects without an event": counts @ ~event}
        self._check_room("cure", len(self.exog_names), available, remedy)

    @staticmethod
    def _check_rank(role: str, basis: Basis, names: list[str]) -> None:
        if basis.aliased:
            column = basis.aliased[0]
            partners = listing(names[j] for j in basis.partners(column))
            cause = f"a linear combination of {partners}" if partners else "constant"
            spline = names[column].startswith(("cr(", "cc(", "te("))
            raise CureError(
                f"The {role} model has collinear terms: {names[column]!r} is {cause} in the rows "
                f"that count. Remove {listing(names[j] for j in basis.aliased)}, or merge levels."
                + " Beside an intercept, this spline needs constraints='center'."
                * spline
            )

    def _no_estimate(
        self, names: list[str], runaway: Array, cause: str, remedy: str
    ) -> NoEstimateError:
        culprits = listing(np.array(names)[runaway]) or "some terms"
        lone = [
            f" The level {level!r} of {name!r} has a single row: is it misspelt?"
            for name, values in self._data.designs["cure"].variables.items()
            if values.dtype == "category"
            for level, size in values.value_counts().items()
            if size == 1
        ]
        return NoEstimateError(
            f"No finite estimate exists for these data: the likelihood keeps rising as the "
            f"coefficients of {culprits} grow. This happens when {cause}. Try {remedy}."
            + "".join(lone[:1])
        )

    def _units(self) -> Units:
        data = self._data
        designs = dict.fromkeys(data.designs.values())
        keys = [data.time, data.event, *(x for d in designs for x in d.matrix.T), data.omega]
        return Units(data.counts, data.groups, keys + ([data.strata.codes] if data.strata else []))

    def _resampler(self, rng: Seed, n_jobs: int | None, progress: bool | None) -> Resampler:
        return Resampler(self._units(), to_seed(rng), n_jobs, progress)

    @staticmethod
    def _bootstrap(resampler: Resampler, refit: Refit, n_boot: int, advice: str) -> State:
        replicates = resampler.bootstrap(refit, check_count("n_boot", n_boot, 2), advice)
        report_failures(replicates)
        cov = np.atleast_2d(np.cov(successful(replicates), rowvar=False))
        return {"cov": cov, "replicates": replicates, "seed": resampler.seed}
