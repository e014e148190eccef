"""Open saved results."""

import os
from collections.abc import Mapping
from typing import IO, Any

from curemodels._errors import CureError
from curemodels.formula._reading import caller_scope
from curemodels.models import IPCWCure, MixtureCure
from curemodels.results import IPCWResults, MixtureResults, RegularizedResults
from curemodels.results._archive import damaged, read

_KINDS: dict[str, tuple[Any, Any]] = {
    "ipcw": (IPCWCure, IPCWResults),
    "regularized": (IPCWCure, RegularizedResults),
    "mixture": (MixtureCure, MixtureResults),
}


def load(
    path: str | os.PathLike[str] | IO[bytes],
    *,
    namespace: Mapping[str, Any] | None = None,
    censor_model: Any = None,
) -> Any:
    """Read what ``results.save(path)`` wrote.

    Loading runs the file's formulas, and formulas are code: open only files that you trust.

    Parameters
    ----------
    path : path-like or binary file
    namespace : dict, optional
        Your own functions that the formulas call, by name. Any that are not here are imported
        from their module or, failing that, looked for where ``load`` is called.
    censor_model : object, optional
        The lifelines fitter or your own censoring model, if the fit used one. Only what refits
        needs it: BCa intervals, most diagnostics, and survival bands.

    Returns
    -------
    IPCWResults, RegularizedResults or MixtureResults

    Raises
    ------
    CureError
        If the file is damaged or from a newer release, or a formula's function is missing.
    """
    state = read(path)
    try:
        model_class, results_class = _KINDS[state["kind"]]
        if censor_model is not None:
            if state["model"].get("censor_model", {}).get("name") != "external":
                raise CureError("This file needs no censor_model. Load it without one.")
            state["model"]["censor_model"] = censor_model
        model = model_class._from_state(state["model"], namespace or {}, caller_scope())
        return results_class(model, state["results"])
    except CureError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(path, error) from None


# Pickles name this function, so they must find it at its public place, which will not move.
load.__module__ = "curemodels"
