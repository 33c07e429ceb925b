"""selection="auto": its scale against the textbook's, and its choices on awkward kinds of data."""

import numpy as np
import pytest
from likelihoods import MODELS, efron, make
from scipy.signal import lfilter
from scipy.special import comb
from sklearn import config_context
from sklearn.model_selection import GridSearchCV, GroupKFold, TimeSeriesSplit
from truth import assert_same_front

from skmosparse import SparseParetoStabilitySelector as Selector
from skmosparse._model.losses.cox import Cox as CoxFamily

Linear, Logistic, Poisson, Cox = (MODELS[k] for k in ["squared", "logistic", "poisson", "cox"])


def excess_of(X, y, groups=None):
    """Each coefficient's HC2 or cluster variance over the textbook's; and the noise's variance."""
    A = X - X.mean(axis=0)
    residuals, inverse = (
        y - y.mean() - A @ np.linalg.lstsq(A, y, rcond=None)[0],
        np.linalg.inv(A.T @ A),
    )
    members = np.eye(len(y)) if groups is None else np.eye(groups.max() + 1)[groups].T
    free = 1 - np.einsum("gi,ij,gj->g", members @ A, inverse, members @ A) / members.sum(axis=1)
    free -= members.mean(axis=1)
    squares = (1 / free) @ (members @ (A @ inverse * residuals[:, None])) ** 2
    variance = residuals @ residuals / (len(y) - X.shape[1] - 1)
    return np.maximum(squares / inverse.diagonal() / variance, 1), variance


@pytest.mark.parametrize("grouped", [False, True])
def test_the_scores_are_the_formula(grouped):
    rng, groups = np.random.default_rng(0), np.arange(240) // 4 if grouped else None
    X = rng.normal(size=(60, 9)).repeat(4, axis=0) + 0.3 * rng.normal(size=(240, 9))
    y = 2 * X[:, 4] + rng.normal(size=60).repeat(4) * np.abs(X[:, 4]) + rng.normal(size=240)
    model = Linear(1, standardize=False).fit(X, y, groups=groups)
    (excess,), variance = excess_of(X[:, [4]], y, groups)
    shares = X[:, 4].var() / (X[:, 4].var() + model.pareto_alphas_)
    charges = excess * (4 * shares**2 + 2 * np.log(comb(9, 1)) * shares)
    expected = 2 * 240 * model.pareto_objectives_[:, 0] / variance + charges
    assert excess > 1.4
    np.testing.assert_allclose(-model.pareto_scores_, expected, rtol=1e-4)


def test_a_rows_share_of_coxs_gradient_is_its_derivative_in_the_rows_weight():
    rng = np.random.default_rng(0)
    X, w = rng.normal(size=(30, 2)), np.array([0.5, -0.3])
    y = np.column_stack([rng.random(30), rng.random(30) < 0.7, np.arange(30) % 2, np.ones(30)])

    def gradient(weights):
        loss = CoxFamily(efron=False).loss(y, weights, False)
        return loss.derivatives((X @ w)[None, None], slice(None))[1][0, 0] @ X

    weights = np.full(30, 1 / 30)
    strata = [y[:, 2] == k for k in (0, 1)]
    textbook = sum(efron(y[own, :2], X[own] @ w)[1] @ X[own] / 2 for own in strata)
    np.testing.assert_allclose(gradient(weights), textbook)
    found = (
        CoxFamily(efron=False).loss(y, weights, False).row_terms(X.T, (X @ w)[None], slice(None))
    )
    slopes = [(gradient(weights * (1 + 1e-6 * row)) - textbook) / 1e-6 for row in np.eye(30)]
    np.testing.assert_allclose(found.gradients.T, slopes, atol=1e-6)


def rates(rng, signal):
    days = rng.integers(20, 300, len(signal))
    return Poisson, rng.poisson(days / 100 * np.exp(0.7 * signal)) / days, {"sample_weight": days}


def precisions(rng, signal):
    weights = rng.lognormal(0, 1.5, len(signal))
    return Linear, rng.normal(0.6 * signal, weights**-0.5), {"sample_weight": weights}


def overdispersed(rng, signal):
    return Poisson, rng.negative_binomial(1, 1 / (1 + np.exp(2 + 1.2 * signal))), {}


