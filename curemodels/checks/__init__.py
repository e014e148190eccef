"""The rules by which every family judges its data and its fit. Internal."""

from curemodels.checks._follow_up import FollowUp, round_down
from curemodels.checks._goodness import GoodnessOfFit, Misfit
from curemodels.checks._influence import influence_findings
from curemodels.checks._misfit import misfit_findings
from curemodels.checks._product_limit import MallerZhou, ProductLimit, maller_zhou_test
from curemodels.checks._replicates import likelihood_remedy, rare_group, replicate_finding
from curemodels.checks._report import CheckReport
from curemodels.checks._requirements import (
    check_cure_size,
    check_rank,
    check_size,
    misspelt_level,
    no_estimate,
)
from curemodels.checks._sample import follow_up_findings, late_subgroup, sampling_findings
from curemodels.checks._score_test import ScoreTests
from curemodels.checks._subgroups import grouping

__all__: list[str] = []
