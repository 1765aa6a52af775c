"""What a saved file holds, written down apart from the classes that hold it in memory.

A change to these lists needs a new `VERSION`, and a step in `upgraded` from the one before. The
same steps bring old pickles up to date.
"""

from typing import Any

FORMAT, VERSION = "nonconvex_ag.fit", 3

_PATH = (
    "family penalty gamma l1_ratio lambdas coef intercept kkt converged deviance null_deviance "
    "stop_reason feature_names classes alleles _training"
)
# Each kind of object, and its fields.
FIELDS = {
    "PathFit": _PATH,
    "MixedPathFit": f"{_PATH} eta _labels _effects _samples",
    "SummaryPathFit": f"{_PATH} shrinkage match _blocks _block_kkt",
    "Blocks": "first last size suspect",
    "CVResult": "path metric mean se folds _explained _error_rate _curves _held_out",
    "Model": "_fit index",
    "Curve": "gamma l1_ratio lambdas mean relax",
    "Training": (
        "num_observations mean scale penalized droppable_unit centered has_offset settings "
        "event_times expected_false log_hazards event_strata weights_are_counts missing "
        "num_dropped encoding variants covariate_encoding inference separable num_rows strata "
        "term term_names relax cutpoints num_estimated null_misfit"
    ),
    "Inference": "columns z mfdr debiased se robust chi2 df",
    "Encoding": "columns source level baseline",
    "Formula": "columns terms names owner recipe needs",
    "Variants": "id chromosome position counted other",
}


def upgraded(kind: str, fields: dict[str, Any]) -> dict[str, Any]:
    """An object's ``fields`` from any earlier version. Those that it lacks take their defaults."""
    if kind == "Training" and "settings" not in fields:  # before 3, it held every family's
        old = {"ties": "ties", "huber_delta": "delta", "theta": "theta"}
        settings = {new: fields.get(name) for name, new in old.items()}
        fields = {k: v for k, v in fields.items() if k not in (*old, "pending")}
        return fields | {"settings": settings}
    return fields
