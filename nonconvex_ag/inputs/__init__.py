"""The caller's arguments and tables, as checked arrays."""

from nonconvex_ag.inputs._arguments import (
    as_count,
    as_labels,
    as_scalar,
    as_vector,
    choice,
    listed,
    printable,
)
from nonconvex_ag.inputs._features import Features, read_features, refuse_column
from nonconvex_ag.inputs._labels import (
    by_class,
    by_id,
    by_index,
    by_name,
    index_of,
    positions,
)
from nonconvex_ag.inputs._responses import (
    are_proportions,
    as_classes,
    as_counts,
    as_survival,
    as_weights,
)
from nonconvex_ag.inputs._tables import (
    as_array,
    as_numbers,
    frame_names,
    is_frame,
    single_precision,
)
