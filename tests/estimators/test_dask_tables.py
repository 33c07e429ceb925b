"""Dask input on this machine's own scheduler, which runs the same passes far sooner."""

import pickle

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from large_tables import CASES, assert_same_fit, case
from likelihoods import MODELS, make
from scipy import sparse
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, GroupKFold, KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline

from skmosparse import SparseParetoSelector, SparseParetoStabilitySelector
from skmosparse._choosing.dealing import Census, Labels
from skmosparse._model.rows import Rows
from skmosparse.plotting import ParetoFrontDisplay

#: With `case`: a partition of one class, an empty one, one with no weight, and one of a single row.
LENGTHS = (20, 80, 0, 31, 1, 108)
Logistic, Linear = MODELS["logistic"], MODELS["squared"]


@pytest.fixture(autouse=True)
def in_this_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def cut(values, lengths=LENGTHS):
    return da.from_array(values, chunks=(lengths, *values.shape[1:]))


@pytest.mark.parametrize("name", CASES)
def test_partitions_give_the_fit_in_memory(name):
    model, X, y, by_row = case(name)
    expected = clone(model).fit(X, y, **by_row)
    model.fit(cut(X), cut(y), **{key: cut(values) for key, values in by_row.items()})
    assert_same_fit(model, expected, 1e-4 if name == "collinear" else 1e-7)
    # Only the data of the fit pass this method's check.
    assert pickle.loads(pickle.dumps(model)).feature_table(X, y, **by_row)["feature"]


def test_many_partitions_are_merged_in_a_tree_and_share_one_sample(monkeypatch):
    monkeypatch.setattr("skmosparse._model.subsample._MANY_ROWS", 0)
    monkeypatch.setattr("skmosparse._model.subsample._SUBSAMPLE_SIZE", 100)
    model, X, y, _ = case("logistic")
    lengths = (1, 1, 1, 1, *[26] * 8, 28)
    assert_same_fit(clone(model).fit(cut(X, lengths), y), model.fit(X, y))


def test_very_many_columns_are_shortlisted_on_the_partitions(monkeypatch):
    monkeypatch.setattr("skmosparse._model.screening.linear._MANY_COLUMNS", 30)
    monkeypatch.setattr("skmosparse._model.screening.linear._SHORTLIST", 20)
    model, X, y, _ = case("wide logistic")
    X[np.flatnonzero(y)[3], 2] = 1e7
    assert_same_fit(clone(model).fit(cut(X, (90, 150)), y), model.fit(X, y))


def test_outliers_are_found_from_a_sample_of_many_rows(monkeypatch):
    monkeypatch.setattr("skmosparse._model.designs.outliers._MOST_SORTED", 30)
    model, X, y, _ = case("outliers unscaled")
    assert_same_fit(clone(model).fit(cut(X, (90, 150)), y), model.fit(X, y))


def test_a_splitter_of_the_users_gets_its_groups():
    model, X, y, _ = case("squared")
    groups = np.arange(len(y)) % 11
    model.set_params(selection="cv", cv=GroupKFold(3))
    on_partitions = clone(model).fit(cut(X), cut(y), groups=cut(groups))
    assert_same_fit(on_partitions, model.fit(X, y, groups=groups))


@given(st.lists(st.integers(0, 3), min_size=16, max_size=40), st.integers(2, 4), st.integers(1, 15))
@pytest.mark.filterwarnings("ignore:The least populated class")
def test_partitions_deal_scikit_learns_folds_or_even_random_ones(labels, n_folds, split):
    y = np.array(labels)

    class TwoPartitions:
        parts = tuple(Rows(None, own, np.ones(len(own)), None) for own in np.split(y, [split]))

        def each(self, function, *arguments):
            return [function(part, *arguments) for part in self.parts]

    def deal(stratify, seed):
        dealers = Census.of(TwoPartitions(), Labels(np.asarray, stratify)).dealers(n_folds, seed)
        return np.concatenate(
            [d.folds(r) for d, r in zip(dealers, TwoPartitions.parts, strict=True)]
        )

    for kind in (KFold, StratifiedKFold):
        for fold, (_, test) in enumerate(kind(n_folds).split(y, y)):
            assert np.array_equal(np.flatnonzero(deal(kind is StratifiedKFold, None) == fold), test)
    shuffled = deal(True, 0)
    for members in (y >= 0, *(y == label for label in range(4))):
        assert np.ptp(np.bincount(shuffled[members], minlength=n_folds)) <= 1
    assert any((deal(True, seed) != shuffled).any() for seed in range(1, 9))


