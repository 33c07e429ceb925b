import numpy as np
import pytest
import sklearn
from scipy.special import expit
from sklearn.base import clone
from sklearn.datasets import load_diabetes
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LinearRegression
from sklearn.metrics import log_loss, mean_squared_error, roc_auc_score
from sklearn.model_selection import GroupKFold, KFold, cross_val_score, cross_validate
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from truth import ESTIMATORS, estimator_for, load, make_data, points_of

from skmosparse import SparseParetoSelector


@pytest.mark.parametrize("rule", ["ric", "bic", "aic"])
def test_criteria_are_deviance_plus_degrees_of_freedom(kind, rule):
    X, y = make_data(kind)
    model = ESTIMATORS[kind](s=4, selection=rule, standardize=False).fit(X, y)
    n, expected = len(y), []
    price = {"ric": 2 * np.log(X.shape[1]), "bic": np.log(n), "aic": 2}[rule]
    for w, b, alpha in points_of(model):
        z, A = X @ w[0] + b, X[:, w[0] != 0]
        bend = expit(z) * expit(-z) if kind == "logistic" else np.ones(n)
        A = (A - np.average(A, axis=0, weights=bend)) * np.sqrt(bend)[:, None]
        curvatures = np.linalg.eigvalsh(A.T @ A / n)
        deviance = (
            2 * n * log_loss(y, expit(z))
            if kind == "logistic"
            else n * np.log(np.mean((y - z) ** 2))
        )
        expected.append(-deviance - price * (curvatures / (curvatures + alpha)).sum())
    np.testing.assert_allclose(model.pareto_scores_, expected, atol=5e-3)
    assert model.best_index_ == model.pareto_scores_.argmax()


def test_geometric_rules_and_a_callable(kind):
    X, y = make_data(kind)
    model = ESTIMATORS[kind](s=3).fit(X, y)
    assert model.selection == "auto"
    assert np.array_equal(model.pareto_scores_, ESTIMATORS[kind](s=[3]).fit(X, y).pareto_scores_)
    assert model.select("min_loss").best_index_ == len(model.pareto_alphas_) - 1
    losses, halves = model.pareto_objectives_.T
    chord = np.interp(halves, halves[[0, -1]], losses[[0, -1]])
    assert model.select("knee").best_index_ == (chord - losses).argmax()

    def halfway(fitted):
        return np.argmax(fitted.pareto_objectives_[:, 0] < fitted.pareto_objectives_[0, 0] / 2)

    assert clone(model).set_params(selection=halfway).fit(X, y).best_index_ == halfway(model)


