"""What is minimised."""

from skmosparse.problems._base import Problem
from skmosparse.problems._function import FunctionProblem
from skmosparse.problems._generators import make_quadratic_problem
from skmosparse.problems._linear import LeastSquaresProblem, LogisticProblem
from skmosparse.problems._quadratic import QuadraticProblem

__all__ = [
    "FunctionProblem",
    "LeastSquaresProblem",
    "LogisticProblem",
    "Problem",
    "QuadraticProblem",
    "make_quadratic_problem",
]
