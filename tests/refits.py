"""Independent refits within a norm, and the cases that the explanations are tested on."""

import numpy as np
from scipy import sparse
from scipy.optimize import minimize
from truth import estimator_for, load, loss_and_residuals

GROUPS = ["a", "b", "b", "c", "d", "d", "d", "e"]
#: The data, the estimator's parameters, and whether the rows are weighted and stored sparsely.
CASES = {
    "squared": ("diabetes", {"s": 3}, False),
    "logistic": ("cancer", {"s": 3}, False),
    "one feature": ("diabetes", {"s": 1}, False),
    "knee": ("wine_binary", {"s": 2, "selection": "knee"}, True),
    "unpenalised": ("diabetes", {"s": 2, "selection": "min_loss"}, False),
    "groups": ("wine_binary", {"s": 3, "feature_groups": GROUPS, "always_include": [3]}, True),
    "squared groups": ("diabetes", {"s": 2, "feature_groups": GROUPS}, False),
    "pinned": ("diabetes", {"s": 3, "always_include": [0], "standardize": True}, True),
    "no intercept": ("wine_binary", {"s": 2, "fit_intercept": False, "standardize": True}, False),
    "sizes": ("diabetes", {"s": [1, 2], "selection": "bic"}, False),
    "classes": ("wine", {"s": 2, "standardize": True}, True),
    "targets": ("wine_targets", {"s": 2, "feature_groups": GROUPS}, True),
}


class Case:
    def __init__(self, name):
        data, params, awkward = CASES[name]
        params = {"standardize": False} | params
        X, y = load(data)
        self.X, self.y = X[::2, :8] * np.linspace(0.5, 2, 8) + 0.3, y[::2]
        self.weights = np.arange(len(self.y)) % 3 * 0.7 if awkward else np.ones(len(self.y))
        self.given = (sparse.csr_array(self.X) if awkward else self.X), self.y
        self.model = estimator_for(y, n_points=20, **params).fit(*self.given, self.weights)
        self.labels = np.array(params.get("feature_groups", [f"x{j}" for j in range(8)]))
        self.spreads = np.sqrt(np.diag(np.cov(self.X.T, aweights=self.weights, ddof=0)))

    def least_loss(self, columns):
        """On these columns and within the chosen point's norm, by SciPy's SLSQP."""
        model, n_outputs = self.model, len(np.atleast_2d(self.model.coef_))
        X = (self.X / self.spreads if model.standardize else self.X)[:, columns]
        A = np.column_stack([X, np.full(len(X), float(model.fit_intercept))])
        penalised = np.repeat(np.arange(A.shape[1]) < X.shape[1], n_outputs)
        half = model.pareto_objectives_[model.best_index_, 1]

        def loss(w):
            value, residuals = loss_and_residuals(
                self.y, A @ w.reshape(-1, n_outputs), self.weights
            )
            return value, (A.T @ residuals).ravel()

        room = {
            "type": "ineq",
            "fun": lambda w: half - w**2 @ penalised / 2,
            "jac": lambda w: -w * penalised,
        }
        options = {"ftol": 1e-14, "maxiter": 500}
        start = np.zeros(len(penalised))
        return minimize(
            loss, start, jac=True, method="SLSQP", constraints=room, options=options
        ).fun
