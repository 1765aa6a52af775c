"""Genotypes in PLINK files."""

from nonconvex_ag.data.plink._matching import Matches, find_variants
from nonconvex_ag.data.plink._open import open_plink
from nonconvex_ag.data.plink._plink import PlinkMatrix
from nonconvex_ag.data.plink._relationship import kinship
from nonconvex_ag.data.plink._tables import read_ids, read_plink_table
from nonconvex_ag.data.plink._text import decoded_text, read_lines
from nonconvex_ag.data.plink._variants import Variants
