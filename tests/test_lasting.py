"""The two promises: public signatures stay, and old pickles load.

Run this file with ``api`` to rewrite the pinned signatures, or with ``pickles`` to save a new
format's models.
"""

import dataclasses
import importlib
import inspect
import pickle
import pickletools
import pkgutil
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from likelihoods import MODELS, make
from sklearn.base import clone
from truth import ESTIMATORS, load

import skmosparse
from skmosparse.estimators._pickling import FORMAT_VERSION
from skmosparse.plotting import CoefficientPathDisplay

HERE = Path(__file__).parent
#: Raise it when a release's pickles are saved. Until then its format may still change.
RELEASED_FORMAT = 5
PICKLES = sorted(HERE.glob("pickles/*.pkl"))


def describe(name, member):
    if not callable(member):
        return name
    signature = inspect.signature(member)
    parameters = [p.replace(annotation=p.empty) for p in signature.parameters.values()]
    return name + str(signature.replace(parameters=parameters, return_annotation=signature.empty))


def public_api():
    submodules = [m.name for m in pkgutil.iter_modules(skmosparse.__path__) if m.name[0] != "_"]
    for module_name in ["skmosparse", *(f"skmosparse.{name}" for name in submodules)]:
        module = importlib.import_module(module_name)
        for name in sorted(getattr(module, "__all__", [])):
            thing, path = getattr(module, name), f"{module_name}.{name}"
            # Results are made by the library alone, so only their fields are public.
            is_result = dataclasses.is_dataclass(thing)
            yield path if is_result else describe(path, thing)
            ours = [
                base for base in getattr(thing, "__mro__", []) if "skmosparse" in base.__module__
            ]
            members = {member for base in ours for member in vars(base)}
            members |= {field.name for field in dataclasses.fields(thing)} if is_result else set()
            for member in sorted(members):
                # The set_ methods are scikit-learn's, and vary with its version.
                if not member.startswith(("_", "set_")):
                    yield describe(f"{path}.{member}", getattr(thing, member, None))
    for kind in ["logistic", "squared", "poisson", "tweedie", "cox", "ordinal", "huber"]:
        estimator, (X, y) = MODELS[kind], make(kind, n=20)
        model = estimator(s=1).fit(pd.DataFrame({"a": X[:, 0]}), y)
        yield from (
            f"{estimator.__name__}().{name}"
            for name in sorted(vars(model))
            if name[0] != "_" and name[-1] == "_"
        )


def test_public_names_and_signatures_are_pinned():
    assert list(public_api()) == (HERE / "public_api.txt").read_text().splitlines()


def observe(model, X, y):
    """All that a user can read from a fitted model."""
    if hasattr(model, "frequencies_"):
        seen = {name: getattr(model, name) for name in ["frequencies_", "threshold_", "pvalues_"]}
        return {"transform": model.transform(X), **seen}
    if hasattr(model, "predict_points"):
        return {"outputs": model.predict_proba(X), "points_": model.points_, **model.risk_table()}
    if hasattr(model, "contributions"):
        seen = {"terms": model.contributions(X), "by_aic": model.select("aic").predict(X)}
        return {"outputs": model.predict(X), "support_": model.support_, **seen}
    if hasattr(model, "estimator_"):
        return {"transform": model.transform(X), **observe(model.estimator_, X, y)}
    names = ["coefs", "intercepts", "objectives", "supports", "alphas", "scores"]
    seen = {name: getattr(model, f"pareto_{name}_") for name in names}
    seen |= {
        name: getattr(model, name) for name in ["coef_", "intercept_", "support_", "best_index_"]
    }
    seen["outputs"] = getattr(model, "predict_proba", model.predict)(X)
    if hasattr(model, "predict_survival_function"):
        seen["curves"] = model.predict_survival_function(X)
    return seen | {"by_aic": model.select("aic").coef_, "score_front": model.score_front(X, y)}


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: path.stem)
def test_released_pickles_load_whole_and_predict_the_same(path):
    saved = pickle.loads(path.read_bytes())
    model, X, y = saved["model"], saved["X"], saved["y"]
    for name, value in observe(model, X, y).items():
        np.testing.assert_allclose(value, saved["seen"][name], rtol=1e-10, atol=1e-14, err_msg=name)
    assert clone(model).fit(X, y).n_features_in_ == X.shape[1]
    if (
        y.ndim == 1
        and type(model) in ESTIMATORS.values()
        and len(getattr(model, "classes_", [])) < 3
    ):
        assert model.certify(X, y, time_limit=0).gaps[0] >= 0


@pytest.mark.parametrize(
    "path",
    [each for each in PICKLES if not each.stem.endswith(("scorecard", "stability", "selector"))],
    ids=lambda path: path.stem,
)
def test_released_pickles_keep_their_choice(path):
    model = pickle.loads(path.read_bytes())["model"]
    again = model.select()
    if path.stem == "v3-exact":  # today's rule tells an exact fit from one that is nearly so
        assert (again.s_, again.best_index_) == (model.s_, model.best_index_ + 1)
        return
    assert (again.s_, again.best_index_) == (model.s_, model.best_index_)
    np.testing.assert_allclose(again.pareto_scores_, model.pareto_scores_, rtol=1e-10)


