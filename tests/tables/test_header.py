"""Columns keep their meaning in compact models, under any names."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.frozen import FrozenEstimator

import skmosparse as sk

Linear, Additive = sk.SparseParetoLinearRegression, sk.SparseParetoAdditiveModel
RNG = np.random.default_rng(0)
NUMBERS = RNG.normal(size=(300, 5))
Y = NUMBERS[:, 1] + 2 * NUMBERS[:, 4] + RNG.normal(size=300) / 2
NAMED = pd.DataFrame(NUMBERS, columns=list("abcde"))
YEARS = pd.DataFrame(NUMBERS, columns=range(2019, 2024))
MODELS = {
    "linear": (Linear(2, n_points=4), Y),
    "additive": (Additive(Linear(2, n_points=4)), Y),
    "card": (sk.SparseParetoScorecard(4), Y > 0),
}


@pytest.mark.parametrize("kind", MODELS)
def test_columns_that_are_named_by_numbers_go_by_name(kind):
    estimator, y = MODELS[kind]
    model = clone(estimator).fit(YEARS, y)
    small, expected = pickle.loads(pickle.dumps(model.compact())), model.predict(YEARS)
    assert small.n_features_in_ == 2
    kept = NUMBERS[:, model.support_]
    for X in YEARS, YEARS[[2023, 2020]], kept, pd.DataFrame(kept):
        np.testing.assert_array_equal(small.predict(X), expected)
    np.testing.assert_array_equal(model.predict(YEARS.iloc[:, ::-1]), expected)
    with pytest.raises(ValueError, match=r"lacks the columns \[2023\]"):
        small.predict(YEARS.iloc[:, :4])


@pytest.mark.parametrize("wrap", [lambda model: model, Additive], ids=["linear", "additive"])
@pytest.mark.parametrize(
    "X", [NAMED, NUMBERS, pd.DataFrame(NUMBERS)], ids=["named", "array", "range"]
)
@pytest.mark.parametrize("option", ["adjust_for", "always_include"])
def test_a_refitted_compact_model_keeps_its_options_on_their_columns(wrap, X, option):
    size = 2 if option == "adjust_for" else 3
    model = wrap(Linear(size, n_points=4, **{option: [3]})).fit(X, Y)
    small = pickle.loads(pickle.dumps(model.compact()))
    assert np.flatnonzero(model.support_).tolist() == [1, 3, 4]
    np.testing.assert_allclose(clone(small).fit(X, Y).predict(X), model.predict(X), atol=1e-3)
    for kept in NUMBERS[:, [1, 3, 4]], pd.DataFrame(NUMBERS[:, [1, 3, 4]]):
        summary = str(clone(small).fit(kept, Y).summary())
        assert ("x1 (covariate)" in summary) == (option == "adjust_for")
    with pytest.raises(ValueError, match=f"Set {option} anew"):
        small.fit(NUMBERS[:, :4], Y)


def test_bounds_and_directions_follow_their_columns_too():
    bounded = Linear(2, n_points=4, bounds={"e": (0, 0.5)}).fit(NAMED, Y).compact()
    assert bounded.fit(NAMED.iloc[:, ::-1], Y).coef_[0] == pytest.approx(0.5)
    card = sk.SparseParetoScorecard(3, monotonic={"e": 1}).fit(NAMED, Y > 0).compact()
    assert not card.fit(NAMED, Y < 0).support_[4]
    curves = Additive(Linear(2, n_points=4), monotonic={"e": 1}).fit(NAMED, Y).compact()
    assert not curves.fit(NAMED, -Y).support_[4]


@pytest.mark.parametrize("X", [NAMED, YEARS], ids=["named", "years"])
@pytest.mark.parametrize("kind", ["linear", "additive"])
def test_a_frozen_compact_model_selects_from_the_full_frame(kind, X):
    model = clone(MODELS[kind][0]).fit(X, Y)
    selector = sk.SparseParetoSelector(FrozenEstimator(model.compact())).fit(X, Y)
    selector = pickle.loads(pickle.dumps(selector))
    assert selector.n_features_in_ == 5
    np.testing.assert_array_equal(selector.get_support(), model.support_)
    np.testing.assert_array_equal(selector.transform(X), NUMBERS[:, model.support_])
