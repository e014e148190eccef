"""Censoring by period, heavy ties, and the tests of fit.

python benchmarks/censoring.py                   # everything, in about thirty minutes
python benchmarks/censoring.py designs --write   # writes docs/tables/censoring_designs.csv
python benchmarks/censoring.py --quick           # a tenth of the data sets
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import log_ndtr
from tables import main

import curemodels.formula.api as cmf
from curemodels import NoEstimateError, censoring
from curemodels.datasets import make_loans
from curemodels.simulation import Scenario
from tests.censoring.designs import tally, two_terms, whole_years
from tests.designs import fixed_term, study_ends, undersampled
from tests.support import draw

Rows = Iterator[dict[str, Any]]
cure = partial(cmf.cure, time="time", event="event")


def data_sets(design: Callable[..., pd.DataFrame], size: int) -> Iterator[pd.DataFrame]:
    """Draw from a design, with a stream for each data set."""
    return (design(np.random.default_rng([1, k])) for k in range(size))


def by_period(results: Any) -> bool:
    """Tell whether the censoring model has periods."""
    return "period" in repr(results.censoring)


def designs(share: float) -> Rows:
    """Measure bias and coverage where dropout is followed by a closing date."""
    loans = "cure ~ channel + score"
    cases = [
        ("Study closes at 5", study_ends, "arm", 1000, 500),
        ("Study closes from 2 to 4", partial(study_ends, close=(2, 4)), "arm", 1000, 500),
        ("Fixed term, n = 50,000", fixed_term, "score", 200, 0),
        ("Fixed term, n = 2,000", partial(fixed_term, n=2000), "score", 3000, 500),
    ]
    for name, design, term, closed, booted in cases:
        fits = [
            ("Cox()", closed // 10, "cox", {"cov_type": "influence"}),
            ("default", closed, None, {"cov_type": "influence"}),
            ("default", booted, None, {"cov_type": "bootstrap", "n_boot": 199, "rng": 1}),
        ]
        for label, size, model, options in fits:
            values = []
            for data in data_sets(design, int(size * share)):
                results = cure(f"cure ~ {term}", data, censor_model=model).fit(**options)
                low, high = results.conf_int().loc[term]
                values.append([results.params[term], low < 0 < high, by_period(results)])
            if values:
                bias, coverage, periods = np.mean(values, axis=0)
                yield {
                    "Design": name,
                    "Model": label,
                    "Errors": options["cov_type"],
                    "Data sets": len(values),
                    "Bias": bias,
                    "SD": np.std(values, axis=0)[0],
                    "Coverage": coverage,
                    "By period": periods,
                }
    values = []
    for seed in range(max(int(5 * share), 2)):
        model = cure(loans, make_loans(10**6, rng=seed), time="quarter", event="default")
        results = model.fit(cov_type="influence")
        error = results.params["channel[T.online]"] + 0.5
        values.append(
            [error, abs(error) < 1.96 * results.bse["channel[T.online]"], by_period(results)]
        )
    bias, coverage, periods = np.mean(values, axis=0)
    yield {
        "Design": "Loans, n = 1,000,000",
        "Model": "default",
        "Errors": "influence",
        "Data sets": len(values),
        "Bias": bias,
        "SD": np.std(values, axis=0)[0],
        "Coverage": coverage,
        "By period": periods,
    }


def ties(share: float) -> Rows:
    """Measure the worst coefficient where many are censored at one time, or times are coarse."""
    mixture = partial(cmf.mixture_cure, time="time", event="event", baseline="discrete")
    closed = {"cov_type": "influence"}
    boot = {"cov_type": "bootstrap", "n_boot": 199, "rng": 1}
    for slope in (1, 1.5, 2.5):
        fits = [("Cox()", 100, {"censor_model": "cox"}, closed), ("default", 1000, {}, closed)]
        if slope == 1:
            fits.append(("default", 100, {}, boot))
        for label, size, model, options in fits:
            samples = data_sets(partial(two_terms, slope=slope), int(size * share))
            results = (cure("cure ~ score + online", x, **model).fit(**options) for x in samples)
            names = {"Design": f"Two terms, slope {slope}", "Fit": label}
            yield names | accuracy(results, [1, 0.8, -0.5])
    actuarial = partial(cure, actuarial=True)
    for label, size, build, options in [
        ("default", 100, cure, closed),
        ("actuarial", 1000, actuarial, closed),
        ("actuarial", 200, actuarial, boot),
        ("actuarial, augmented", 500, actuarial, closed | {"estimator": "augmented"}),
        ("actuarial, targeted", 500, actuarial, closed | {"estimator": "targeted"}),
        ("mixture", 100, mixture, {"cov_type": "nonrobust"}),
        ("actuarial mixture", 500, partial(mixture, actuarial=True), {"cov_type": "nonrobust"}),
    ]:
        # Rows of equal subjects are merged, which changes nothing but the time taken.
        samples = (tally(x) for x in data_sets(whole_years, int(size * share)))
        results = (build("cure ~ arm", x, freq_weights="n").fit(**options) for x in samples)
        yield {"Design": "Whole years", "Fit": label} | accuracy(results, [0, 0])


def accuracy(fits: Iterator[Any], truth: list[float]) -> dict[str, Any]:
    """Return the largest bias of any coefficient, with its SD, and the least coverage of any."""
    errors, covered = [], []
    for results in fits:
        low, high = results.conf_int().to_numpy().T
        errors.append(results.params.to_numpy() - truth)
        covered.append((low < truth) & (truth < high))
    bias = np.mean(errors, axis=0)
    worst = np.abs(bias).argmax()
    return {
        "Errors": results.cov_type,
        "Data sets": len(errors),
        "Bias": bias[worst],
        "SD": np.std(errors, axis=0)[worst],
        "Coverage": np.mean(covered, axis=0).min(),
    }


def paper(share: float) -> Rows:
    """Measure what false switches cost in the paper's scenarios, where one Cox model is true."""
    scenarios = [Scenario(m, r, nu) for m in (0.2, 0.4) for r in (0.1, 0.2) for nu in (0, 2)]
    for n in (100, 300, 1000):
        errors, switched = [], []
        for k, scenario in enumerate(scenarios):
            for seed in range(int(100 * share)):
                data = scenario.sample(n, rng=np.random.default_rng([n, k, seed]))
                pair = np.full((2, 3), np.nan)
                for row, model in zip(pair, ("cox", None), strict=True):
                    try:
                        results = cure(scenario.formula, data, censor_model=model).fit(
                            cov_type="none"
                        )
                    except NoEstimateError:
                        continue
                    row[:] = results.params - scenario.params
                    if model is None:
                        switched.append(by_period(results))
                errors.append(pair)
        failed = np.isnan(errors).any(axis=2)
        rmse = np.sqrt((np.array(errors)[~failed.any(axis=1)] ** 2).mean(axis=(0, 2)))
        yield {
            "n": n,
            "Data sets": len(errors),
            "By period": np.mean(switched),
            "RMSE, Cox()": rmse[0],
            "RMSE, default": rmse[1],
            "No estimate, Cox()": failed[:, 0].mean(),
            "No estimate, default": failed[:, 1].mean(),
        }


