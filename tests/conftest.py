import os

os.environ["NONCONVEX_AG_CACHE"] = "off"  # tests that want it name a folder of their own
os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the test workers already fill the cores

import hypothesis
import jax
import pytest

from nonconvex_ag.host import _kernel

# The problems are small, so nearly all of the time would go to optimizing machine code.
jax.config.update("jax_disable_most_optimizations", True)
_kernel._CPU_OPTIONS["xla_backend_optimization_level"] = 0
jax.config.update("jax_numpy_rank_promotion", "raise")
jax.config.update("jax_numpy_dtype_promotion", "strict")
hypothesis.settings.register_profile("quick", derandomize=True, deadline=None, database=None)
hypothesis.settings.load_profile("quick")


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


@pytest.fixture
def compilations():
    """A list that gains a program's name each time XLA compiles."""
    seen = []

    def listen(event, duration, fun_name=None, **_):
        if event.endswith("backend_compile_duration"):
            seen.append(fun_name)

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield seen
    jax.monitoring.unregister_event_duration_listener(listen)
