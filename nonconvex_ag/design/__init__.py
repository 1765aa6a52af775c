"""X behind one small interface, be it dense, sparse or on disk; standardized implicitly."""

from nonconvex_ag.design._convert import as_matrix, matrix_of
from nonconvex_ag.design._matrix import NARROW, Matrix, inner_products, support
from nonconvex_ag.design._missing import MISSING, complete_rows, imputed
from nonconvex_ag.design._sparse import SparseMatrix
from nonconvex_ag.design._standardized import Standardized
from nonconvex_ag.design.genetics import (
    PlinkMatrix,
    Variants,
    kinship,
    open_plink,
    read_plink_table,
)

__all__ = ["Matrix", "PlinkMatrix", "Standardized", "as_matrix", "open_plink"]
