"""Open saved results."""

import os
from collections.abc import Mapping
from typing import IO, Any

from curemodels._errors import CureError
from curemodels.base import CureModel, CureResults
from curemodels.ipcw import IPCWCure, IPCWResults, RegularizedResults, WeightedResults
from curemodels.mixture import (
    AFTMixtureResults,
    MixtureCure,
    MixtureResults,
    RegularizedMixtureResults,
)
from curemodels.parametric import ParametricCure, ParametricResults
from curemodels.storage import Saved, damaged

#: Each kind of results, with the model that makes it.
_MODELS: dict[type[CureResults], type[CureModel]] = {
    IPCWResults: IPCWCure,
    RegularizedResults: IPCWCure,
    MixtureResults: MixtureCure,
    AFTMixtureResults: MixtureCure,
    RegularizedMixtureResults: MixtureCure,
    ParametricResults: ParametricCure,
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
        needs it: BCa intervals, most diagnostics, and survival curves. It must give
        the weights that were saved.

    Returns
    -------
    IPCWResults, RegularizedResults, MixtureResults or ParametricResults

    Raises
    ------
    CureError
        If the file is damaged or from a newer release, or a formula's function is missing.

    Examples
    --------
    >>> import io
    >>> import curemodels
    >>> import curemodels.formula.api as cmf
    >>> from curemodels import datasets
    >>> colon = datasets.load_colon()
    >>> model = cmf.cure("cure ~ trt", colon, time="time", event="status")
    >>> res = model.fit(cov_type="influence")
    >>> res.save(file := io.BytesIO())  # or a path
    >>> curemodels.load(file).params.equals(res.params)
    True
    """
    try:
        saved = Saved.read(path)
        results_class = {known._kind: known for known in _MODELS}[saved.kind]
        model_class = _MODELS[results_class]
        spec = saved.specification(model_class._spec_class, namespace or {}, censor_model)
        record = saved.record(results_class._record_class)
        results = results_class(model_class._from_spec(spec), spec, record)
    except CureError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(path, error) from None
    if censor_model is not None and isinstance(results, WeightedResults):
        results._check_censor_model()
    return results
