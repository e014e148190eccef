"""From coefficients to uncertainty. Internal: knows only a function to refit."""

from curemodels.inference._estimates import (
    ContrastResults,
    MarginalEffects,
    estimate_frame,
    interval_note,
    ratio_frame,
)
from curemodels.inference._intervals import Deferred, JackknifeValues, Sampling
from curemodels.inference._linearized import Linear
from curemodels.inference._resampling import Refit, Resampler, Units
from curemodels.inference._uncertainty import (
    Uncertainty,
    failure_findings,
    failures,
    inflation,
    successful,
)
from curemodels.inference._variance import Fit, Resampling, Variance, sandwich, sandwich_diagonal
from curemodels.inference._wald import JointTest, constraint, joint_test, term_tests

__all__: list[str] = []
