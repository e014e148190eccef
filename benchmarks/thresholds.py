"""How often each warning is raised, on data that deserve it and on data that do not.

python benchmarks/thresholds.py          # prints two tables
python benchmarks/thresholds.py --write  # and puts them in the manual
"""

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from tables import main

import curemodels.formula.api as cmf
from curemodels import CureError, IPCWCure, MixtureCure
from curemodels.simulation import Scenario
from tests import designs as common
from tests.checks import designs

SIZES = (300, 1500)
REPS = 100
MODELS = {"IPCW": cmf.cure, "Cox": cmf.mixture_cure, "Parametric": cmf.parametric_cure}
ALL: dict[str, dict[str, Any]] = {name: {} for name in MODELS}
IPCW: dict[str, dict[str, Any]] = {"IPCW": {}}
Draw = Callable[[np.random.Generator, int], pd.DataFrame]


def paper(scenario: Scenario) -> Draw:
    """Return a way to draw from the paper's design."""
    return lambda rng, n: scenario.sample(n, rng)


def one_late_event(rng: np.random.Generator, n: int) -> pd.DataFrame:
    """Draw from the paper's design, then give the event to the fourth longest survivor."""
    data = Scenario().sample(n, rng)
    return data.assign(event=data["event"] | (data["time"] == np.sort(data["time"])[-4]))


def each(*names: str, **options: Any) -> dict[str, dict[str, Any]]:
    """Give the same options to some models, or to all."""
    return dict.fromkeys(names or MODELS, options)


LIKELIHOODS = ("Cox", "Parametric")
BACKGROUND = each("Parametric", background_hazard="h")
#: For each design: how to draw it, its terms, the models with their options, and the codes that
#: count. Without codes, any warning does.
CASES: dict[str, tuple[Draw, str, dict[str, dict[str, Any]], set[str]]] = {
    "New, sound: three arms": (
        designs.three_arms,
        "arm + age",
        IPCW | each("Parametric", dist="lognormal"),
        set(),
    ),
    "New, sound: four terms": (designs.cohort, "a + b + c + d", ALL, set()),
    "New, sound: monthly loans": (
        designs.monthly_loans,
        "C(grade) + score",
        IPCW | each("Cox", baseline="discrete"),
        set(),
    ),
    "New, sound: few cured": (designs.few_cured, "x + sex", each(link="probit"), set()),
    "New, sound: background hazard": (designs.registry, "age + stage", BACKGROUND, set()),
    "New, sound: delayed entry": (
        designs.late_entry,
        "x",
        each(*LIKELIHOODS, entry="entry"),
        set(),
    ),
    "New, sound: sites and weights": (
        designs.survey,
        "x + arm",
        each(groups="site", sample_weights="w"),
        set(),
    ),
    "Sound: paper, rho 0.1": (paper(Scenario(0.4, 0.1)), "x1 + x2", each("IPCW", "Cox"), set()),
    "Sound: paper, rho 0.2, nu 2": (paper(Scenario(0.4, 0.2, 2)), "x1 + x2", IPCW, set()),
    "Sound: age as time": (designs.age_as_time, "arm", IPCW, set()),
    "Heavy weights: loans of two terms": (designs.two_terms, "score + online", IPCW, set()),
    "Cure is curved": (designs.curved, "x + z", ALL, {"linearity"}),
    "Hazards cross": (designs.crossing, "arm + x", ALL, {"latency"}),
    "Two waves of events": (designs.two_waves, "arm", each("Parametric"), {"distribution"}),
    "One very late event": (one_late_event, "1", IPCW, {"influence", "weights"}),
    "Short, with a background hazard": (
        designs.short_with_background,
        "1",
        BACKGROUND,
        {"follow-up"},
    ),
    "Short: reaches 90% of events": (
        partial(designs.staggered, reached=0.9),
        "1",
        IPCW,
        {"follow-up"},
    ),
    "Short: one group seen briefly": (common.one_group_seen_briefly, "new", IPCW, {"follow-up"}),
    "Short: treatment only delays": (common.treatment_only_delays, "arm", IPCW, {"follow-up"}),
}


def codes(model: Any, curves: bool = False) -> set[str]:
    """Return the codes of the warnings of a closed-form fit, and perhaps those of its curves."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            results = model.fit(cov_type="influence")
        except CureError:
            return {"estimate"}
        if curves:
            results.predict_survival(times=[1])
    return {getattr(item.message, "code", "other") for item in caught}


def rate(case: str, name: str, n: int) -> str:
    """Return the percentage of a model's fits that warn."""
    draw, terms, models, wanted = CASES[case]
    rng, warned = np.random.default_rng(n), []
    for _ in range(REPS):
        data = draw(rng, n)
        model = MODELS[name](f"cure ~ {terms}", data, time="time", event="event", **models[name])
        found = codes(model, curves="latency" in wanted)
        warned.append(bool(found & wanted if wanted else found))
    return f"{100 * np.mean(warned):.0f}"


def rates() -> pd.DataFrame:
    """Tabulate the warnings of each model that suits a design; of faults, at the larger size."""
    table = {
        case: {
            name: " / ".join(rate(case, name, n) for n in SIZES[bool(wanted) :]) for name in models
        }
        for case, (_, _, models, wanted) in CASES.items()
    }
    return pd.DataFrame(table, index=list(MODELS)).T.fillna("").rename_axis("Data")


def ties(n: int = 2000, reps: int = 50) -> pd.DataFrame:
    """Tabulate the bias in mean cure probability when times are rounded up to a grid."""
    rows = {}
    for step in (0.02, 0.05, 0.1, 0.25, 0.5, 1):
        rng, errors, warned = np.random.default_rng(1), [], []
        for _ in range(reps):
            data = Scenario(0.6, 0.15).sample(n, rng)
            # The latent times are rounded, so an event and a censoring in one step is an event.
            latency = np.where(data["cured"], np.inf, np.minimum(rng.exponential(size=n), 4))
            latency, censoring = np.ceil(latency / step), np.ceil(rng.exponential(2.5, n) / step)
            arrays = (
                np.minimum(latency, censoring),
                latency <= censoring,
                np.c_[np.ones(n), data["x1"]],
            )
            models = [
                MixtureCure(*arrays),
                MixtureCure(*arrays, baseline="discrete"),
                IPCWCure(*arrays),
            ]
            fits = [model.fit(cov_type="none") for model in models]
            errors.append([fit.fittedvalues.mean() - data["cured"].mean() for fit in fits])
            warned.append(not fits[0].check().summary_frame()["passed"].get("tied times", True))
        bias = [f"{value:.3f}" for value in np.mean(errors, axis=0)]
        rows[step] = [*bias, f"{np.mean(warned):.0%}"]
    columns = ["Breslow", "Discrete", "IPCW", "Warned"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(
        "Step / mean event time"
    )


if __name__ == "__main__":
    main("thresholds", rates, ties)
