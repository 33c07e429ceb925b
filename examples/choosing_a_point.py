"""Choose a point on one front by a criterion, by cross-validation, or on held-out data."""

from sklearn.datasets import load_diabetes
from sklearn.model_selection import train_test_split

from skmosparse import SparseParetoLinearRegression

X, y = load_diabetes(return_X_y=True)
X, X_rest, y, y_rest = train_test_split(X, y, train_size=0.5, random_state=0)
X_val, X_test, y_val, y_test = train_test_split(X_rest, y_rest, train_size=0.5, random_state=0)

model = SparseParetoLinearRegression(s=5, selection="cv").fit(X, y)
choices = {rule: model.select(rule) for rule in ("cv", "cv_1se", "ric", "aic", "knee", "min_loss")}
choices["validation"] = model.select(model.score_front(X_val, y_val).argmax())

for rule, choice in choices.items():
    print(f"{rule:10} point {choice.best_index_:2}, test R2 {choice.score(X_test, y_test):.3f}")
