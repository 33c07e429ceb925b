"""The paper's experiment: steepest front descent from each start, on its 81 + 35 problems.

    python benchmarks/paper.py --data DIR --out results/paper

The output folder gets runs.csv (the measures of every run), fronts.npz (their objectives),
tables.md, and the four performance profiles of each family of problems as an image.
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

from skmosparse.metrics import delta_spread, gamma_spread, hypervolume, purity
from skmosparse.problems import LogisticProblem, Problem, make_quadratic_problem
from skmosparse.solvers import sfsd

QUADRATIC_SIZES = {10: (2, 5, 8), 25: (5, 10, 20), 50: (5, 15, 30)}
CONDITIONS = (1, 10, 100)
LOGISTIC_SIZES = (2, 5, 8, 12, 20)

_BOX = {"box": (0, 1)}
_PENALTY = {**_BOX, "tau_factor": 1.3, "eps0": 1e-5}
# For each family, the label of a start with its init and init_options.
STARTS = {
    "quadratic": {
        "moiht": ("moiht", {}),
        "mospd": ("mospd", {}),
        "mohyb": ("mohyb", {}),
        "gss": ("gss", {}),
        "mospd tau0=100": ("mospd", {"tau0": 100}),
        "mohyb tau0=100": ("mohyb", {"tau0": 100}),
        "miqp": ("miqp", {}),
    },
    "logistic": {
        "moiht": ("moiht", _BOX),
        "mospd": ("mospd", _PENALTY),
        "mohyb": ("mohyb", _PENALTY),
        "gss": ("gss", {}),
    },
}
SHORT_STARTS = {"quadratic": 24, "logistic": 12}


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


def run(case, label, seed, paper_limits):
    init, options = STARTS[case.family][label]
    limits = {"n_starts": SHORT_STARTS[case.family], "n_points": 100, "max_time": 60}
    if paper_limits:
        limits = {"n_starts": 2 * case.problem.n_variables, "n_points": 500, "max_time": 240}
        options = options if init == "miqp" else {**options, "max_iter": 100_000}
    elif case.family == "logistic":
        options = {**options, "max_iter": 500}
    began = time.perf_counter()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the tables count these runs
        front = sfsd(
            case.problem,
            case.s,
            init=init,
            init_options=options,
            descent="steepest",
            random_state=seed,
            **limits,
        )
    row = {
        "family": case.family,
        "problem": case.name,
        "group": case.group,
        "start": label,
        "seed": seed,
        "seconds": time.perf_counter() - began,
        "stop_reason": front.stop_reason,
        "n_points": len(front),
    }
    return row, front.objectives


def solve_case(case, n_seeds, paper_limits, with_miqp):
    """Run every start on one problem, and measure each front against all of them."""
    runs = [
        run(case, label, seed, paper_limits)
        for label, (init, _) in STARTS[case.family].items()
        if init != "miqp" or with_miqp
        for seed in range(1 if init in ("gss", "miqp") else n_seeds)
    ]
    pooled = np.vstack([values for _, values in runs])
    reference = pooled[moocore.is_nondominated(pooled)]
    corner = reference.max(axis=0) + 0.1 * np.ptp(reference, axis=0)
    rescale = spread_scale(pooled) if case.family == "logistic" else np.asarray
    for row, values in runs:
        row["purity"] = purity(loosened(values, reference), reference)
        row["gamma"] = gamma_spread(rescale(values), rescale(reference))
        row["delta"] = delta_spread(rescale(values), rescale(reference))
        row["hypervolume"] = hypervolume(values, corner) / hypervolume(reference, corner)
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
        help="the paper's 2n starts, five seeds and 240 s a run; takes many hours",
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
    began = time.perf_counter()
    solved = Parallel(args.jobs, return_as="generator", batch_size=1)(
        delayed(solve_case)(case, 5 if args.paper_limits else 1, args.paper_limits, args.miqp)
        for case in chosen
    )
    by_case = list(tqdm(solved, total=len(chosen), unit="problem"))[::-1]
    rows, fronts = zip(*(each for runs in by_case for each in runs), strict=True)

    with open(args.out / "runs.csv", "w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    names = ["{family}/{problem}/{start}/{seed}".format(**row) for row in rows]
    np.savez_compressed(args.out / "fronts.npz", **dict(zip(names, fronts, strict=True)))
    text = paper_report.tables(rows)
    text += f"\n{len(chosen)} problems took {time.perf_counter() - began:.0f} s.\n"
    (args.out / "tables.md").write_text(text, encoding="utf-8")
    print(text)
    paper_report.draw_profiles(rows, args.out)


if __name__ == "__main__":
    main()
