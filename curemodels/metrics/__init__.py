"""The accuracy of predicted cure, allowing for censoring."""

from curemodels.metrics._cross_validation import CrossValidation, cross_validate
from curemodels.metrics._new_data import auc, brier_score

__all__ = ["CrossValidation", "auc", "brier_score", "cross_validate"]
