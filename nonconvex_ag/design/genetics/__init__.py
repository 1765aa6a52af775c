"""Genotypes in PLINK files."""

from nonconvex_ag.design.genetics._open import open_plink
from nonconvex_ag.design.genetics._plink import PlinkMatrix
from nonconvex_ag.design.genetics._relationship import kinship
from nonconvex_ag.design.genetics._tables import read_plink_table
from nonconvex_ag.design.genetics._variants import Variants

__all__ = ["PlinkMatrix", "Variants", "kinship", "open_plink", "read_plink_table"]
