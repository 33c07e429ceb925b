"""Raw tables that are too long to work out in full, or that Dask holds."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from raw import additive, raw_table, scores, targets
from sklearn.base import clone

import skmosparse as sk
from skmosparse._model import storage
from skmosparse._model.anchors import AnchoredTable

FRAME, SIGNAL = raw_table()
FRAME = FRAME.drop(columns="id")


def refuse(*_, **__):
    raise AssertionError("This must not be called.")


@pytest.mark.parametrize("kind", ["squared", "logistic", "classes", "poisson", "card"])
def test_the_dense_table_is_never_built_and_would_give_the_same_model(kind, monkeypatch):
    model = sk.SparseParetoScorecard() if kind == "card" else additive(kind, "auto")
    y = targets("logistic" if kind == "card" else kind, SIGNAL)
    expected = clone(model).fit(FRAME, y)
    monkeypatch.setattr(storage, "_SMALL", 0)
    monkeypatch.setattr(AnchoredTable, "__array__", refuse)
    model.fit(FRAME, y)
    method = "predict_proba" if hasattr(model, "classes_") else "predict"
    np.testing.assert_allclose(*(getattr(k, method)(FRAME) for k in (model, expected)), 1e-5, 1e-7)
    if kind != "card":
        assert model.certify(FRAME, y, time_limit=0.2).gaps[0] >= 0
        assert np.isfinite(model.feature_table(FRAME, y)["drop_cost"]).all()


def test_many_levels_and_classes_pass_no_limit():
    codes = np.random.default_rng(0).permutation(np.arange(2400) % 300)
    frame = pd.DataFrame({"postcode": pd.Categorical(codes)})
    assert additive("classes", 1).fit(frame, codes % 15).score(frame, codes % 15) == 1


def test_progress_shows_while_the_table_is_read(capsys):
    additive(verbose=1).fit(FRAME, SIGNAL)
    shown = capsys.readouterr().err
    assert 0 <= shown.index("AdditiveModel, reading") < shown.index("LinearRegression")


@pytest.mark.parametrize("kind", ["squared", "classes", "poisson", "cox"])
def test_a_dask_frame_that_the_sample_covers_gives_the_fit_in_memory(kind):
    y, rng = targets(kind, SIGNAL), np.random.default_rng(0)
    offset = {"offset": rng.normal(size=500) / 9} if kind == "poisson" else {}
    by_row = {"sample_weight": rng.integers(0, 3, 500), "groups": np.arange(500) // 2, **offset}
    lazy_by_row = {name: da.from_array(own, 200) for name, own in by_row.items()}
    lazy, expected = dd.from_pandas(FRAME, 2), additive(kind, 2).fit(FRAME, y, **by_row)
    with dask.config.set(scheduler="synchronous"):
        model = additive(kind, 2).fit(lazy, y, **lazy_by_row)
    with dask.config.set(scheduler=refuse):
        predicted, terms = model.predict(lazy, **offset), model.contributions(lazy)
    np.testing.assert_allclose(predicted.compute(), expected.predict(FRAME, **offset), 1e-5, 1e-7)
    np.testing.assert_allclose(terms.compute(), expected.contributions(FRAME), 1e-5, 1e-7)
    assert model.score(lazy, y, **offset) == pytest.approx(expected.score(FRAME, y, **offset))
    with pytest.raises(ValueError, match="yet now missing"):
        model.predict(lazy.drop(columns="hour"), **offset)


def test_levels_that_the_sample_misses_get_their_terms(monkeypatch):
    monkeypatch.setattr("skmosparse.additive._spread._LEAST_SAMPLE", 0)
    rng = np.random.default_rng(0)
    codes = rng.integers(0, 1000, 12_000)
    frame = pd.DataFrame({"shop": [f"s{k}" for k in codes], "x": rng.normal(size=12_000)})
    y = rng.normal(rng.normal(size=1000)[codes] + frame["x"], 0.5)
    with dask.config.set(scheduler="synchronous"):
        model = additive(s="auto").fit(dd.from_pandas(frame, 3), y)
    assert set(model.shape_table("shop")["value"]) >= set(frame["shop"])
    assert np.std(model.predict(frame) - additive(s="auto").fit(frame, y).predict(frame)) < 0.02


def test_on_a_cluster_only_a_sample_comes_here_and_shares_are_of_all_rows(client, monkeypatch):
    monkeypatch.setattr("skmosparse.additive._spread._LEAST_SAMPLE", 0)
    monkeypatch.setattr("skmosparse.additive._fitting.gathered", refuse)
    frame, signal = raw_table(6000)
    frame = frame.drop(columns="id").assign(y=targets("squared", signal))
    frame.loc[[7, 11, 13, 17, 19], "joined"] = pd.NaT
    lazy = dd.from_pandas(frame, 3)
    model = additive(s=4).fit(lazy.drop(columns="y"), lazy["y"])
    monkeypatch.undo()
    X = frame.drop(columns="y")
    np.testing.assert_allclose(model.contributions(X).mean(axis=0), 0, atol=1e-12)
    assert model.shape_table("joined")["share"][-1] == pytest.approx(5 / 6000)
    gaps = scores(model, X) - scores(additive(s=4).fit(X, frame["y"]), X)
    assert gaps.std() < 0.1 * signal.std()
    with pytest.warns(UserWarning, match="'shop' has the unknown levels 'west'"):
        later = X.assign(shop=X["shop"].mask(X.index % 10 == 0, "west"))
        model.predict(dd.from_pandas(later, 3)).compute()
        client.run_on_scheduler(lambda: None)  # a round trip, after which the warning has come
