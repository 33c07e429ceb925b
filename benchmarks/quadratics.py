"""Hypervolume and time of sfsd on the authors' quadratics, against fronts from every support.

    python benchmarks/quadratics.py --data DIR --reference FILE

DIR holds qp_n25_k1.npz and qp_n25_k100.npz, each with Q and c. FILE is an .npz with the
objectives of each true front, named as in qp_n25_k1_s5. The exit status is 1 if a target is missed.
"""

import argparse
import sys
import time
from itertools import product
from pathlib import Path

import numpy as np

from skmosparse.metrics import hypervolume
from skmosparse.problems import QuadraticProblem
from skmosparse.solvers import sfsd

# The arguments of sfsd, the least share of the true hypervolume, and the most seconds.
TARGETS = {
    "default": ({}, 0.999, 2.4),
    "mixed+steepest": ({"init": "mixed", "descent": "steepest"}, 0.995, 24),
    "mohyb+steepest": ({"init": "mohyb", "descent": "steepest"}, 0.995, 24),
}


def main(argv=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, required=True, metavar="DIR")
    parser.add_argument("--reference", type=Path, required=True, metavar="FILE")
    parser.add_argument("--seeds", type=int, default=1, help="report the worst of this many seeds")
    args = parser.parse_args(argv)

    print("| Solver | Instance | s | Hypervolume | Seconds | Target | Met |")
    print("|---|---|---:|---:|---:|---|---|")
    all_met = True
    for solver, name, s in product(TARGETS, ("qp_n25_k1", "qp_n25_k100"), (5, 10)):
        options, least_share, most_seconds = TARGETS[solver]
        with np.load(args.data / f"{name}.npz") as data, np.load(args.reference) as fronts:
            Q, c, truth = data["Q"], data["c"], fronts[f"{name}_s{s}"]
        corner = truth.max(axis=0) + 0.1 * np.ptp(truth, axis=0)
        share, seconds = np.inf, 0.0
        for seed in range(args.seeds):
            began = time.perf_counter()
            front = sfsd(QuadraticProblem(Q, c), s, random_state=seed, **options)
            seconds = max(seconds, time.perf_counter() - began)
            share = min(share, hypervolume(front, corner) / hypervolume(truth, corner))
        met = share >= least_share and seconds <= most_seconds
        all_met &= met
        print(
            f"| {solver} | {name} | {s} | {share:.3%} | {seconds:.2f} "
            f"| {least_share:.1%} in {most_seconds} s | {'yes' if met else 'no'} |"
        )
    return 0 if all_met else 1


if __name__ == "__main__":
    sys.exit(main())
