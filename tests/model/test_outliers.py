"""Far outliers and wild column scales, against enumeration and scikit-learn's own fits."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from likelihoods import MODELS
from scipy import sparse
from scipy.special import expit
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import log_loss
from sklearn.preprocessing import scale
from truth import ESTIMATORS, all_supports, assert_valid_front, make_data, ridge_path

FORMS = [np.asarray, sparse.csr_array]
Logistic, Linear = ESTIMATORS.values()


def noisy_classes(n_classes, p, seed, n=300):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(n, p))
    scores = X[:, :3] @ [2, -1.5, 1] + rng.logistic(size=n)
    return X, np.digitize(scores, [0] if n_classes == 2 else [-1, 1])


def unpenalised(X, y):
    return LogisticRegression(C=1e12, solver="newton-cg", tol=1e-10).fit(X, y)


@settings(max_examples=30)
@given(
    n_classes=st.sampled_from([2, 3]),
    p=st.sampled_from([3, 12, 150]),
    code=st.sampled_from([999, -9999, 9_999_999, -1e9, 1e13]),
    n_coded=st.integers(1, 5),
    form=st.sampled_from([*FORMS, lambda X: X / X.std(axis=0)]),
    seed=st.integers(0, 99),
)
def test_a_code_that_agrees_with_its_label_costs_no_feature(
    n_classes, p, code, n_coded, form, seed
):
    X, y = noisy_classes(n_classes, p, seed)
    coded = np.flatnonzero(y == (y.max() if code > 0 else 0))[:n_coded]
    clean = np.delete(X[:, :3], coded, axis=0), np.delete(y, coded)
    X[coded, 0] = code
    model = Logistic(s=3, selection="min_loss").fit(form(X), y)
    assert model.support_[:3].all()
    # At the minimiser the coded rows have no loss left, so it is the fit on the other rows.
    expected = unpenalised(*clean).predict_proba(clean[0])
    np.testing.assert_allclose(
        np.delete(model.predict_proba(form(X)), coded, 0), expected, atol=2e-3
    )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("code", [1e4, 1e7, 1e11])
def test_a_code_that_contradicts_its_label_blocks_only_its_column(form, code):
    X, y = noisy_classes(2, 8, 0)
    X[y.argmin(), 0] = code
    model = Logistic(s=2, selection="min_loss").fit(form(X), y)
    expected = log_loss(y, unpenalised(X[:, 1:3], y).predict_proba(X[:, 1:3]))
    assert model.pareto_objectives_[-1, 0] == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("form", FORMS)
def test_every_point_beside_an_outlier_is_a_minimiser(form):
    X, y = noisy_classes(2, 3, 1)
    X[y.argmax(), 0] = 9_999_999
    model = Logistic(s=3, standardize=False).fit(form(X), y)
    rest = np.arange(300) != y.argmax()
    for k in np.flatnonzero(model.pareto_coefs_[:, 0] > 1e-4):
        alpha = model.pareto_alphas_[k]
        expected = LogisticRegression(C=1 / (300 * alpha), solver="newton-cg", tol=1e-12)
        expected.fit(X[rest], y[rest])
        np.testing.assert_allclose(model.pareto_coefs_[k], expected.coef_[0], rtol=1e-4)
    assert k == len(model.pareto_alphas_) - 1


def test_outliers_in_many_sparse_columns():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 200)) * (rng.random((600, 200)) < 0.3)
    y = (rng.random(600) < expit(X[:, [50, 90, 130]] @ [3, 3, 3])).astype(int)
    X[np.flatnonzero(y)[:20], np.arange(0, 200, 10)] = 99_999
    for form in FORMS:
        model = Logistic(s=3, selection="min_loss").fit(form(X), y)
        assert model.support_.nonzero()[0].tolist() == [50, 90, 130]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("code", [1e4, 3e6, 9_999_999, 3e7])
def test_least_squares_with_a_whole_row_of_codes(form, code):
    # Rounding spares some samples by luck, and which ones depends on the processor.
    for seed in range(8):
        X, y = make_data("squared", n=300, p=3, seed=seed)
        X[7] = code
        model = Linear(s=3, selection="min_loss").fit(form(X), y)
        expected = np.linalg.lstsq(np.column_stack([X, np.ones(300)]), y, rcond=1e-15)[0]
        np.testing.assert_allclose(model.coef_, expected[:3], rtol=2e-4)


def test_least_squares_refuses_codes_that_swamp_its_arithmetic():
    X, y = make_data("squared")
    X[7] = 1e12
    with pytest.raises(ValueError, match="impute"):
        Linear(s=3).fit(X, y)


@settings(max_examples=25)
@given(
    kind=st.sampled_from(list(ESTIMATORS)),
    exponents=st.lists(st.integers(-18, 18), min_size=5, max_size=5),
    form=st.sampled_from(FORMS),
    seed=st.integers(0, 99),
)
def test_the_least_loss_is_the_enumerated_one_in_any_units(kind, exponents, form, seed):
    X, y = make_data(kind, n=120, p=5, seed=seed)
    model = ESTIMATORS[kind](s=2).fit(form((X + 3) * 10.0 ** np.array(exponents)), y)
    least = min(ridge_path(X[:, J], y, [1e-2, 1e-12])[-1, 0] for J in all_supports(5, 2))
    assert model.pareto_objectives_[-1, 0] == pytest.approx(least, rel=1e-5)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("huge", [1.7e18 + 8.64e13 * np.arange(80), 2.0**63 * (np.arange(80) % 7)])
def test_a_huge_column_hides_no_other_from_fits_or_certificates(kind, form, huge):
    X, y = make_data(kind, p=4)
    alone = ESTIMATORS[kind](s=2).fit(X, y)
    X = np.column_stack([X, huge])
    model = ESTIMATORS[kind](s=2).fit(form(X), y)
    assert_valid_front(model, X, y, gradient_tol=None)
    least = alone.pareto_objectives_[-1, 0]
    assert model.pareto_objectives_[-1, 0] == pytest.approx(least)
    assert model.certify(form(X), y, points=[-1], time_limit=1).lower_bounds[0] <= least * (
        1 + 1e-6
    )


def test_a_huge_target_hides_no_other():
    X, y = make_data("squared", p=3)
    model = Linear(s=3, selection="min_loss").fit(X, np.column_stack([y, 1e17 * X[:, 0]]))
    np.testing.assert_allclose(model.coef_[0], LinearRegression().fit(X, y).coef_, rtol=1e-3)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("base", "dtype"), [(1e6, "f4"), (1e7, "f4"), (1e15, "f8")])
def test_a_rare_flag_on_a_large_base_is_no_round_off(form, base, dtype):
    z, flag = np.random.default_rng(0).normal(size=200), np.arange(200) < 2
    X = np.column_stack([base + flag, z]).astype(dtype)
    model = Linear(s=2, selection="min_loss").fit(form(X), 20.0 * flag + z)
    np.testing.assert_allclose(model.coef_, [20, 1], rtol=1e-3)


@pytest.mark.parametrize("n_zeros", [1, 60])
def test_a_sparse_column_whose_zeros_have_no_weight(kind, n_zeros):
    X, y = make_data(kind, n=100)
    shifted, weights = X + np.eye(8)[0] * 1e8, np.where(np.arange(100) < n_zeros, 1e-30, 1)
    shifted[:n_zeros, 0] = 0
    model = ESTIMATORS[kind](s=3, selection="min_loss").fit(sparse.csr_array(shifted), y, weights)
    expected = ESTIMATORS[kind](s=3).fit(X[n_zeros:], y[n_zeros:]).pareto_objectives_[-1, 0]
    assert model.pareto_objectives_[-1, 0] == pytest.approx(expected, rel=1e-4, abs=1e-5)


def test_a_certificate_covers_a_column_that_the_fit_took_for_round_off():
    X, y = make_data("squared", p=3)
    X = np.column_stack([scale(X[:, 2]), 2.0**60 + 256 * (y > 0)])
    model = Linear(s=1).fit(X, y)
    assert not model.pareto_supports_[:, 1].any()
    certificate = model.certify(X, y, points=[-1])
    within_each_half = np.where(y > 0, y[y > 0].mean(), y[y <= 0].mean())
    assert not certificate.optimal[0]
    assert certificate.lower_bounds[0] <= np.mean((y - within_each_half) ** 2) / 2


def test_a_column_too_small_to_square_is_refused(kind):
    X, y = make_data(kind)
    X[:, 1] *= 1e-120
    with pytest.raises(ValueError, match=r"Columns \[1\].*too small"):
        ESTIMATORS[kind](s=2).fit(X, y)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("code", [9_999_999, -999])
@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "cox"])
def test_a_code_that_hides_a_strong_column_is_refused(kind, code, form):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(500, 6))
    y = {
        "squared": X[:, 2] + rng.normal(size=500),
        "logistic": 2 * X[:, 2] > rng.logistic(size=500),
        "poisson": rng.poisson(np.exp(X[:, 2] / 2 + 1)),
        "cox": np.c_[rng.exponential(np.exp(-X[:, 2])), np.ones(500)],
    }[kind]
    row = (X[:, 2] * code).argmin()
    X[row, 4] = code
    assert MODELS[kind]().fit(form(X), y).support_[2]
    X[row, 2] = code
    with pytest.raises(ValueError, match=f"X holds {code} in 'x2'. .* impute"):
        MODELS[kind]().fit(form(X), y)


@pytest.mark.parametrize("codes", [[999], [9_999_999], [9999, 2000], [-999, 999]])
@pytest.mark.parametrize("seed", range(4))
def test_codes_that_agree_with_their_classes_change_nothing_and_least_squares_refuses(codes, seed):
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(500, 10))
    y = X[:, :3].sum(axis=1) + rng.normal(size=500)
    coded = [np.argsort(y * code)[-1 - k] for k, code in enumerate(codes)]
    X[coded, 0] = codes
    model = Logistic().fit(X, y > 0)
    clean = Logistic().fit(np.delete(X, coded, axis=0), np.delete(y, coded) > 0)
    np.testing.assert_allclose(model.coef_[0, :3], clean.coef_[0, :3], rtol=0.1)
    assert model.certify(X, y > 0, time_limit=0).gaps[0] >= 0
    with pytest.raises(ValueError, match="in 'x0'"):
        Linear().fit(X, y)


@pytest.mark.parametrize("code", [-9_999_999, -1e13])
@pytest.mark.parametrize("kind", ["poisson", "cox"])
def test_a_code_in_a_row_with_no_event_is_harmless(kind, code):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(600, 8))
    rates, events = np.exp(X[:, :3].sum(axis=1) / 2), rng.random(600) < 0.7
    y = rng.poisson(rates) if kind == "poisson" else np.c_[rng.exponential(1 / rates), events]
    row = np.argmin(y if kind == "poisson" else events)
    clean = MODELS[kind]().fit(np.delete(X, row, axis=0), np.delete(y, row, axis=0))
    X[row, 0] = code
    np.testing.assert_allclose(MODELS[kind]().fit(X, y).coef_[:3], clean.coef_[:3], rtol=0.05)


def test_a_harmless_code_or_a_long_tail_is_not_refused():
    X, y = noisy_classes(2, 5, 0)
    X[y.argmax(), 0] = 9_999_999
    assert Logistic().fit(X, y).support_[0]
    logs = np.random.default_rng(0).normal(size=(1000, 3))
    X = np.exp(logs)
    X[logs[:, 0].argsort()[-4:], 0] = [100, 300, 900, 2700]
    assert Linear().fit(X, logs[:, 0] + X[:, 1]).support_[1]


def test_round_off_in_a_columns_commonest_value_changes_nothing():
    X, y = make_data("logistic", n=600, p=5)
    X[:, 0] = np.where(X[:, 0] > 1, X[:, 0], 0.3)
    blurred = X.copy()
    blurred[::2, 0] = np.nextafter(X[::2, 0], 9)
    clean, found = (ESTIMATORS["logistic"](s=3).fit(each, y) for each in (X, blurred))
    np.testing.assert_allclose(found.pareto_alphas_, clean.pareto_alphas_, rtol=1e-3)
