"""Let one fit choose the features of the breast cancer data, then print and draw the result."""

from pathlib import Path

from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from skmosparse import SparseParetoLogisticRegression
from skmosparse.plotting import CoefficientPathDisplay, ParetoFrontDisplay, SizePathDisplay

X, y = load_breast_cancer(return_X_y=True, as_frame=True)
X, X_test, y, y_test = train_test_split(X, y, stratify=y, random_state=0)

model = SparseParetoLogisticRegression().fit(X, y)

table = model.size_table()
print("size     loss    score  held-out accuracy")
for size, loss, score in zip(table["s"], table["loss"], table["score"], strict=True):
    mark = "*" if size == model.s_ else " "
    print(
        f"{size:3}{mark} {loss:8.4f} {score:8.1f}  {model.select(s=size).score(X_test, y_test):.3f}"
    )

print(f"\n{model.summary()}")
print(f"\nHeld-out accuracy: {model.score(X_test, y_test):.3f}")

folder = Path("build/demo")
folder.mkdir(parents=True, exist_ok=True)
five = SparseParetoLogisticRegression(s=5).fit(X, y)  # few enough to draw
displays = {
    "sizes": SizePathDisplay.from_estimator(model),
    "front": ParetoFrontDisplay.from_estimator(five, X_test, y_test),
    "coefficients": CoefficientPathDisplay.from_estimator(five),
}
for name, display in displays.items():
    display.figure_.savefig(folder / f"{name}.png")
print(f"Pictures are in {folder}")
