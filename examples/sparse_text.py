"""Find the four words that tell made-up reviews apart. The counts stay sparse throughout."""

import numpy as np
from sklearn.feature_extraction.text import CountVectorizer
from sklearn.pipeline import make_pipeline

from skmosparse import SparseParetoLogisticRegression, SparseParetoSelector

rng = np.random.default_rng(0)
filler = np.array([f"word{k}" for k in range(5000)])
verdicts = [["dull", "awful"], ["superb", "moving"]]
liked = rng.integers(2, size=1000)
says_so = np.where(rng.random(1000) < 0.9, liked, 1 - liked)
reviews = [" ".join([*rng.choice(filler, 30), rng.choice(verdicts[k])]) for k in says_so]

selector = SparseParetoSelector(SparseParetoLogisticRegression(s=4, fit_intercept=False))
pipeline = make_pipeline(CountVectorizer(), selector).fit(reviews, liked)
print(f"Of {selector.n_features_in_} words: {', '.join(pipeline.get_feature_names_out())}")
