"""Bands cover the true curves at about their level."""

import numpy as np
import pandas as pd
import pytest
from raw import additive, raw_table, targets
from scipy.special import softmax


def covered(table, x, truth, output=None):
    lower, upper = (np.array(table[side]) for side in ("lower", "upper"))
    if output is not None:
        lower, upper = lower[:, output], upper[:, output]
    lower, upper = (np.interp(x, table["value"], each) for each in (lower, upper))
    return np.mean((lower <= truth - truth.mean()) & (truth - truth.mean() <= upper))


def draws(n_seeds=12, n=800):
    for seed in range(n_seeds):
        rng = np.random.default_rng(seed)
        frame = pd.DataFrame(rng.uniform(-2, 2, (n, 2)), columns=["x", "noise"])
        yield rng, frame, np.sin(1.5 * frame["x"].to_numpy())


@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson", "tweedie", "cox"])
def test_every_loss(kind):
    shares = []
    for seed, (_, frame, truth) in enumerate(draws(30)):
        y = targets(kind, truth / 2, seed)
        table = additive(kind, 1).fit(frame, y).shape_table("x", frame, y)
        shares.append(covered(table, frame["x"], truth if kind == "logistic" else truth / 2))
    assert 0.88 < np.mean(shares) < 0.995


def test_each_class_and_each_target_has_its_own_band():
    shares = []
    for rng, frame, truth in draws():
        logs = np.outer(truth, [-1, 0, 1])
        y = (rng.random((800, 1)) > softmax(logs, axis=1).cumsum(axis=1)).sum(axis=1)
        table = additive("classes", 1).fit(frame, y).shape_table("x", frame, y)
        y = rng.normal(truth[:, None], [0.5, 2])
        both = additive(s=1).fit(frame, y).shape_table("x", frame, y)
        shares.append([covered(table, frame["x"], truth, 2), covered(both, frame["x"], truth, 1)])
        # Widths follow the noise alone only without a penalty, whose bias a band allows for.
        line = additive(s=1, adjust_for=["x"], curves=False)
        y = rng.normal(frame[["x"]], [0.5, 2])
        plain = line.fit(frame, y).shape_table("x", frame, y)
        widths = np.subtract(plain["upper"], plain["lower"])
        np.testing.assert_allclose(widths[:, 1] / widths[:, 0], 4, rtol=0.15)
    assert (np.mean(shares, axis=0) > 0.88).all()


def test_a_covariates_band_is_the_textbooks():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(size=5000)})
    y = rng.normal(frame["x"])
    table = additive(s=1, curves=False, adjust_for=["x"]).fit(frame, y).shape_table("x", frame, y)
    error = (y - frame["x"]).std() / np.sqrt(5000) / frame["x"].std()
    expected = 1.96 * error * np.abs(table["value"] - frame["x"].mean())
    np.testing.assert_allclose(table["upper"] - table["term"], expected, rtol=0.05)


def test_copies_of_rows_narrow_a_band_only_if_they_are_said_to_be_new():
    ((rng, frame, truth),) = draws(1, 400)
    y, copies = rng.normal(truth), np.arange(400).repeat(4)

    def width(rows, kind="auto", **params):
        model = additive(s=1, knots={"x": [-1, 1]}, sample_weight_kind=kind)
        model.fit(frame.iloc[rows], y[rows], **params)
        table = model.shape_table("x", frame.iloc[rows], y[rows], **params)
        return np.mean(table["upper"] - table["lower"])

    once = width(np.arange(400))
    assert width(copies) == pytest.approx(once)
    assert width(copies, "repeats") == pytest.approx(once / 2, rel=0.1)
    weighted = width(np.arange(400), "repeats", sample_weight=np.full(400, 4))
    assert weighted == pytest.approx(once / 2, rel=0.1)
    assert width(copies, groups=copies) == pytest.approx(once, rel=0.15)


def test_a_pair_and_a_pinned_treatment():
    shares = []
    for rng, frame, _ in draws(25):
        treated = rng.random(800) < 0.5
        pair = frame["x"] * frame["noise"] / 2
        y = rng.normal(pair + frame["x"] + 0.2 * treated)
        X, options = frame.assign(treated=treated), {"interactions": [("x", "noise")]}
        model = additive(s=3, always_include=["treated"], **options).fit(X, y)
        cells, arms = (
            pd.DataFrame(model.shape_table(k, X, y)) for k in (("x", "noise"), "treated")
        )
        truth = (cells["value"] - X["x"].mean()) * (cells["second_value"] - X["noise"].mean()) / 2
        effect = 0.2 * (1 - treated.mean())
        shares.append(
            [
                cells["share"] @ truth.between(cells["lower"], cells["upper"]),
                arms["lower"][1] < effect < arms["upper"][1],
            ]
        )
    assert (np.mean(shares, axis=0) >= 0.88).all()


def test_bands_need_the_training_data_and_a_level():
    frame, signal = raw_table()
    y = targets("squared", signal)
    model = additive(monotonic={"joined": 1}).fit(frame, y)
    wide, narrow = (model.shape_table("shop", frame, y, level=k) for k in (0.95, 0.5))
    assert (wide["lower"] < narrow["lower"]).all() and (narrow["lower"] < narrow["term"]).all()
    assert not model.shape_table("wait", frame, y)["upper"].any()
    assert not model.select(0).shape_table("hour", frame, y)["upper"].any()
    for arguments, options, message in [
        ((frame, y + signal), {}, "not the data"),
        ((frame,), {}, "both X and y"),
        ((frame, y), {"level": 95}, "level must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            model.shape_table("hour", *arguments, **options)
