"""The estimators inside scikit-learn's wrappers, notebooks and editors."""

import copy
import inspect
import pickle
from itertools import count

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.calibration import CalibratedClassifierCV
from sklearn.datasets import load_diabetes
from sklearn.ensemble import BaggingClassifier, VotingClassifier
from sklearn.exceptions import ConvergenceWarning, NotFittedError
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from truth import ESTIMATORS, assert_valid_front, load, make_data

from skmosparse import SparseParetoSelector
from skmosparse._model.linear import LinearModel
from skmosparse._runtime.deadline import Deadline
from skmosparse.certify import Certificate
from skmosparse.plotting import CoefficientPathDisplay, ParetoFrontDisplay

Logistic, Linear = ESTIMATORS["logistic"], ESTIMATORS["squared"]


def classes(n_classes):
    X, y = make_data("squared", n=200)
    return X, np.digitize(y, np.quantile(y, np.arange(1, n_classes) / n_classes))


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(("n_classes", "absent"), [(3, 0), (3, 1), (4, 3)])
def test_a_class_with_no_weight_stays_and_changes_no_other(n_classes, absent, fit_intercept):
    X, y = classes(n_classes)
    kept = y != absent
    model = Logistic(s=2, fit_intercept=fit_intercept).fit(X, y, kept)
    dropped = Logistic(s=2, fit_intercept=fit_intercept).fit(X[kept], y[kept])
    assert model.classes_.tolist() == list(range(n_classes))
    assert_valid_front(model, X, y, 1.0 * kept)
    assert model.predict_proba(1e3 * X)[:, absent].max() < 1e-15
    others = np.delete(model.predict_proba(X), absent, axis=1)
    np.testing.assert_allclose(others, dropped.predict_proba(X), atol=1e-6)
    assert model.certify(X, y, sample_weight=kept).optimal.all()


def test_a_class_with_no_weight_leaves_scikit_learns_coefficients():
    X, y = classes(3)
    model = Logistic(s=8, standardize=False).fit(X, y, y > 0).select(30)
    C = 1 / (model.pareto_alphas_[30] * (y > 0).sum())
    expected = LogisticRegression(C=C, tol=1e-10, max_iter=10_000).fit(X, y, 1.0 * (y > 0))
    np.testing.assert_allclose(model.coef_, expected.coef_, atol=1e-3)


@pytest.mark.parametrize("selection", ["ric", "cv"])
@pytest.mark.parametrize(("n_classes", "only"), [(2, 0), (2, 1), (3, 1)])
def test_one_weighted_class_gives_the_constant_model(n_classes, only, selection):
    X, y = classes(n_classes)
    model = Logistic(selection=selection).fit(X, y, y == only)
    assert not model.pareto_coefs_.any() and (model.predict(X) == only).all()
    np.testing.assert_allclose(model.predict_proba(X)[0], np.eye(n_classes)[only], atol=1e-15)
    assert model.certify(X, y, sample_weight=y == only).optimal.all()


def test_wrappers_read_the_right_columns_of_probabilities():
    X, y = load("wine")
    weights = 1.0 * (y != 0)
    for wrapper in (
        VotingClassifier([("a", Logistic(s=2))], voting="soft"),
        CalibratedClassifierCV(Logistic(s=2), cv=2),
    ):
        assert wrapper.fit(X, y, sample_weight=weights).score(X, y, sample_weight=weights) > 0.9
    model = Logistic(class_weight={0: 0})
    search = GridSearchCV(model, {"s": [1, 2]}, scoring="neg_log_loss", cv=2, error_score="raise")
    assert np.isfinite(search.fit(X, y).best_score_)
    bag = BaggingClassifier(Logistic(s=1), n_estimators=12, random_state=0)
    assert bag.fit(X, np.arange(len(X)) == 5).predict_proba(X)[:, 0].mean() > 0.9


def test_a_wide_model_is_listed_and_displayed_without_expanding_it():
    X = sparse.csr_array(make_data("squared", n=60, p=4)[0])
    X.resize((60, 2**20))
    model = Logistic(s=2, n_starts=1).fit(X, np.arange(60) % 6)
    assert "predict" in dir(model) and "pareto_coefs_" not in dir(model)
    assert "SparseParetoLogisticRegression" in model._repr_html_()
    assert "pareto_coefs_" in dir(Linear(s=1).fit(*make_data("squared")))
    assert "pareto_coefs_" not in dir(Linear())


