"""Compare with abess on more than two classes, on one thread.

python benchmarks/multinomial.py [--data FILE --target NAME] [-s 12]
"""

import argparse

import abess  # noqa: F401  Its threads can be limited only once it is loaded.
import numpy as np
from common import ALPHAS, abess_supports, load_file, our_supports, timed
from sklearn.datasets import load_digits
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits


def refitted(X, y, supports):
    """The least objective of any support at each penalty, by scikit-learn's solver."""
    least = np.full(len(ALPHAS), np.inf)
    for support in filter(None, supports):
        A = X[:, list(support)]
        model = LogisticRegression(solver="newton-cg", tol=1e-8, warm_start=True)
        for k, alpha in enumerate(ALPHAS):
            model.set_params(C=1 / (alpha * len(y))).fit(A, y)
            value = log_loss(y, model.predict_proba(A)) + alpha * np.square(model.coef_).sum() / 2
            least[k] = min(least[k], value)
    return least


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", help="an .npz file with X, numeric and the target")
    parser.add_argument("--target", default="y")
    parser.add_argument("-s", type=int, default=12)
    args = parser.parse_args()
    if args.data:
        X, y = load_file(args.data, args.target)
    else:
        X, y = scale(load_digits().data), load_digits().target
    with threadpool_limits(1):
        for name, method in (("skmosparse", our_supports), ("abess", abess_supports)):
            supports, seconds = timed(method, X, y, args.s)
            print(f"{name:10} {seconds:6.1f} s", *(f"{v:.5f}" for v in refitted(X, y, supports)))


if __name__ == "__main__":
    main()