def frames():
    _, X, y, _ = case("classes")
    frame = pd.DataFrame(X, columns=list("abcdefg")).assign(
        g=X[:, 6] > 0, y=y, w=1.0 + (X[:, 0] > 1)
    )
    lazy = dd.from_pandas(frame.assign(row=range(240)), npartitions=4)
    # A filter leaves lengths that are unknown, and one partition empty.
    return frame.loc[60:], lazy[lazy.row >= 60]


def test_a_frame_keeps_its_names():
    frame, lazy = frames()
    model, names = Logistic(2, always_include=["g"], n_points=8), list("abcdefg")
    expected = clone(model).fit(frame[names], frame.y, frame.w)
    assert_same_fit(model.fit(lazy[names], lazy.y, lazy.w), expected)
    assert model.feature_names_in_.tolist() == names
    assert np.array_equal(model.predict(lazy[names]).compute(), expected.predict(frame[names]))
    assert model.score(lazy[names], lazy.y, lazy.w) == expected.score(
        frame[names], frame.y, frame.w
    )
    with pytest.raises(ValueError, match="feature names should match"):
        model.predict(lazy[names[::-1]])


def test_values_by_row_may_be_in_memory_or_cut_otherwise():
    model, X, y, _ = case("squared")
    on_partitions = clone(model).fit(da.from_array(X, chunks=(100, 3)), cut(y), np.arange(240) % 3)
    assert_same_fit(on_partitions, model.fit(X, y, np.arange(240) % 3))


@pytest.mark.parametrize("name", ["logistic", "classes", "squared", "targets", "poisson"])
def test_predictions_are_lazy(name):
    model, X, y, by_row = case(name)
    model.fit(X, y, **by_row)
    offset = {key: values for key, values in by_row.items() if key == "offset"}
    for method in {"predict", "predict_proba", "decision_function"} & set(dir(model)):
        expected = getattr(model, method)(X, **offset)
        with dask.config.set(scheduler=lambda *_, **__: pytest.fail("computed")):
            lazy = getattr(model, method)(cut(X), **offset)
        assert (lazy.shape, lazy.dtype) == (expected.shape, expected.dtype)
        assert lazy.compute().ravel().tolist() == pytest.approx(expected.ravel().tolist())
    assert model.score(cut(X), cut(y), **offset) == pytest.approx(model.score(X, y, **offset))


def test_a_selector_stays_lazy_in_a_pipeline_and_a_search_works():
    model, X, y, _ = case("squared")
    steps = make_pipeline(SparseParetoSelector(model), Linear(2, n_points=5))
    predicted = clone(steps).fit(cut(X), cut(y)).predict(cut(X))
    np.testing.assert_allclose(predicted.compute(), steps.fit(X, y).predict(X))
    search = GridSearchCV(model, {"s": [1, 3]}, cv=2, error_score="raise")
    assert search.fit(cut(X, (120, 120)), y).best_params_ == {"s": 3}


class ByFirstColumn:
    def split(self, X, y):
        yield np.flatnonzero(X[:, 0] < 0), np.flatnonzero(X[:, 0] >= 0)


def restless(X, **by_row):
    """A frame whose rows come in another order each time that it is computed."""
    frame = pd.DataFrame(X, columns=list("abcdefg")).assign(**by_row)
    lazy = dd.from_pandas(frame, npartitions=3).map_partitions(lambda rows: rows.sample(frac=1))
    return frame, lazy, list("abcdefg")


