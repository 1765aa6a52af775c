"""Genotypes in PLINK files."""

from nonconvex_ag.design.genetics._plink import PlinkMatrix, open_plink

__all__ = ["PlinkMatrix", "open_plink"]
