"""sfsd's default on general objectives, beside pymoo's NSGA-II, in several sets of units.

    python benchmarks/general.py

NSGA-II gets the time that sfsd took on the same problem and seed. The exit status is 1 if the
worst seed has under 99% of the true hypervolume, or any seed is behind NSGA-II.
"""

import argparse
import sys
import time
from itertools import product

import moocore
import numpy as np
from general_problems import (
    fonseca_fleming,
    in_units,
    jos1,
    loss_and_gap,
    share_of_truth,
    two_regressions,
)
from joblib import Parallel, delayed
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.core.repair import Repair
from pymoo.optimize import minimize
from pymoo.termination.max_time import TimeBasedTermination

from skmosparse.problems import FunctionProblem
from skmosparse.solvers import sfsd

TASKS = {
    "JOS1": jos1,
    "Fonseca-Fleming": fonseca_fleming,
    "Two regressions": two_regressions,
    "Loss and gap": loss_and_gap,
}
# The factors on the two objectives, and on the variables.
UNITS = {
    "as posed": ((1, 1), 1),
    "objectives × (1e6, 1e-6)": ((1e6, 1e-6), 1),
    "objectives × (1e-6, 1e6)": ((1e-6, 1e6), 1),
    "variables × 1e3": ((1, 1), 1e3),
}
TARGET = 0.99


class Recorded(Problem):
    """Evaluates a whole population at once, and keeps it."""

    def __init__(self, task):
        super().__init__(n_var=task.n, n_obj=2, xl=-task.box, xu=task.box)
        self.fun, self.seen = task.fun, []

    def _evaluate(self, x, out, *args, **kwargs):
        out["F"] = self.fun(x)
        self.seen.append((x.copy(), out["F"]))


class TopS(Repair):
    def __init__(self, s):
        super().__init__()
        self.s = s

    def _do(self, problem, x, **kwargs):
        np.put_along_axis(x, np.argsort(np.abs(x), axis=1)[:, : -self.s], 0.0, axis=1)
        return x


def nsga2(task, termination, seed):
    """The non-dominated points of all that it evaluated, so that its population is no handicap."""
    problem = Recorded(task)
    minimize(problem, NSGA2(pop_size=100, repair=TopS(task.s)), termination, seed=seed)
    points, values = map(np.vstack, zip(*problem.seen, strict=True))
    return points[moocore.is_nondominated(values)]


def race(task, seed):
    began = time.perf_counter()
    front = sfsd(FunctionProblem(task.fun, task.jac, task.n), task.s, random_state=seed)
    seconds = time.perf_counter() - began
    rival = task.fun(nsga2(task, TimeBasedTermination(seconds), seed))
    return share_of_truth(front.objectives, task.truth), share_of_truth(rival, task.truth), seconds


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--jobs", type=int, default=2, help="seeds run at once")
    args = parser.parse_args(argv)

    print("| Problem | Units | sfsd, worst | NSGA-II, worst | NSGA-II, best | Seconds | Met |")
    print("|---|---|---:|---:|---:|---:|---|")
    tasks = {name: make() for name, make in TASKS.items()}
    rows = list(product(tasks, UNITS))
    results = Parallel(args.jobs)(
        delayed(race)(in_units(tasks[name], *UNITS[units]), seed)
        for name, units in rows
        for seed in range(args.seeds)
    )
    all_met = True
    for (name, units), seeds in zip(rows, np.reshape(results, (len(rows), -1, 3)), strict=True):
        ours, theirs, seconds = seeds.T
        met = ours.min() >= TARGET and (ours >= theirs).all()
        all_met &= met
        print(
            f"| {name} | {units} | {ours.min():.2%} | {theirs.min():.2%} | {theirs.max():.2%} "
            f"| {seconds.mean():.1f} | {'yes' if met else 'no'} |"
        )
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
