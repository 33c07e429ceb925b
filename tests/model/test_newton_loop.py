"""The damped Newton iteration, on a parabola whose minimum is known."""

import numpy as np
import pytest

from skmosparse._model.interface import Expansion
from skmosparse._model.newton.loop import iterate


class Parabola:
    """(x - 1)², with no slack of its own."""

    def expand(self, active, x):
        return Expansion((x[:, 0, 0] - 1) ** 2, 2 * (x - 1), np.full_like(x, 2))

    def slack(self, active, value):
        return 0

    def step(self, active, x, at, accepted):
        return x - at.gradient / at.hessian, at.value > 0


@pytest.mark.parametrize("rounding", [-1e-13, 0, 1e-13])
def test_it_leaves_zero_however_the_value_there_was_rounded(rounding):
    best, least = iterate(Parabola(), np.zeros((1, 1, 1)), at_zero=1 + rounding, max_iter=5)
    assert (best.item(), least.item()) == (1, 0)