def huge_counts(rng, signal):
    return Poisson, rng.poisson(np.exp(1 + 6 * signal)), {}


def unequal_targets(rng, signal):
    return (
        Linear,
        (signal + rng.normal(size=len(signal)))[:, None] * [1, 1, -30]
        + rng.normal(size=(len(signal), 3)),
        {},
    )


def rare_events(rng, signal):
    life, end = rng.exponential(np.exp(-2.2 * signal)), rng.exponential(0.12, len(signal))
    return Cox, np.column_stack([np.minimum(life, end), life < end]), {}


@pytest.mark.parametrize(
    "kind", [rates, precisions, overdispersed, huge_counts, unequal_targets, rare_events]
)
def test_it_finds_the_true_features_and_little_else(kind):
    supports = []
    for seed in range(10):
        rng = np.random.default_rng(seed)
        X = rng.normal(size=(300, 12))
        estimator, y, by_row = kind(rng, 0.4 * (seed % 2) * (X[:, 2] - X[:, 7]))
        supports.append(estimator(range(1, 7), n_points=20).fit(X, y, **by_row).support_)
    signal, noise = np.array(supports[1::2]), np.array(supports[::2])
    assert signal[:, [2, 7]].all() and signal.sum() <= 10 + 4
    assert noise.any(axis=1).sum() <= 1


def test_a_dominant_feature_and_binding_bounds_change_no_other_choice():
    rng = np.random.default_rng(5)
    X = rng.normal(size=(250, 15))
    rest = 0.4 * X[:, 1:4].sum(axis=1) + rng.normal(size=250)
    for slope, bounds in [(0.4, None), (5000, None), (1, (-0.25, 0.25))]:
        model = Linear("auto", bounds=bounds).fit(X, slope * X[:, 0] + rest)
        assert model.support_.nonzero()[0].tolist() == [0, 1, 2, 3]


def test_one_real_feature_is_seen_among_nine_of_noise():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 300))
    assert Linear(10).fit(X, 0.4 * X[:, 3] + rng.normal(size=200)).support_[3]


def test_a_wide_group_pays_for_its_width():
    groups, with_noise = np.r_[np.arange(10), 10 + np.arange(30) // 10], 0
    for seed in range(30):
        rng, has_signal = np.random.default_rng(seed), seed % 2
        X = rng.normal(size=(300, 40))
        y = 0.5 * has_signal * X[:, 0] + rng.normal(size=300)
        support = Linear("auto", feature_groups=groups).fit(X, y).support_
        assert support[0] == has_signal
        with_noise += support[10:].any()
    # The rule's level is a tenth. By loss alone, a wide group would nearly always enter next.
    assert with_noise <= 3


def repeated_measures(seed, slope):
    rng, who = np.random.default_rng(seed), np.arange(300) // 6
    X = rng.normal(size=(50, 12))[who] + 0.1 * rng.normal(size=(300, 12))
    return X, slope * X[:, 0] + rng.normal(size=50)[who] + 0.1 * rng.normal(size=300), who


@pytest.mark.parametrize(
    "options", [{"s": 3}, {"s": "auto"}, {"s": [1, 2, 3], "cv": GroupKFold(4)}]
)
def test_groups_of_rows_count_as_what_they_are(options):
    def fits(slope, grouped=True):
        tables = (repeated_measures(seed, slope) for seed in range(5))
        model = Linear(**options) if grouped else Linear(options["s"])
        return np.array(
            [model.fit(X, y, groups=who if grouped else None).support_ for X, y, who in tables]
        )

    assert fits(0).any(axis=1).sum() <= 1 < 4 <= fits(0, grouped=False).any(axis=1).sum()
    assert fits(1.2)[:, 0].all()


def test_a_few_groups_do_not_hide_features_that_vary_within_them():
    X, y = make("logistic", n=300)
    assert Logistic("auto").fit(X, y, groups=np.arange(300) % 3).support_[:2].all()


def test_groups_reach_the_rule_through_a_search():
    X, y, who = repeated_measures(0, 0)
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(Linear(), {"s": [2]}, cv=GroupKFold(2)).fit(X, y, groups=who)
    assert not search.best_estimator_.support_.any() and Linear(2).fit(X, y).support_.any()


def test_time_ordered_folds_overrule_a_spurious_regression():
    shocks = np.random.default_rng(0).normal(size=(8, 400, 12))
    drifts = lfilter([1], [1, -0.93], shocks, axis=1)
    plain, ordered = (
        [Linear([1, 2, 3], cv=cv).fit(each[:, 1:], each[:, 0]).support_.any() for each in drifts]
        for cv in (None, TimeSeriesSplit())
    )
    assert all(plain) and sum(ordered) <= 2


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "cox"])
def test_each_kind_of_weight_means_what_it_says(kind):
    (X, y), counts = make(kind), np.arange(120) % 3 + 1
    for name in ("auto", "repeats"):
        repeated = MODELS[kind](sample_weight_kind=name)
        repeated.fit(X.repeat(counts, axis=0), y.repeat(counts, axis=0))
        model = MODELS[kind](sample_weight_kind=name).fit(X, y, counts)
        np.testing.assert_allclose(
            model.size_table()["score"], repeated.size_table()["score"], rtol=1e-4
        )
    relative = MODELS[kind](3, sample_weight_kind="relative").fit(X, y, 1000 * counts)
    assert_same_front(relative, MODELS[kind](3).fit(X, y, counts / 7), rtol=1e-5)


