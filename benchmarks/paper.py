"""The paper's experiment: Algorithm 2 and MOSD from each start, on its 81 + 35 problems.

    python benchmarks/paper.py --data DIR --out results/paper

The output folder gets runs.csv (the measures of every run), fronts.npz (their objectives),
tables.md, and the four performance profiles of each family of problems as an image. Names that
start with mosd_ are those of the starts refined by MOSD alone.
"""

import argparse
import csv
import time
import warnings
from itertools import product
from pathlib import Path
from typing import NamedTuple

import moocore
import numpy as np
import paper_data
import paper_report
from joblib import Parallel, delayed
from sklearn.exceptions import ConvergenceWarning
from tqdm import tqdm

from skmosparse import solvers
from skmosparse.metrics import delta_spread, gamma_spread, hypervolume, purity
from skmosparse.problems import LogisticProblem, Problem, make_quadratic_problem

QUADRATIC_SIZES = {10: (2, 5, 8), 25: (5, 10, 20), 50: (5, 15, 30)}
CONDITIONS = (1, 10, 100)
LOGISTIC_SIZES = (2, 5, 8, 12, 20)

BOXES = {"quadratic": (-2, 2), "logistic": (0, 1)}
WEIGHTED = ("gss", "miqp")
EPSILON = 1e-7
# The paper does not thin its fronts.
MAX_POINTS = 100_000

_PENALTY = {"tau_factor": 1.3, "eps0": 1e-5}
# For each family, the label of a start with its solver and options.
STARTS = {
    "quadratic": {
        "moiht": ("moiht", {}),
        "mospd": ("mospd", {}),
        "mohyb": ("mohyb", {}),
        "gss": ("gss", {}),
        "mospd tau0=100": ("mospd", {"tau0": 100}),
        "mohyb tau0=100": ("mohyb", {}),
        "miqp": ("miqp", {}),
    },
    "logistic": {
        "moiht": ("moiht", {}),
        "mospd": ("mospd", _PENALTY),
        "mohyb": ("mohyb", {}),
        "gss": ("gss", {}),
    },
}


class Effort(NamedTuple):
    n_starts: int | None  # None is the paper's 2n
    n_steps: int  # of each single-point method
    n_iterations: int | None  # of Algorithm 2
    seconds: float  # for each phase


SHORT = {"quadratic": Effort(12, 2000, 20, 30), "logistic": Effort(8, 500, 20, 30)}
PAPER_LIMITS = Effort(None, 100_000, None, 120)


class FirstPhase(NamedTuple):
    starts: list
    seconds: float


class Case(NamedTuple):
    family: str
    name: str
    group: str
    problem: Problem
    s: int


def cases(data, only):
    def wanted(family, name):
        return not only or any(text in f"{family}/{name}/" for text in only)

    for n, condition, seed in product(QUADRATIC_SIZES, CONDITIONS, range(3)):
        problem = make_quadratic_problem(n, condition, random_state=seed)
        for s in QUADRATIC_SIZES[n]:
            if wanted("quadratic", name := f"n{n}/k{condition}/seed{seed}/s{s}"):
                yield Case("quadratic", name, f"κ = {condition}", problem, s)
    for dataset in paper_data.SOURCES:
        sizes = [s for s in LOGISTIC_SIZES if wanted("logistic", f"{dataset}/s{s}")]
        if sizes:
            problem = LogisticProblem(*paper_data.load(dataset, data), fit_intercept=False)
            for s in sizes:
                yield Case("logistic", f"{dataset}/s{s}", dataset, problem, s)


def first_phase(case, label, seed, effort, earlier):
    """The single-point solver's results, from as many points or weights as there is time for.

    MOHyb is MOIHT from where MOSPD ended, so it goes on from the results in `earlier`.
    """
    name, options = STARTS[case.family][label]
    n, solver = case.problem.n_variables, getattr(solvers, name)
    count = effort.n_starts or 2 * n
    if name in WEIGHTED:
        # With 2n weights these are the paper's. A few are spaced more widely.
        reach = max(count / 2, 10) - 0.5
        exponents = sorted(np.linspace(-reach, reach, count), key=abs)
        origin = {"x0": np.zeros(n)} if name == "gss" else {}
        calls = [{**origin, "weights": [1, 2**each]} for each in exponents]
    elif name == "mohyb":
        solver, explored = solvers.moiht, earlier[label.replace("mohyb", "mospd"), seed]
        calls = [{"x0": each.x, "max_iter": effort.n_steps} for each in explored.starts]
    else:
        points = np.random.default_rng(seed).uniform(*BOXES[case.family], (count, n))
        np.put_along_axis(points, np.argsort(np.abs(points), axis=1)[:, : -case.s], 0, axis=1)
        calls = [{"x0": x, "max_iter": effort.n_steps, **options} for x in points]
    spent = explored.seconds if name == "mohyb" else 0.0
    began, left = time.perf_counter(), countdown(effort.seconds)
    starts = [solver(case.problem, s=case.s, max_time=left(), **call) for call in calls if left()]
    return FirstPhase(starts, spent + time.perf_counter() - began)


