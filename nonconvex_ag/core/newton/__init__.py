"""`NewtonAG`: AG on a quadratic model, the step on the support, and the working set.

Read `_minimize` and `_support` (layer 1), `_curvature` (layer 2), `_batch`, and then
`_working_set` (layer 3).
"""

from nonconvex_ag.core.newton._batch import Batch, Fits, solve_batch
from nonconvex_ag.core.newton._flat_loss import FlatLoss, worth_a_hessian
from nonconvex_ag.core.newton._newton import NewtonAG
from nonconvex_ag.core.newton._quadratic import Point, Tuning
from nonconvex_ag.core.newton._smooth import Gram, Linear, Unfactored
from nonconvex_ag.core.newton._working_set import solve_on_working_set
