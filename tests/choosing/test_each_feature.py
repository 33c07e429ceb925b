"""The default rule lets each feature answer for itself, and can trade accuracy for size."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
from likelihoods import MODELS, make
from sklearn.datasets import load_wine
from sklearn.utils.estimator_checks import check_sample_weight_equivalence_on_dense_data

from skmosparse import SparseParetoAdditiveModel
from skmosparse._choosing.auto import Measured, Trial, find_noise
from skmosparse._choosing.candidates import TrainingSummary
from skmosparse._choosing.sandwich import Sandwich
from skmosparse.plotting import SizePathDisplay

Linear, Logistic = MODELS["squared"], MODELS["logistic"]
SEEDS = range(12)


def chosen(X, y, kind=Linear, **options):
    return set(np.flatnonzero(kind("auto", n_points=15, **options).fit(X, y).support_))


@pytest.mark.parametrize(("kind", "n_columns"), [(Linear, 100), (Linear, 400), (Logistic, 60)])
def test_two_columns_that_matter_only_together_are_found_and_not_padded(kind, n_columns):
    found = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(500, n_columns))
        X[:, 7] = 0.99 * X[:, 1] + np.sqrt(1 - 0.99**2) * X[:, 7]
        change = (X[:, 1] - X[:, 7]) / np.sqrt(0.02)
        y = rng.normal(0.4 * change) if kind is Linear else 1.5 * change > rng.logistic(size=500)
        found.append(chosen(X, y, kind))
    assert sum({1, 7} <= each for each in found) >= 11
    assert np.mean(list(map(len, found))) < 3


def test_far_rows_bring_in_no_noise():
    sizes = []
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(200, 30))
        X[:3] *= 10
        sizes.append(len(chosen(X, rng.normal(X[:, :3] @ [0.5, -0.5, 0.5]))))
    assert np.mean(sizes) < 4 and max(sizes) <= 6


@pytest.mark.parametrize("slope", [0, 0.7])
@pytest.mark.filterwarnings("ignore:No feature was chosen")  # the noise has a long tail
def test_flags_on_single_rows_neither_pass_as_signal_nor_hide_it(slope):
    n_right = 0
    for seed in range(30):
        rng = np.random.default_rng(seed)
        X = np.c_[rng.normal(size=(300, 4)), np.eye(300, 40)]
        y = slope * X[:, 0] + rng.lognormal(size=300)
        n_right += chosen(X, y, standardize=True) == ({0} if slope else set())
    assert n_right >= 24


@pytest.mark.parametrize("dominant", [1e3, 1e5])
def test_a_feature_that_dwarfs_the_others_hides_none(dominant):
    n_found = 0
    for seed in SEEDS:
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 30))
        n_found += chosen(X, rng.normal(dominant * X[:, 0] + 0.3 * X[:, 1])) >= {0, 1}
    assert n_found >= 11


@pytest.mark.parametrize("kind", ["squared", "poisson", "tweedie"])
def test_weights_equal_repeats_on_wide_data(kind):
    check_sample_weight_equivalence_on_dense_data(kind, MODELS[kind]("auto"))


def fading(n_columns=30):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, n_columns))
    return X, rng.normal(X @ 0.85 ** np.arange(n_columns), 0.3)


@pytest.mark.parametrize("rule", ["auto", "bic", "cv", "min_loss"])
def test_a_tolerance_takes_the_least_size_with_nearly_all_the_gain(rule):
    X, y = fading()
    model = Linear(range(1, 31), selection=rule, n_points=8).fit(X, y)
    table, empty = model.size_table(), model.pareto_scores_[0]
    gains = table["score"] - empty
    for tolerance in (0, 0.01, 0.2):
        expected = table["s"][np.argmax(gains >= (1 - tolerance) * gains.max())]
        smaller = model.select(size_tolerance=tolerance)
        assert (smaller.s_, smaller.size_tolerance) == (expected, tolerance)
    assert smaller.s_ < 15 < model.s_ and model.size_tolerance == 0
    assert smaller.select().s_ == smaller.s_ and smaller.select(size_tolerance=0).s_ == model.s_
    assert "within 20% of the best" in str(smaller.summary())


def test_an_automatic_fit_tries_the_sizes_near_the_tolerated_one_and_traces_it():
    X, y = fading()
    every = Linear(range(1, 31), size_tolerance=0.005).fit(X, y)
    model = Linear("auto", size_tolerance=0.005).fit(X, y)
    assert model.s_ == every.s_ < model.select(size_tolerance=0).s_
    assert len(model.pareto_alphas_) > 50
    display = SizePathDisplay.from_estimator(model.select(size_tolerance=0))
    assert display.tolerated_.get_xdata() == [model.select(size_tolerance=0.01).s_]
    plt.close("all")


@pytest.mark.parametrize("kind", ["logistic", "poisson", "tweedie", "cox"])
def test_every_estimator_and_the_additive_model_take_a_tolerance(kind):
    X, y = make(kind, 400)
    model = SparseParetoAdditiveModel(MODELS[kind]("auto", size_tolerance=0.6)).fit(X, y)
    assert 1 <= model.s_ < model.select(size_tolerance=0).s_


def test_a_tolerance_is_checked():
    X, y = make("squared")
    for wrong in (-0.1, 1, "1%", None):
        with pytest.raises(ValueError, match="size_tolerance must be"):
            Linear(size_tolerance=wrong).fit(X, y)
    with pytest.raises(ValueError, match="cannot go with s or an index"):
        Linear([1, 2]).fit(X, y).select(s=1, size_tolerance=0.1)


def test_a_summary_says_when_spreads_differ_a_hundredfold():
    X, y = load_wine(return_X_y=True, as_frame=True)
    advice = "set standardize=True"

    def summary(X, **options):
        return " ".join(str(Logistic(2, n_points=5, **options).fit(X, y).summary()).split())

    raw = summary(X, standardize=False)
    assert "The spread of proline is 2,530 times" in raw and advice in raw
    assert advice not in summary(X) + summary(X / X.std(), standardize=False)


def test_a_column_on_two_rows_does_not_raise_the_price_of_the_others():
    summary = TrainingSummary(50, 50, 0, 200, 1, None)
    columns = {0: Measured(1, 1, 1, 1, 70), 1: Measured(1, 1, 1, 1, 70), 2: Measured(5, 0, 1, 1, 2)}
    trial = Trial(3, 0.5, 3, 1, columns, Sandwich(0.005, np.ones(3), 196, 1))
    noise = find_noise([trial], 2.5, 0, summary)
    assert not noise.surcharges and noise.excess[0] == pytest.approx(150 / 142)
