import pickle
import re

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats
from sklearn import config_context
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.metrics import log_loss
from sklearn.model_selection import GroupKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from truth import ESTIMATORS, estimator_for, load, make_data

from skmosparse import SparseParetoLinearRegression as Linear
from skmosparse import SparseParetoLogisticRegression as Logistic
from skmosparse import SparseParetoStabilitySelector as Selector
from skmosparse._choosing.error_bound import expected_false, least_threshold
from skmosparse._choosing.halves import draw_halves
from skmosparse._choosing.pvalues import combine
from skmosparse.plotting import StabilityDisplay


@parametrize_with_checks(
    [Selector(each(1), n_pairs=1, threshold=0.5) for each in (Linear, Logistic)]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_the_bound_is_that_of_the_r_package_stabs():
    # From its tests/regtest-inference.Rout.save. Its optimiser stops a little short at small q.
    published = {1: 0.006971364, 3: 0.08691176, 5: 0.2605329, 8: 0.7042719, 10: 1.141338}
    for q, bound in published.items():
        ours = expected_false(q, 100, 50)[59]
        assert bound * (1 - 1e-6) < ours < bound * (1.004 if q < 5 else 1.00001)
    assert expected_false(7, 200, 50)[[59, 60, 61]].round(3).tolist() == [0.248, 0.219, 0.196]
    assert least_threshold(7, 200, 50, 0.2) == 0.62


def test_halves_are_even_stratified_and_keep_groups():
    groups, weights = np.arange(90) // 3, np.ones(90)
    classes = (groups < 6).astype(int)
    halves = draw_halves(weights, classes, groups, 20, 0)
    assert len(np.unique(halves, axis=0)) == 20
    assert (halves.sum(axis=1) == 45).all() and (halves @ classes == 9).all()
    assert np.array_equal(halves, halves[:, ::3].repeat(3, axis=1))


def refitted_loss(X, y):
    if y.dtype.kind == "f":
        return np.square(y - LinearRegression().fit(X, y).predict(X)).sum()
    plain = LogisticRegression(C=1e9, solver="newton-cg", tol=1e-10).fit(X, y)
    return log_loss(y, plain.predict_proba(X))


def robust_scales(X, y):
    """Each column's HC2 variance over its textbook one, and no less than an unrelated column's."""
    A = np.column_stack([X, np.ones(len(y))])
    if y.dtype.kind == "f":
        squares, h = (y - LinearRegression().fit(X, y).predict(X)) ** 2, np.ones(len(y))
        squares /= squares.sum() / (len(y) - np.linalg.matrix_rank(A))
    else:
        p = LogisticRegression(C=1e9, tol=1e-10, solver="newton-cg").fit(X, y).predict_proba(X)
        squares, h = np.square(p - np.eye(p.shape[1])[y]).sum(axis=1), (p * (1 - p)).sum(axis=1)
    orthogonal = A @ np.linalg.pinv(A.T * h @ A)
    free = 1 - h * (orthogonal * A).sum(axis=1)
    own = (squares / free) @ orthogonal**2 / (h @ orthogonal**2)
    return np.maximum(own[:-1], max(squares.sum() / (h @ free), 1))


@pytest.mark.parametrize("name", ["diabetes", "cancer", "three classes"])
def test_frequencies_and_pvalues_equal_independent_fits(name):
    X, y = load("diabetes" if name == "three classes" else name)
    X, y = X[:, :10:2], np.digitize(y, [-0.5, 0.5]) if name == "three classes" else y
    estimator, regression = estimator_for(y, s=2, n_points=10, n_starts=1), y.dtype.kind == "f"
    selector = Selector(estimator, n_pairs=2, threshold=0.75).fit(X, y)
    firsts = draw_halves(np.ones(len(y)), None if regression else y, None, 2, 0)
    chosen, pvalues = np.zeros((4, 5)), np.ones((4, 5))
    for k, half in enumerate([*firsts, *~firsts]):
        chosen[k] = support = estimator.fit(X[half], y[half]).support_
        A, target, left = X[~half][:, support], y[~half], (~half).sum() - 3
        full, scales = refitted_loss(A, target), robust_scales(A, target)
        for j, scale in zip(np.flatnonzero(support), scales, strict=True):
            rise = refitted_loss(X[~half][:, support & (np.arange(5) != j)], target) - full
            if regression:
                pvalues[k, j] = 2 * stats.f.sf(rise / full * left / scale, 1, left)
            else:
                pvalues[k, j] = 2 * stats.chi2.sf(2 * left * rise / scale, y.max())
    assert np.array_equal(selector.frequencies_, chosen.mean(axis=0))
    assert np.array_equal(selector.get_support(), chosen.sum(axis=0) >= 3)
    expected = (np.sort(pvalues, axis=0) * 4 / np.arange(1, 5)[:, None]).min(axis=0) * 3.9957
    np.testing.assert_allclose(selector.pvalues_, np.minimum(expected, 1), rtol=1e-3)


def test_a_few_lucky_splits_do_not_make_a_pvalue():
    assert combine(np.zeros(5), 100) == 1
    assert combine(np.full(20, 1e-3), 100) == pytest.approx(1e-3 / 0.2 * (1 - np.log(0.05)))


def test_it_keeps_the_true_features_under_the_bounds_threshold(kind):
    X, y = make_data(kind, n=300, p=40)
    X = np.column_stack([X, np.ones((300, 60))])  # constants must not make the bound look better
    selector = Selector(ESTIMATORS[kind](4), max_false=0.1, n_pairs=10).fit(X, y)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2]
    assert np.flatnonzero(selector.pvalues_ < 0.05).tolist() == [0, 1, 2]
    assert selector.threshold_ == least_threshold(4, 40, 10, 0.1)
    saved = pickle.dumps(selector)
    assert b"skmosparse." not in saved
    assert np.array_equal(pickle.loads(saved).transform(X), X[:, :3])


