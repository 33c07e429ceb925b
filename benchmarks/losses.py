"""Compare the supports for counts, costs, survival, grades and signs with the peers'.

    python benchmarks/losses.py [--data DIR] [--repeats N] [--only LOSS]

Every method's supports are refitted exactly at 11 penalties, so that only their choice is judged.
All run on one thread.
DIR holds tables/{car,randhie,ovarian,nki70}.csv.gz, and the communities and spambase sets in the
form that peers.py reads. Without it, the data are seeded. `--only choices` runs just the last part,
which counts what the default rule chooses for grades and among outliers, on seeded tables.
"""

import argparse
import warnings
from functools import cache, partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import ALPHAS, correlated_design, is_regression, load_folder, timed
from scipy.optimize import minimize
from scipy.special import expit
from sklearn.linear_model import TweedieRegressor
from sklearn.metrics import mean_tweedie_deviance
from sklearn.preprocessing import scale
from threadpoolctl import threadpool_limits

import skmosparse as sk

SIZES = (5, 10)
HIT = 1e-4
POWERS = {"Poisson": 1, "Gamma": 2}


def encoded(table, drop):
    X = pd.get_dummies(table.drop(columns=drop), drop_first=True).to_numpy(float)
    return scale(X[:, X.std(axis=0) > 0])


def graded(values):
    return np.digitize(values, np.quantile(values, [0.1, 0.35, 0.6, 0.9]))


def real_cases(folder):
    for name, count, cost in [("car", "numclaims", "claimcst0"), ("randhie", "mdvis", "meddol")]:
        table = pd.read_csv(folder / f"tables/{name}.csv.gz").dropna()
        yield name, "Poisson", encoded(table, [count, cost]), table[count].to_numpy(float)
        paid = table[table[cost] > 0]
        yield name, "Gamma", encoded(paid, [count, cost]), paid[cost].to_numpy() / paid[cost].mean()
    for name in ["ovarian", "nki70"]:
        table, targets = pd.read_csv(folder / f"tables/{name}.csv.gz"), ["time", "event"]
        yield name, "Cox", encoded(table, targets), table[targets].to_numpy(float)
    sets = load_folder(folder)
    for name in ["communities", "spambase"]:
        yield name, "non-negative", *sets[name]
    yield "communities", "Ordinal", sets["communities"][0], graded(sets["communities"][1])
    table = pd.read_csv(folder / "tables/randhie.csv.gz").dropna()[::5]
    visits = np.digitize(table["mdvis"], [1, 2, 4, 8])
    yield "randhie", "Ordinal", encoded(table, ["mdvis", "meddol"]), visits


def seeded_cases():
    X, signal = correlated_design(2000, 60, rho=0.8, regression=True)
    rng, means = np.random.default_rng(0), np.exp(scale(signal) / 2)
    yield "seeded", "Poisson", X, rng.poisson(means).astype(float)
    yield "seeded", "Gamma", X, rng.gamma(2, means / 2)
    lives = rng.exponential(1 / means)
    yield "seeded", "Cox", X, np.column_stack([np.minimum(lives, 2), lives < 2])
    yield "seeded", "non-negative", X, signal
    for n, p in [(200, 500), (500, 30), (2000, 60)]:
        X, signal = correlated_design(n, p, rho=0.8, regression=True)
        yield f"seeded {n} x {p}", "Ordinal", X, graded(signal)


def ours(loss, X, y, s, bounds=None):
    if loss in POWERS:
        model = sk.SparseParetoTweedieRegression(s, power=POWERS[loss])
    elif loss == "Ordinal":
        model = sk.SparseParetoOrdinalRegression(s)
    elif loss == "Cox":
        model = sk.SparseParetoCoxRegression(s, ties="breslow")  # as abess has it
    else:
        kind = sk.SparseParetoLinearRegression
        model = (kind if is_regression(y) else sk.SparseParetoLogisticRegression)(s, bounds=bounds)
    model.set_params(standardize=False)  # the refits penalise the columns as they are
    return {tuple(np.flatnonzero(each)) for each in model.fit(X, y).pareto_supports_}


