"""The prices of swaps, additions and removals, against a refit of every support that they name.

In a fit these only rank proposals, and the exact refit that follows would hide a wrong one.
"""

from itertools import product

import numpy as np
import pytest
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import lsq_linear
from truth import load, make_data

from skmosparse._model.build import Spec, build_model
from skmosparse._model.losses.logistic import Logistic
from skmosparse._model.losses.squared import Squared
from skmosparse._model.rows import Rows
from skmosparse._runtime.run import Run
from skmosparse.solvers._tuned.pricing.bounded import BoundedSurrogates
from skmosparse.solvers._tuned.pricing.columns import ColumnSurrogates
from skmosparse.solvers._tuned.pricing.groups import GroupSurrogates
from skmosparse.solvers._tuned.working_sets import WorkingSets
from skmosparse.solvers._tuned.workspace import Workspace

N_BLOCKS, BASE = 7, 5.0
#: The last is smaller than the others, and so ends in the null block.
SUPPORTS = np.array([[0, 2, 5], [1, 3, 4], [2, 6, N_BLOCKS]])
FIRST = np.zeros(len(SUPPORTS), dtype=np.intp)


def quadratic(n_variables, n_outputs, seed):
    rng = np.random.default_rng(seed)
    A = rng.normal(size=(30, n_variables)) + rng.normal(size=(30, 1))
    return A.T @ A / 30, rng.normal(size=(n_variables, n_outputs))


def least(hessian, linear, inside):
    inside = list(inside)
    w = np.linalg.solve(hessian[np.ix_(inside, inside)], linear[inside])
    return BASE - np.vdot(w, linear[inside]) / 2


def least_in_box(hessian, linear, lower, upper):
    """The minimiser and the value, where equal bounds fix a variable."""
    w, free = np.where(lower == upper, lower, 0.0), lower < upper
    if free.any():
        root = cholesky(hessian[np.ix_(free, free)])
        target = solve_triangular(root, (linear - hessian @ w)[free], trans="T")
        w[free] = lsq_linear(root, target, (lower[free], upper[free]), method="bvls", tol=1e-14).x
    return w, BASE - linear @ w + w @ hessian @ w / 2


def assert_prices(prices, k, support, value_of):
    """Prices are twice the gains, and minus infinity for the moves that cannot be made."""
    members = {block for block in support if block < prices.additions.shape[1]}
    value = value_of(members)
    assert prices.values[k] == pytest.approx(value)

    def gain(possible, changed):
        return pytest.approx(2 * (value - value_of(changed)) if possible else -np.inf, abs=1e-8)

    for (place, dropped), added in product(enumerate(support), range(prices.additions.shape[1])):
        can_drop, can_add = dropped in members, added not in members
        assert prices.removals[k, place] == gain(can_drop, members - {dropped})
        assert prices.additions[k, added] == gain(can_add, members | {added})
        swapped = members - {dropped} | {added}
        assert prices.swaps[k, place, added] == gain(can_drop and can_add, swapped)


@pytest.mark.parametrize("shift", [0, 0.3])
@pytest.mark.parametrize("n_outputs", [1, 3])
def test_single_columns(n_outputs, shift):
    hessian, linear = quadratic(N_BLOCKS, n_outputs, seed=0)
    surrogates = ColumnSurrogates(hessian[None], linear[None], np.array([BASE]))
    prices = surrogates.price(FIRST, SUPPORTS, np.full(3, shift))
    shifted = hessian + shift * np.eye(N_BLOCKS)
    for k, support in enumerate(SUPPORTS):
        assert_prices(prices, k, support, lambda members: least(shifted, linear, members))


@pytest.mark.parametrize("n_outputs", [1, 3])
def test_groups_are_exact_at_the_origin_and_at_the_ends_of_descents(n_outputs):
    sizes = np.array([1, 3, 2, 2, 1, 4, 3])
    hessian, linear = quadratic(sizes.sum(), n_outputs, seed=1)
    owners = np.repeat(np.arange(N_BLOCKS), sizes)

    def value_of(members):
        return least(hessian, linear, np.flatnonzero(np.isin(owners, list(members))))

    groups = GroupSurrogates(hessian[None], linear[None], np.array([BASE]), sizes[None])
    collapsed, which = groups.around(FIRST, SUPPORTS)
    prices = collapsed.price_origins(which, SUPPORTS, np.zeros(3))
    for k, support in enumerate(SUPPORTS):
        assert_prices(prices, k, support, value_of)

    ends = SUPPORTS[::-1]
    rough = collapsed.price(which, ends, np.zeros(3)).values
    exact = np.array([value_of(each) for each in ends])
    assert (rough >= exact - 1e-9).all()
    np.testing.assert_allclose(collapsed.exact_values(which, ends, np.zeros(3), rough), exact)


