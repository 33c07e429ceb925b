"""What a summary says is what the model predicts, in words that a reader takes rightly."""

import pickle
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from likelihoods import MODELS, make
from numpy.testing import assert_allclose
from sklearn.feature_selection import SelectFromModel

from skmosparse import SparseParetoAdditiveModel as Additive
from skmosparse import SparseParetoScorecard

Linear, Logistic, Poisson = (MODELS[kind] for kind in ("squared", "logistic", "poisson"))


def cells(model, start):
    line = next(k for k in str(model.summary()).splitlines() if k.startswith(start + " "))
    return re.split(r"\s{2,}", line)[1:]


def test_a_ratio_compares_two_stated_values_of_the_column():
    rng, n = np.random.default_rng(0), 8000
    X = pd.DataFrame(
        {
            "dose": rng.lognormal(size=n),
            "budget": np.where(rng.random(n) < 0.8, np.nan, rng.uniform(0, 3, n)),
            "age": rng.uniform(20, 80, n),
            "debt": rng.uniform(0, 2, n) * (rng.random(n) < 0.2),
            "site": rng.choice(list("abc"), n, p=[0.2, 0.5, 0.3]),
        }
    )
    scores = -np.log(X.dose) / 2 + X.budget.fillna(0) + ((X.age - 50) / 30) ** 2 + X.debt
    model = Additive(Poisson()).fit(X, rng.poisson(np.exp(scores + (X.site == "c"))))
    compared = {name: X[name].quantile([0.75, 0.25]).tolist() for name in X.columns[:3]}
    compared |= {"debt": [X.debt[X.debt > 0].median(), 0], "site": ["c", "b"]}
    shapes = [
        "falling curve",
        "rising curve, and gaps",
        "turning curve",
        "rising curve",
        "3 levels",
    ]
    for shape, (name, values) in zip(shapes, compared.items(), strict=True):
        words, _, ratio, between, span = cells(model, name)
        stated = [type(values[0])(each) for each in between.split(" against ")]
        assert words == shape
        assert stated == (values if name == "site" else pytest.approx(values, rel=0.01))
        first, second = model.predict(X.iloc[[0, 0]].assign(**{name: values}))
        assert float(ratio) == pytest.approx(first / second, rel=0.01)
        terms = model.contributions(X)[:, X.columns.get_loc(name)]
        assert float(span.removesuffix("-fold")) == pytest.approx(np.exp(np.ptp(terms)), rel=0.05)


def test_dates_durations_and_codes_are_compared_in_their_own_units():
    rng, days = np.random.default_rng(0), np.arange(4000) % 400
    X = pd.DataFrame(
        {
            "day": np.datetime64("2024-01-01") + days.astype("m8[D]"),
            "wait": rng.integers(1, 5, 4000).astype("m8[h]"),
            "code": rng.permutation(4000) % 200,
        }
    )
    by_code = rng.normal(size=200)
    y = days / 100 + (days % 7 == 5) + X.wait.dt.seconds / 3600 + by_code[X.code]
    model = Additive(Linear()).fit(X, y + rng.normal(size=4000) / 10)
    assert cells(model, "day")[::3] == ["rising curve", "2024-10-26 against 2024-04-09"]
    assert re.search(r"cycle of a week .* Sat 00:00 against", str(model.summary()))
    assert re.fullmatch(r"[34] hours against [12] hours", cells(model, "wait")[3])
    words, _, difference, between, _ = cells(model, "code")
    assert words.endswith("200 codes") and between == "149 against 49"
    assert float(difference) == pytest.approx(by_code[149] - by_code[49], abs=0.1)


@pytest.mark.parametrize("unit", [1e-6, 1, 1e5])
def test_a_linear_ratio_is_for_a_step_that_suits_the_column(unit):
    rng = np.random.default_rng(0)
    X = np.column_stack([unit * rng.normal(size=3000), rng.random(3000) < 0.03, rng.random(3000)])
    y = X @ [-1 / unit, 2, 2] > rng.logistic(size=3000)
    model = Logistic(s=3).fit(X, y)
    for k, step in enumerate([unit, 1, 0.1]):
        _, ratio, stated, _ = cells(model, f"x{k}")
        assert float(stated.replace(",", "")) == pytest.approx(step) and "e" not in ratio + stated
        assert float(ratio) == pytest.approx(np.exp(model.coef_[0, k] * step), rel=0.01)
    separated = Logistic(s=1, selection="min_loss").fit(X, X[:, 0] < 0)
    assert cells(separated, "x0")[1] == "under 0.0001"


