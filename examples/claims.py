"""Find what drives the number of claims, when policies ran for different lengths of time."""

import numpy as np
import pandas as pd

from skmosparse import SparseParetoPoissonRegression

rng = np.random.default_rng(0)
policies = pd.DataFrame(
    {
        "age": rng.uniform(18, 80, 8000),
        "urban": rng.integers(0, 2, 8000),
        "value": rng.lognormal(9, 0.5, 8000),
        "doors": rng.integers(2, 6, 8000),
    }
)
years = rng.uniform(0.1, 3, 8000)
claims = rng.poisson(years * np.exp(-1 - 0.02 * policies["age"] + 0.5 * policies["urban"]))

model = SparseParetoPoissonRegression()
model.fit(policies, claims, offset=np.log(years))

print("Chosen:", ", ".join(policies.columns[model.support_]))
print("Each unit multiplies the rate by", np.exp(model.coef_[model.support_]).round(3))
print("Claims a year:", model.predict(policies[:3], offset=0).round(3))
print("Claims over each policy:", model.predict(policies[:3], offset=np.log(years[:3])).round(3))
