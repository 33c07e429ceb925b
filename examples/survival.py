"""Choose risk factors from censored times, with a baseline hazard for each hospital."""

import numpy as np
import pandas as pd

from skmosparse import SparseParetoCoxRegression

rng = np.random.default_rng(0)
names = ["age", "stage", "marker", *(f"gene{k}" for k in range(40))]
X = pd.DataFrame(rng.normal(size=(800, len(names))), columns=names)
hospital = rng.choice(["north", "south"], 800)
hazard = np.exp(0.5 * X["age"] + 0.8 * X["stage"] - 0.6 * X["marker"] + (hospital == "north"))
life, follow_up = rng.exponential(8 / hazard), rng.uniform(1, 10, 800)
y = np.column_stack([np.minimum(life, follow_up), life <= follow_up])  # the time, then the event

model = SparseParetoCoxRegression().fit(X[:600], y[:600], strata=hospital[:600])

print("Chosen:", ", ".join(X.columns[model.support_]))
print(f"Held-out concordance: {model.score(X[600:], y[600:], strata=hospital[600:]):.2f}")
print("Chance of surviving 1, 2 and 5 years, for three new patients:")
print(model.predict_survival_function(X[-3:], times=[1, 2, 5], strata=hospital[-3:]).round(2))
