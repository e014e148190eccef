"""Fit, or say why there is no estimate and what will give one."""

from curemodels.base._requirements import check_cure_size, no_estimate
from curemodels.ipcw._estimator import TwoStep
from curemodels.ipcw._specification import IPCWSpecification
from curemodels.ipcw._steps import both_steps


def finite_fit(spec: IPCWSpecification, estimator: str) -> TwoStep:
    check_cure_size(spec, "Use fewer terms, or a penalty through fit_regularized().")
    fit = both_steps(spec, estimator, spec.censoring())
    if not fit.is_finite:
        remedy = "fewer terms, a horizon before the latest events, or a penalty (fit_regularized)"
        raise no_estimate(
            spec,
            spec.cure.names,
            fit.runaway(),
            "a group has no events, or when its weighted events leave no room for cure",
            remedy if spec.link.name == "logit" else f"the logit link, {remedy}",
        )
    return fit