@pytest.mark.parametrize(
    "options",
    [{"init": "gss", "n_starts": 2}, {"descent": "steepest"}, {"selection": "cv", "scoring": "r2"}],
)
def test_fits_that_need_the_rows_in_one_place_gather_them(options):
    X, y = make("squared", 240)
    model = Linear(2, n_points=5, cv=2, **options)
    assert_same_fit(clone(model).fit(cut(X), cut(y)), model.fit(X, y))


def test_a_splitter_may_read_x_and_partitions_may_be_sparse_or_of_unknown_width():
    X, y = make("squared", 240)
    model = Linear(2, n_points=5, selection="cv", cv=ByFirstColumn()).fit(X, y)
    assert_same_fit(clone(model).fit(cut(X), cut(y)), model)
    narrowed = da.from_array(X, (120, 4))[:, da.ones(7, chunks=4) > 0]
    for form in (cut(X).map_blocks(sparse.csr_matrix), narrowed):
        np.testing.assert_allclose(model.predict(form), model.predict(X))
        assert_same_fit(
            clone(model).set_params(cv=2).fit(form, y), clone(model).set_params(cv=2).fit(X, y)
        )


def test_what_is_gathered_comes_from_one_computation():
    X, y = make("squared", 240)
    frame, lazy, names = restless(X, y=y, w=1.0 + np.arange(240) % 3)
    model = Linear(2, n_points=5).fit(frame[names], y, frame.w)
    selector = SparseParetoStabilitySelector(Linear(1), threshold=0.5, n_pairs=2)
    for call in (
        lambda X, y, **w: model.certify(X, y, **w).optimal,
        lambda X, y, **w: model.alternatives(X, y, **w).losses,
        lambda X, y, **w: model.feature_table(X, y, **w)["drop_cost"],
        lambda X, y, **w: model.score_front(X, y, scoring="r2", **w),
        lambda X, y, **w: ParetoFrontDisplay.from_estimator(model, X, y, **w).held_out_losses,
        lambda X, y, **w: selector.fit(X, y, **w).get_support(),
        model.score,
    ):
        expected = call(frame[names], frame.y, sample_weight=frame.w)
        np.testing.assert_allclose(
            call(lazy[names], lazy.y, sample_weight=lazy.w), expected, 1e-6, 1e-12
        )


def test_cox_gathers_its_durations_and_strata_with_x():
    X, y = make("cox", 240)
    days = pd.to_timedelta((10 * y[:, 0]).round(), unit="D")
    frame, lazy, names = restless(X, time=days, event=y[:, 1] == 1, site=np.arange(240) % 2)
    found, expected = (
        MODELS["cox"](2, n_points=5).fit(rows[names], rows[["time", "event"]], strata=rows.site)
        for rows in (lazy, frame)
    )
    np.testing.assert_allclose(found.coef_, expected.coef_, 1e-6)
    scores, curves = [], []
    for rows in (lazy, frame):
        scores.append(found.score(rows[names], rows[["time", "event"]], strata=rows.site))
        curves.append(found.predict_survival_function(rows[names], strata=rows.site))
    assert scores[0] == pytest.approx(scores[1])
    np.testing.assert_allclose(*np.sort(curves, axis=1))


def test_lazy_predictions_keep_each_rows_offset_and_take_a_sliced_frame():
    X, y = make("poisson", 240)
    frame, lazy, names = restless(X, offset=X[:, 0])
    model = MODELS["poisson"](2, n_points=5).fit(frame[names], y, offset=frame.offset)
    expected = model.predict(frame[names], offset=frame.offset)
    for offset in (lazy.offset, lazy.offset.repartition(npartitions=2)):
        found = model.predict(lazy[names], offset=offset).compute()
        np.testing.assert_allclose(np.sort(found), np.sort(expected))
    sliced = dd.from_pandas(frame, npartitions=4).loc[10:230]
    for offset in (sliced.offset, X[10:231, 0]):
        found = model.predict(sliced[names], offset=offset).compute()
        np.testing.assert_allclose(found, expected[10:231])