@pytest.mark.parametrize("wrap", [lambda model: model, Additive])
def test_a_summary_counts_the_classes_or_the_events(wrap):
    def fact(kind, name):
        X, y = make(kind)
        model = wrap(MODELS[kind](s=2)).fit(X, y)
        assert cells(model.compact(), name) == cells(model, name)
        return [int(each) for each in re.findall(r"\d+", cells(model, name)[0])], y

    for kind in ("logistic", "ordinal"):
        numbers, y = fact(kind, "Classes")
        assert numbers[::2] == np.bincount(y).tolist()
    numbers, y = fact("cox", "Events")
    assert numbers == [y[:, 1].sum(), len(y) - y[:, 1].sum()]
    numbers, y = fact("poisson", "Events")
    assert numbers == [np.count_nonzero(y)]


def test_counts_of_rows_are_rows_and_other_weights_are_not():
    X, y = [[0], [0], [1], [1]], [0, 1, 0, 1]
    model = Logistic(s=1).fit(X, y, [30, 10, 15, 45])
    assert cells(model, "Rows") + cells(model, "Classes") == [
        "4, whose weights count as 100",
        "45 of 0, 55 of 1",
    ]
    X, y = make("logistic")
    card = SparseParetoScorecard(s=1).fit(X, y, np.full(120, 1 / 120))
    assert cells(card, "Classes") == [f"{120 - y.sum()} of 0, {y.sum()} of 1"]
    assert "training weight" in str(card.summary()) and " 0\n" not in str(card.summary())


@pytest.mark.parametrize(
    "model", [Logistic(s=[1, 2]), Additive(Logistic(s=[1, 2])), SparseParetoScorecard(2)]
)
def test_feature_names_do_what_a_frames_names_would(model):
    X, y = make("logistic", 300)
    X, names = np.asfortranarray(X), list("abcdefg")  # as a frame holds it
    X[:, 6] = 1
    named = pickle.loads(pickle.dumps(model)).fit(frame := pd.DataFrame(X, columns=names), y)
    model.fit(X, y)
    assert str(model.summary(feature_names=names)) == str(named.summary())
    assert model.to_dict(feature_names=np.array(names)) == named.to_dict()
    assert model.to_sql("t", feature_names=frame.columns) == named.to_sql("t")
    if hasattr(model, "feature_table"):
        np.testing.assert_equal(
            model.feature_table(X, y, feature_names=names), named.feature_table(frame, y)
        )
        np.testing.assert_equal(model.size_table(feature_names=names), named.size_table())
        np.testing.assert_equal(model.front_table(feature_names=names), named.front_table())
        found = model.alternatives(X, y, within=0.1, feature_names=names).table()
        assert found["features"] == named.alternatives(frame, y, within=0.1).table()["features"]
    for wrong, words in [(names[:3], "Expected 7"), ("abcdefg", "Expected 7"), (["a"] * 7, "same")]:
        with pytest.raises(ValueError, match=words):
            model.to_dict(feature_names=wrong)


def test_importances_are_shares_of_the_effects():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 6))
    y = 2 * X[:, 0] + X[:, 1] * X[:, 2] * 2 + rng.normal(size=3000)
    selector = SelectFromModel(Additive(Linear(), interactions=[(1, 2)])).fit(X, y)
    effects = np.sqrt([4, 2, 2, 0, 0, 0])
    assert_allclose(selector.estimator_.feature_importances_, effects / effects.sum(), atol=0.02)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2]
    assert not selector.estimator_.select(0).feature_importances_.any()
    assert not hasattr(Additive(Linear()), "feature_importances_")


@pytest.mark.parametrize("wrap", [lambda model: model, Additive])
def test_proofs_take_the_groups_of_the_fit_and_select_records_its_rule(wrap):
    (X, y), groups = make("squared"), np.arange(120) // 3
    model = wrap(Linear(s=2)).fit(X, y, groups=groups)
    assert model.certify(X, y, groups=groups).optimal.all()
    assert model.alternatives(X, y, groups=groups).complete
    assert (model.feature_table(X, y, groups=groups)["drop_cost"] > 0).all()
    other = model.select("bic")
    assert 'rule "bic"' in str(other.summary()) and 'rule "auto"' in str(model.summary())
    assert getattr(other, "estimator", other).selection == "bic"


def test_a_model_of_an_earlier_release_compares_two_of_its_knots():
    path = Path(__file__).parents[1] / "pickles" / "v4-additive.pkl"
    model = pickle.loads(path.read_bytes())["model"]
    name = model.feature_table()["feature"][0]
    table, (_, _, figure, between, _) = model.shape_table(model.terms_[0]), cells(model, name)
    first, second = np.interp(
        [float(k) for k in between.split(" against ")], table["value"], table["term"]
    )
    assert float(figure) == pytest.approx(first - second, rel=0.02)
