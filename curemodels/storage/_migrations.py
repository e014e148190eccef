"""Bring what an earlier release saved up to today's format."""

from curemodels._typing import State
from curemodels.inference import failures

#: Raise this when a saved field is renamed or changes its meaning, and add a step to `migrate`.
#: A new field that has a default needs neither.
FORMAT = 3

#: Formats 1 and 2 hold each warning as its text alone. These words of theirs give it a code.
_RELEASED_WARNINGS = {
    ("FollowUpWarning", "follow-up"): ("Follow-up ",),
    ("FollowUpWarning", "delayed entry"): ("With delayed", "A subgroup enters", "Early events"),
    ("FollowUpWarning", "extrapolation"): ("The plateau is",),
    ("InfluenceWarning", "weights"): ("A few subjects", "Some subjects are never", "With weights"),
    ("MisfitWarning", "tied times"): ("Event times are",),
    ("InferenceWarning", "identification"): ("Cure is poorly",),
    ("InferenceWarning", "groups"): ("There are only", "The subjects with"),
    ("InferenceWarning", "path"): ("The path is cut",),
    ("DataWarning", "frequency weights"): ("freq_weights",),
    ("DataWarning", "zero times"): ("Some times are zero",),
    ("DataWarning", "background hazard"): ("The background hazard",),
}
_CENSORING = ("MisfitWarning", "censoring model")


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


def _finding_from_2(text: str, otherwise: tuple[str, str]) -> State:
    kinds = (kind for kind, words in _RELEASED_WARNINGS.items() if text.startswith(words))
    category, code = next(kinds, otherwise)
    return {"category": category, "code": code, "cause": text}


def _results_from_2(old: State) -> State:
    """Version 2 held the texts of the warnings, in three lists, and nothing of what passed."""
    new = dict(old)
    of_censoring = new["weighting"].pop("censoring_warnings") if "weighting" in new else []
    findings = [
        _finding_from_2(x, _CENSORING if x in of_censoring else ("InferenceWarning", "estimate"))
        for x in new.pop("warnings")
    ]
    if (variance := new.get("variance")) is not None:
        kind = ("InferenceWarning", "failed replicates")
        findings += [_finding_from_2(text, kind) for text in variance.pop("warnings")]
        if variance["replicates"] is not None:
            variance["n_boot"] = len(variance["replicates"])
    return new | {"findings": findings, "all_findings": False}


def _model_from_2(old: State) -> State:
    """Version 2 held the designs among the data."""
    data = dict(old["data"])
    designs = {name: data.pop(name) for name in ("variables", "designs", "roles")}
    return old | {"data": data, "designs": designs}


def migrate(state: State) -> State:
    """Return the content of a file, or of a pickled model, in today's format."""
    state, version = dict(state), state["format_version"]
    if version < 2 and "results" in state:
        state["results"] = _results_from_1(state["kind"], state["results"])
    if version < 3:
        state["model"] = _model_from_2(state["model"])
        if "results" in state:
            state["results"] = _results_from_2(state["results"])
    return state
