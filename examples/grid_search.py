"""Choose the number of features by a grid search over s."""

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import GridSearchCV

from skmosparse import SparseParetoLogisticRegression

data = load_breast_cancer()
estimator, grid = SparseParetoLogisticRegression(n_jobs=2), {"s": [2, 5, 8]}
search = GridSearchCV(estimator, grid, scoring="neg_log_loss").fit(data.data, data.target)

model = search.best_estimator_
print("Held-out loss for s = 2, 5, 8:", -search.cv_results_["mean_test_score"].round(3))
print(f"Best s: {model.s}, with {', '.join(data.feature_names[model.support_])}")
