"""The AG update, the paper's settings of it, and the loop that runs any method."""

from nonconvex_ag.core.methods._averaging import Average
from nonconvex_ag.core.methods._methods import (
    Accelerated,
    AdaptiveAG,
    GhadimiLan,
    Method,
    OptimalAG,
    ProximalGradient,
    for_steps,
)
from nonconvex_ag.core.methods._metric import Moments
from nonconvex_ag.core.methods._step_size import Probe, Secant, descended
from nonconvex_ag.core.methods._update import Iterates, ag_update, at_rest, climb, restarted
