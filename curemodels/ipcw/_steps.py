"""Build the two steps of each estimator from a specification."""

from curemodels._errors import CureError
from curemodels.base._requirements import check_cure_size, check_rank
from curemodels.censoring._base import Estimator
from curemodels.ipcw._augmentation import Augmentation
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._response import Response
from curemodels.ipcw._specification import IPCWSpecification

#: Each estimator, with its name in a summary.
ESTIMATORS = {"ipcw": "IPCW", "augmented": "Augmented IPCW"}


def first_step(spec: IPCWSpecification, estimator: str, censoring: Estimator) -> Response:
    """Return the response of the cure regression."""
    omega = spec.data.omega if censoring.keep is None else spec.data.omega * censoring.keep
    if not omega[spec.counted].any():
        raise CureError("No events have a weight above zero. Check weights= and any trimming.")
    augmentation = None
    if estimator == "augmented":
        check_cure_size(spec, "Use fewer terms, or augment=False.")
        latency = spec.sample("latency").exog
        augmentation = Augmentation(
            censoring.sample, spec.counted, spec.cure.matrix, latency, spec.link
        )
    return Response(censoring, spec.counted, omega, augmentation)


def both_steps(spec: IPCWSpecification, estimator: str, censoring: Estimator) -> TwoStep:
    """Return the fit, which need not be finite."""
    fit = TwoStep(first_step(spec, estimator, censoring), spec.cure.matrix, spec.link)
    check_rank("cure", fit.basis, spec.cure.names)
    return fit