def by_sfsd(case, starts, effort):
    """Algorithm 2, from the starts that no other dominates."""
    best = moocore.is_nondominated(np.array([each.objectives for each in starts]))
    return solvers.sfsd(
        case.problem,
        case.s,
        init=np.array([each.x for each in starts])[best],
        descent="paper",
        n_points=MAX_POINTS,
        tol=EPSILON,
        max_iter=effort.n_iterations,
        max_time=effort.seconds,
    )


def by_mosd(case, starts, effort):
    """The paper's baseline: each start is refined alone, with its zeros fixed."""
    left, values = countdown(effort.seconds), []
    for start in starts:
        if size := np.count_nonzero(start.x):
            limits = {"tol": EPSILON, "max_iter": effort.n_steps, "max_time": left()}
            start = solvers.mosd(case.problem, start.x, size, **limits)
        values.append(start.objectives)
    return moocore.filter_dominated(np.array(values))


def countdown(seconds):
    end = time.perf_counter() + seconds
    return lambda: max(end - time.perf_counter(), 0.0)


def run(case, label, seed, effort, earlier):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # every phase runs to a limit
        starts, seconds = earlier[label, seed] = first_phase(case, label, seed, effort, earlier)
        began = time.perf_counter()
        front = by_sfsd(case, starts, effort)
        seconds += time.perf_counter() - began
        refined = by_mosd(case, starts, effort)
    row = {
        "family": case.family,
        "problem": case.name,
        "group": case.group,
        "start": label,
        "seed": seed,
        "seconds": seconds,
        "stop_reason": front.stop_reason,
    }
    return row, {"": front.objectives, "mosd_": refined}


def solve_case(case, n_seeds, effort, with_miqp):
    """Run every start on one problem, and measure each front against all of them."""
    earlier = {}
    runs = [
        run(case, label, seed, effort, earlier)
        for label, (name, _) in STARTS[case.family].items()
        if name != "miqp" or with_miqp
        for seed in range(1 if name in WEIGHTED else n_seeds)
    ]
    pooled = np.vstack([values for _, fronts in runs for values in fronts.values()])
    reference = pooled[moocore.is_nondominated(pooled)]
    corner = reference.max(axis=0) + 0.1 * np.ptp(reference, axis=0)
    whole = hypervolume(reference, corner)
    rescale = spread_scale(pooled) if case.family == "logistic" else np.asarray
    for row, fronts in runs:
        for prefix, values in fronts.items():
            row[prefix + "n_points"] = len(values)
            row[prefix + "purity"] = purity(loosened(values, reference), reference)
            row[prefix + "gamma"] = gamma_spread(rescale(values), rescale(reference))
            row[prefix + "delta"] = delta_spread(rescale(values), rescale(reference))
            row[prefix + "hypervolume"] = hypervolume(values, corner) / whole
    return runs


def loosened(values, reference):
    """Give points the benefit of round-off: several runs can find the very same one."""
    return values - 1e-9 * np.ptp(reference, axis=0)


def spread_scale(pooled):
    """The paper's scale for logistic spreads: the norm's logarithm, and both axes in [0, 1]."""
    least = pooled[pooled[:, 1] > 0, 1].min()  # stands in for the empty model's zero

    def logged(values):
        return np.column_stack([values[:, 0], np.log10(np.maximum(values[:, 1], least))])

    low, extent = logged(pooled).min(axis=0), np.ptp(logged(pooled), axis=0)
    return lambda values: (logged(values) - low) / extent


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="folder of .npz data sets (default: OpenML)")
    parser.add_argument("--out", type=Path, default=Path("results/paper"))
    parser.add_argument(
        "--paper-limits",
        action="store_true",
        help="the paper's 2n starts, five seeds and 240 s a run; takes days",
    )
    parser.add_argument("--miqp", action="store_true", help="add the MIQP start (needs Gurobi)")
    parser.add_argument(
        "--only", nargs="+", metavar="TEXT", help="problems whose name holds a TEXT: n10/ heart/s5/"
    )
    parser.add_argument("--jobs", type=int, default=2, help="problems solved at once")
    args = parser.parse_args(argv)

    chosen = list(cases(args.data, args.only))[::-1]  # the slowest first, to keep workers busy
    if not chosen:
        parser.error(f"no problem's name holds any of {args.only}")
    args.out.mkdir(parents=True, exist_ok=True)
    n_seeds, efforts = (5, dict.fromkeys(SHORT, PAPER_LIMITS)) if args.paper_limits else (1, SHORT)
    began = time.perf_counter()
    solved = Parallel(args.jobs, return_as="generator", batch_size=1)(
        delayed(solve_case)(case, n_seeds, efforts[case.family], args.miqp) for case in chosen
    )
    by_case = list(tqdm(solved, total=len(chosen), unit="problem"))[::-1]
    rows, fronts = zip(*(each for runs in by_case for each in runs), strict=True)

    with open(args.out / "runs.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    named = {
        "{family}/{problem}/{prefix}{start}/{seed}".format(prefix=prefix, **row): values
        for row, both in zip(rows, fronts, strict=True)
        for prefix, values in both.items()
    }
    np.savez_compressed(args.out / "fronts.npz", **named)
    text = paper_report.tables(rows)
    text += f"\n{len(chosen)} problems took {time.perf_counter() - began:.0f} s.\n"
    (args.out / "tables.md").write_text(text, encoding="utf-8")
    print(text)
    paper_report.draw_profiles(rows, args.out)


if __name__ == "__main__":
    main()
