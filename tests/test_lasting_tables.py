"""Old pickles of models that read named columns: compact ones, and those of raw tables.

Run this file to save the models of a new format. The tables are made again from a seed, since one
release of pandas may not load another's pickles.
"""

import datetime
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from test_lasting import RELEASED_FORMAT

import skmosparse as sk
from skmosparse.estimators._pickling import FORMAT_VERSION

FOLDER = Path(__file__).parent / "pickles" / "tables"
N = 240


def draw():
    """Uniform numbers from a legacy generator, whose stream NumPy promises to keep."""
    u = np.random.RandomState(0).uniform(size=(12, N))
    numbers = pd.DataFrame({"a": u[0], "b": 10 * u[1], "c": u[2], "d": u[3]})
    raw = pd.DataFrame(
        {
            "noise": u[4],
            "amount": np.where(u[5] < 0.1, np.nan, 100 * u[0]).astype("float32"),
            "home": np.array(["own", "rent", "family", None], dtype=object)[(4 * u[1]).astype(int)],
            "day": pd.Series(np.datetime64("2020-01-01", "ns") + (900 * u[2]).astype("m8[D]")).mask(
                u[6] < 0.1
            ),
            "stay": (30 * u[3]).astype("m8[D]").astype("m8[ns]"),
            "code": (3 * u[7]).astype(int),
        }
    )
    homes = raw["home"].where(u[11] < 0.9, raw["home"].str.upper())
    written = pd.DataFrame(
        {
            "amount": [f"${each:,.2f}" for each in 5000 * u[0]],
            "home": homes,
            "day": raw["day"].dt.strftime("%d/%m/%Y"),
            "branch": (60 * u[7]).astype(int) * 37 % 60,
            "street": [f"street {each}" for each in (90 * u[3] ** 2).astype(int)],
        }
    )
    signal = 2 * u[0] + (raw["home"] == "rent").to_numpy() + 2 * u[2] + u[3] + (u[7] < 1 / 3) - 3
    lives = np.ceil(-40 * np.log(u[8]) * np.exp(-signal))
    targets = {
        "amounts": signal + u[9],
        "classes": np.where(signal + u[9] > 0.5, "bad", "good"),
        "grades": np.digitize(signal + u[9], [0, 1, 2]),
        "counts": np.floor(np.exp(signal + u[9] + u[10])),
        "times": pd.DataFrame(
            {"time": lives.astype("m8[D]").astype("m8[ns]"), "event": u[9] < 0.8}
        ),
    }
    waves = np.datetime64("2020-01-01", "ns") + (2 * u[10]).astype("m8[D]")
    by_row = {"counts": {"offset": u[10]}, "times": {"strata": waves}}
    return {"numbers": numbers, "raw": raw, "written": written}, targets, by_row


def recipes():
    few = {"n_points": 6}
    linear, logistic = sk.SparseParetoLinearRegression, sk.SparseParetoLogisticRegression
    poisson, cox = sk.SparseParetoPoissonRegression, sk.SparseParetoCoxRegression
    ordinal, huber = sk.SparseParetoOrdinalRegression, sk.SparseParetoHuberRegression
    additive, coded = sk.SparseParetoAdditiveModel, {"categorical": ["code"]}
    rising = {"monotonic": {"amount": 1}}
    known = {
        "interactions": [("amount", "home")],
        "cycles": {"day": ["year", "week"]},
        "special_values": {"stay": [datetime.timedelta(3)]},
    }
    return {
        "linear": ("numbers", "amounts", linear(1, adjust_for=["d"], bounds={"a": (0, 9)}, **few)),
        "logistic": ("numbers", "classes", logistic([1, 2], standardize=True, **few)),
        "poisson": ("numbers", "counts", poisson(2, **few)),
        "cox": ("numbers", "times", cox(2, **few)),
        "additive": ("raw", "amounts", additive(linear(5, **few), **coded, **rising)),
        "additive_classes": ("raw", "classes", additive(logistic(3, adjust_for=["day"], **few))),
        "additive_cox": ("raw", "times", additive(cox(3, **few), **coded)),
        "pairs": ("raw", "amounts", additive(linear(4, **few), **coded, **known)),
        "pairs_cox": ("raw", "times", additive(cox(3, **few), interactions=[("amount", "day")])),
        "additive_grades": ("raw", "grades", additive(ordinal(4, **few))),
        "additive_text": ("written", "amounts", additive(huber(5, **few))),
        "card_text": ("written", "classes", sk.SparseParetoScorecard(6)),
        "card_codes": ("raw", "classes", sk.SparseParetoScorecard(6, special_values={"code": [1]})),
        "card": ("raw", "classes", sk.SparseParetoScorecard(6, **coded)),
    }


def data_of(name):
    table, target, _ = recipes()[name.removesuffix("-compact")]
    tables, targets, by_row = draw()
    return tables[table], targets[target], by_row.get(target, {})


def observe(model, X, y, params):
    offset = {"offset": params["offset"]} if "offset" in params else {}
    seen = {
        "outputs": getattr(model, "predict_proba", model.predict)(X, **offset),
        "score": model.score(X, y, **params),
        "support_": model.support_,
    }
    if "strata" in params:
        times = np.array([10, 40], dtype="m8[D]")
        seen["curves"] = model.predict_survival_function(
            X[:9], times=times, strata=params["strata"][:9]
        )
    if hasattr(model, "contributions"):
        seen["terms"] = model.contributions(X)
    if hasattr(model, "risk_table"):
        seen |= model.risk_table()
    return seen


@pytest.mark.parametrize("path", sorted(FOLDER.glob("*.pkl")), ids=lambda path: path.stem)
def test_released_pickles_of_named_columns_load_whole_and_predict_the_same(path):
    saved = pickle.loads(path.read_bytes())
    X, y, params = data_of(path.stem.split("-", 1)[1])
    model = saved["model"]
    for each in model, pickle.loads(pickle.dumps(model)):
        for name, value in observe(each, X, y, params).items():
            np.testing.assert_allclose(value, saved["seen"][name], 1e-10, 1e-14, err_msg=name)
        assert str(each.summary()).splitlines()[:4] == saved["summary"].splitlines()[:4]
    outputs = observe(model.compact(), X[X.columns[::-1]], y, params)["outputs"]
    np.testing.assert_allclose(outputs, saved["seen"]["outputs"], 1e-10, 1e-14)
    own = X[model.feature_names_in_]
    assert clone(model).fit(own, y, **params).support_.any()


def test_the_latest_released_format_has_its_own():
    names = {path.stem.split("-")[1] for path in FOLDER.glob(f"v{RELEASED_FORMAT}-*.pkl")}
    assert names == set(recipes())


if __name__ == "__main__":
    for name, (_, _, estimator) in recipes().items():
        X, y, params = data_of(name)
        whole = estimator.fit(X, y, **params)
        for suffix, model in ("", whole), ("-compact", whole.compact()):
            seen, summary = observe(model, X, y, params), str(model.summary())
            with (FOLDER / f"v{FORMAT_VERSION}-{name}{suffix}.pkl").open("xb") as file:
                pickle.dump({"model": model, "seen": seen, "summary": summary}, file, 4)
