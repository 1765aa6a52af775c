"""X behind one interface, be it dense, sparse or on disk; standardized implicitly."""

from nonconvex_ag.data.storage._convert import as_matrix, matrix_of
from nonconvex_ag.data.storage._dask import is_dask
from nonconvex_ag.data.storage._matrix import (
    NARROW,
    Block,
    Matrix,
    inner_products,
    support,
    variances,
)
from nonconvex_ag.data.storage._missing import MISSING, complete_rows, imputed
from nonconvex_ag.data.storage._standardized import Standardized
from nonconvex_ag.data.storage._view import RowView
