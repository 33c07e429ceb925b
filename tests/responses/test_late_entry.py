"""Cox's model with late entry, against statsmodels and the definitions."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp
from sklearn import config_context
from sklearn.model_selection import cross_val_score
from statsmodels.duration.hazard_regression import PHReg

from skmosparse import SparseParetoCoxRegression as Cox
from skmosparse import SparseParetoStabilitySelector


def cohort(n=150, seed=0):
    """Times are whole numbers, so that events tie with one another and with entries."""
    rng = np.random.default_rng(seed)
    X, entry = rng.normal(size=(n, 5)), rng.integers(0, 8, n) * 1.0
    lives = np.ceil(8 * rng.exponential(np.exp(-X[:, 0] + X[:, 2] / 2)))
    y = np.column_stack([entry + np.minimum(lives, 12), lives <= 12])
    return X, y, entry, rng.integers(3, size=n)


def at_risk(y, entry, strata, row):
    return (entry < y[row, 0]) & (y[row, 0] <= y[:, 0]) & (strata == strata[row])


@pytest.mark.parametrize("ties", ["efron", "breslow"])
@pytest.mark.parametrize("weighted", [False, True])
def test_coefficients_agree_with_statsmodels(ties, weighted):
    X, y, entry, strata = cohort()
    counts = np.random.default_rng(0).integers(0, 4, len(X)) if weighted else np.ones(len(X), int)
    model = Cox(2, ties=ties, selection="min_loss").fit(X, y, counts, strata=strata, entry=entry)
    rows = np.arange(len(X)).repeat(counts)
    # statsmodels has a row at risk at its very entry.
    peer = PHReg(
        y[rows, 0], X[rows][:, [0, 2]], y[rows, 1], entry[rows] + 0.5, strata[rows], ties=ties
    )
    np.testing.assert_allclose(model.coef_[[0, 2]], peer.fit().params, rtol=1e-5)


def test_curves_medians_and_concordance_follow_their_definitions():
    X, y, entry, strata = cohort()
    weights = np.random.default_rng(0).uniform(0.5, 2, len(X))
    model = Cox(2).fit(X, y, weights, strata=strata, entry=entry)
    scores, events, times = model.predict(X), np.flatnonzero(y[:, 1]), model.unique_times_
    steps = [
        weights[k] / (weights * np.exp(scores))[at_risk(y, entry, strata, k)].sum() for k in events
    ]
    by_event = np.exp(scores)[:, None] * steps * (strata[:, None] == strata[events])
    for given in (None, entry):
        counted = by_event if given is None else by_event * (y[events, 0] > entry[:, None])
        hazards, options = counted @ (y[events, :1] <= times), {"strata": strata, "entry": given}
        np.testing.assert_allclose(model.predict_cumulative_hazard_function(X, **options), hazards)
        np.testing.assert_allclose(model.predict_survival_function(X, **options), np.exp(-hazards))
        medians = np.where(hazards >= np.log(2), times, np.inf).min(axis=1)
        np.testing.assert_array_equal(model.predict_median(X, **options), medians)
    assert np.isinf(medians).any() and np.isfinite(medians).any()

    outlasting = np.array(
        [at_risk(y, entry, strata, k) & ((y[:, 0] > y[k, 0]) | (y[:, 1] == 0)) for k in events]
    )
    pairs = outlasting * weights[events, None] * weights
    expected = (pairs * (scores[events, None] > scores)).sum() / pairs.sum()
    assert model.score(X, y, weights, strata=strata, entry=entry) == pytest.approx(expected)
    with pytest.raises(ValueError, match="fitted with entry="):
        model.score(X, y, strata=strata)


def cut_up(X, y, seed=0):
    """Each subject's time in four rows, and their entries and subjects."""
    cuts = np.sort(np.random.default_rng(seed).random((len(X), 3)), axis=1)
    edges = np.column_stack([np.zeros(len(X)), cuts, np.ones(len(X))]) * y[:, :1]
    events = np.outer(y[:, 1], [0, 0, 0, 1]).ravel()
    return (
        X.repeat(4, axis=0),
        np.c_[edges[:, 1:].ravel(), events],
        edges[:, :-1].ravel(),
        np.arange(len(X)).repeat(4),
    )


