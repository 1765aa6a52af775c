import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import nonconvex_ag as ncag
from nonconvex_ag import paper
from tests import oracles

OPTIMAL = paper.schedule(ncag.OptimalAG(), 10_000)


def test_the_sequences_have_their_closed_forms():
    k, original = np.arange(1, 51), paper.schedule(ncag.GhadimiLan(), 50, 4.0)
    np.testing.assert_allclose(original, [2 / (k + 1), np.full(50, 1 / 8), k / 16])
    np.testing.assert_allclose(original.Gamma, 2 / (k * (k + 1)))
    np.testing.assert_allclose(OPTIMAL.Gamma, OPTIMAL.alpha**2)


def test_the_check_tells_which_condition_breaks():
    assert paper.conditions_hold(OPTIMAL, 1.0) == (True, True)
    assert paper.conditions_hold(paper.schedule(ncag.GhadimiLan(), 50), 1.0) == (True, True)
    assert paper.conditions_hold(OPTIMAL, 1.5) == (False, True)
    assert paper.conditions_hold(OPTIMAL._replace(delta=OPTIMAL.delta * 1.01), 1.0) == (False, True)
    assert paper.conditions_hold(OPTIMAL._replace(delta=OPTIMAL.omega), 1.0) == (True, False)
    with pytest.raises(ValueError, match="breaks a convergence condition"):
        paper.complexity_bound(OPTIMAL, 2.0, 1.0)


@pytest.mark.parametrize(
    "method", [ncag.OptimalAG(), ncag.GhadimiLan()], ids=["optimal", "original"]
)
@pytest.mark.parametrize(("penalty", "concavity"), [(ncag.L1(0.2), 0), (ncag.MCP(0.2), 1 / 3)])
@pytest.mark.slow
def test_real_runs_stay_under_the_bound(x64, method, penalty, concavity):
    X, y = oracles.regression()
    loss, L = ncag.LeastSquares(X, y), np.linalg.norm(X, 2) ** 2 / 60
    best = np.linalg.norm(ncag.ag_solve(loss, penalty, jnp.zeros(10), rtol=1e-10).x)

    def step(state, _):
        new = method.step(loss, penalty, state)
        mapping = (state.iterates.x_md - new.iterates.x_ag) / new.omega
        return new, (mapping @ mapping, jnp.linalg.norm(jnp.stack(new.iterates[:3]), axis=1).max())

    squares, norms = jax.lax.scan(
        step, method.init(loss, penalty, jnp.zeros(10), lipschitz=L), length=200
    )[1]
    extra = {"concavity": concavity, "solution_norm": best, "radius": float(norms.max())}
    bound = paper.complexity_bound(paper.schedule(method, 200, L), L, best, **extra)
    assert np.all(np.minimum.accumulate(squares) <= bound)
    assert bound[0] < 100 * squares[0]


def test_the_bound_falls_as_one_over_n_and_as_its_cube_when_convex():
    for concavity, power in [(0.3, -1), (0, -3)]:
        bound = paper.complexity_bound(OPTIMAL, 1.0, 1.0, concavity=concavity, radius=1.0)
        assert np.log10(bound[9999] / bound[999]) == pytest.approx(power, abs=0.01)


@settings(max_examples=200)
@given(
    st.floats(0.05, 0.99), st.floats(0.3, 1), st.sampled_from([0, 0.01, 0.2]), st.integers(0, 99)
)
def test_no_feasible_schedule_with_a_constant_step_beats_theorem_1(omega, first, slack, seed):
    alpha, delta = [1.0], [first * omega]
    for shrink in 1 - slack * np.random.default_rng(seed).random(49):
        # The greatest alpha that leaves room for a delta, made smaller at random.
        ratio = omega * alpha[-1] / delta[-1]
        alpha.append(shrink * (np.sqrt(ratio**2 + 4 * ratio) - ratio) / 2)
        delta.append(omega * alpha[-1] / (ratio * (1 - alpha[-1])))
    other = paper.Schedule(np.array(alpha), np.full(50, omega), np.array(delta))
    best = paper.complexity_bound(OPTIMAL, 1.0, 1.0)[:50]
    assert np.all(paper.complexity_bound(other, 1.0, 1.0) >= best * (1 - 1e-9))


def test_theorem_3_brackets_the_damping_and_corollary_1_is_its_tightest():
    k = np.arange(1, 10_001)
    lower, upper = paper.damping_bounds(k, 1.0, 0.5)
    assert np.all((lower < OPTIMAL.alpha) & (OPTIMAL.alpha <= upper))
    b = np.linspace(0.001, 0.999, 9981)
    for k in (8, 100, 10_000):
        searched = paper.damping_bounds(k, 2**b / ((1 - b) * (4 - b)), b)[0]
        tightest = paper.damping_bounds(k, *paper.optimal_constants(k))[0]
        assert searched.max() <= tightest < OPTIMAL.alpha[k - 1]
        assert paper.optimal_constants(k)[1] == pytest.approx(b[searched.argmax()], abs=1e-3)
    with pytest.raises(ValueError, match="Theorem 3"):
        paper.damping_bounds(5, 0.1, 0.5)
