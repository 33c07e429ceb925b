import pickle

import numpy as np
import pandas as pd
import pytest
from truth import estimator_for, load, make_data

from skmosparse import SparseParetoLinearRegression, SparseParetoPoissonRegression
from skmosparse._model.losses.squared import Squared


@pytest.fixture(params=["diabetes", "wine_targets", "wine_binary", "wine", "weightless class"])
def fitted(request):
    weightless = request.param == "weightless class"
    X, y = load("wine" if weightless else request.param)
    model = estimator_for(y, s=2, n_points=10, standardize=True)
    labels = y if y.dtype.kind == "f" else np.array(["a", "b", "c"])[y]
    return model.fit(3 * X + 1, labels, y > 0 if weightless else None), 3 * X + 1


def test_the_plain_model_predicts_alike_and_stands_alone(fitted):
    for model in (fitted[0], fitted[0].select(0)):
        saved = pickle.dumps(model.to_sklearn())
        assert b"skmosparse" not in saved
        plain, X = pickle.loads(saved), fitted[1]
        if hasattr(model, "classes_"):
            assert np.array_equal(plain.predict(X), model.predict(X))
            np.testing.assert_allclose(plain.predict_proba(X), model.predict_proba(X), atol=1e-12)
        else:
            np.testing.assert_allclose(plain.predict(X), model.predict(X), atol=1e-12)
        assert not np.shares_memory(model.to_sklearn().coef_, model.coef_)


def test_through_onnx(fitted):
    to_onnx, runtime = pytest.importorskip("skl2onnx").to_onnx, pytest.importorskip("onnxruntime")
    model, X = fitted[0], fitted[1].astype(np.float32)
    classifier = hasattr(model, "classes_")
    graph = to_onnx(model.to_sklearn(), X[:1], options={"zipmap": False} if classifier else None)
    session = runtime.InferenceSession(
        graph.SerializeToString(), providers=["CPUExecutionProvider"]
    )
    outputs = session.run(None, {"X": X})
    expected = model.predict_proba(X) if classifier else model.predict(X)
    np.testing.assert_allclose(outputs[-1].reshape(expected.shape), expected, atol=1e-5)
    if classifier:
        assert np.array_equal(outputs[0], model.predict(X))


def test_column_names_are_still_checked():
    X, y = make_data("squared", p=3)
    frame = pd.DataFrame(X, columns=list("abc"))
    with pytest.raises(ValueError, match="feature names"):
        SparseParetoLinearRegression(2).fit(frame, y).to_sklearn().predict(frame[list("cba")])


def test_another_loss_is_refused():
    class OtherFamily(Squared):
        pass

    class Other(SparseParetoLinearRegression):
        _family = OtherFamily()

    with pytest.raises(NotImplementedError, match="no model for the loss of Other"):
        Other(2).fit(*make_data("squared")).to_sklearn()


@pytest.mark.parametrize("is_empty", [False, True])
def test_an_export_needs_the_offset_that_the_fit_had(is_empty):
    rng = np.random.default_rng(0)
    X, logs = rng.normal(size=(200, 3)), rng.normal(size=200)
    model = SparseParetoPoissonRegression(1).fit(
        X, rng.poisson(np.exp(X[:, 0] + logs)), offset=logs
    )
    if is_empty:
        model, X = model.select(0).compact(), X[:, :0]
    for offset, cure in [
        (None, "offset=0 for rates"),
        ("days", "one number"),
        (logs, "one number"),
    ]:
        with pytest.raises(ValueError, match=cure):
            model.to_sklearn(offset=offset)
    for offset in (0, 1.5):
        expected = np.exp(X @ model.coef_ + model.intercept_ + offset)
        np.testing.assert_allclose(model.to_sklearn(offset=offset).predict(X), expected)


def test_other_models_export_with_no_offset(fitted):
    with pytest.raises(ValueError, match="only for models of counts"):
        fitted[0].to_sklearn(offset=0)