def abess(loss, X, y, s):
    from abess import linear

    kind = linear.CoxPHSurvivalAnalysis if loss == "Cox" else getattr(linear, f"{loss}Regression")
    # Its penalty is alpha·‖w‖², on a loss that is a sum.
    fits = (kind(support_size=s, alpha=[len(y) * alpha / 2]).fit(X, y) for alpha in ALPHAS)
    return {tuple(np.flatnonzero(fit.coef_.reshape(X.shape[1], -1)[:, 0])) for fit in fits}


def l0learn(loss, X, y, s):
    import fastsparsegams

    model = fastsparsegams.fit(
        X,
        y if is_regression(y) else 2.0 * y - 1,
        loss="SquaredError" if is_regression(y) else "Logistic",
        penalty="L0L2",
        algorithm="CD",  # its swaps take no bounds
        max_support_size=s,
        num_gamma=len(ALPHAS),
        gamma_max=ALPHAS[0] / 2,
        gamma_min=ALPHAS[-1] / 2,
        lows=0.0,
    )
    return {tuple(np.flatnonzero(w)) for path in model.coeffs for w in path.toarray().T}


def summed_loss(loss, y):
    """A function from the scores to the loss and its gradient."""

    def breslow(scores):
        risks = np.exp(scores)
        totals = np.cumsum(np.bincount(ranks, risks)[::-1])[::-1]
        hazards = np.cumsum(deaths / totals)[ranks]
        return deaths @ np.log(totals) - y[:, 1] @ scores, risks * hazards - y[:, 1]

    if loss == "Cox":
        ranks = np.unique(y[:, 0], return_inverse=True)[1]
        deaths = np.bincount(ranks, y[:, 1])
        return breslow
    if is_regression(y):
        return lambda scores: (np.square(scores - y).sum() / 2, scores - y)
    return lambda scores: ((np.logaddexp(0, scores) - y * scores).sum(), expit(scores) - y)


def ordinal_path(used, y):
    """The thresholds are the first of them, and the logarithms of the gaps."""
    n_cuts, found = y.max(), []

    def objective(x, alpha):
        w, gaps = x[n_cuts:], np.append(1, np.exp(x[1:n_cuts]))
        cuts = np.r_[-np.inf, x[0] - 1 + np.cumsum(gaps), np.inf]
        upper, lower = expit(cuts[y + 1] - used @ w), expit(cuts[y] - used @ w)
        chances = np.maximum(upper - lower, 1e-300)
        up, down = (each * (1 - each) / chances / len(y) for each in (upper, lower))
        by_cut = np.bincount(y, down)[1:] - np.bincount(y, up)[:-1]
        slopes = np.append(np.cumsum(by_cut[::-1])[::-1] * gaps, (up - down) @ used + alpha * w)
        return alpha / 2 * w @ w - np.log(chances).mean(), slopes

    x = np.zeros(n_cuts + used.shape[1])
    for alpha in ALPHAS:
        result = minimize(objective, x, alpha, "BFGS", True, tol=1e-8)
        x = result.x
        found.append(result.fun)
    return np.array(found)


def refit_path(loss, X, y, support):
    """The least penalised loss at each penalty, by scikit-learn or SciPy."""
    used, found = X[:, list(support)], []
    if loss == "Ordinal":
        return ordinal_path(used, y)
    if loss in POWERS:
        power, used = POWERS[loss], used if support else np.zeros((len(y), 1))
        model = TweedieRegressor(power=power, solver="newton-cholesky", tol=1e-8)
        for alpha in ALPHAS:
            means = model.set_params(alpha=alpha).fit(used, y).predict(used)
            deviance = mean_tweedie_deviance(y, means, power=power)
            found.append((deviance + alpha * model.coef_ @ model.coef_) / 2)
        return np.array(found)
    A, total = np.column_stack([used, np.full(len(y), loss != "Cox")]), summed_loss(loss, y)

    def objective(x, alpha):
        (value, slopes), w = total(A @ x), np.append(x[:-1], 0)
        return value / len(y) + alpha / 2 * w @ w, slopes @ A / len(y) + alpha * w

    limits = [(None if loss == "Cox" else 0, None)] * len(support) + [(None, None)]
    x, options = np.zeros(len(limits)), {"ftol": 1e-14, "gtol": 1e-9}
    for alpha in ALPHAS:
        result = minimize(objective, x, alpha, "L-BFGS-B", True, bounds=limits, options=options)
        x = result.x
        found.append(result.fun)
    return np.array(found)


