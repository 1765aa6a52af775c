import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import nonconvex_ag as ncag
from tests import oracles

X, y = oracles.data()
X = np.round(X)
X[:, 5] = X[:, 5] > X[:, 5].mean()
NAMES = [f"v{j}" for j in range(12)]
GRID = {"num_lambdas": 8, "rtol": 1e-9}
X.setflags(write=False)
y.setflags(write=False)
FORMS = {
    "list": lambda: X.tolist(),
    "jax": lambda: jnp.asarray(X),
    "int64": lambda: X.astype(np.int64),
    "int8": lambda: X.astype(np.int8),
    "float16": lambda: X.astype(np.float16),
    "big-endian": lambda: X.astype(">f8"),
    "object": lambda: X.astype(object),
    "fortran": lambda: np.asfortranarray(X),
    "strided": lambda: np.repeat(X[::-1], 2, 1)[::-1, ::2],
    "records": lambda: np.rec.fromarrays(X.T, names=NAMES),
    "masked": lambda: np.ma.array(X),
    "pandas": lambda: pd.DataFrame(X, columns=NAMES),
    "nullable": lambda: pd.DataFrame(X, columns=NAMES).convert_dtypes().astype({"v5": "boolean"}),
    "polars": lambda: pl.DataFrame(X, NAMES).cast({"v0": pl.Int32, "v5": pl.Boolean}),
}


@pytest.mark.parametrize("form", FORMS)
def test_any_usual_x_gives_the_clean_result(form):
    clean, fit = ncag.fit_path(X, y, **GRID), ncag.fit_path(FORMS[form](), y, **GRID)
    np.testing.assert_allclose(fit.coef, clean.coef, atol=1e-8)
    np.testing.assert_allclose(
        fit.predict(FORMS[form]()), clean.coef @ X.T + clean.intercept[:, None], atol=1e-6
    )


@pytest.mark.parametrize(
    "convert", [list, pd.Series, pl.Series, pd.DataFrame, lambda v: v[:, None]]
)
def test_any_usual_y_gives_the_clean_result(convert):
    np.testing.assert_array_equal(
        ncag.fit_path(X, convert(y), **GRID).coef, ncag.fit_path(X, y, **GRID).coef
    )


@pytest.mark.parametrize("labels", [["no", "yes"], [False, True], [-1, 1], [1.0, 2.0]])
@pytest.mark.parametrize("convert", [np.array, pl.Series, lambda v: pd.Series(v, dtype="category")])
def test_classes_may_be_any_labels(labels, convert):
    codes = oracles.data("binomial")[1].astype(int)
    options = {"family": "binomial", "lambdas": [0.1, 0.05]}
    clean, fit = (
        ncag.fit_path(X, codes, **options),
        ncag.fit_path(X, convert([labels[c] for c in codes]), **options),
    )
    np.testing.assert_array_equal(fit.coef, clean.coef)
    np.testing.assert_array_equal(
        fit.predict(X, kind="class"), np.array(labels)[1 * (clean.predict(X) > 0.5)]
    )


def test_survival_data_may_be_a_pair_a_frame_or_records():
    time, event = (pairs := oracles.data("cox")[1]).T
    records = np.rec.fromarrays([event > 0, time], names="status,days")
    clean = ncag.fit_path(X, pairs, family="cox", lambdas=0.1)
    for form in [(time, event), pd.DataFrame({"t": time, "d": event > 0}), records]:
        np.testing.assert_array_equal(
            ncag.fit_path(X, form, family="cox", lambdas=0.1).coef, clean.coef
        )


def test_lambdas_may_come_in_any_order_or_alone():
    fit = ncag.fit_path(X, y, lambdas=[0.1, 0.5, 0.1, 9], rtol=1e-9)
    assert fit.lambdas.tolist() == [9, 0.5, 0.1, 0.1]
    np.testing.assert_allclose(
        ncag.fit_path(X, y, lambdas=0.1, rtol=1e-9).coef[0], fit.coef[-1], atol=1e-8
    )


def test_the_default_grid_depends_on_the_shape():
    for rows, ratio in [(100, 0.001), (12, 0.05)]:
        Z = (X[:rows] - X[:rows].mean(0)) / X[:rows].std(0)
        top = np.abs(y[:rows] @ Z).max() / rows
        np.testing.assert_allclose(
            ncag.fit_path(X[:rows], y[:rows]).lambdas, top * np.geomspace(1, ratio, 100)
        )


def test_one_feature_and_one_row():
    fit = ncag.fit_path(X[:, 0], y, lambdas=0)
    np.testing.assert_allclose([fit.coef[0, 0], fit.intercept[0]], np.polyfit(X[:, 0], y, 1))
    assert fit.predict(X[:3, 0]).shape == (1, 3)
    fit = ncag.fit_path(frame := FORMS["pandas"](), y, **GRID)
    for row in (X[4], X[4:5], frame.iloc[4]):
        np.testing.assert_allclose(fit.predict(row), fit.predict(X)[:, 4:5])