def fresh_models():
    logistic, linear = ESTIMATORS.values()
    for name, data, model in [
        ("binary", "wine_binary", logistic(2, n_points=8, selection="cv", cv=2)),
        ("multinomial", "wine", logistic(2, n_points=8, class_weight="balanced")),
        (
            "linear",
            "diabetes",
            linear(2, n_points=8, feature_groups=[0, 0, 1, 2, 3], always_include=[2]),
        ),
        ("sizes", "wine_binary", logistic("auto", n_points=8, standardize=True)),
        ("adjusted", "diabetes", linear(2, n_points=8, adjust_for=[0])),
        (
            "additive",
            "diabetes",
            skmosparse.SparseParetoAdditiveModel(
                linear(2, n_points=8, always_include=[1]), categorical=[1]
            ),
        ),
        ("scorecard", "wine_binary", skmosparse.SparseParetoScorecard(2)),
        ("targets", "wine_targets", linear(2, n_points=8)),
        ("selector", "diabetes", skmosparse.SparseParetoSelector(linear(2, n_points=8))),
        (
            "stability",
            "diabetes",
            skmosparse.SparseParetoStabilitySelector(linear(2), threshold=0.5, n_pairs=2),
        ),
    ]:
        X, y = load(data)
        X, y = X[::8, :5].copy(), y[::8].copy()
        yield name, model.fit(X, y), X, y
    for kind in ["poisson", "tweedie", "cox", "ordinal", "huber"]:
        X, y = make(kind, n=40, p=5)
        yield kind, MODELS[kind](2, n_points=8, bounds={0: (0, 0.3)}).fit(X, y), X, y


def test_pickles_name_only_public_classes_and_hold_what_the_latest_release_loads_with():
    for name, model, _, _ in fresh_models():
        strings = {
            arg for _, arg, _ in pickletools.genops(pickle.dumps(model)) if isinstance(arg, str)
        }
        assert {
            text for text in strings if text.startswith(("skmosparse", "sklearn", "scipy"))
        } == {"skmosparse"}
        old = pickle.loads((HERE / f"pickles/v{RELEASED_FORMAT}-{name}.pkl").read_bytes())["model"]
        assert set(vars(getattr(old, "estimator_", old))) == set(
            vars(getattr(model, "estimator_", model))
        )


def test_a_later_format_is_refused(monkeypatch):
    with monkeypatch.context() as later:
        later.setattr("skmosparse.estimators._pickling.FORMAT_VERSION", FORMAT_VERSION + 1)
        saved = pickle.dumps(next(fresh_models())[1])
    with pytest.raises(ValueError, match="later skmosparse"):
        pickle.loads(saved)


def test_models_of_format_1_keep_their_rule_and_gain_the_new_methods():
    saved = pickle.loads((HERE / "pickles/v1-linear.pkl").read_bytes())
    model = pickle.loads(pickle.dumps(saved["model"]))
    assert (model.selection, model.standardize, model.s_) == ("ric", False, 2)
    assert np.array_equal(model.select().coef_, saved["seen"]["coef_"])
    assert model.size_table()["score"] == model.pareto_scores_.max()
    with pytest.raises(ValueError, match="Fit again"):
        model.select("evidence")


def test_at_most_one_format_is_unreleased():
    assert FORMAT_VERSION - RELEASED_FORMAT in (0, 1)
    assert {path.stem[:2] for path in PICKLES} == {f"v{k + 1}" for k in range(RELEASED_FORMAT)}


@pytest.mark.parametrize("name", ["v1-linear", "v2-linear", "v2-sizes", "v2-cox"])
def test_an_early_model_must_be_fitted_again_for_the_default_rule_to_choose_anew(name):
    saved = pickle.loads((HERE / f"pickles/{name}.pkl").read_bytes())
    model = saved["model"]
    with pytest.raises(ValueError, match="Fit again"):
        model.select("auto")
    moved = model.select(1)
    assert moved.best_index_ == 1 and np.array_equal(moved.select().coef_, saved["seen"]["coef_"])
    assert model.standardize == (name == "v2-sizes")
    assert clone(model).fit(saved["X"], saved["y"]).select("auto").selection == "auto"


def test_an_early_model_keeps_the_point_that_it_chose_at_each_size():
    model = pickle.loads((HERE / "pickles/v2-sizes.pkl").read_bytes())["model"]
    table = model.size_table()
    for s, score in zip(table["s"], table["score"], strict=True):
        other = model.select(s=s)
        assert other.s_ == s and other.pareto_scores_[other.best_index_] == score
    with pytest.raises(ValueError, match="Fit again"):
        model.select(size_tolerance=0.1)


def test_standardised_models_of_format_2_are_drawn_in_the_units_of_their_norm():
    model = pickle.loads((HERE / "pickles/v2-sizes.pkl").read_bytes())["model"]
    display = CoefficientPathDisplay.from_estimator(model)
    np.testing.assert_allclose(np.linalg.norm(display.coefs, axis=1), display.norms)


if __name__ == "__main__":
    if sys.argv[1:] == ["api"]:
        (HERE / "public_api.txt").write_text("\n".join(public_api()) + "\n")
    elif sys.argv[1:] == ["pickles"]:
        for name, model, X, y in fresh_models():
            with (HERE / f"pickles/v{FORMAT_VERSION}-{name}.pkl").open("xb") as file:
                pickle.dump({"model": model, "X": X, "y": y, "seen": observe(model, X, y)}, file, 4)
    else:
        sys.exit(__doc__)
