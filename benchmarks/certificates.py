"""How quickly ``certify`` proves points optimal, and how it compares with OKRidge.

    python benchmarks/certificates.py --data DIR [proofs] [okridge] [survey] [others]

DIR holds ``<name>.npz`` files with ``X``, ``y`` and ``numeric``, the columns to standardise. A
floating-point ``y`` means regression, and is standardised too. Missing files are skipped. The last
part reads the tables of losses.py. The chosen point is that of ``selection="ric"``.
"""

import argparse
import contextlib
import gc
import io
from pathlib import Path

import numpy as np
from common import load_file, our_estimator, timed
from losses import real_cases
from threadpoolctl import threadpool_limits

from skmosparse import SparseParetoCoxRegression, SparseParetoPoissonRegression

NARROW = ("heart", "wpbc", "biodeg", "spectf", "spambase", "optdigits")
OTHERS = ("madelon", "colon", "pcmac", "diabetes64", "communities", "building")


def fits(folder, names, sizes):
    """Yield each data set's name, a model for each size, and the data."""
    for name in names:
        path = folder / f"{name}.npz"
        if not path.exists():
            print(f"Skipping {name}: there is no {path}.")
            continue
        X, y = load_file(path)
        for s in sizes:
            yield name, our_estimator(y, s, selection="ric", standardize=False).fit(X, y), X, y


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def header(*names):
    print()
    row(*names)
    row(*["---"] * len(names))


def proofs(folder, time_limit=60):
    """The chosen point at s = 5, and whole fronts at s = 2."""
    header("data", "s", "points", "proven optimal", "widest gap", "seconds")
    for names, s, points in ((("heart", "diabetes64"), 5, "best"), (NARROW, 2, "all")):
        for name, model, X, y in fits(folder, names, [s]):
            found, seconds = timed(model.certify, X, y, points=points, time_limit=time_limit)
            proven = f"{found.optimal.sum()} of {len(found.optimal)}"
            row(name, s, points, proven, f"{found.gaps.max():.0e}", f"{seconds:.2f}")


def okridge(folder, time_limit=15):
    """Both solvers' gaps at the same point, as shares of ``loss + alpha/2·‖w‖²`` there.

    OKRidge bounds that sum at the point's own alpha, and ``certify`` bounds the loss at the point's
    own norm. Adding the point's penalty to the latter puts the two on one scale.
    """
    try:
        from okridge.tree import BNBTree
    except ImportError as error:
        print(f"Skipping OKRidge ({error}). Try: pip install --no-deps okridge psutil")
        return

    def bound_by_okridge(X, y, s, alpha):
        # It collects garbage at every node, and should not pay for our imports' objects.
        gc.freeze()
        # It minimises ‖y − Xw‖² − ‖y‖² + lambda2·‖w‖², with no intercept.
        with contextlib.redirect_stdout(io.StringIO()):
            tree = BNBTree(X - X.mean(axis=0), y - y.mean(), lambda2=len(y) * alpha)
            upper, _, _, lower, _ = tree.solve(s, gap_tol=1e-6, time_limit=time_limit)
        return np.array([upper, lower]) / (2 * len(y)) + y.var() / 2

    header("data", "s", "alpha", "our gap", "seconds", "OKRidge's gap", "seconds", "its best model")
    for name, model, X, y in fits(folder, ("diabetes64", "communities"), (5, 8)):
        for wanted in (0.1, 0.01):
            index = int(np.abs(np.log(model.pareto_alphas_ / wanted)).argmin())
            alpha, (loss, half) = model.pareto_alphas_[index], model.pareto_objectives_[index]
            value = loss + alpha * half
            found, ours = timed(model.certify, X, y, points=index, time_limit=time_limit)
            (upper, lower), theirs = timed(bound_by_okridge, X, y, model.s, alpha)
            # A point of a non-convex front need not minimise the sum. Measuring OKRidge from the
            # better of its model and ours keeps that from counting against it.
            row(
                name,
                model.s,
                f"{alpha:.3f}",
                f"{(loss - found.lower_bounds[0]) / value:.1e}",
                f"{ours:.2f}",
                f"{max(min(upper, value) - lower, 0) / value:.1e}",
                f"{theirs:.1f}",
                f"{upper / value - 1:+.1e}",
            )


def survey(folder, time_limit=10):
    """The chosen point of every data set."""
    header("data", "shape", "s = 5", "s = 10")
    for name in (*NARROW, *OTHERS):
        cells = []
        for _, model, X, y in fits(folder, [name], (5, 10)):
            found, seconds = timed(model.certify, X, y, time_limit=time_limit)
            beaten = not any(
                (found.estimator.pareto_objectives_ == model.pareto_objectives_[found.indices]).all(
                    1
                )
            )
            verdict = "optimal" if found.optimal[0] else f"gap {found.gaps[0]:.1%}"
            cells.append(f"{verdict}{', improved' * beaten}, {seconds:.2f} s")
        if cells:
            row(name, f"{X.shape[0]} × {X.shape[1]}", *cells)


def others(folder, time_limit=10):
    """Counts and survival times, at s = 3."""
    header("data", "loss", "shape", "gap", "seconds")
    kinds = {"Poisson": SparseParetoPoissonRegression, "Cox": SparseParetoCoxRegression}
    for name, loss, X, y in real_cases(folder):
        if loss in kinds:
            model = kinds[loss](3, selection="ric", standardize=False).fit(X, y)
            found, seconds = timed(model.certify, X, y, time_limit=time_limit)
            verdict = "optimal" if found.optimal[0] else f"{found.gaps[0]:.1%}"
            row(name, loss, f"{X.shape[0]} × {X.shape[1]}", verdict, f"{seconds:.2f}")


def main():
    parts = {part.__name__: part for part in (proofs, okridge, survey, others)}
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default all")
    parser.add_argument("--data", type=Path, required=True, help="the folder of .npz files")
    parser.add_argument(
        "--time-limit", type=float, help="seconds a call; by default 60, 15, 10, 10"
    )
    arguments = parser.parse_args()
    if unknown := sorted(set(arguments.parts) - set(parts)):
        parser.error(f"unknown parts: {unknown}")
    if not any(arguments.data.glob("*.npz")):
        parser.error(f"{arguments.data} holds no .npz files")
    limit = {} if arguments.time_limit is None else {"time_limit": arguments.time_limit}
    with threadpool_limits(1):
        for name in arguments.parts or parts:
            parts[name](arguments.data, **limit)


if __name__ == "__main__":
    main()
