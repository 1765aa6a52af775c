"""JAX's threads do not survive a fork, and a child that calls on them waits for ever."""

import os
import sys

_stranded: list[bool] = []


def refuse_if_forked() -> None:
    if any(_stranded):
        raise RuntimeError(
            "This process was forked from one that had used JAX, which cannot run here. Start "
            'workers with multiprocessing.get_context("spawn"), or with joblib.'
        )


def _note_fork() -> None:
    # JAX has no public way to ask this without starting its backend.
    _stranded.append(bool(getattr(sys.modules.get("jax._src.xla_bridge"), "_backends", False)))


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_note_fork)
