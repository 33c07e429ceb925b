"""Values by row stay with their rows, or are refused, where a table is lazy or masked."""

import itertools

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pytest

import skmosparse as sk

Linear, Poisson = sk.SparseParetoLinearRegression, sk.SparseParetoPoissonRegression
RNG = np.random.default_rng(0)
#: As after train_test_split, the index is in no order.
X = pd.DataFrame(RNG.normal(size=(200, 3)), RNG.permutation(300)[:200], ["a", "b", "c"])
Y = 3 * X["b"] + RNG.normal(size=200) / 2
WEIGHTS = pd.Series(RNG.uniform(0.1, 2, 200), X.index)
MODELS = {
    "linear": (lambda: Linear(1, n_points=5), Y),
    "additive": (lambda: sk.SparseParetoAdditiveModel(Linear(1, n_points=5)), Y),
    "card": (lambda: sk.SparseParetoScorecard(1), Y > 0),
    "cox": (
        lambda: sk.SparseParetoCoxRegression(1, n_points=5),
        pd.DataFrame({"time": np.exp(-Y), "event": True}),
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_pandas_values_follow_the_labels_of_a_sorted_dask_frame(name):
    (make, y), lazy = MODELS[name], dd.from_pandas(X, npartitions=3)
    here, there = make().fit(X, y, WEIGHTS), make().fit(lazy, y, WEIGHTS)
    assert here.score(X, y) > 0.85
    np.testing.assert_allclose(there.predict(X), here.predict(X), rtol=1e-5)
    assert here.score(lazy, y, WEIGHTS) == pytest.approx(here.score(X, y, WEIGHTS))


@pytest.mark.parametrize("method", ["survival", "cumulative_hazard"])
@pytest.mark.parametrize("wrap", [lambda cox: cox, sk.SparseParetoAdditiveModel])
def test_the_times_of_a_curve_are_no_values_by_row(wrap, method):
    make, y = MODELS["cox"]
    predict = getattr(wrap(make()).fit(X, y), f"predict_{method}_function")
    found = predict(dd.from_pandas(X, npartitions=3), times=[0.5, 2])
    np.testing.assert_allclose(found, predict(X.sort_index(), times=[0.5, 2]))


def test_an_offset_follows_the_labels_too():
    counts, lazy = np.round(WEIGHTS * np.exp(Y / 3)), dd.from_pandas(X, npartitions=3)
    model = Poisson(1).fit(lazy, counts, offset=np.log(WEIGHTS))
    expected = Poisson(1).fit(X, counts, offset=np.log(WEIGHTS)).predict(X, offset=np.log(WEIGHTS))
    found = np.asarray(model.predict(lazy, offset=np.log(WEIGHTS)))
    np.testing.assert_allclose(found, expected[np.argsort(X.index)], rtol=1e-5)


@pytest.mark.parametrize(
    "y",
    [Y.to_numpy(), Y.tolist(), Y.reset_index(drop=True), pl.Series(Y.to_numpy())],
    ids=["array", "list", "other labels", "polars"],
)
def test_values_without_those_labels_are_refused(y):
    with pytest.raises(ValueError, match="another order"):
        Linear(1).fit(dd.from_pandas(X, npartitions=3), y)


@pytest.mark.parametrize(
    "y", [da.from_array(Y.to_numpy(), chunks=100), dd.from_pandas(Y, npartitions=2, sort=False)]
)
def test_a_dask_target_that_was_not_sorted_with_its_frame_is_refused(y):
    for method in Linear(1).fit, Linear(1).fit(X, Y).score, sk.SparseParetoScorecard(1).fit:
        with pytest.raises(ValueError, match="another order"):
            method(dd.from_pandas(X, npartitions=2), y)


def test_a_sorted_dask_target_beside_a_table_in_memory_is_refused():
    with pytest.raises(ValueError, match="another order"):
        Linear(1).fit(X, dd.from_pandas(Y, npartitions=3))


def test_lazy_tables_in_one_order_need_no_labels():
    expected, whole = Linear(1).fit(X, Y).coef_, dd.from_pandas(X.assign(y=Y), npartitions=3)
    query = pl.LazyFrame(X.assign(y=Y).to_dict("list"))
    for table, y in [
        (dd.from_pandas(X, npartitions=3, sort=False), Y.to_numpy()),
        (dd.from_pandas(X.reset_index(drop=True), npartitions=3), Y.to_numpy()),
        (dd.from_pandas(X, npartitions=3), dd.from_pandas(Y, npartitions=3)),
        (whole[["a", "b", "c"]], whole["y"]),
        (whole[["a", "b", "c"]], whole["y"].to_dask_array(lengths=True)),
        (query.drop("y"), Y.to_numpy()),
    ]:
        np.testing.assert_allclose(Linear(1).fit(table, y).coef_, expected, rtol=1e-6)


def test_a_polars_query_whose_order_varies_is_refused_only_beside_other_values():
    seeds = itertools.count()
    query = pl.LazyFrame(X.to_dict("list")).map_batches(
        lambda rows: rows.sample(fraction=1, shuffle=True, seed=next(seeds))
    )
    model = Linear(1).fit(X, Y)
    for method in Linear(1).fit, model.score, sk.SparseParetoAdditiveModel(Linear(1)).fit:
        with pytest.raises(ValueError, match=r"Call collect\(\) once"):
            method(query, Y.to_numpy())
    np.testing.assert_allclose(np.sort(model.predict(query)), np.sort(model.predict(X)))


def masked(values):
    return np.ma.masked_where(np.indices(values.shape)[0] % 7 == 0, values.to_numpy())


@pytest.mark.parametrize("form", [lambda each: each, lambda each: da.from_array(each, chunks=70)])
@pytest.mark.parametrize("name", ["X", "y", "sample_weight"])
def test_masked_entries_are_never_read_as_numbers(name, form):
    given = {"X": X, "y": Y, "sample_weight": WEIGHTS}
    data = {k: form(masked(v) if k == name else v.to_numpy()) for k, v in given.items()}
    with pytest.raises(ValueError, match="masked entries"):
        Linear(1).fit(**data)


def test_a_mask_is_a_gap_to_a_model_that_reads_gaps():
    table = masked(X)
    model = sk.SparseParetoAdditiveModel(Linear(1, n_points=5))
    expected = model.fit(table.filled(np.nan), Y).predict(table.filled(np.nan))
    for each in table, da.from_array(table, chunks=(70, -1)):
        found = model.fit(each, Y.to_numpy()).predict(each)
        np.testing.assert_allclose(np.asarray(found), expected, rtol=1e-5)
