"""Users' columns, read and checked, and the one container of outcomes and weights. Internal."""

from curemodels.frames._arguments import Arguments, read_sample, strata_columns
from curemodels.frames._column import Column
from curemodels.frames._grouping import read_strata
from curemodels.frames._interval import check_pair
from curemodels.frames._levels import parsed, plain_level
from curemodels.frames._life_table import LifeTable
from curemodels.frames._mortality import Mortality
from curemodels.frames._outcome import check_events
from curemodels.frames._periods import ONE_ROW_EACH, warn_of_periods
from curemodels.frames._pohar_perme import pohar_perme
from curemodels.frames._removed import REMOVED, rows_removed
from curemodels.frames._sample import Sample
from curemodels.frames._table import Table, argument_column, is_from, to_series, unmasked

__all__: list[str] = []
