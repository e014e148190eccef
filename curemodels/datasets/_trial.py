"""A simulated life table, and a simulated cancer trial in its population."""

import numpy as np
import pandas as pd

from curemodels._errors import check_count
from curemodels._typing import Array

_FIRST_YEAR, _LAST_YEAR, _LAST_AGE = 2000, 2025, 110


def _rate(age: Array, year: Array, male: Array) -> Array:
    """Return Gompertz and Makeham's hazard, which falls by 1% a year."""
    age, year = np.minimum(np.floor(age), _LAST_AGE), np.minimum(np.floor(year), _LAST_YEAR)
    adult = 0.0003 + 0.000018 * np.exp(0.1 * age)
    return adult * np.where(male, 1.5, 1) * 0.99 ** (year - _FIRST_YEAR)


def make_life_table() -> pd.DataFrame:
    """Return a simulated life table. It describes no real population: use it only for examples.

    Returns
    -------
    pandas.DataFrame
        ``hazard``, deaths per person-year, for each ``sex`` (``"female"`` or ``"male"``), ``year``
        (2000 to 2025) and ``age`` (0 to 110).

    Notes
    -----
    A woman's hazard in 2000 is ``0.0003 + 0.000018 * exp(0.1 * age)``. A man's is 1.5 times that,
    and both fall by 1% a year.

    Examples
    --------
    >>> from curemodels.datasets import make_life_table
    >>> make_life_table().query("age == 70 and year == 2020").round(4)
             sex  year  age  hazard
    2290  female  2020   70  0.0164
    5176    male  2020   70  0.0246
    """
    levels = [["female", "male"], range(_FIRST_YEAR, _LAST_YEAR + 1), range(_LAST_AGE + 1)]
    table = pd.MultiIndex.from_product(levels, names=["sex", "year", "age"]).to_frame(index=False)
    return table.assign(hazard=_rate(table["age"], table["year"], table["sex"] == "male"))


def _other_deaths(age: Array, year: Array, male: Array, rng: np.random.Generator) -> Array:
    """Draw years to death in the general population, by thinning. Any past ten stand for all."""
    highest = _rate(age + 10, year, male)
    times, alive = np.zeros(len(age)), np.ones(len(age), bool)
    while (alive := alive & (times < 10)).any():
        times += alive * rng.exponential(1 / highest)
        alive &= rng.random(len(age)) * highest > _rate(age + times, year + times, male)
    return times


def make_trial(n: int = 800, *, rng: int | np.random.Generator | None = None) -> pd.DataFrame:
    """Simulate a cancer trial whose patients also die at the rates of :func:`make_life_table`.

    Parameters
    ----------
    n : int, default 800
        Number of patients.
    rng : int or numpy.random.Generator, optional
        Seed.

    Returns
    -------
    pandas.DataFrame
        ``years`` from randomization to death or censoring; ``died``, 1 for death from any cause;
        ``arm``, ``"control"`` or ``"treated"``; ``age`` at randomization; ``sex``; and the date
        ``randomized``.

    Notes
    -----
    Patients aged 45 to 80 join from 2012 to 2014, and are followed to the end of 2021, but for
    2% a year who drop out. Of the controls 30% are cured, and of the treated 45%. In both arms,
    the others' times to death from the cancer are Weibull, with shape 1.3 and scale 1.8 years.

    Examples
    --------
    >>> from curemodels.datasets import make_trial
    >>> list(make_trial(100, rng=1).columns)
    ['years', 'died', 'arm', 'age', 'sex', 'randomized']
    """
    n, generator = check_count("n", n), np.random.default_rng(rng)
    treated, male = generator.permutation(n) % 2, generator.integers(2, size=n)
    age = (45 + 35 * generator.beta(2.5, 2, n)).round(1)
    days = generator.integers(1096, size=n)
    year = 2012 + days / 365.25
    cured = generator.random(n) < np.where(treated, 0.45, 0.3)
    cancer = np.where(cured, np.inf, 1.8 * generator.weibull(1.3, n))
    death = np.minimum(cancer, _other_deaths(age, year, male, generator))
    watched = np.minimum(2022 - year, generator.exponential(50, n))
    return pd.DataFrame(
        {
            "years": np.minimum(death, watched),
            "died": (death <= watched).astype(int),
            "arm": pd.Categorical.from_codes(treated, ["control", "treated"]),
            "age": age,
            "sex": pd.Categorical.from_codes(male, ["female", "male"]),
            "randomized": pd.Timestamp("2012-01-01") + pd.to_timedelta(days, "D"),
        }
    )
