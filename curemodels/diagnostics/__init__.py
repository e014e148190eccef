"""Checks on whether to trust a cure model, as labelled tables and as figures.

Every ``plot_`` function takes an optional matplotlib ``ax`` and returns the one that it drew on.
Axis labels and a title that it already has are kept.
"""

from curemodels.diagnostics._censoring import censoring_curves, cox_zph, plot_censoring_curves
from curemodels.diagnostics._comparison import Comparison, compare
from curemodels.diagnostics._cure import calibration, plot_calibration
from curemodels.diagnostics._cure_curve import cure_curve, plot_cure_curve
from curemodels.diagnostics._distributions import compare_distributions, plot_distributions
from curemodels.diagnostics._follow_up import kaplan_meier, maller_zhou, plot_kaplan_meier
from curemodels.diagnostics._goodness import goodness_of_fit
from curemodels.diagnostics._horizon import horizon_sensitivity, plot_horizon_sensitivity
from curemodels.diagnostics._odds_ratios import plot_odds_ratios
from curemodels.diagnostics._weights import influence, plot_influence, plot_weights, weights

__all__ = [
    "calibration",
    "censoring_curves",
    "compare_distributions",
    "cox_zph",
    "cure_curve",
    "goodness_of_fit",
    "horizon_sensitivity",
    "influence",
    "kaplan_meier",
    "maller_zhou",
    "plot_calibration",
    "plot_censoring_curves",
    "plot_cure_curve",
    "plot_distributions",
    "plot_horizon_sensitivity",
    "plot_influence",
    "plot_kaplan_meier",
    "plot_odds_ratios",
    "plot_weights",
    "weights",
]
