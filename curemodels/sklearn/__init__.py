"""Cure models for scikit-learn's pipelines. This needs ``pip install curemodels[sklearn]``."""

try:
    from sklearn.utils import Tags as _
except ImportError as error:
    raise ImportError(
        "curemodels.sklearn needs scikit-learn 1.6 or later. Install it with "
        "pip install 'curemodels[sklearn]'."
    ) from error

from curemodels.sklearn._estimator import CureEstimator

__all__ = ["CureEstimator"]

# Pickles name the public place, which will not move.
CureEstimator.__module__ = __name__
