"""Levels that are new, many, long, or only in rows of no weight; and labels that are not text."""

import datetime
import io
import tracemalloc

import numpy as np
import pandas as pd
import patsy
import pytest
import scipy.sparse

import nonconvex_ag as ncag
from nonconvex_ag.estimators import NonconvexClassifier, NonconvexRegressor
from tests import oracles

SLOW, close = pytest.mark.slow, np.testing.assert_allclose
RNG = np.random.default_rng(0)
SITES = pd.DataFrame(
    {"dose": RNG.normal(size=100), "site": ["a", "z", *RNG.choice(list("uvw"), 98)]}
)
EFFECT = SITES.dose + 1.5 * (SITES.site == "v") + RNG.normal(size=100)


def at(X, y, lam=0.05, **options):
    return ncag.fit_path(X, y, penalty="lasso", lambdas=lam, rtol=1e-9, **options).at(lam)


@pytest.mark.parametrize("formula", [None, "bs(dose, df=4) + site"])
def test_rows_of_no_weight_shape_no_level_and_no_knot(formula):
    weighted = at(SITES, EFFECT, sample_weight=np.arange(100) > 1, formula=formula)
    right = at(SITES[2:], EFFECT[2:], formula=formula)
    close(weighted.predict(SITES[2:]), right.predict(SITES[2:]), atol=1e-7)
    assert weighted.active_names == right.active_names


def test_a_new_level_is_refused_or_averaged_or_nan():
    model = at(SITES[2:], EFFECT[2:])
    with pytest.raises(ValueError, match="'a', 'z', which the fit has not seen"):
        model.predict(SITES)
    assert np.flatnonzero(np.isnan(model.predict(SITES, unseen="nan"))).tolist() == [0, 1]
    average = model.predict(SITES[2:].assign(dose=SITES.dose[0])).mean()
    close(model.predict(SITES, unseen="mean")[0], average)
    estimator = NonconvexRegressor(0.05, penalty="lasso", unseen="mean").fit(SITES[2:], EFFECT[2:])
    close(estimator.predict(SITES)[0], average)
    with pytest.raises(ValueError, match="nan at row 2"):  # a gap is no new level
        model.predict(SITES.assign(dose=SITES.dose.mask(SITES.index == 2)), unseen="mean")


@pytest.mark.parametrize("missing", ["drop", "mean"])
def test_estimators_leave_out_rows_without_y(missing):
    X, gap = SITES[["dose"]], SITES.index == 3
    fitted = NonconvexRegressor(missing=missing).fit(X, EFFECT.mask(gap))
    close(fitted.coef_, NonconvexRegressor().fit(X[~gap], EFFECT[~gap]).coef_)
    assert fitted.score(X, EFFECT.mask(gap)) == fitted.score(X[~gap], EFFECT[~gap])
    labels = pd.Series(np.where(EFFECT > 0, "up", "down")).mask(gap)
    classifier = NonconvexClassifier(missing=missing).fit(X, labels)
    assert classifier.classes_.tolist() == ["down", "up"]
    assert classifier.score(X, labels) == np.mean(classifier.predict(X[~gap]) == labels[~gap])


@pytest.mark.parametrize(
    ("low", "high"),
    [
        (pd.Interval(5, 10), pd.Interval(10, 15)),
        (datetime.date(999, 1, 1), datetime.date(2020, 1, 1)),
    ],
)
def test_classes_keep_their_type_and_order(low, high):
    X, y = SITES[["dose"]], pd.Series([high if each > 0 else low for each in EFFECT])
    model = at(X, y, family="binomial")
    assert model.coef[0] > 0
    assert np.mean(model.predict(X, kind="class") == y) > 0.6
    model.save(file := io.BytesIO())
    close(ncag.load(io.BytesIO(file.getvalue())).log_likelihood(X, y), model.log_likelihood())


