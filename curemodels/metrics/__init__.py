"""The accuracy of predicted cure, allowing for censoring."""

from curemodels.metrics._cross_validation import CrossValidation, cross_validate
from curemodels.metrics._new_data import Judged, auc, brier_score, judge
from curemodels.metrics._scores import Labels, mid_ranks
from curemodels.metrics._weighting import check_cure_is_seen, of_test_data, own_labels

__all__ = ["CrossValidation", "auc", "brier_score", "cross_validate"]
