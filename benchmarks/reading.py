"""How the cost of reading a frame grows with its rows: python benchmarks/reading.py."""

import time
import timeit
from functools import partial

import numpy as np
import pandas as pd

import curemodels.formula.api as cmf

NUMBERS = [f"x{j}" for j in range(9)]
FORMULAS = {
    "nine numbers": " + ".join(NUMBERS),
    "text and integer factors": "g + C(k)",
    "expressions": "center(x0) + I(g == 'a') + I(k ** 2)",
}


def frame(n: int) -> pd.DataFrame:
    """Draw untied times, normal covariates and two factors."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.normal(size=n) for name in NUMBERS})
    data["g"], data["k"] = rng.choice(list("abc"), n), rng.integers(4, size=n)
    return data.assign(time=rng.exponential(size=n), event=rng.integers(2, size=n))


def seconds(formula: str, data: pd.DataFrame) -> float:
    """Return the least CPU time of three readings."""
    read = partial(cmf.cure, formula, data, time="time", event="event")
    return min(timeit.repeat(read, timer=time.process_time, repeat=3, number=1))


if __name__ == "__main__":
    frames = [frame(10**5), frame(10**6)]
    print(f"{'Formula':26}{'100,000':>9}{'1,000,000':>11}{'Ratio':>7}")
    for label, formula in FORMULAS.items():
        small, large = (seconds(formula, data) for data in frames)
        print(f"{label:26}{small:9.3f}{large:11.3f}{large / small:7.1f}")
