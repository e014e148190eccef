"""Bring what an earlier release saved up to today's format."""

from curemodels._typing import State
from curemodels.inference._uncertainty import failures

#: Raise this when a saved field is renamed or changes its meaning, and add a step to `migrate`.
#: A new field that has a default needs neither.
FORMAT = 2


def _results_from_1(kind: str, old: State) -> State:
    """Version 1 held every value of a fit in one flat dict."""
    new = {"params": old["params"], "warnings": old["doubts"]}
    if kind == "regularized":
        new |= {name: old[name] for name in ("seed", "settings", "selection")}
    else:
        new["variance"] = {n: old.get(n) for n in ("cov_type", "cov", "replicates", "seed")}
        failed = failures(old["replicates"]) if "replicates" in old else None
        new["variance"]["warnings"] = [failed] if failed else []
    if kind == "mixture":
        return new | {name: old[name] for name in ("converged", "history", "maxiter", "tol")}
    censoring = old["censoring"]
    new["weighting"] = {
        "estimator": "augmented" if old["augment"] else "ipcw",
        **{name: old[name] for name in ("response", "weights", "effective_events")},
        "censoring": {name: censoring[name] for name in ("names", "params", "bse", "notes")},
        "censoring_warnings": censoring["doubts"],
        "plug_in_curves": True,
    }
    return new


def migrate(state: State) -> State:
    """Return the content of a file in today's format."""
    if state["format_version"] < 2:
        state = state | {"results": _results_from_1(state["kind"], state["results"])}
    return state
