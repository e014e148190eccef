"""The colon cancer trial."""

from importlib import resources

import pandas as pd

_LEVELS = {
    "trt": ["Obs", "Lev", "Lev+5FU"],
    "surgery": ["<=20d", ">20d"],
    "sex": ["female", "male"],
    "obstruction": ["no", "yes"],
    "adherence": ["no", "yes"],
    "depth": ["submucosa/muscle", "serosa"],
    "nodes": ["<=4", ">4"],
}


def load_colon() -> pd.DataFrame:
    """Load relapse-free survival of 929 patients in a trial of colon cancer therapy.

    Returns
    -------
    pandas.DataFrame
        One row a patient: ``id``; ``time``, days to relapse, death or censoring; ``status``, 1
        for relapse or death; ``age`` in years; and the categoricals ``trt``, ``surgery`` (days
        since surgery), ``sex``, ``obstruction``, ``adherence``, ``depth`` (of invasion) and
        ``nodes`` (positive lymph nodes), each with its reference level first.

    Notes
    -----
    Derived from ``colon`` in Terry Therneau's R package survival (LGPL >= 2). The trial is that
    of Moertel et al. (1990), New England Journal of Medicine 322, 352-358.

    Examples
    --------
    >>> from curemodels.datasets import load_colon
    >>> colon = load_colon()
    >>> len(colon), int(colon["status"].sum())
    (929, 506)
    """
    dtypes = {name: pd.CategoricalDtype(levels) for name, levels in _LEVELS.items()}
    with resources.files("curemodels.datasets").joinpath("colon.csv").open("rb") as file:
        return pd.read_csv(file, dtype=dtypes)
