"""A request and a fit's curves give estimates with intervals. Internal."""

from curemodels.prediction._answers import Answer, predicted_frame, undefined_cells
from curemodels.prediction._curve_estimates import CurveEstimates, Description, describe_curves
from curemodels.prediction._curves import (
    CurveFit,
    Curves,
    Incidence,
    ProportionalCurves,
    RefitCurves,
    Subjects,
    stand_ins,
)
from curemodels.prediction._display import curve_frame
from curemodels.prediction._effects import average_effects
from curemodels.prediction._probabilities import LinearProbabilities, PredictionResults
from curemodels.prediction._query import Population, Query
from curemodels.prediction._request import Request, check_table_size, read_request

__all__: list[str] = []
