"""The bias of every estimator under every pair of options, against a known truth at large n.

python benchmarks/grid.py [--write]   # about three minutes
"""

from typing import Any

import numpy as np
import pandas as pd
from tables import main

from curemodels import CureError
from tests import grid

TRUTH = np.array([0.2, 0.7, -0.5])
#: A cell is listed if it is this far out, which for one data set is about four standard errors.
FAR = {"coefficient": 0.15, "probability": 0.025}


def errors(estimator: str, options: tuple[str, ...], n: int, seed: int) -> dict[str, float]:
    """Return the errors of the coefficients, and of mean cure and survival."""
    rng = np.random.default_rng(seed)
    res = grid.fit(estimator, grid.draw(rng, n, options), options, cov_type="none", n_boot=2)
    everyone = grid.draw(rng, 200_000, ())
    cured = grid.cure_chance(everyone["x"], everyone["arm"], everyone["known"], options)

    def survival(time: float) -> float:
        return float((cured + (1 - cured) * grid.uncured_survival(time, everyone["x"])).mean())

    if hasattr(res, "get_survival"):
        curve = res.get_survival(
            times=[1, res.model.horizon if "horizon" in options else 6], average=True
        )
        at_one, cure = curve.predicted.iloc[:, 0]
    else:
        at_one, cure = (
            res.predict_survival(everyone, 1).mean(axis=None),
            res.predict(everyone).mean(),
        )
    found = {"cure": cure - survival(grid.HORIZON if "horizon" in options else np.inf)}
    found["survival"] = at_one - survival(1)
    # Under a horizon the truth is not linear on the link's scale.
    return found if "horizon" in options else found | dict(res.params - TRUTH)


def summarize(estimator: str, n: int) -> dict[str, Any]:
    """Fit one data set for each pair of options, and pool the errors."""
    cells = {}
    for seed, options in enumerate(grid.PAIRS):
        try:
            cells[" & ".join(options)] = errors(estimator, options, n, seed)
        except CureError:
            continue  # the tests show that each refusal names its option
    table = pd.DataFrame(cells).T
    parts = {"coefficient": table.drop(columns=["cure", "survival"])}
    parts["probability"] = table[["cure", "survival"]]
    row: dict[str, Any] = {"Estimator": estimator, "Fitted": len(table)}
    row["Refused"] = len(grid.PAIRS) - len(table)
    for name, part in parts.items():
        row[f"Bias of a {name}"] = round(part.mean().abs().max(), 4)
        row[f"Largest error of a {name}"] = round(part.abs().max(axis=None), 3)
        if len(far := part[(part.abs() > FAR[name]).any(axis=1)]):
            print(estimator, far.round(3), sep="\n", flush=True)
    return row


def bias(share: float) -> list[dict[str, Any]]:
    """Give a row for each estimator."""
    return [summarize(name, int(share * 20_000)) for name in grid.ESTIMATORS]


if __name__ == "__main__":
    main("grid", bias, digits=4)