def test_gathering_much_warns(monkeypatch):
    monkeypatch.setattr("skmosparse._runtime.gathering._MANY_BYTES", 10_000)
    X, y = make("squared", 240)
    model = Linear(1, n_points=4).fit(cut(X), cut(y))
    with pytest.warns(UserWarning, match="needs the rows in one place"):
        model.feature_table(cut(X), cut(y))


def test_values_by_row_may_be_in_other_partitions_of_unknown_length(tmp_path):
    frame, lazy = frames()
    model, names = Linear(2, n_points=5), list("bcdef")
    expected = clone(model).fit(frame[names], frame.a)
    assert_same_fit(model.fit(lazy[names], lazy.a.repartition(npartitions=2)), expected)
    dd.from_pandas(frame, npartitions=8).to_parquet(tmp_path)
    stored = dd.read_parquet(tmp_path)
    assert_same_fit(model.fit(stored[names].values, stored.a.values), expected)


def test_bad_input_is_named_and_leaves_the_estimator_alone():
    model, X, y, _ = case("logistic")
    gap, (_, lazy) = np.where(X > 3, np.nan, X), frames()
    for cause, arguments in {
        "NaN": (cut(gap), y),
        "240 rows, but y has 239": (cut(X), y[1:]),
        "240 rows, but y has 200": (cut(X), cut(y[:200], (200,))),
        "180 rows, but y has": (lazy[["a"]], lazy.y[lazy.a > 0]),
        "text": (lazy[["a", "y"]], lazy.y),
        "one class": (cut(X), 0 * y),
        "Unknown label type": (cut(X), X[:, 0]),
        "negative": (cut(X), y, -1.0 * y),
        "Every sample weight is zero": (cut(X), y, 0),
        "y is None": (cut(X), None),
        "two dimensions": (cut(X[:, 0]), y),
        "no rows": (cut(X)[:0], y[:0]),
        "too large": (cut(X * 1e160), y),
    }.items():
        with pytest.raises(ValueError, match=cause):
            model.fit(*arguments)
        assert not hasattr(model, "n_features_in_")


def test_rows_that_move_between_passes_are_refused():
    model, X, y, _ = case("squared")
    rng = np.random.default_rng(0)
    restless = cut(X, (120, 120)).map_blocks(
        lambda partition: rng.permutation(partition), meta=X[:0]
    )
    with pytest.raises(ValueError, match="changed between two passes"):
        model.fit(restless, y)


def test_parquet_files_and_a_selector_that_is_set_to_pandas(tmp_path):
    model, X, y, _ = case("squared")
    names = ["chunks", *"bcdefg"]
    frame = pd.DataFrame(X, columns=names).assign(y=y)
    dd.from_pandas(frame, npartitions=6).to_parquet(tmp_path)
    lazy, selector = dd.read_parquet(tmp_path), SparseParetoSelector(model)
    selector.set_output(transform="pandas")
    kept = selector.fit_transform(lazy[names], lazy.y)
    assert isinstance(kept, dd.DataFrame)
    assert kept.compute().equals(selector.fit_transform(frame[names], y))


@pytest.mark.parametrize("form", [np.asarray, cut])
def test_the_default_folds_and_the_default_rule_keep_groups_together(form):
    model, X, y, _ = case("squared")
    groups = np.argsort(np.argsort(y)) // 8
    model.set_params(s=[1, 2], selection="cv")
    expected = clone(model).set_params(cv=GroupKFold(5)).fit(X, y, groups=groups)
    np.testing.assert_allclose(
        model.fit(form(X), y, groups=groups).pareto_scores_, expected.pareto_scores_
    )
    expected = clone(model.set_params(selection="auto")).fit(X, y, groups=groups)
    np.testing.assert_allclose(
        model.fit(form(X), y, groups=groups).pareto_scores_, expected.pareto_scores_
    )
    assert not np.allclose(model.fit(X, y).pareto_scores_[-1], expected.pareto_scores_[-1])
