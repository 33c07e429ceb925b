"""The records of a fit, and their layouts in a pickle."""

import dataclasses

import numpy as np
import pytest
from likelihoods import MODELS, make

import skmosparse as sk
from skmosparse._fitted.schemas import FIT
from skmosparse._model.losses.logistic import Logistic
from skmosparse.additive._saving import ENCODING, FINALS
from skmosparse.scorecard._card import CARD_FIT


def layouts_in(layout):
    yield layout
    for each in layout.nested.values():
        yield from layouts_in(each)


@pytest.mark.parametrize("root", [FIT, ENCODING, FINALS, CARD_FIT])
def test_a_pickle_holds_every_field_of_every_record(root):
    for layout in layouts_in(root):
        kind = layout.kind
        fields = getattr(kind, "_fields", None) or [k.name for k in dataclasses.fields(kind)]
        assert sorted([*layout.plain, *layout.nested]) == sorted(fields), kind


@pytest.mark.parametrize("name", sk.__all__)
def test_an_estimator_has_few_bases_of_ours(name):
    bases = getattr(sk, name).__mro__[1:]
    assert sum(base.__module__.startswith("skmosparse") for base in bases) <= 4


def test_predictions_follow_coefficients_that_a_user_has_changed():
    X, y = make("logistic")
    model = MODELS["logistic"](2, n_points=4).fit(X, y)
    model.coef_, model.intercept_ = np.arange(7.0)[None], np.array([1.0])
    np.testing.assert_allclose(model.decision_function(X), X @ np.arange(7) + 1)
    card = sk.SparseParetoScorecard(2).fit(X, y)
    card.intercept_, card.scale_ = -1.0, 0.5
    np.testing.assert_allclose(card.decision_function(X), card.predict_points(X) / 2 - 1)


def test_a_loss_whose_planes_are_not_proven_gets_no_certificate(monkeypatch):
    X, y = make("logistic")
    model = MODELS["logistic"](2, n_points=4).fit(X, y)
    monkeypatch.setattr(Logistic, "has_balanced_planes", False)
    for method in model.certify, model.alternatives:
        with pytest.raises(NotImplementedError, match="No lower bound is proven for the loss"):
            method(X, y)
    # With nothing unpenalised, a tangent plane bounds any convex loss.
    assert model.set_params(fit_intercept=False).fit(X, y).certify(X, y).optimal.all()
