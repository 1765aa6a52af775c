"""Polygenic scores from GWAS summary statistics, and the command line."""

from nonconvex_ag.genetics._fit import DisagreementWarning, fit_summary_path
from nonconvex_ag.genetics._statistics import read_summary_statistics

__all__ = ["DisagreementWarning", "fit_summary_path", "read_summary_statistics"]
