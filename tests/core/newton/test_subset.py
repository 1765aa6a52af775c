import functools

import jax
import jax.numpy as jnp
import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from nonconvex_ag.core.newton._subset import block, on_subset

SIZE = 420  # its subsets have 128, 256 or all entries, as 384 would save too little


@jax.jit
def chosen(wanted, spare):
    def marked(index):
        return jnp.zeros(SIZE, jnp.int32).at[index].add(1)

    return on_subset(marked, 4, wanted, spare)


@settings(max_examples=40)
@given(st.integers(0, SIZE), st.integers(0, SIZE), st.integers(0, 99))
def test_a_subset_is_the_shortest_with_all_wanted_and_fills_up_with_spare_entries(few, more, seed):
    rng = np.random.default_rng(seed)
    wanted, spare = rng.permutation(SIZE) < few, rng.permutation(SIZE) < more
    length = min(length for length in (128, 256, SIZE) if length >= few)
    rank = np.where(wanted, 0, np.where(spare, 1, 2))
    expected = np.isin(np.arange(SIZE), np.argsort(rank, kind="stable")[:length])
    np.testing.assert_array_equal(chosen(wanted, spare), expected)


def test_a_block_has_the_rows_and_the_columns_of_its_index():
    matrix, index = np.arange(25.0).reshape(5, 5), np.array([3, 0, 4])
    of = functools.partial(block, jnp.asarray(matrix))
    np.testing.assert_array_equal(of(jnp.asarray(index)), matrix[np.ix_(index, index)])
    np.testing.assert_array_equal(of(slice(None)), matrix)
