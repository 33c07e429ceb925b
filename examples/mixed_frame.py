"""Select whole variables from a frame of numbers and categories, with one of them pinned in."""

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

from skmosparse import SparseParetoLinearRegression

rng = np.random.default_rng(0)
flats = pd.DataFrame(
    {
        "area": rng.uniform(30, 150, 400),
        "age": rng.uniform(0, 80, 400),
        "floor": rng.integers(0, 10, 400),
        "district": rng.choice(["north", "south", "east", "centre"], 400),
        "heating": rng.choice(["gas", "electric", "wood"], 400),
    }
)
premium = flats["district"].map({"north": 0, "south": 100, "east": -80, "centre": 300})
rent = 9 * flats["area"] + premium + rng.normal(0, 60, 400)

numbers, categories = ["area", "age", "floor"], ["district", "heating"]
encoder = ColumnTransformer(
    [
        ("numbers", StandardScaler(), numbers),
        ("categories", OneHotEncoder(sparse_output=False), categories),
    ],
    verbose_feature_names_out=False,
).set_output(transform="pandas")

# One label for each encoded column: the variable that it came from.
levels = encoder.fit(flats).named_transformers_["categories"].categories_
groups = [*numbers, *np.repeat(categories, [len(each) for each in levels])]

model = SparseParetoLinearRegression(s=3, feature_groups=groups, always_include=["age"])
make_pipeline(encoder, model).fit(flats, rent)
print(pd.Series(model.coef_, model.feature_names_in_)[model.support_].round(1))
