"""Whatever carries names or an index is matched by them."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
from hypothesis import given, settings
from hypothesis import strategies as st

import nonconvex_ag as ncag
from nonconvex_ag.estimators import NonconvexRegressor
from tests import oracles

X, y = oracles.data()
NAMES, ROWS = list("abcdefghijkl"), [f"row{i}" for i in range(100)]
FRAME, RNG = pd.DataFrame(X, ROWS, NAMES), np.random.default_rng(0)


def coef(X, y, **options):
    return ncag.fit_path(X, y, lambdas=0.1, penalty="lasso", rtol=1e-10, **options).coef[0]


def shuffled(values, index):
    return pd.Series(values, index).sample(frac=1, random_state=len(index))


@pytest.mark.parametrize("index", [ROWS, range(100), pd.date_range("2020", periods=100)])
def test_rows_are_matched_by_index(index):
    weight, offset = RNG.uniform(1, 2, (2, 100))
    named = {"sample_weight": shuffled(weight, index)[::-1], "offset": shuffled(offset, index)}
    expected = coef(X, y, sample_weight=weight, offset=offset)
    np.testing.assert_allclose(coef(FRAME.set_axis(index), shuffled(y, index), **named), expected)
    np.testing.assert_allclose(coef(X, pd.Series(y, index), **named), expected)


def test_a_series_that_only_counts_its_rows_goes_by_position():
    np.testing.assert_allclose(coef(FRAME, pd.Series(y)), coef(X, y))


def test_rows_of_other_labels_are_refused():
    with pytest.raises(ValueError, match=r"y's index differs.*lacks 'row0'"):
        coef(FRAME, pd.Series(y, ["other", *ROWS[1:]]))


@pytest.mark.parametrize("dtype", [object, "string", "string[pyarrow]", "category"])
def test_column_settings_are_matched_by_name(dtype):
    factor, upper = RNG.uniform(0, 2, (2, 12))
    index = pd.Index(NAMES, dtype=dtype)
    options = {"penalty_factor": shuffled(factor, index), "upper": dict(shuffled(upper, index))}
    expected = coef(X, y, penalty_factor=factor, upper=upper)
    np.testing.assert_allclose(coef(FRAME, y, **options), expected)
    model = NonconvexRegressor(0.1, penalty="lasso", **options).fit(FRAME, shuffled(y, ROWS))
    np.testing.assert_allclose(model.coef_, expected, atol=1e-8)


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, pa.table])
def test_predict_matches_columns_by_name(kind):
    fit = ncag.fit_path(kind(dict(zip(NAMES, X.T, strict=True))), y, lambdas=0.1)
    backwards = kind(dict(zip(NAMES[::-1], X.T[::-1], strict=True)))
    assert fit.feature_names.tolist() == NAMES
    np.testing.assert_allclose(fit.predict(backwards), fit.predict(X))


@pytest.mark.parametrize(
    "kind", [pd.array, pl.Series, pa.array, lambda v: pd.array(v, "float64[pyarrow]")]
)
def test_a_missing_value_in_a_nullable_array_is_named(kind):
    with pytest.raises(ValueError, match=r"y\[99\] is nan"):
        coef(X, kind([*y[:99].tolist(), None]))


def test_an_infinite_factor_leaves_a_column_out():
    found = coef(X, y, penalty_factor=[np.inf] + [1] * 11, groups=np.arange(12) // 2)
    np.testing.assert_allclose(
        found, [0, *coef(X[:, 1:], y, groups=np.arange(1, 12) // 2)], atol=1e-8
    )


@pytest.mark.parametrize(
    "kind", [np.asarray, scipy.sparse.csc_array, lambda v: pd.DataFrame(v).astype({0: float})]
)
def test_a_float32_column_that_is_constant_to_rounding_gets_zero(kind):
    narrow = np.float32(X)
    narrow[:, 5] = np.float32(RNG.dirichlet(np.ones(5), 100)).sum(1)
    assert np.ptp(narrow[:, 5]) > 0
    assert not ncag.fit_path(kind(narrow), y).coef[:, 5].any()


@pytest.mark.parametrize("family", oracles.FAMILIES)
@settings(max_examples=3)
@given(seed=st.integers(0, 10_000))
def test_the_container_and_the_dtype_do_not_matter(family, seed):
    X, y = oracles.data(family, seed=seed)
    X, options = np.round(4 * X), {"family": family, "l1_ratio": 0.8}
    expected, columns = coef(X, y, **options), dict(zip(NAMES, X.T, strict=True))
    forms = [X.astype(dtype) for dtype in (np.float32, np.int16, object)]
    forms += [np.asfortranarray(X), X.tolist(), scipy.sparse.csr_array(X)]
    for form in [
        *forms,
        pd.DataFrame(columns).convert_dtypes(),
        pl.DataFrame(columns),
        pa.table(columns),
    ]:
        np.testing.assert_allclose(coef(form, y.tolist(), **options), expected, atol=1e-8)
