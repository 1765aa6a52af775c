import numpy as np
import pytest

import nonconvex_ag as ncag
from tests import oracles


@pytest.mark.parametrize("step", [0.1, 1.0, 2.69, 2.7, 3.0, 3.5, 4.7, 20.0])
@pytest.mark.parametrize("name", ["lasso", "mcp", "scad"])
def test_the_operator_is_as_good_as_brute_force_at_any_step(x64, name, step):
    lam, x = 0.8, np.linspace(-9, 9, 181)
    grid = np.linspace(0, 10, 20_001)
    slopes = oracles.slope(name, grid, lam)
    values = np.concatenate([[0], np.cumsum((slopes[1:] + slopes[:-1]) / 2 * np.diff(grid))])
    best = ((grid - np.abs(x)[:, None]) ** 2 / (2 * step) + values).min(1)
    u = np.asarray(getattr(ncag.prox, name.replace("lasso", "l1"))(x, lam, step=step))
    ours = (u - x) ** 2 / (2 * step) + np.interp(np.abs(u), grid, values)
    np.testing.assert_allclose(ours, best, atol=1e-6)


def test_soft_thresholding_keeps_nan_and_infinity_and_has_no_negative_zero():
    x = np.array([np.nan, -np.inf, np.inf, -1.0, -0.5, 1.0])
    assert str(ncag.prox.l1(x, 1.0).tolist()) == "[nan, -inf, inf, 0.0, 0.0, 0.0]"
