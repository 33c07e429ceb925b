"""Score cards on the two-class tables of raw_tables.py, beside FasterRisk.

    python benchmarks/scorecards.py --data DIR

FasterRisk needs NumPy 2.2 or earlier: install it with --no-deps beside one. It gets a condition for
each level, gap and twentieth quantile. Losses are shares of the empty model's.
"""

import argparse
import contextlib
import io
from pathlib import Path

import numpy as np
import pandas as pd
from common import is_regression, timed
from raw_tables import loss_share, splits
from scipy.special import expit
from threadpoolctl import threadpool_limits

from skmosparse import SparseParetoScorecard


class FasterRisk:
    def __init__(self, s):
        self.s = s

    def _conditions(self, frame):
        columns = [frame[name].isna() for name in self._frame]
        for name, seen in self._frame.items():
            if pd.api.types.is_numeric_dtype(seen):
                cuts = seen.astype(float).quantile(np.arange(1, 20) / 20).unique()
                columns += [frame[name] <= cut for cut in cuts]
            else:
                columns += [frame[name] == level for level in seen.dropna().unique()]
        return np.column_stack(columns).astype(float)

    def fit(self, frame, y):
        from fasterrisk.fasterrisk import RiskScoreOptimizer

        self._frame = frame
        X = self._conditions(frame)
        self._varying = X.std(axis=0) > 0
        optimiser = RiskScoreOptimizer(X[:, self._varying], 2.0 * y - 1, self.s)
        with contextlib.redirect_stdout(io.StringIO()):
            optimiser.optimize()
        self._divisor, self._offset, self._points = optimiser.get_models(model_index=0)
        return self

    def predict_proba(self, frame):
        totals = self._conditions(frame)[:, self._varying] @ self._points + self._offset
        return expit(np.outer(totals / self._divisor, [-1, 1]))


METHODS = {"ours": SparseParetoScorecard, "fasterrisk": FasterRisk}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, help="a folder with the real data")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=list(METHODS))
    args, rows = parser.parse_args(), []
    with threadpool_limits(1):
        for _, frame, y, unseen, y_unseen in splits(args.data):
            for s in () if is_regression(y) else (5, 10):
                for method in args.methods:
                    model, seconds = timed(METHODS[method](s).fit, frame, y)
                    losses = (
                        loss_share(model, y, *own) for own in [(frame, y), (unseen, y_unseen)]
                    )
                    rows.append((s, method, *losses, seconds))
    table = pd.DataFrame(rows, columns=["s", "method", "training", "unseen", "seconds"])
    print(table.groupby(["s", "method"], sort=False).mean().round(4))


if __name__ == "__main__":
    main()
