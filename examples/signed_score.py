"""A risk score in which no measurement of a tumour may lower the risk."""

import pandas as pd
from sklearn.datasets import load_breast_cancer
from sklearn.model_selection import train_test_split

from skmosparse import SparseParetoLogisticRegression

X, benign = load_breast_cancer(return_X_y=True, as_frame=True)
X, X_test, y, y_test = train_test_split(X, 1 - benign, random_state=0)

options = {"s": 8, "selection": "evidence"}
free = SparseParetoLogisticRegression(**options).fit(X, y)
signed = SparseParetoLogisticRegression(**options, bounds=(0, None)).fit(X, y)

coefs = pd.DataFrame({"free": free.coef_[0], "signed": signed.coef_[0]}, X.columns)
print(coefs[coefs.any(axis=1)].round(3))
print("No sign is wrong:", (signed.coef_ >= 0).all())
print(f"Held-out accuracy: {free.score(X_test, y_test):.3f} and {signed.score(X_test, y_test):.3f}")
