"""A user's script, which `make lint` passes to mypy to check the library's types."""

import numpy as np
from typing_extensions import assert_type

from skmosparse import SparseParetoLinearRegression, SparseParetoSelector
from skmosparse.plotting import CoefficientPathDisplay, ParetoFrontDisplay

rng = np.random.default_rng(0)
X, names = rng.normal(size=(100, 4)), np.array(["age", "dose", "height", "weight"])
y = 2 * X[:, 0] + rng.normal(size=100)

model = SparseParetoLinearRegression(s=2).fit(X[:70], y[:70])
assert_type(model, SparseParetoLinearRegression)
scores = model.score_front(X[70:], y[70:])
best = model.select(scores.argmax()).select(np.argmax(scores))
if best.support_[0]:
    print("Chosen:", names[best.support_], best.coef_[0], best.pareto_alphas_[best.best_index_])

proven = best.certify(X[:70], y[:70], points=[scores.argmax()]).optimal[0]
kept = SparseParetoSelector(model).fit(X, y).get_support()
ParetoFrontDisplay.from_estimator(best, feature_names=names)
CoefficientPathDisplay.from_estimator(best, feature_names=names.tolist())
