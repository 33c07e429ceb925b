import dask.array as da
import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import skmosparse as sk


@pytest.fixture(params=["ordinal", "huber"])
def case(request):
    """An estimator's class, and a function from a latent quantity to its kind of target."""
    if request.param == "huber":
        return sk.SparseParetoHuberRegression, lambda z: np.where(z * 1e3 % 1 < 0.05, -9999, z)
    names = ["low", "middle", "high", "top"]
    return sk.SparseParetoOrdinalRegression, lambda z: pd.Series(
        pd.cut(z, [-np.inf, -1.5, 0, 1, np.inf], labels=names)
    )


def table(n=300, p=10, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    return X, X[:, 1] - X[:, 4] + rng.normal(size=n)


def chosen(model):
    return model.support_.nonzero()[0].tolist()


@pytest.mark.parametrize(
    ("options", "wanted"),
    [
        ({}, [1, 4]),
        ({"s": [1, 2, 6], "size_tolerance": 0.01}, [1, 4]),
        ({"cv": 3}, [1, 4]),
        *(({"s": 2, "selection": k}, [1, 4]) for k in ["cv", "cv_1se", "aic", "evidence", "knee"]),
        ({"feature_groups": np.arange(10) // 2}, [0, 1, 4, 5]),
        ({"always_include": [7]}, [1, 4, 7]),
        ({"adjust_for": [1, 7]}, [1, 4, 7]),
        ({"bounds": (0, None)}, [1]),
        ({"s": 2, "init": "moiht", "n_points": 5}, [1, 4]),
    ],
)
def test_options(case, options, wanted):
    (kind, target), (X, z) = case, table()
    model = kind(**options).fit(X, target(z))
    assert chosen(model) == wanted
    assert (model.compact().predict(X[:, wanted]) == model.predict(X)).all()
    assert np.nanmax(model.feature_table(X, target(z))["drop_cost"]) > 0
    assert model.score_front(X, target(z))[model.best_index_] == model.score(X, target(z))


def test_storage_changes_nothing_and_weights_equal_repeats(case):
    (kind, target), (X, z) = case, table()
    X, counts = X * (np.abs(X) > 0.5), np.arange(300) % 4
    model = kind(sample_weight_kind="repeats")
    repeated = model.fit(X.repeat(counts, axis=0), target(z.repeat(counts))).coef_
    for form in (X, sparse.csr_array(X), da.from_array(X, chunks=(100, -1))):
        np.testing.assert_allclose(model.fit(form, target(z), counts).coef_, repeated, rtol=1e-4)


def test_noise_gets_the_empty_model(case):
    (kind, target), tables = case, np.random.default_rng(0).normal(size=(60, 200, 21))
    assert np.mean([not chosen(kind().fit(k[:, 1:], target(k[:, 0]))) for k in tables]) >= 0.85


def test_groups_keep_out_the_noise_that_their_rows_share(case):
    (kind, target), rng, groups = case, np.random.default_rng(0), np.arange(400) // 5
    tables = rng.normal(size=(20, 400, 21)) + 2 * rng.normal(size=(20, 80, 21))[:, groups]
    told, untold = (
        np.mean([not chosen(kind().fit(k[:, 1:], target(k[:, 0]), groups=g)) for k in tables])
        for g in (groups, None)
    )
    assert told >= 0.75 and untold <= 0.25


def test_selectors(case):
    (kind, target), (X, z) = case, table(p=20)
    stable = sk.SparseParetoStabilitySelector(kind(2), n_pairs=10).fit(X, target(z))
    assert stable.get_support(indices=True).tolist() == [1, 4]
    assert np.flatnonzero(stable.pvalues_ < 0.01).tolist() == [1, 4]
    assert (sk.SparseParetoSelector(kind()).fit_transform(X, target(z)) == X[:, [1, 4]]).all()
