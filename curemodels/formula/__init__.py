"""From formulas to designs. Internal, but for the entry points in `api`."""

from curemodels.formula._design import ArrayDesign, Design, FormulaDesign
from curemodels.formula._expression import Expression, Reading, Source, Variables, as_printed
from curemodels.formula._habits import explaining_habits, missing_attribute
from curemodels.formula._reading import caller_scope, from_arrays, from_formulas
from curemodels.formula._specification import Rows, Specification
from curemodels.formula._syntax import Formula

__all__: list[str] = []
