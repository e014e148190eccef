"""Draw data from the paper's design, and study any estimator on it."""

from curemodels.simulation._scenario import Scenario
from curemodels.simulation._study import Study, run_study

__all__ = ["Scenario", "Study", "run_study"]
