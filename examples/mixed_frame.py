"""Select whole variables from a frame of numbers, categories and gaps, inside a grid search."""

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import Pipeline
from sklearn.preprocessing import OneHotEncoder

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
flats.loc[rng.random(400) < 0.05, ["area", "age"]] = np.nan
flats.loc[0, "heating"] = "solar"  # so rare that one fold has no column for it


def variable(column):
    """The encoder names a level's column like "district_north"."""
    return column.split("_")[0]


one_hot = OneHotEncoder(sparse_output=False, handle_unknown="ignore")
encoder = ColumnTransformer(
    [
        ("numbers", SimpleImputer(), ["area", "age", "floor"]),
        ("categories", one_hot, ["district", "heating"]),
    ],
    verbose_feature_names_out=False,
).set_output(transform="pandas")
model = SparseParetoLinearRegression(feature_groups=variable)
pipeline = Pipeline([("encoder", encoder), ("model", model)])

search = GridSearchCV(pipeline, {"encoder__numbers__strategy": ["mean", "median"]}).fit(flats, rent)
best = search.best_estimator_[-1]
print(f"{best.s_} variables, with a held-out R² of {search.best_score_:.2f}, in their own units:")
print(pd.Series(best.coef_, best.feature_names_in_)[best.support_].round(1))