def test_bytes_are_read_as_text_and_patsys_names_are_kept():
    y = np.array(["décès".encode(), b"vivant"], object)[1 * (EFFECT > 0)]
    fit = at(patsy.dmatrix("dose", SITES), y, family="binomial")._fit
    assert fit.classes.tolist() == ["décès", "vivant"]
    assert fit.feature_names.tolist() == ["Intercept", "dose"]


def test_one_long_cell_costs_only_its_own_length():
    X = pd.DataFrame(
        {"note": [f"n{k % 20}" for k in range(5000)], "id": list(map("r{}".format, range(5000)))}
    )
    X.loc[7] = "x" * 20_000
    tracemalloc.start()
    with pytest.raises(ValueError, match="an ID or free text"):
        ncag.fit_path(X, np.arange(5000.0))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2e7
    X.loc[:99, "note"] = "x" * 200_000
    (model := at(X[["note"]][:300], np.arange(300.0))).save(file := io.BytesIO())
    close(ncag.load(io.BytesIO(file.getvalue())).predict(X[95:105]), model.predict(X[95:105]))


@SLOW
def test_a_factor_of_many_levels_gives_the_means_of_its_levels():
    X = pd.DataFrame({"level": [f"L{k % 1500}" for k in range(4500)]})
    y = pd.Series(np.sin(np.arange(4500.0)) + np.arange(4500) % 3)
    X.loc[1, "level"], weight = None, X.level != "L0"
    model, new = at(X, y, 0, sample_weight=weight, missing="drop"), X.replace("L2", "new")
    found, right = model.predict(new, unseen="nan"), y.groupby(new.level).transform("mean")
    close(found[weight], right.mask(new.level == "new")[weight], atol=1e-6)


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csc_array])
def test_values_too_small_to_square_do_not_pass_for_constant(form):
    X, y = oracles.data()
    with pytest.raises(ValueError, match=r"column 0 varies by .* too small"):
        at(form(X * np.r_[1e-170, np.ones(11)]), y)
    with pytest.raises(ValueError, match="y varies by"):
        at(form(X), y * 1e-170)


@SLOW
def test_a_sparse_x_with_a_column_far_from_zero_is_as_the_dense_one():
    rng = np.random.default_rng(9)
    X = (rng.random((4096, 40)) < 0.01) * rng.normal(size=(4096, 40))
    X[:, 0] = rng.normal(size=4096) + 1e9
    y = X[:, :4].sum(1) - 1e9 + rng.logistic(size=4096) > 0
    options = {"family": "binomial", "penalty": "lasso", "num_lambdas": 12, "rtol": 1e-6}
    close(*(ncag.fit_path(x, y, **options).coef for x in (scipy.sparse.csc_array(X), X)), atol=1e-4)


@SLOW
def test_durations_two_columns_of_strata_and_strata_without_events_or_labels():
    X, (time, event) = (each.T if k else each for k, each in enumerate(oracles.data("cox", p=3)))
    both = pd.DataFrame({"site": ["x", "y"] * 47 + ["z"] * 5 + [None], "sex": [1, 1, 2, 2] * 25})
    event, options = event * (both.site != "z"), {"family": "cox", "missing": "drop"}
    right = at(X, (time, event), strata=both.site + both.sex.astype(str), **options)
    y = pd.DataFrame({"time": pd.to_timedelta(time, "D"), "event": event})
    model = at(X, y, strata=both, **options)
    close(model.coef, right.coef)
    curves = model.survival(X, pd.to_timedelta([3, 6], "D"), strata=both)
    close(curves, right.survival(X, [3, 6], strata=both.site + both.sex.astype(str)))
    assert (curves[94:99] == 1).all()
    assert np.isnan(curves[99]).all()


def test_a_dict_of_factors_may_name_some_columns_or_all_and_more():
    right = at(SITES[2:], EFFECT[2:], 0.5, penalty_factor=[1, 0])
    for factor in ({"site": 0}, {"site=v": 0, "site=w": 0}, {"site": 0, "dose": 1, "other": 5}):
        close(at(SITES[2:], EFFECT[2:], 0.5, penalty_factor=factor).coef, right.coef)