def test_select_makes_an_independent_copy(kind):
    X, y = make_data(kind)
    model = ESTIMATORS[kind](s=3).fit(X, y)
    before, other = model.best_index_, model.select(7)
    assert np.array_equal(other.coef_.ravel(), model.pareto_coefs_[7])
    assert other.intercept_ == model.pareto_intercepts_[7]
    other.pareto_objectives_[:] = 0
    assert model.best_index_ == before and model.pareto_objectives_.any()
    assert model.select(-1).best_index_ == len(model.pareto_alphas_) - 1
    assert not model.select(0).support_.any()
    for choice, message in [
        (1000, "out of range"),
        (1.5, "integer"),
        ("cv", "needs data"),
        ("x", "one of"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.select(choice)
    with pytest.raises(NotFittedError):
        clone(model).select(0)


def test_score_front_scores_every_point():
    X, y = make_data("logistic")
    model, weights = estimator_for(y, s=3).fit(X[:50], y[:50]), np.arange(30.0)
    assert model.score_front(X[50:], y[50:])[model.best_index_] == model.score(X[50:], y[50:])
    expected = [
        roc_auc_score(y[50:], X[50:] @ w, sample_weight=weights) for w in model.pareto_coefs_
    ]
    np.testing.assert_allclose(
        model.score_front(X[50:], y[50:], scoring="roc_auc", sample_weight=weights), expected
    )


@pytest.mark.parametrize("scoring", [None, "r2"])
def test_cross_validation_is_that_of_separate_fits(scoring):
    X, y = make_data("squared", p=12)
    cv = KFold(3, shuffle=True, random_state=1)
    model = estimator_for(y, s=4, selection="cv", cv=cv, scoring=scoring).fit(X, y)
    folds = []
    for train, test in cv.split(X):
        fold = estimator_for(y, s=4, n_points=800).fit(X[train], y[train])
        halves = fold.pareto_objectives_[:, 1]
        matches = np.searchsorted(halves, model.pareto_objectives_[:, 1], "right") - 1
        errors = np.array(
            [mean_squared_error(y[test], fold.select(k).predict(X[test])) for k in matches]
        )
        folds.append(1 - errors / y[test].var() if scoring else -errors)
    means = np.mean(folds, axis=0)
    np.testing.assert_allclose(model.pareto_scores_, means, rtol=0.01, atol=0.01)
    means = model.pareto_scores_
    assert model.best_index_ == model.pareto_scores_.argmax()
    error = np.std(np.array(folds)[:, model.best_index_], ddof=1) / np.sqrt(3)
    cautious = clone(model).set_params(selection="cv_1se").fit(X, y)
    assert cautious.best_index_ == np.argmax(means >= means.max() - error) < model.best_index_


def test_default_cross_validation_scores_by_log_loss():
    X, y = load("wine")

    def scorer(model, X, y):
        return -log_loss(y, model.predict_proba(X))

    one, other = (
        estimator_for(y, s=2, n_points=8, selection="cv", cv=2, scoring=each).fit(X, y)
        for each in (None, scorer)
    )
    # log_loss clips the probabilities of the last point, which separates the training rows.
    np.testing.assert_allclose(one.pareto_scores_[:-1], other.pareto_scores_[:-1])


def test_cross_validation_does_not_leak_supports(kind):
    y = make_data(kind, n=60)[1]
    noise = np.random.default_rng(1).normal(size=(60, 300))
    model = ESTIMATORS[kind](s=4, selection="cv", n_starts=1).fit(noise, y)
    assert model.pareto_objectives_[-1, 0] < 0.7 * model.pareto_objectives_[0, 0]
    assert model.pareto_scores_[-1] < model.pareto_scores_[0]


def test_groups_are_routed_to_the_splitter(kind):
    X, y = make_data(kind)
    groups, weights = np.arange(80) % 7, 1.0 + np.arange(80) % 3
    model = ESTIMATORS[kind](s=2, selection="cv", cv=GroupKFold(3))
    splits = list(GroupKFold(3).split(X, y, groups))
    expected = clone(model).set_params(cv=splits).fit(X, y, weights).pareto_scores_
    np.testing.assert_allclose(model.fit(X, y, weights, groups=groups).pareto_scores_, expected)
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_fit_request(sample_weight=True)
        scaler = StandardScaler(with_mean=False, with_std=False).set_fit_request(
            sample_weight=False
        )
        pipeline = make_pipeline(scaler, SparseParetoSelector(model))
        pipeline.fit(X, y, groups=groups, sample_weight=weights)
        np.testing.assert_allclose(pipeline[-1].estimator_.pareto_scores_, expected)
        outer = cross_validate(model, X, y, cv=GroupKFold(2), params={"groups": groups})
        assert np.isfinite(outer["test_score"]).all()


def test_a_generator_serves_once_as_cv(kind):
    X, y = make_data(kind)
    model = ESTIMATORS[kind](s=2, selection="cv", cv=KFold(3).split(X), n_jobs=2).fit(X, y)
    expected = ESTIMATORS[kind](s=2, selection="cv", cv=KFold(3)).fit(X, y)
    assert model.select("cv").best_index_ == expected.best_index_
    selector = SparseParetoSelector(ESTIMATORS[kind](s=2, selection="cv", cv=KFold(3).split(X)))
    assert selector.fit(X, y).estimator_.best_index_ == expected.best_index_
    with pytest.raises(ValueError, match="only once"):
        model.fit(X, y)


@pytest.mark.filterwarnings("ignore:The least populated class")
@pytest.mark.parametrize("scoring", [None, "neg_log_loss", "accuracy"])
@pytest.mark.parametrize("members", [1, 2])
def test_a_class_with_fewer_members_than_folds(members, scoring):
    X, y = make_data("logistic")
    y[:members] = 2
    model = estimator_for(y, s=2, n_points=10, selection="cv", scoring=scoring).fit(X, y)
    assert np.isfinite(model.pareto_scores_).all() and model.score(X, y) > 0.7


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_a_fold_left_with_one_class_is_reported():
    X, y = make_data("logistic")[0], (np.arange(80) == 0).astype(int)
    with pytest.warns(UserWarning, match="1 of 5 folds have one class"):
        estimator_for(y, s=2, selection="cv").fit(X, y)


@pytest.mark.filterwarnings("ignore:The least populated class")
def test_folds_that_lack_a_rare_class_are_left_out_for_probability_scorers():
    X, y = make_data("logistic")
    y[:3] = 2
    with pytest.warns(UserWarning, match="2 of 5 folds have scores that are undefined"):
        estimator_for(y, s=2, n_points=5, selection="cv", scoring="roc_auc_ovr").fit(X, y)


@pytest.mark.filterwarnings("ignore:Precision is ill-defined")  # for the empty model
def test_class_weights_do_not_reach_a_scorer():
    X, y = make_data("logistic")
    y[::2] = 0
    model = estimator_for(y, s=8, class_weight="balanced", selection="min_loss", cv=KFold(3))
    expected = cross_validate(model, X, y, cv=model.cv, scoring="precision")["test_score"].mean()
    model.set_params(selection="cv", scoring="precision", class_weight="balanced").fit(X, y)
    assert model.pareto_scores_[-1] == pytest.approx(expected, abs=0.05)


def test_a_cv_that_cannot_be_used_is_refused_at_one_size_too():
    X, y = make_data("squared")
    with pytest.raises(ValueError, match="groups"):
        estimator_for(y, s=2, cv=GroupKFold(3)).fit(X, y)


@pytest.mark.parametrize("s", [2, [1, 2]])
def test_a_point_gets_its_own_score_where_alpha_is_not_monotone(s):
    X, y = load_diabetes(return_X_y=True, scaled=False)
    model = ESTIMATORS["squared"](s=s, selection="cv", cv=5, standardize=False).fit(X, y)
    assert (np.diff(model.pareto_alphas_[1:]) > 0).any()
    assert model.support_.nonzero()[0].tolist() == [2, 8]
    own = cross_val_score(LinearRegression(), X[:, [2, 8]], y, scoring="neg_mean_squared_error")
    assert model.pareto_scores_.max() == pytest.approx(own.mean(), rel=0.02)


@pytest.mark.parametrize("rule", ["cv", "cv_1se"])
@pytest.mark.parametrize("s", [1, [1]])
def test_tied_scores_are_settled_by_held_out_loss(rule, s):
    X, y = make_data("logistic", n=300, p=1)
    X, y = X[np.arange(300) % 2 >= y], y[np.arange(300) % 2 >= y]
    by_loss = estimator_for(y, s=s, selection="cv").fit(X, y)
    by_rank = estimator_for(y, s=s, selection=rule, scoring="roc_auc").fit(X, y)
    assert by_rank.best_index_ == by_loss.best_index_ > 20


def test_uneven_weights_count_as_their_effective_number_of_rows():
    X, y = make_data("logistic", n=200)
    counts, uneven = np.arange(200) % 3 + 1, 0.97 ** np.arange(200)
    by_class = np.where(y, 9.0, 1.0)
    repeats = {"sample_weight_kind": "repeats"}
    for given, options, n in [
        (counts, repeats, counts.sum()),
        (counts, {}, counts.sum() ** 2 / (counts @ counts)),
        (uneven, {}, uneven.sum() ** 2 / (uneven @ uneven)),
        (1000.5 * uneven, {}, uneven.sum() ** 2 / (uneven @ uneven)),
        (
            counts,
            repeats | {"class_weight": {1: 9}},
            (counts @ by_class) ** 2 / (counts @ by_class**2),
        ),
    ]:
        model = estimator_for(y, s=2, selection="aic", **options).fit(X, y, given)
        assert -model.pareto_scores_[0] == pytest.approx(2 * n * model.pareto_objectives_[0, 0])


@pytest.mark.parametrize(("n", "p"), [(20, 300), (2000, 100)])
def test_the_default_finds_nothing_in_noise(kind, n, p):
    y = make_data(kind, n)[1]
    noises = np.random.default_rng(1).normal(size=(8, n, p))
    assert sum(ESTIMATORS[kind](n_starts=1).fit(X, y).support_.any() for X in noises) <= 2
