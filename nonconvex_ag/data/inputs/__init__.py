"""The caller's arguments and tables, as checked arrays with their labels."""

from nonconvex_ag.data.inputs._arguments import (
    as_count,
    as_labels,
    as_scalar,
    as_vector,
    choice,
    listed,
    printable,
)
from nonconvex_ag.data.inputs._encoding import Coding, Encoding
from nonconvex_ag.data.inputs._features import (
    Features,
    has_text,
    read_features,
    read_new_features,
    refuse_column,
)
from nonconvex_ag.data.inputs._formula import Formula
from nonconvex_ag.data.inputs._labels import by_class, by_index, index_of, only_counts, take_rows
from nonconvex_ag.data.inputs._matrix_labels import Labels
from nonconvex_ag.data.inputs._modelled import read_formula
from nonconvex_ag.data.inputs._responses import (
    are_proportions,
    as_classes,
    as_columns,
    as_counts,
    as_survival,
    as_weights,
    in_days,
    parts_of,
    width_of,
)
from nonconvex_ag.data.inputs._samples import find_samples, id_kind, keys_of, with_labelled_columns
from nonconvex_ag.data.inputs._tables import (
    as_array,
    as_numbers,
    columns_of,
    frame_names,
    has_missing,
    is_frame,
    order_of,
    single_precision,
)
from nonconvex_ag.data.inputs._text import among, as_text
