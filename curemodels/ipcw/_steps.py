"""Build the two steps of each estimator from a specification."""

from curemodels._errors import CureError
from curemodels.base._fit import Subjects
from curemodels.base._requirements import check_cure_size, check_rank
from curemodels.censoring._base import Estimator
from curemodels.ipcw._augmentation import AugmentedResponse
from curemodels.ipcw._estimator import AugmentedFit, TwoStep
from curemodels.ipcw._response import Response
from curemodels.ipcw._specification import IPCWSpecification
from curemodels.ipcw._targeted import RIDGE, TargetedResponse
from curemodels.ipcw._targeted_fit import TargetedFit
from curemodels.ipcw._working import WorkingMixture

#: Each estimator, with its name in a summary.
ESTIMATORS = {"ipcw": "IPCW", "augmented": "Augmented IPCW", "targeted": "Targeted IPCW"}
_FITS = {"ipcw": TwoStep, "augmented": AugmentedFit, "targeted": TargetedFit}


def first_step(spec: IPCWSpecification, estimator: str, censoring: Estimator) -> Response:
    """Return the response of the cure regression."""
    omega = spec.data.omega if censoring.keep is None else spec.data.omega * censoring.keep
    if not omega[spec.counted].any():
        raise CureError("No events have a weight above zero. Check weights= and any trimming.")
    if estimator == "ipcw":
        return Response(censoring, spec.counted, omega)
    if spec.data.competing is not None and spec.data.competing.any():
        raise CureError(
            f"estimator={estimator!r} does not take competing=, as its working model has no place "
            "for a competing event. Use estimator='ipcw'."
        )
    check_cure_size(spec, "Use fewer terms, or fit_regularized() with estimator='ipcw'.")
    exog, sample = spec.cure.matrix, censoring.sample
    subjects = Subjects(exog, spec.sample("latency").exog, exog[:, :0])
    if estimator == "augmented":
        working = WorkingMixture(sample, spec.counted, subjects, spec.link)
        return AugmentedResponse(censoring, omega, working)
    working = WorkingMixture(sample, spec.counted, subjects, spec.link, RIDGE)
    return TargetedResponse(censoring, omega, working)


def both_steps(spec: IPCWSpecification, estimator: str, censoring: Estimator) -> TwoStep:
    """Return the fit, which need not be finite."""
    fit = _FITS[estimator](first_step(spec, estimator, censoring), spec.cure.matrix, spec.link)
    check_rank("cure", fit.basis, spec.cure.names)
    return fit