def compare(name, loss, X, y, repeats):
    path, signed = cache(partial(refit_path, loss, X, y)), loss == "non-negative"
    methods = {"ours": partial(ours, bounds=(0, None)), "peer": l0learn if signed else abess}
    methods |= {"unbounded": ours} if signed else {}
    for s in SIZES:
        supports, seconds = {}, dict.fromkeys(methods, np.inf)
        for method in [*methods] * repeats:
            if method not in supports or seconds[method] < 1:
                supports[method], took = timed(methods[method], loss, X, y, s)
                seconds[method] = min(took, seconds[method])
        # Smaller supports count only if they are in no larger one, which cannot be worse.
        own, theirs = (
            np.min([path(J) for J in largest(supports[method], s)], axis=0)
            for method in ["ours", "peer"]
        )
        gaps = (own - theirs) / np.maximum(path(()) - np.minimum(own, theirs), 1e-300)
        yield {
            "data": name,
            "loss": loss,
            "s": s,
            "no worse": (gaps <= HIT).sum(),
            "better": (gaps < -HIT).sum(),
            "seconds": seconds["ours"],
            "time ratio": seconds["ours"] / seconds["unbounded" if signed else "peer"],
        }


def largest(supports, s):
    allowed = [each for each in {(), *supports} if len(each) <= s]
    return [each for each in allowed if not any(set(each) < set(other) for other in allowed)]


def choices(n, p, n_tables):
    """Five true features explain four fifths of the variance. Outliers replace 5% of `y`."""
    huber, ordinal = sk.SparseParetoHuberRegression(), sk.SparseParetoOrdinalRegression()
    squares, is_true, rows = sk.SparseParetoLinearRegression(), np.arange(p) % (p // 5) == 0, []
    for seed in range(n_tables):
        rng = np.random.default_rng(seed + n_tables)
        X, _ = correlated_design(n + 5000, p, rho=0.5, n_true=5, seed=seed)
        noise = 1.1 * rng.normal(size=len(X))
        y = X[:, is_true] @ rng.choice([-1, 1], 5) + noise
        (X, X_new), (y, y_new), noise = np.split(X, [n]), np.split(y, [n]), noise[:n]
        codes = -9999 if seed % 2 else rng.choice([-1, 1], n) * rng.uniform(20, 100, n)
        spoilt = partial(np.where, np.arange(n) < n // 20, codes)
        found = huber.fit(X, spoilt(y)).support_
        errors = [np.mean((k.fit(X, y).predict(X_new) - y_new) ** 2) for k in (huber, squares)]
        rows.append(
            {
                "true found": found[is_true].mean(),
                "false": found[~is_true].sum(),
                "clean loss ratio": errors[0] / errors[1],
                "empty: Huber": not huber.fit(X, noise).support_.any(),
                "with outliers": not huber.fit(X, spoilt(noise)).support_.any(),
                "ordinal": not ordinal.fit(X, graded(noise)).support_.any(),
            }
        )
    return {"table": f"{n} x {p}", **pd.DataFrame(rows).mean()}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--only")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", FutureWarning)
    # Where a refit starts at its minimum, the line search finds no gain and hands over to L-BFGS.
    warnings.filterwarnings("ignore", "Line search of Newton solver")
    cases = real_cases(arguments.data) if arguments.data else seeded_cases()
    cases = (case for case in cases if arguments.only in (None, case[1]))
    shapes = [(100, 20), (100, 500), (300, 50), (2000, 100)] * (arguments.only in (None, "choices"))
    with threadpool_limits(1):
        chosen = [choices(n, p, 100) for n, p in shapes]
        rows = [row for case in cases for row in compare(*case, arguments.repeats)]
    print(f"Counts are of {len(ALPHAS)} penalties. Time is against abess, or ours without bounds.")
    for table in filter(None, [rows, chosen]):
        print(pd.DataFrame(table).round(3).to_string(index=False))


if __name__ == "__main__":
    main()
