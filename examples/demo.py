"""Let one fit choose the features of the breast cancer data, then print and draw the result."""

from pathlib import Path

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from skmosparse import SparseParetoLogisticRegression
from skmosparse.plotting import CoefficientPathDisplay, ParetoFrontDisplay, SizePathDisplay

data = load_breast_cancer()
names = data.feature_names
X, X_test, y, y_test = train_test_split(
    data.data, data.target, stratify=data.target, random_state=0
)

model = SparseParetoLogisticRegression(s="auto", standardize=True).fit(X, y)

table = model.size_table()
print("size     loss    score  held-out accuracy")
for size, loss, score in zip(table["s"], table["loss"], table["score"], strict=True):
    mark = "*" if size == model.s_ else " "
    print(
        f"{size:3}{mark} {loss:8.4f} {score:8.1f}  {model.select(s=size).score(X_test, y_test):.3f}"
    )

print(f"\nThe {model.s_} chosen features. An effect is for one standard deviation, and a cost")
print("is the rise in training loss when the feature is dropped, or swapped for its substitute.")
print(f"{'feature':24} {'coef':>9} {'effect':>7} {'front':>6} {'drop':>7} {'swap':>7}  substitute")
name_of = {f"x{column}": name for column, name in enumerate(names)}  # an array has no names
rows = zip(*model.feature_table(X, y).values(), strict=True)
for feature, coef, effect, share, drop, substitute, swap in rows:
    figures = f"{coef:9.3g} {effect:7.2f} {share:6.0%} {drop:7.4f} {swap:7.4f}"
    print(f"{name_of[feature]:24} {figures}  {name_of[substitute]}")
print(f"\nHeld-out accuracy: {model.score(X_test, y_test):.3f}")

folder = Path("build/demo")
folder.mkdir(parents=True, exist_ok=True)
five = SparseParetoLogisticRegression(s=5, standardize=True).fit(X, y)  # few enough to draw
displays = {
    "sizes": SizePathDisplay.from_estimator(model, feature_names=names),
    "front": ParetoFrontDisplay.from_estimator(five, X_test, y_test, feature_names=names),
    "coefficients": CoefficientPathDisplay.from_estimator(five, feature_names=names),
}
for name, display in displays.items():
    display.figure_.savefig(folder / f"{name}.png")
print(f"Pictures are in {folder}")