def test_rows_of_noise_that_are_alike_mislead_unless_they_are_grouped():
    rng, groups = np.random.default_rng(0), np.arange(30).repeat(10)
    X, y = rng.normal(size=(30, 40))[groups], rng.normal(size=30)[groups]
    X, y = X + rng.normal(size=X.shape) / 100, y + rng.normal(size=300) / 100
    selector = Selector(Linear(3), n_pairs=5)
    assert selector.fit(X, y).pvalues_.min() < 1e-4
    assert selector.fit(X, y, groups=groups.astype(str)).pvalues_.min() > 0.05


def test_weights_sparse_input_and_workers_change_nothing(kind):
    X, y = make_data(kind, n=120)
    kept, selector = np.arange(120) % 4 > 0, Selector(ESTIMATORS[kind](2), n_pairs=3, threshold=1)
    expected = selector.fit(X[kept], y[kept]).frequencies_, selector.pvalues_
    with joblib.parallel_config("threading"):
        selector.set_params(n_jobs=2).fit(sparse.csr_array(X), y, sample_weight=kept)
    np.testing.assert_allclose((selector.frequencies_, selector.pvalues_), expected, rtol=1e-5)


def test_on_dask():
    from distributed import Client

    X, y = make_data("squared")
    selector = Selector(Linear(2), n_pairs=3, threshold=1)
    expected = selector.fit(X, y).pvalues_
    client = Client(processes=False, n_workers=1, threads_per_worker=2, dashboard_address=None)
    with client, joblib.parallel_config("dask"):
        assert np.array_equal(selector.set_params(n_jobs=2).fit(X, y).pvalues_, expected)


