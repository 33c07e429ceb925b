"""s="auto" looks quickly at many sizes, and searches the chosen one in full at its penalty."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter
from sklearn.base import clone
from truth import assert_valid_front, estimator_for, ridge_path

from skmosparse._choosing.auto import by_default
from skmosparse.estimators._state import fit_of

ALPHAS = np.logspace(1, -4, 6)


def correlated(kind, n_true):
    rng = np.random.default_rng(0)
    X = lfilter([0.8], [1, -0.6], rng.normal(size=(1500, 50)))
    signal = X[:, : 2 * n_true : 2] @ rng.choice([-0.7, 0.7], n_true)
    if kind == "squared":
        return X, signal + rng.normal(size=len(X))
    return X, 1 * (signal > rng.logistic(size=len(X)))


def least_objectives(model, X, y, alphas):
    paths = [ridge_path(X[:, J], y, alphas) for J in np.unique(model.pareto_supports_[1:], axis=0)]
    return np.min([losses + alphas * halves for losses, halves in np.swapaxes(paths, 1, 2)], axis=0)


@pytest.mark.parametrize("kind", ["squared", "logistic"])
@pytest.mark.parametrize("n_true", [4, 17])
def test_the_chosen_penalty_is_searched_as_if_its_size_were_given(kind, n_true):
    X, y = correlated(kind, n_true)
    model = estimator_for(y, s="auto").fit(X, y)
    assert model.support_[: 2 * n_true : 2].all()
    assert model.s_ == estimator_for(y, s=range(1, 25)).fit(X, y).s_
    alone = estimator_for(y, s=model.s_).fit(X, y)
    # Restarts are spent at the chosen penalty. The others get one descent.
    alphas = np.append(model.pareto_alphas_[model.best_index_], ALPHAS)
    ratios = least_objectives(model, X, y, alphas) / least_objectives(alone, X, y, alphas)
    assert ratios[0] <= 1 + 1e-9 and ratios.max() <= 1 + 1e-3


@pytest.mark.parametrize("kind", ["squared", "logistic"])
def test_the_other_sizes_have_exact_points(kind):
    X, y = correlated(kind, 17)
    model = estimator_for(y, s="auto").fit(X, y)
    sizes = model.size_table()["s"]
    assert max(sizes) > model.s_ > 10
    for size in sizes:
        assert_valid_front(model.select("min_loss", s=size), X, y)


@pytest.mark.parametrize("seed", range(3))
def test_after_a_small_choice_the_next_size_is_searched_too(seed):
    rng = np.random.default_rng(seed)
    y = np.arange(60) % 3
    X = rng.normal(size=(60, 400))
    X[:, :6] += 2 * rng.normal(size=(3, 6))[y]
    model = estimator_for(y, s="auto").fit(X, y)
    assert model.s_ <= 4
    alone = estimator_for(y, s=model.s_ + 1).fit(X, y)
    assert np.array_equal(model.select("auto", s=model.s_ + 1).support_, alone.support_)


def test_the_chosen_front_keeps_to_n_points():
    X, y = correlated("logistic", 17)
    assert_valid_front(estimator_for(y, s="auto", n_points=4).fit(X, y), X, y)


def test_verbose_shows_the_size_reached_and_the_best(capsys):
    X, y = correlated("squared", 4)
    estimator_for(y, s="auto", verbose=1).fit(X, y)
    assert "up to size 10, best so far 4" in capsys.readouterr().err


def test_a_larger_size_does_not_win_with_the_point_of_a_smaller_one():
    fit = fit_of(estimator_for(np.zeros(1)).fit(*correlated("squared", 4)))
    candidates, chosen = fit.candidates, fit.pick.size_index
    borrowed = [candidates.fronts[min(k, chosen)] for k in range(len(candidates.sizes))]
    assert by_default(replace(candidates, fronts=tuple(borrowed))).size_index == chosen


@pytest.mark.parametrize("n_true", [13, 17, 20, 24])
def test_halving_the_skipped_sizes_finds_the_size_that_trying_all_does(n_true):
    rng = np.random.default_rng(n_true)
    X = rng.normal(size=(1000, 80))
    y = X[:, : 2 * n_true].sum(axis=1) + rng.normal(size=len(X))
    model = estimator_for(y, feature_groups=np.arange(80) // 2).fit(X, y)
    assert model.support_[: 2 * n_true].all()
    assert model.s_ == clone(model).set_params(s=range(1, 31)).fit(X, y).s_
