"""What was written against a release, or pickled by one, still works."""

import importlib
import pickle
from pathlib import Path

import jax
import numpy as np
import pytest

import nonconvex_ag as ncag

PATHS = {
    "prox": "l1 mcp scad",
    "losses": "Cox GeneralizedLeastSquares Huber LeastSquares Logistic Multinomial Poisson",
    "penalties": "L1 MCP SCAD LogSum Penalty",
    "operators": "Constraint Proximal Spectral TotalVariation",
    "solver": "AdaptiveAG History OptimalAG Solution Status ag_path ag_solve ag_transform",
    "path": "NewtonAG ag_path ag_solve",
    "design": "Matrix PlinkMatrix Standardized as_matrix open_plink kinship read_plink_table",
    "design.genetics": "PlinkMatrix open_plink",
    "regression": "PathFit fit_path load plot_penalty",
    "results": "Summary Model CVResult",
}


@pytest.mark.parametrize("path", PATHS)
def test_an_old_import_path_gives_todays_objects(path):
    module = importlib.import_module(f"nonconvex_ag.{path}")
    for name in PATHS[path].split():
        assert getattr(module, name).__name__ == name
        assert getattr(module, name) is getattr(ncag, name, getattr(module, name))
    assert not hasattr(module, "no_such_name")


@pytest.fixture(scope="module", params=[1, 2])
def old(request):
    file = Path(__file__).parent / f"saved/version{request.param}-objects.pickle"
    kept = pickle.loads(file.read_bytes())
    return kept | {name: pickle.loads(each) for name, each in kept["objects"].items()}


def test_pickled_estimators_and_fits_predict_as_they_did(old):
    assert old["cv"].lambda_min in old["cv"].path.lambdas
    for name in {"regressor", "classifier", "fit", "cv", "model", "mixed"} & set(old["expected"]):
        for each in (old[name], pickle.loads(pickle.dumps(old[name]))):
            np.testing.assert_allclose(each.predict(old["X"]), old["expected"][name])
    assert repr(old["summary"]) == old["expected"]["summary"]
    assert old["regressor"].get_params()["lam"] == 0.1
    assert "x0" in repr(old["fit"].summary())


def test_pickled_penalties_and_losses_have_their_values(old):
    names = "l1", "mcp", "scad", "logsum", "sum", "fused", "spectral", "squares", "huber", "cox"
    for name in set(names) & set(old):
        x = old["b"].reshape(2, 2) if name == "spectral" else old["b"]
        value = jax.jit(lambda function, x: function(x))(old[name], x)
        assert value == pytest.approx(old["expected"][name], rel=1e-5)


def test_a_pickled_solution_and_optimizer_state_carry_on(old):
    sol = jax.tree.map(np.asarray, old["solution"])
    np.testing.assert_array_equal(sol.x.coef, old["expected"]["solution"])
    assert repr(sol).startswith("Solution: converged")
    optimizer = ncag.ag_transform(0.1, old["l1"], precondition=hasattr(old["optimizer"], "moments"))
    state = optimizer.update(np.ones(4, "f"), old["optimizer"], old["b"])[1]
    assert ncag.ag_eval_params(state)[0] == pytest.approx(0.9)