@pytest.mark.parametrize("cls", [*ESTIMATORS.values(), SparseParetoSelector, Certificate])
def test_the_source_can_be_shown(cls):
    assert f"class {cls.__name__}" in inspect.getsource(cls)


class Subclass(Linear):
    pass


def test_subclasses_and_copies_keep_their_class():
    for model in (Subclass(s=1), Linear(s=1)):
        model.fit(*make_data("squared"))
        for twin in (pickle.loads(pickle.dumps(model)), copy.copy(model), copy.deepcopy(model)):
            assert type(twin) is type(model) and np.array_equal(twin.coef_, model.coef_)


def test_a_frozen_model_selects_without_a_refit(kind):
    X, y = make_data(kind)
    model = ESTIMATORS[kind](s=2).fit(X, y)
    selector = SparseParetoSelector(FrozenEstimator(model)).fit(X[:, ::-1], y)
    assert np.array_equal(selector.transform(X), X[:, model.support_])
    with pytest.raises(ValueError, match="expecting 8 features"):
        selector.fit(X[:, :3], y)
    with pytest.raises(NotFittedError):
        SparseParetoSelector(FrozenEstimator(ESTIMATORS[kind]())).fit(X, y)


def test_displays_find_the_model_inside_any_wrappers(kind):
    X, y = make_data(kind, p=4)
    frame, model = pd.DataFrame(5 * X, columns=list("abcd")), ESTIMATORS[kind](s=2)
    plain = make_pipeline(StandardScaler(), model).fit(frame, y)
    expected = ParetoFrontDisplay.from_estimator(plain, frame, y)
    for wrapper in (
        FrozenEstimator(plain),
        make_pipeline(StandardScaler(), FrozenEstimator(model)),
        make_pipeline(StandardScaler(), SparseParetoSelector(FrozenEstimator(model))),
        make_pipeline(StandardScaler(), GridSearchCV(model, {}, cv=2)),
        make_pipeline(StandardScaler(with_std=False), make_pipeline(StandardScaler(), model)),
    ):
        display = ParetoFrontDisplay.from_estimator(wrapper.fit(frame, y), frame, y)
        np.testing.assert_allclose(display.held_out_losses, expected.held_out_losses, rtol=1e-6)
        names = CoefficientPathDisplay.from_estimator(wrapper).feature_names
        assert names == expected.feature_names and set(names) <= set("abcd")


def test_a_number_pins_a_position_unless_it_names_another_column(kind):
    X, y = make_data(kind, p=5)
    model = ESTIMATORS[kind](s=1, always_include=[3], selection="min_loss")
    with pytest.raises(ValueError, match="column named 3 is at position 2"):
        model.fit(pd.DataFrame(X, columns=range(1, 6)), y)
    for names in range(5), range(10, 15):
        assert model.fit(pd.DataFrame(X, columns=names), y).support_[3]


def test_a_quantity_as_classes_is_named_and_little_is_done_after_the_deadline(monkeypatch):
    X, y = load_diabetes(return_X_y=True)
    n_hessians, expand = count(), LinearModel.expand

    def counting(self, columns, *arguments):
        for _ in columns:
            next(n_hessians)
        return expand(self, columns, *arguments)

    monkeypatch.setattr(LinearModel, "expand", counting)
    monkeypatch.setattr(Deadline, "passed", lambda _: True)
    with (
        pytest.warns(ConvergenceWarning, match="max_time"),
        pytest.warns(UserWarning, match="regression target"),
    ):
        model = Logistic(s=3).fit(X, y)
    assert next(n_hessians) < 12
    assert_valid_front(model, X, y, gradient_tol=None)


def test_a_scorer_that_takes_no_weights_is_refused_before_any_work(monkeypatch):
    X, y = make_data("squared")
    model = Linear(s=2, selection="cv", scoring="neg_max_error").fit(X, y)
    monkeypatch.setattr("skmosparse.estimators._fitting.build_model", None)
    with pytest.raises(ValueError, match=r"accept sample_weight.*neg_max_error"):
        model.fit(X, y, np.arange(80))
    with pytest.raises(ValueError, match="accept sample_weight"):
        model.score_front(X, y, scoring="neg_max_error", sample_weight=np.arange(80))
