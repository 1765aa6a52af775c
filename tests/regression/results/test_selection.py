"""On a default path with more features than rows, a rule chooses a sensible model or warns."""

import warnings

import numpy as np
import pytest

import nonconvex_ag as ncag
from tests import oracles


def default_path(family, signal, seed):
    X, y = oracles.data(family.replace("mixed", "gaussian"), 120, 250, seed)
    y = y if signal else np.random.default_rng(seed).permutation(y)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ncag.SeparationWarning)
        if family == "mixed":
            return ncag.fit_mixed_path(X, y, kinship=np.arange(120) // 4)
        return ncag.fit_path(X, y, family=family)


@pytest.mark.slow
@pytest.mark.parametrize("signal", [False, True])
@pytest.mark.parametrize("family", [*oracles.FAMILIES, "mixed"])
def test_a_rule_chooses_a_small_model_or_warns(family, signal):
    for fit in (default_path(family, signal, seed) for seed in range(3)):
        assert len(fit.select("ebic").active) <= (6 if signal else 2)
        for rule in ["aic", "bic", *["mfdr"] * (family not in ("huber", "multinomial", "mixed"))]:
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                size = len(fit.select(rule).active)
            assert size <= (9 if signal else 4) or "may be noise" in str(caught[0].message)


@pytest.mark.parametrize("signals", [0, 3, 30])
def test_ebic_finds_just_the_true_features_among_many(signals):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 500))
    model = ncag.fit_path(X, 3 * X[:, :signals].sum(1) + rng.normal(size=200)).select("ebic")
    assert model.active.tolist() == list(range(signals))
