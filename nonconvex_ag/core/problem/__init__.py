"""What a method is asked to solve, when that is done, and what it returns."""

from nonconvex_ag.core.problem._certificate import Certificate, Tolerance, finite
from nonconvex_ag.core.problem._divergence import Ray
from nonconvex_ag.core.problem._duplicates import (
    TIE,
    redundant_entries,
    representatives,
    still_redundant,
)
from nonconvex_ag.core.problem._ending import RUNAWAY, SATURATED, Ending, num_active, saturation
from nonconvex_ag.core.problem._grid import (
    LEAST_BRIDGE,
    TALL_RATIO,
    WIDE_RATIO,
    Grid,
    default_ratio,
    differentiable_top,
    ratio_requirement,
)
from nonconvex_ag.core.problem._implicit import differentiable, known, without_derivatives
from nonconvex_ag.core.problem._progress import Tick, no_tick, progress_ticks
from nonconvex_ag.core.problem._solution import History, Outcome, Solution, Status
from nonconvex_ag.core.problem._task import Path, Task
