"""Arrays in, matplotlib axes out."""

from nonconvex_ag.regression.plots._core import plot_convergence, plot_penalty
from nonconvex_ag.regression.plots._genome import plot_variants
from nonconvex_ag.regression.plots._regression import (
    plot_cv,
    plot_frequencies,
    plot_intervals,
    plot_path,
    plot_surface,
)
