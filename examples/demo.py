"""Fit a front with at most five features to the breast cancer data, print it and draw it."""

from pathlib import Path

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from skmosparse import SparseParetoLogisticRegression
from skmosparse.plotting import CoefficientPathDisplay, ParetoFrontDisplay

data = load_breast_cancer()
names = data.feature_names
X, X_test, y, y_test = train_test_split(
    data.data, data.target, stratify=data.target, random_state=0
)
pipeline = make_pipeline(StandardScaler(), SparseParetoLogisticRegression(s=5, selection="cv")).fit(
    X, y
)
model = pipeline[-1]

table, supports = model.front_table(), model.pareto_supports_
print(f"The front has {len(supports)} points. These change the features, or are chosen (*):\n")
print("point     loss     norm     alpha  features")
for k, support in enumerate(supports):
    before = supports[max(k - 1, 0)]
    changes = [f"+{name}" for name in names[support & ~before]]
    changes += [f"-{name}" for name in names[before & ~support]]
    if changes or k in (0, model.best_index_, len(supports) - 1):
        mark = "*" if k == model.best_index_ else " "
        numbers = f"{table['loss'][k]:8.4f} {table['norm'][k]:8.3f} {table['alpha'][k]:9.2g}"
        print(f"{k:4}{mark} {numbers}  {', '.join(changes)}")

print("\nChosen features, at the point with the best cross-validated loss:")
for name, weight in zip(names[model.support_], model.coef_[0, model.support_], strict=True):
    print(f"  {name:25} {weight:6.2f}")
print(f"\nHeld-out accuracy: {pipeline.score(X_test, y_test):.3f}")

folder = Path("build/demo")
folder.mkdir(parents=True, exist_ok=True)
front = ParetoFrontDisplay.from_estimator(pipeline, X_test, y_test, feature_names=names)
front.figure_.savefig(folder / "front.png")
paths = CoefficientPathDisplay.from_estimator(pipeline, feature_names=names)
paths.figure_.savefig(folder / "coefficients.png")
print(f"Pictures: {folder / 'front.png'} and {folder / 'coefficients.png'}")
