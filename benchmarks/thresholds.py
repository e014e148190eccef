"""How often each warning is raised, on data that deserve it and on data that do not.

python benchmarks/thresholds.py          # prints two tables
python benchmarks/thresholds.py --write  # and puts them in the manual
"""

import argparse
import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from curemodels import CureError, IPCWCure, MixtureCure
from curemodels.datasets import load_colon
from curemodels.simulation import Scenario

ROOT = Path(__file__).parents[1]
sys.path.insert(0, str(ROOT))

from tests import designs  # noqa: E402

TABLES = ROOT / "docs/tables"
SIZES = (100, 300, 1000)
REPS = 300
WARNINGS = {"Follow-up": "too short", "Weights": "carry the fit|never followed", "Any": "Warning"}
COLON = load_colon()
Sample = tuple[np.ndarray, np.ndarray, np.ndarray]


def paper(scenario: Scenario, n: int, rng: np.random.Generator) -> Sample:
    """Draw from the paper's design."""
    data = scenario.sample(n, rng)
    return (
        data["time"].to_numpy(),
        data["event"].to_numpy(),
        np.c_[np.ones(n), data.filter(like="x")],
    )


def colon(n: int, rng: np.random.Generator) -> Sample:
    """Draw patients of the colon trial, with replacement."""
    data = COLON.sample(n, replace=True, random_state=rng)
    return data["time"].to_numpy(), data["status"].to_numpy(), np.ones(n)


def staggered(reached: float, n: int, rng: np.random.Generator) -> Sample:
    """Cure 40%; follow each for 30% to 100% of the time by which `reached` of the rest fail."""
    event = np.where(rng.random(n) < 0.4, np.inf, rng.exponential(size=n))
    censoring = -np.log1p(-reached) * rng.uniform(0.3, 1, n)
    return np.minimum(event, censoring), event <= censoring, np.ones(n)


def straggler(n: int, rng: np.random.Generator) -> Sample:
    """Draw from the paper's design, then give the event to the fourth longest survivor."""
    time, event, _ = paper(Scenario(), n, rng)
    return time, event | (time == np.sort(time)[-4]), np.ones(n)


def entry_date(n: int, rng: np.random.Generator) -> Sample:
    """Close the study on one day, and use the date of entry as a covariate."""
    entry, event = (
        rng.uniform(0, 4, n),
        np.where(rng.random(n) < 0.5, np.inf, rng.uniform(0, 3, n)),
    )
    censoring = np.minimum(5 - entry, rng.exponential(50, n))
    return np.minimum(event, censoring), event <= censoring, np.c_[np.ones(n), entry]


def two_groups(draw: Callable[..., pd.DataFrame], n: int, rng: np.random.Generator) -> Sample:
    """Draw from one of the tests' designs, whose only covariate is the group."""
    data = draw(rng, n)
    return data["time"].to_numpy(), data["event"].to_numpy(), np.c_[np.ones(n), data.iloc[:, -1]]


def colon_by_arm(n: int, rng: np.random.Generator) -> Sample:
    """Draw patients of the colon trial, with their treatment and age."""
    data = COLON.sample(n, replace=True, random_state=rng)
    exog = np.c_[np.ones(n), data["trt"] == "Lev", data["trt"] == "Lev+5FU", data["age"]]
    return data["time"].to_numpy(), data["status"].to_numpy(), exog


def rates(draw: Callable[[int, np.random.Generator], Sample], n: int) -> pd.Series:
    """Return the percentage of the fits that raised each warning."""
    rng, raised = np.random.default_rng(n), []
    for _ in range(REPS):
        try:
            notes = " ".join(IPCWCure(*draw(n, rng)).fit(cov_type="none").summary().notes)
        except CureError:
            continue
        raised.append({name: bool(re.search(words, notes)) for name, words in WARNINGS.items()})
    return 100 * pd.DataFrame(raised).mean()


def warning_table() -> pd.DataFrame:
    """Tabulate the warnings of the IPCW fit."""
    cases = {
        "Sound: paper, pi_m 0.4, rho 0.1": partial(paper, Scenario(0.4, 0.1)),
        "Sound: paper, pi_m 0.4, rho 0.2, nu 2": partial(paper, Scenario(0.4, 0.2, 2)),
        "Sound: paper, the same, six covariates": partial(paper, Scenario(0.4, 0.2, 2, 6)),
        "Sound: follow-up reaches 99.9% of events": partial(staggered, 0.999),
        "Sound: follow-up reaches 99% of events": partial(staggered, 0.99),
        "Sound: colon patients": colon,
        "Sound: dropout by arm, and a closing date": partial(two_groups, designs.study_ends),
        "Thin: colon patients, by arm and age": colon_by_arm,
        "Thin: paper, pi_m 0.2, rho 0.2": partial(paper, Scenario(0.2, 0.2)),
        "Short: follow-up reaches 90% of events": partial(staggered, 0.9),
        "Short: follow-up reaches 70% of events": partial(staggered, 0.7),
        "Short: one group seen briefly": partial(two_groups, designs.one_group_seen_briefly),
        "Short: treatment only delays": partial(two_groups, designs.treatment_only_delays),
        "Entry date as a censoring term": entry_date,
        "One very late event": straggler,
    }
    table = {}
    for name, draw in cases.items():
        found = pd.concat([rates(draw, n) for n in SIZES], axis=1)
        table[name] = found.map("{:.0f}".format).agg(" / ".join, axis=1)
    return pd.DataFrame(table).T.rename_axis("Data")


def ties_table(n: int = 2000, reps: int = 50) -> pd.DataFrame:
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
            warned.append("heavily tied" in " ".join(fits[0].summary().notes))
        bias = [f"{value:.3f}" for value in np.mean(errors, axis=0)]
        rows[step] = [*bias, f"{np.mean(warned):.0%}"]
    columns = ["Breslow", "Discrete", "IPCW", "Warned"]
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis(
        "Step / mean event time"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true")
    write = parser.parse_args().write
    warnings.simplefilter("ignore")
    for name, table in {"warnings": warning_table(), "ties": ties_table()}.items():
        print(table.to_string(), end="\n\n")
        if write:
            table.to_csv(TABLES / f"{name}.csv")
