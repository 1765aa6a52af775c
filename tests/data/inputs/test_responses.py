"""Labels and survival times in the forms in which people hold them."""

from decimal import Decimal

import jax
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest

import nonconvex_ag as ncag

RNG = np.random.default_rng(0)
X = RNG.normal(size=(120, 3))
CASE = X[:, 0] + RNG.logistic(size=120) > 0
TEXT, LEVELS = np.where(CASE, "case", "control").tolist(), ["control", "case", "unused"]
ORDERED = pd.Categorical(TEXT, LEVELS, ordered=True)
TENTHS, EVENT = np.ceil(RNG.exponential(6 * np.exp(-X[:, 0]))), RNG.random(120) < 0.7


def coef(y, family, X=X, **options):
    return ncag.fit_path(X, y, family=family, penalty="lasso", lambdas=0.01, **options).coef


@pytest.mark.parametrize("missing", ["raise", "drop"])
@pytest.mark.parametrize(
    "y",
    [
        ORDERED,
        pd.Series(ORDERED),
        pd.DataFrame({"y": ORDERED}),
        pl.Series(TEXT, dtype=pl.Enum(LEVELS)),
        pa.array(ORDERED),
        pd.Series(pd.arrays.ArrowExtensionArray(pa.array(ORDERED))),
        pd.cut(np.where(CASE, 11, 9), [8, 10, 12]),
        [Decimal(10 if case else 9) for case in CASE],
    ],
    ids=lambda y: type(y).__name__,
)
def test_classes_keep_their_order(y, missing):
    gaps = np.where((np.arange(120) == 5)[:, None] & (missing == "drop"), np.nan, X)
    found, right = (coef(each, "binomial", gaps, missing=missing) for each in (y, CASE))
    np.testing.assert_allclose(found, right)


def test_times_that_differ_by_rounding_are_tied_but_large_whole_ones_are_not():
    entry, right = RNG.uniform(40, 80, 120).round(1), coef((TENTHS, EVENT), "cox")
    for time in ((entry + TENTHS / 10).round(1) - entry, 1.7e9 + TENTHS):
        np.testing.assert_allclose(coef((time, EVENT), "cox"), right)


def test_records_may_start_with_a_whole_number_for_the_event():
    records = np.rec.fromarrays([1 * EVENT, TENTHS], names="status,days")
    np.testing.assert_allclose(coef(records, "cox"), coef((TENTHS, EVENT), "cox"))


def test_a_pair_is_one_stratum():
    site, arm = RNG.choice(["x", "y"], 120), RNG.integers(2, size=120)
    pairs, codes = pd.Series(list(zip(site, arm, strict=True))), 2 * (site == "y") + arm
    np.testing.assert_allclose(*(coef((TENTHS, EVENT), "cox", strata=s) for s in (pairs, codes)))


def test_a_lazy_frame_and_a_tracer_get_their_mends():
    with pytest.raises(TypeError, match=r"\.collect\(\)"):
        ncag.fit_path(pl.DataFrame(X).lazy(), TENTHS)
    for call in (lambda X: ncag.fit_path(X, TENTHS), lambda y: ncag.cv_path(X, y[:, 0])):
        with pytest.raises(TypeError, match="call ag_path or ag_solve"):
            jax.jit(call)(X)


def test_a_new_level_matters_only_in_a_column_that_the_model_uses():
    table = pd.DataFrame({"dose": X[:, 0], "site": list("uvw") * 40})
    fit, new = ncag.fit_path(table, X.sum(1), lambdas=[0.5, 0]), table.assign(site="closed")
    np.testing.assert_array_equal(fit.at(0.5).predict(new), fit.at(0.5).predict(table))
    with pytest.raises(ValueError, match="'closed', which the fit has not seen"):
        fit.at(0).predict(new)


def test_the_summary_says_what_it_assumed():
    def heading(**options):
        return str(ncag.fit_path(X, TENTHS, lambdas=0.1, **options).summary(0.1))

    weight = np.full(120, 10)
    assert "120 rows stand for 1,200" in heading(sample_weight=weight)
    assert "stand for" not in heading(sample_weight=weight, weights_are_counts=False) + heading()
    assert "beyond the unpenalized" in heading(penalty_factor=[0, 1, 1])
    assert "beyond" not in heading()
