import pickle

import numpy as np
import pandas as pd
import pytest
from truth import estimator_for, load, make_data

from skmosparse import SparseParetoLinearRegression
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