@pytest.mark.parametrize("seed", range(6))
def test_bounds(seed):
    """An entrant keeps to its bounds, a held member stays, and the others move as they like."""
    (hessian, linear), rng = quadratic(N_BLOCKS, 1, seed), np.random.default_rng(seed)
    bounds = np.array([-rng.choice([0, 0.3, 5], N_BLOCKS), rng.choice([0.2, 0.6, 5], N_BLOCKS)])
    surrogates = BoundedSurrogates(hessian[None], linear[None], np.array([BASE]), bounds[:, None])
    prices, kinds = surrogates.price(FIRST, SUPPORTS, np.zeros(3)), set()
    for k, support in enumerate(SUPPORTS):
        inside = np.isin(range(N_BLOCKS), support)
        w = least_in_box(hessian, linear[:, 0], *np.where(inside, bounds, 0))[0]
        held = np.isclose(w, bounds).any(axis=0)
        kinds |= set(held[inside])
        room = np.where(inside, np.where(held, w, [[-np.inf], [np.inf]]), bounds)

        def value_of(members, room=room):
            box = np.where(np.isin(range(N_BLOCKS), list(members)), room, 0)
            return least_in_box(hessian, linear[:, 0], *box)[1]

        assert_prices(prices, k, support, value_of)
    assert kinds == {False, True}


def workspace(family, X, y, support, alpha, groups=None, pinned=()):
    """The surrogate of a real problem around the minimiser on `support`."""
    groups = np.arange(X.shape[1]) if groups is None else np.array(groups)
    spec = Spec(family, fit_intercept=True, groups=groups, pinned=np.array(pinned, dtype=int))
    model = build_model(spec, Rows(X, y, *np.ones((2, len(y)))), Run())
    supports, alphas = np.array([support]), np.array([alpha])
    columns = model.blocks.layout(supports)
    x = np.zeros((1, columns.shape[1] * model.n_coupled, model.n_parallel))
    for _ in range(12):
        at = model.expand(columns, x, alphas, Run())
        x = x - np.linalg.solve(at.hessian, at.gradient)
    sets = WorkingSets(model, Run())
    space = Workspace(
        model, sets, len(support), supports, x, required=supports, alphas=alphas, run=Run()
    )
    return model, space, x


def prices_around(space, support):
    surrogates, which = space.surrogates.around(FIRST[:1], np.array([support]))
    return surrogates.price_origins(which, np.array([support]), np.zeros(1))


@pytest.mark.parametrize("groups", [None, [0, 0, 1, 2, 2, 2, 3, 4]])
def test_least_squares_prices_are_those_of_ridge_fits_with_the_pinned_column(groups):
    X, y = make_data("squared")
    labels, centred = np.arange(8) if groups is None else np.array(groups), X - X.mean(axis=0)
    _, space, _ = workspace(Squared(), X, y, [0, 2], 0.1, groups, pinned=[7])

    def value_of(members):
        A = centred[:, np.isin(labels, [*members, labels[7]])]
        w = np.linalg.solve(A.T @ A / len(y) + 0.1 * np.eye(A.shape[1]), A.T @ y / len(y))
        return np.var(y - A @ w) / 2 + 0.1 * w @ w / 2

    assert_prices(prices_around(space, [0, 2]), 0, [0, 2], value_of)


@pytest.mark.parametrize("name", ["wine_binary", "wine"])
def test_classes_are_priced_in_the_expansion_with_their_mean_curvature(name):
    X, y = load(name)
    X, alpha, n_classes = X[:, :6], 0.05, y.max() + 1
    model, space, x = workspace(Logistic(n_classes), X, y, [1, 4], alpha)
    A, ridge = np.column_stack([X, np.ones(len(y))]), np.append(np.full(6, alpha), 0)
    w = np.zeros((7, model.n_outputs))
    w[[6, 1, 4]] = x.reshape(3, -1)
    scores = A @ w + model.loss.empty_intercept
    odds = np.exp(scores if n_classes > 2 else np.pad(scores, ((0, 0), (1, 0))))
    p = odds / odds.sum(axis=1, keepdims=True)
    value = -np.log(p[np.arange(len(y)), y]).mean() + ridge @ np.square(w).sum(axis=1) / 2
    residuals = (p - np.eye(n_classes)[y])[:, -model.n_outputs :]
    gradient = A.T @ residuals / len(y) + ridge[:, None] * w
    curvatures = (p * (1 - p))[:, -model.n_outputs :].sum(axis=1) / (n_classes - 1)
    hessian = A.T * curvatures @ A / len(y) + np.diag(ridge)
    at_zero = value - np.vdot(gradient, w) + np.vdot(w, hessian @ w) / 2

    def value_of(members):
        return at_zero - BASE + least(hessian, hessian @ w - gradient, [*members, 6])

    assert_prices(prices_around(space, [1, 4]), 0, [1, 4], value_of)


@pytest.mark.parametrize("n_outputs", [1, 2])
def test_growth_and_pairs_make_the_best_choice_at_each_step(n_outputs):
    hessian, linear = quadratic(N_BLOCKS, n_outputs, seed=3)
    surrogates = ColumnSurrogates(hessian[None], linear[None], np.array([BASE]))

    def best(supports):
        return set(min(supports, key=lambda each: least(hessian, linear, each)))

    order = surrogates.grow(np.array([[4]]), 4)[0].tolist()
    assert order[0] == 4
    for k in range(2, 5):
        before = set(order[: k - 1])
        assert set(order[:k]) == best(before | {j} for j in range(N_BLOCKS))

    kept = {0, 2, 5}
    for _ in range(2):
        kept = best(kept - {j} for j in kept)
    pairs = (kept | {i, j} for i, j in product(range(N_BLOCKS), repeat=2))
    assert set(surrogates.with_a_pair(FIRST[:1], SUPPORTS[:1])[0]) == best(pairs)