def test_names_are_kept_and_checked():
    frame = FORMS["pandas"]()
    factor = pd.Series(np.arange(12.0), NAMES)
    fit = ncag.fit_path(frame, y, penalty_factor=factor[::-1], **GRID)
    assert fit.feature_names.tolist() == NAMES
    assert fit._model(0).active_names == ["v0"]
    with pytest.raises(ValueError, match="X has no column 'v0'"):
        fit.predict(frame[NAMES[::-1]].rename(columns={"v0": "other"}))
    with pytest.raises(ValueError, match="X has 3 columns, but the fit has 12"):
        fit.predict(X[:, :3])
    with pytest.raises(ValueError, match="nan at row 2, column 9"):
        fit.predict(changed(X, (2, 9), np.nan))


def test_it_leaves_jax_in_32_bits_and_compiles_once(compilations):
    ncag.fit_path(X, y)
    compilations.clear()
    assert ncag.fit_path(*oracles.data(seed=5), gamma=5, rtol=1e-5).coef.dtype == np.float64
    assert not compilations
    assert not jax.config.jax_enable_x64


def changed(array, index, value):
    array = array.astype(object if isinstance(value, str | None) else float)
    array[index] = value
    return array


FRAME, ONES = FORMS["nullable"](), np.ones(100)
ERRORS = {
    r"y has shape \(99,\), but X has 100 rows": {"y": y[1:]},
    "X is nan at row 3, column 4": {"X": changed(X, (3, 4), np.nan)},
    "X is -inf at row 0, column 1": {"X": changed(X, (0, 1), -np.inf)},
    "X is nan at row 7, column 2": {"X": changed(X, (7, 2), None).tolist()},
    "X is nan at row 8, column 0": {"X": np.ma.masked_invalid(changed(X, (8, 0), np.inf))},
    r"row 1, column 2 \('v2'\): missing": {"X": FRAME.assign(v2=FRAME.v2.mask(FRAME.index == 1))},
    "X holds 'n/a' at row 5, column 6": {"X": changed(X, (5, 6), "n/a").tolist()},
    "column 'day' holds": {"X": FRAME.assign(day=pd.Timestamp(0))},
    "not a real number": {"X": X + 1j},
    "rows differ in length": {"X": [[1, 2], [3]]},
    "not empty": {"X": X[:, :0]},
    r"y\[2\] is inf": {"y": changed(y, 2, np.inf)},
    r"lambdas\[1\] is -0.1": {"lambdas": [1, -0.1]},
    "gamma is 2.0, but must be finite and greater than 2": {"penalty": "scad", "gamma": 2},
    "l1_ratio is 1.5": {"l1_ratio": 1.5},
    "lambda_min_ratio is 2": {"lambda_min_ratio": 2},
    "num_lambdas is 0": {"num_lambdas": 0},
    "family is 'logit'": {"family": "logit"},
    "penalty is 'ridge'": {"penalty": "ridge"},
    "penalty_factor has shape": {"penalty_factor": [1, 2]},
    "groups has": {"groups": [0, 1]},
    "upper - lower": {"lower": 1, "upper": 0},
    "huber_delta is given": {"huber_delta": 1},
    r"sample_weight\[4\] is -1": {"sample_weight": changed(ONES, 4, -1)},
    "zero on every row": {"sample_weight": 0 * ONES},
    r"one class \('a'\)": {"family": "binomial", "y": ["a"] * 100},
    r"3 classes \('a', 'b', 'c'\).*multinomial": {"family": "binomial", "y": list("abca") * 25},
    r"y\[1\] is None": {"family": "binomial", "y": ["a", None, "b", "a"] * 25},
    r"y\[6\] is -2.0, but must be a count": {"family": "poisson", "y": changed(ONES, 6, -2)},
    "Every count in y is 0": {"family": "poisson", "y": 0 * ONES},
    "no event": {"family": "cox", "y": (ONES, 0 * ONES)},
    r"event\[0\] is 2": {"family": "cox", "y": (ONES, changed(0 * ONES, 0, 2))},
    r"time\[0\] is -1": {"family": "cox", "y": (-ONES, ONES)},
    "path is empty.*max_active": {"max_active": 1, "lambdas": 0.001},
}


@pytest.mark.parametrize("message", ERRORS)
def test_bad_input_names_its_cause(message):
    with pytest.raises(ValueError, match=message):
        ncag.fit_path(**{"X": X, "y": y} | ERRORS[message])


def test_a_request_beyond_memory_is_refused_with_its_size():
    with pytest.raises(MemoryError, match=r"needs 40,000\.0 GB"):
        ncag.fit_path(np.broadcast_to(1.0, (10**6, 10**7)), np.ones(10**6))
    with pytest.raises(MemoryError, match="fewer lambdas"):
        ncag.fit_path(X, y, num_lambdas=10**12)
