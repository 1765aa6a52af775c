"""X behind one small interface, be it dense, sparse or on disk; standardized implicitly."""

from nonconvex_ag.design._convert import as_matrix
from nonconvex_ag.design._matrix import Matrix
from nonconvex_ag.design._plink import PlinkMatrix, open_plink
from nonconvex_ag.design._standardized import Standardized

__all__ = ["Matrix", "PlinkMatrix", "Standardized", "as_matrix", "open_plink"]
