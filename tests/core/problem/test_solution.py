import jax
import jax.numpy as jnp
import numpy as np
import pytest

import nonconvex_ag as ncag


def path(target):
    def loss(x):
        return jnp.sum(jnp.where(x["mask"], x["w"] - target, 0) ** 2) / 2, x["w"].sum()

    x0 = {"w": jnp.zeros(3), "mask": jnp.array([True, True, False])}
    return ncag.ag_path(loss, ncag.L1(), x0, [4.0, 2.0, 1.0], has_aux=True)


@pytest.fixture(scope="module")
def batch():
    return jax.vmap(path)(jnp.array([[3.0, 1.5, 9], [5, 0, 9]]))


def test_an_index_takes_members_and_leaves_constants_whole(batch):
    for one in (batch[0][2], batch[0, -1], batch[:, 2][0], batch[0][batch[0].lam < 2][0]):
        np.testing.assert_allclose([*one.x["w"], one.aux, one.lam], [2, 0.5, 0, 2.5, 1], atol=1e-3)
        assert one.x["mask"].tolist() == [True, True, False]
        assert one.method == ncag.AdaptiveAG()
    assert [float(each.lam) for each in batch[1]] == [4, 2, 1]
    with pytest.raises(IndexError, match="has shape"):
        batch[0, 0][0]


def test_it_prints_its_status_and_values(batch):
    lines = repr(batch[1, 2]).splitlines()
    assert lines[:4] == [
        "Solution by AdaptiveAG: converged",
        "  lam: 1",
        "  x['mask']: [ True  True False]",
        "  x['w']: [4 0 0]",
    ]
    assert repr(batch).startswith("Solution by AdaptiveAG, of shape (2, 3): 6 of 6: converged")
    assert "shape=(2, 3)" in repr(jax.eval_shape(lambda: batch))