def test_a_one_hot_group_is_tested_as_one_and_pins_are_kept():
    rng = np.random.default_rng(0)
    levels, frame = rng.integers(3, size=90), pd.DataFrame(rng.normal(size=(90, 6)))
    frame = frame.add_prefix("x").join(pd.get_dummies(levels, prefix="town", dtype=float))
    y = levels + rng.normal(size=90)
    estimator = Linear(2, feature_groups=lambda name: name.split("_")[0], always_include=["x4"])
    selector = Selector(estimator, n_pairs=1, threshold=1).fit(frame, y)
    assert selector.get_feature_names_out().tolist() == ["x4", "town_0", "town_1", "town_2"]
    X, own = frame.to_numpy(), []
    for half in draw_halves(np.ones(90), None, None, 1, 0) ^ [[False], [True]]:
        full, rest = (refitted_loss(X[half][:, each], y[half]) for each in ([4, 6, 7], [4]))
        # Each level is set against the next, which is what remains of it beside the others.
        scale = robust_scales(
            X[half][:, [4, 6, 7, 8]] - X[half][:, [4, 6, 7, 8]].mean(axis=0), y[half]
        )[1:].mean()
        own.append(2 * stats.f.sf((rest / full - 1) * 41 / 2 / scale, 2, 41))
    # The levels are dependent, so their scales vary a little with the generalised inverse.
    np.testing.assert_allclose(selector.pvalues_[6:], combine(np.array(own), 2), rtol=1e-2)


@pytest.mark.parametrize("s", ["auto", [1, 3]])
def test_several_sizes_are_bounded_by_the_largest(s):
    X, y = make_data("squared", n=400, p=12)
    selector = Selector(Linear(s, selection="evidence"), n_pairs=4).fit(X, y)
    assert selector.threshold_ == least_threshold(3, 12, 4, 1)
    assert selector.get_support(indices=True).tolist() == [0, 1, 2]


def test_rare_and_weightless_classes_and_several_targets():
    X, y = load("wine")
    rare = Selector(Logistic(1), n_pairs=2, threshold=1).fit(X[:60], y[:60])
    assert rare.frequencies_.max() <= 0.5 and rare.pvalues_.min() == 1
    selector = Selector(Logistic(1, class_weight={0: 0}), n_pairs=2, threshold=0.5).fit(X, y)
    absent = Selector(Logistic(1), n_pairs=2, threshold=0.5).fit(X[y > 0], y[y > 0])
    np.testing.assert_allclose(selector.pvalues_, absent.pvalues_, rtol=1e-3)
    X, y = make_data("squared")
    twice = selector.set_params(estimator=Linear(2)).fit(X, np.column_stack([y, y])).pvalues_
    np.testing.assert_allclose(twice, selector.fit(X, y).pvalues_, rtol=1e-5)


@pytest.mark.parametrize("routing", [False, True])
def test_metadata_reaches_the_halves_and_their_folds(routing):
    X, y = make_data("squared")
    groups, weights = np.arange(80) // 2, np.linspace(0.1, 1, 80)
    selector = Selector(Linear(2, selection="cv", cv=GroupKFold(2)), n_pairs=1, threshold=1)
    expected = selector.fit(X, y, groups=groups, sample_weight=weights).pvalues_
    prefix = "" if routing else "sparseparetostabilityselector__"
    with config_context(enable_metadata_routing=routing):
        if routing:
            selector.estimator.set_fit_request(sample_weight=True)
        params = {f"{prefix}groups": groups, f"{prefix}sample_weight": weights}
        assert np.array_equal(make_pipeline(selector).fit(X, y, **params)[0].pvalues_, expected)


def test_an_impossible_promise_names_the_largest_size_that_can_keep_it():
    X, y = make_data("squared", p=12)
    with pytest.raises(ValueError, match="No threshold") as error:
        Selector(Linear(11, always_include=[0]), n_pairs=5).fit(X, y)
    s = int(re.search(r"Use s=(\d+)", str(error.value))[1])
    assert Selector(Linear(s, always_include=[0]), n_pairs=5).fit(X, y).threshold_ <= 1
    with pytest.raises(ValueError, match=f"Use s={s} "):
        Selector(Linear(s + 1, always_include=[0]), n_pairs=5).fit(X, y)