def sound(rng: np.random.Generator, n: int = 1000, **options: Any) -> pd.DataFrame:
    """Draw data whose censoring is exponential, with a rate that depends on x."""
    return draw(n, rng, **options).rename(columns={"status": "event"})


def clustered(rng: np.random.Generator, groups: int) -> pd.DataFrame:
    """Draw 1,000 subjects in groups that share z, and whose censoring times are correlated."""
    group = np.arange(1000) % groups
    unit = -log_ndtr(0.5 * rng.normal(size=groups)[group] + 0.75**0.5 * rng.normal(size=1000))
    data = sound(rng, censor=lambda _, x: 6 * unit * np.exp(-0.4 * x))
    return data.assign(group=group, z=group % 2)


def alarms(share: float) -> Rows:
    """Count rejections and warnings, for true models and then for false ones."""
    known = censoring.Known(lambda t, x: np.exp(-t * np.exp(0.4 * x[:, 0]) / 6))
    weighted, closing = {"sample_weights": "w"}, partial(study_ends, close=(2, 4))
    sampled = partial(undersampled, n=5000)
    odds = partial(sound, censor=lambda e, x: 3 * np.expm1(e) * np.exp(-x))
    cases: list[tuple[str, Any, str, Any, dict[str, Any]]] = [
        ("True", sound, "x + z", "cox", {}),
        ("True, n = 100", partial(sound, n=100), "x + z", "cox", {}),
        ("True, coarse times", partial(sound, step=0.5), "x + z", "cox", {}),
        ("True, weighted", sampled, "x", "cox", weighted),
        ("True, 16 groups", partial(clustered, groups=16), "x + z", "cox", {"groups": "group"}),
        ("True, 100 groups", partial(clustered, groups=100), "x + z", "cox", {"groups": "group"}),
        ("True", sound, "x + z", "weibull", {}),
        ("True", odds, "x + z", "proportionalodds", {}),
        ("True", sound, "x + z", known, {}),
        ("True, 16 groups", partial(clustered, groups=16), "x + z", known, {"groups": "group"}),
        ("True, weighted", sampled, "x", "km", weighted | {"censor": "censor ~ 1"}),
        ("Closes at 5", study_ends, "arm", "cox", {}),
        ("Closes from 2 to 4", closing, "arm", "cox", {}),
        ("Closes at 5", study_ends, "arm", "weibull", {}),
        ("Closes from 2 to 4", closing, "arm", "proportionalodds", {}),
        ("Arm left out", study_ends, "arm", "km", {"censor": "censor ~ 1"}),
    ]
    for name, design, terms, model, options in cases:
        found = []
        for data in data_sets(design, int(300 * share)):
            fit = cure(f"cure ~ {terms}", data, censor_model=model, **options)._spec.censoring()
            rejected = fit.fit_test is not None and fit.fit_test.pvalue < 0.05
            found.append([rejected, bool(fit.findings)])
        rejected, warned = np.mean(found, axis=0)
        yield {
            "Data": name,
            "Model": fit.model._label.split(" (")[0],
            "p < 0.05": rejected,
            "Warned": warned,
        }


if __name__ == "__main__":
    main("censoring", designs, ties, paper, alarms)