def test_cutting_time_into_rows_changes_nothing_at_the_same_total_penalty():
    X, y, _, _ = cohort()
    rows, stops, entry, subjects = cut_up(X, y)
    whole, cut = Cox(2).fit(X, y), Cox(2).fit(rows, stops, entry=entry, groups=subjects)
    np.testing.assert_allclose(4 * cut.pareto_alphas_, whole.pareto_alphas_, rtol=1e-5)
    np.testing.assert_allclose(cut.pareto_coefs_, whole.pareto_coefs_, atol=1e-7)
    np.testing.assert_allclose(cut.coef_, whole.coef_, rtol=0.03)
    assert cut.score(rows, stops, entry=entry) == pytest.approx(whole.score(X, y), abs=1e-3)


def test_folds_halves_and_searches_carry_the_entries():
    rows, y, entry, subjects = cut_up(*cohort()[:2])
    given = {"entry": entry, "groups": subjects}
    for scoring in (None, lambda model, X, y: model.score(X, y)):
        model = Cox([1, 2], selection="cv", scoring=scoring, n_points=8).fit(rows, y, **given)
        assert model.support_[0]
    selector = SparseParetoStabilitySelector(Cox(2), threshold=0.9, n_pairs=3).fit(rows, y, **given)
    assert selector.get_support(indices=True).tolist() == [0, 2]
    assert model.feature_table(rows, y, entry=entry)["drop_cost"][0] > 0
    with config_context(enable_metadata_routing=True):
        assert cross_val_score(Cox(2), rows, y, cv=2, params={"entry": entry}).min() > 0.65


@pytest.mark.parametrize("size", [40, 1e3, 1e6])
@pytest.mark.parametrize("span", [(0, 0.5), (18.5, 18.7)], ids=["early", "late"])
def test_a_huge_risk_spoils_no_set_that_it_is_not_in(size, span):
    X, y, entry, strata = cohort()
    X[0, 0], entry[0], y[0] = size, span[0], [span[1], 1]
    model = Cox(2, ties="breslow", selection="min_loss").fit(X, y, entry=entry)
    scores, one = model.predict(X), 0 * strata
    terms = [
        logsumexp(scores[at_risk(y, entry, one, k)]) - scores[k] for k in np.flatnonzero(y[:, 1])
    ]
    assert model.pareto_objectives_[-1, 0] == pytest.approx(sum(terms) / len(X), rel=1e-9)
    without = Cox(2, ties="breslow", selection="min_loss").fit(X[1:], y[1:], entry=entry[1:])
    np.testing.assert_allclose(model.coef_, without.coef_, atol=1e-4)


def test_entries_are_checked_and_may_be_durations_or_dates():
    X, y, entry, _ = cohort()
    with pytest.raises(ValueError, match=r"row 7 .* enters at"):
        Cox().fit(X, y, entry=np.where(np.arange(len(X)) == 7, y[:, 0], entry))
    for wrong in (entry[1:], entry * np.nan, pd.to_timedelta(entry, "D")):
        with pytest.raises(ValueError, match="entry"):
            Cox().fit(X, y, entry=wrong)
    expected = Cox(2).fit(X, y, entry=entry).coef_
    for origin in (pd.Timedelta(0), pd.Timestamp("2020-01-01")):
        timed = pd.DataFrame({"time": origin + pd.to_timedelta(y[:, 0], "D"), "event": y[:, 1]})
        entries = (origin + pd.to_timedelta(entry, "D")).as_unit("ms")
        np.testing.assert_allclose(Cox(2).fit(X, timed, entry=entries).coef_, expected)


def test_strata_may_be_several_columns():
    X, y, _, site = cohort()
    columns = pd.DataFrame({"site": site, "sex": np.where(X[:, 4] > 0, "f", "m")})
    labels = columns["site"].astype(str) + columns["sex"]
    model, plain = Cox(2).fit(X, y, strata=columns), Cox(2).fit(X, y, strata=labels)
    curves = model.predict_survival_function(X[:9], strata=columns[:9].to_numpy().tolist())
    np.testing.assert_allclose(curves, plain.predict_survival_function(X[:9], strata=labels[:9]))
    with pytest.raises(ValueError, match="missing label"):
        model.fit(X, y, strata=columns.mask(columns == "f"))
