"""The classes that all models and results extend. Internal."""

from curemodels.base._inferential import InferentialResults
from curemodels.base._likelihood import LikelihoodResults, check_cov_type
from curemodels.base._model import CureModel
from curemodels.base._results import (
    CureResults,
    Record,
    findings_of,
    fit_of,
    meaning_of,
    model_on,
    specification_of,
)

__all__: list[str] = []