def test_mistakes_are_named():
    X, y = make_data("squared")
    for name, value in {"max_false": 0, "threshold": 1.5, "n_pairs": 0, "n_jobs": 0}.items():
        with pytest.raises(ValueError, match=name):
            Selector(Linear(2), **{name: value}).fit(X, y)
    for groups, cause in ([0] * 80, "1 group"), ([0, 1], "shape"), ([None] * 80, "missing"):
        with pytest.raises(ValueError, match=cause):
            Selector(Linear(2)).fit(X, y, groups=groups)
    with pytest.raises(ValueError, match="cv lists splits"):
        Selector(Linear(2, cv=[([0], [1])])).fit(X, y)
    with pytest.raises(TypeError, match="skmosparse estimator"):
        Selector(Ridge()).fit(X, y)


def test_the_display_draws_the_most_frequent_against_the_threshold():
    X, y = make_data("squared")
    selector, frame = Selector(Linear(4), n_pairs=3, threshold=0.9), pd.DataFrame(X).add_prefix("f")
    pipeline = make_pipeline(StandardScaler(), selector).fit(frame, y)
    display = StabilityDisplay.from_estimator(pipeline, max_labels=5)
    display.figure_.canvas.draw()
    order = np.argsort(-selector.frequencies_, kind="stable")[:5]
    assert [bar.get_width() for bar in display.bars_] == selector.frequencies_[order].tolist()
    assert [text.get_text() for text in display.ax_.get_yticklabels()] == [f"f{j}" for j in order]
    colours = [bar.get_facecolor() for bar in display.bars_]
    assert colours.count(colours[0]) == selector.get_support().sum()
    assert display.threshold_line_.get_xdata()[0] == 0.9
    with pytest.raises(TypeError, match="a stability selector"):
        StabilityDisplay.from_estimator(Linear(2).fit(X, y))


def test_a_scorer_needs_to_take_weights_only_if_the_user_gave_some():
    X, y = make_data("squared")
    model = Linear(2, n_points=4, selection="cv", cv=2, scoring="neg_max_error")
    selector = Selector(model, threshold=0.5, n_pairs=2)
    assert selector.fit(X, y + 9 * X[:, 5]).frequencies_[5] == 1
    with pytest.raises(ValueError, match="must accept sample_weight"):
        selector.fit(X, y, sample_weight=np.full(len(y), 2))


def test_halves_of_noise_are_not_made_to_hold_features():
    # Halves that each held ten would agree on more features than max_false allows.
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(400, 100)), rng.normal(size=400)
    selector = Selector(Linear(10), n_pairs=5, threshold=0.8).fit(X, y)
    assert selector.frequencies_.sum() < 5 and not selector.get_support().any()


def test_wide_tables_of_noise_keep_no_more_features_than_promised():
    n_kept = 0
    for seed in range(4):
        rng = np.random.default_rng(seed)
        selector = Selector(Linear(12), n_pairs=15)
        n_kept += (
            selector.fit(rng.normal(size=(100, 1000)), rng.normal(size=100)).get_support().sum()
        )
    assert n_kept / 4 <= selector.max_false


def test_strong_features_are_kept_even_if_they_are_most_of_the_table():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 12))
    selector = Selector(Linear(), n_pairs=10).fit(X, X[:, :9].sum(1) + rng.normal(size=600))
    assert selector.get_support(indices=True).tolist() == list(range(9))


def test_halves_that_choose_everything_still_keep_the_promise():
    n_false = []
    for rng in map(np.random.default_rng, range(12)):
        X = rng.normal(size=(200, 8))
        selector = Selector(Linear(selection="min_loss"), n_pairs=5, max_false=0.5)
        kept = selector.fit(X, X[:, 0] + rng.normal(size=200)).get_support()
        assert kept[0]
        n_false.append(kept[1:].sum())
    assert np.mean(n_false) <= 0.5