def test_populations_as_weights_are_no_evidence_unless_they_are_declared_so():
    (X, y), people = make("squared"), np.arange(500, 620)
    assert Linear(sample_weight_kind="repeats").fit(X, y, people).s_ >= 6
    relative = Linear(sample_weight_kind="relative").fit(X, y, people)
    assert relative.s_ <= 5
    assert_same_front(Linear().fit(X, y, people), relative)
    with pytest.raises(ValueError, match="sample_weight_kind must be one of"):
        Linear(sample_weight_kind="counts").fit(X, y)


@pytest.mark.parametrize("rule", ["ric", "bic", "evidence"])
@pytest.mark.parametrize("kind", [rates, precisions])
def test_the_named_rules_are_on_the_measured_scale(kind, rule):
    rng = np.random.default_rng(1)
    X = rng.normal(size=(300, 20))
    estimator, y, by_row = kind(rng, 0.4 * (X[:, 2] - X[:, 7]))
    support = estimator("auto", selection=rule).fit(X, y, **by_row).support_
    assert support[[2, 7]].all() and support.sum() <= 3


@pytest.mark.parametrize("kind", [rates, overdispersed, rare_events])
def test_only_true_features_get_small_pvalues(kind):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 15))
    estimator, y, by_row = kind(rng, 0.5 * (X[:, 2] - X[:, 7]))
    pvalues = Selector(estimator(4), n_pairs=5, threshold=1).fit(X, y, **by_row).pvalues_
    assert np.flatnonzero(pvalues < 0.05).tolist() == [2, 7]


def test_counts_that_a_half_can_fit_perfectly_prove_nothing():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(90, 25)), rng.poisson(0.15, 90)
    assert Selector(Poisson(9), n_pairs=4, threshold=1).fit(X, y).pvalues_.min() > 0.05


def test_halves_keep_matched_sets_and_survive_having_no_event():
    rng, pairs = np.random.default_rng(0), np.arange(160) // 2
    X = rng.normal(size=(160, 8))
    y = np.column_stack([rng.exponential(np.exp(-1.5 * X[:, 3])), np.ones(160)])
    selector = Selector(Cox(2), n_pairs=3, threshold=1)
    by_hand = selector.fit(X, y, strata=pairs, groups=pairs).pvalues_
    assert np.array_equal(selector.fit(X, y, strata=pairs).pvalues_, by_hand) and by_hand[3] < 0.05
    y[40:, 1] = 0
    selector.fit(X, y, groups=np.arange(160) // 40)
    assert selector.frequencies_[3] == 0.5 and (selector.pvalues_ == 1).all()


def test_wide_groups_of_noise_are_held_no_more_often_than_chance():
    rng, groups = np.random.default_rng(0), np.r_[np.arange(30), 30 + np.arange(36) // 9]
    X = rng.normal(size=(400, 66))
    selector = Selector(Linear(5, feature_groups=groups), n_pairs=6, threshold=0.8)
    selector.fit(X, X[:, 0] + rng.normal(size=400))
    assert selector.get_support(indices=True).tolist() == [0]
    assert selector.frequencies_[30:].mean() < 0.3
