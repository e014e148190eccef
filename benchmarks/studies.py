"""The simulation studies behind ``paper.py``: what is fitted, to what, and how often."""

import hashlib
import itertools
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import curemodels
from curemodels import IPCWCure, MixtureCure, NoEstimateError
from curemodels.base import specification_of
from curemodels.inference import Resampler
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._specification import both_steps
from curemodels.simulation import Scenario, Study, run_study


def _code_version() -> str:
    """Return a digest of the package's source and of the benchmarks'."""
    folders = Path(curemodels.__file__).parent, Path(__file__).parent
    paths = sorted(path for folder in folders for path in folder.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()[:12]


#: Finished cells are kept here, so that an interrupted run resumes, but not after any change.
CACHE = Path(__file__).parent / ".cache" / _code_version()
SIZES = (100, 300, 1000)
#: nu, pi_m and rho.
SETTINGS = list(itertools.product((0, 2), (0.2, 0.4), (0.1, 0.2)))


def arrays(data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return time, event and the design."""
    values = data.to_numpy(dtype=float)
    return values[:, 0], values[:, 1], np.column_stack([np.ones(len(data)), values[:, 2:-2]])


@dataclass(frozen=True)
class Interval:
    """Estimates and limits, in the form that ``run_study`` reads."""

    params: np.ndarray
    limits: np.ndarray

    def conf_int(self, alpha: float) -> np.ndarray:
        """Return the limits."""
        return self.limits


def two_steps(model: IPCWCure, estimator: str) -> TwoStep:
    """Fit as ``model.fit`` does, but without its checks, which change no estimate."""
    spec = specification_of(model)
    steps = both_steps(spec, estimator, spec.censoring())
    if not steps.is_finite:
        raise NoEstimateError("No finite estimate exists.")
    return steps


def ipcw(data: pd.DataFrame, rng: Any, model: Any = "cox") -> np.ndarray:
    """Fit the paper's estimator, by default with Cox censoring."""
    return two_steps(IPCWCure(*arrays(data), censor_model=model), "ipcw").params


def bootstrap(data: pd.DataFrame, rng: Any) -> Interval:
    """Give the paper's estimator a percentile interval from 399 replicates."""
    model = IPCWCure(*arrays(data), censor_model="cox")
    steps = two_steps(model, "ipcw")
    draws = Resampler.of(specification_of(model), rng, progress=False).bootstrap(steps.refit, 399)
    return Interval(steps.params, np.nanquantile(draws, [0.025, 0.975], axis=0).T)


def mixture(data: pd.DataFrame, rng: Any) -> np.ndarray:
    """Fit the mixture model, without its checks, and return the cure coefficients."""
    spec: Any = specification_of(MixtureCure(*arrays(data)))
    return spec.maximize(tol=1e-5).params[: len(spec.cure.names)]


def true_status(data: pd.DataFrame, rng: Any) -> Any:
    """Fit a logistic regression to the true cure status, for which every weight is one."""
    return ipcw(data.assign(event=1 - data["cured"]), rng, lambda time, exog: np.ones(len(time)))


def select(data: pd.DataFrame, rng: Any, method: str, rule: str) -> Any:
    """Select terms. The search needs no path, so it gets the shortest."""
    points = 2 if rule == "cv-golden" else 50
    model = IPCWCure(*arrays(data), censor_model="cox")
    return model.fit_regularized(method, rule, n_alphas=points, rng=rng)


@dataclass(frozen=True)
class Cell:
    """One study at one scenario and sample size."""

    study: str
    scenario: Scenario
    n: int
    n_reps: int
    estimators: dict[str, Any]

    @property
    def setting(self) -> tuple[float, float, float]:
        """The values of nu, pi_m and rho."""
        return self.scenario.nu, self.scenario.pi_m, self.scenario.rho

    def run(self, n_jobs: int) -> Study:
        """Run it, or read it from the cache. The seed follows from its name."""
        name = "-".join(map(str, (self.study, *self.setting, self.n)))
        path = CACHE / f"{name}-{self.n_reps}.pickle"
        if not path.exists():
            print(f"Running {name}, {self.n_reps} replicates", flush=True)
            options = {"n": self.n, "n_reps": self.n_reps, "rng": zlib.crc32(name.encode())}
            study = run_study(self.scenario, self.estimators, n_jobs=n_jobs, **options)
            CACHE.mkdir(parents=True, exist_ok=True)
            pd.to_pickle(study, draft := path.with_suffix(".part"))
            draft.replace(path)
        return pd.read_pickle(path)


def cells(share: float) -> Iterator[Cell]:
    """List every cell, with `share` of the full number of replicates."""

    def each(study: str, n_reps: int, estimators: Any, **design: Any) -> Any:
        settings = design.pop("settings", SETTINGS)
        for (nu, pi_m, rho), n in itertools.product(settings, SIZES):
            scenario = Scenario(pi_m, rho, nu, **design)
            chosen = estimators(scenario, n) if callable(estimators) else estimators
            yield Cell(study, scenario, n, max(4, round(share * n_reps)), chosen)

    def two(scenario: Scenario, n: int) -> dict[str, Any]:
        known = partial(ipcw, model=scenario)
        return {"ipcw": ipcw, "mixture": mixture, "known": known, "true": true_status}

    yield from each("two", 2000, two)
    yield from each("six", 2000, {"ipcw": ipcw}, n_covariates=6)
    for kind in ("binary", "mixed"):
        yield from each(kind, 2000, {"ipcw": ipcw}, covariates=kind, settings=SETTINGS[:4])
    yield from each("coverage", 400, {"bootstrap": bootstrap})
    rules = {
        "lasso": partial(select, method="lasso", rule="cv-golden"),
        "alasso": partial(select, method="alasso", rule="cv-golden"),
        "alasso, BIC": partial(select, method="alasso", rule="bic"),
    }
    yield from each("selection", 150, rules, n_covariates=6)
