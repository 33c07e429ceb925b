"""The benchmark of the paper's experiment, with OpenML replaced by a mock."""

import csv
import importlib
from pathlib import Path
from urllib.error import URLError

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.utils import Bunch

pytest.importorskip("matplotlib")


@pytest.fixture
def paper(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "benchmarks")
    module = importlib.import_module("paper")

    def unreachable(**_):
        raise URLError("no route")

    monkeypatch.setattr(module.paper_data, "fetch_openml", unreachable)
    return module


def serve(monkeypatch, paper, name, X, labels):
    found = Bunch(data=X, target=labels.astype(str).astype(object), details={"name": name})
    monkeypatch.setattr(paper.paper_data, "fetch_openml", lambda **_: found)


def test_there_are_81_and_35_problems(paper, tmp_path):
    for name in paper.paper_data.SOURCES:
        np.savez(tmp_path / name, X=np.eye(2), y=[0, 1], numeric=[True, False])
    names = {(case.family, case.name) for case in paper.cases(tmp_path, None)}
    families = [family for family, _ in names]
    assert (families.count("quadratic"), families.count("logistic")) == (81, 35)


def test_openml_columns_are_encoded_and_standardised(paper, monkeypatch):
    rng = np.random.default_rng(0)
    X = rng.normal(5, 3, size=(271, 13))
    for column, n_levels in {1: 2, 2: 4, 5: 2, 6: 3, 8: 2, 10: 3, 12: 3}.items():
        X[:, column] = rng.integers(n_levels, size=271)
    X[0, 3] = np.nan
    labels = rng.choice(["absent", "present"], 271)
    serve(monkeypatch, paper, "heart-statlog", X, labels)
    found, y = paper.paper_data.load("heart")
    assert found.shape == (270, 25)
    assert_allclose(found[:, 0], (X[1:, 0] - X[1:, 0].mean()) / X[1:, 0].std())
    assert_array_equal(found[:, 3:7], np.eye(4)[X[1:, 2].astype(int)])
    assert_array_equal(y, labels[1:] == "present")


def test_openml_digits_lose_their_test_rows_and_blank_pixels(paper, monkeypatch):
    rng = np.random.default_rng(0)
    X, digits = rng.random((5620, 64)), rng.integers(10, size=5620)
    X[:, [0, 39]] = 0
    serve(monkeypatch, paper, "optdigits", X, digits)
    found, y = paper.paper_data.load("optdigits")
    assert found.shape == (3823, 62)
    assert_array_equal(y, digits[:3823] % 2)


def test_a_failed_or_wrong_download_names_the_cure(paper, monkeypatch):
    with pytest.raises(RuntimeError, match=r"no route.*--data"):
        paper.paper_data.load("spambase")
    serve(monkeypatch, paper, "iris", np.eye(4), np.arange(4))
    with pytest.raises(RuntimeError, match=r"iris.*--data"):
        paper.paper_data.load("spambase")


def test_a_small_run_writes_its_results(paper, tmp_path, monkeypatch):
    monkeypatch.setattr(paper, "SHORT", dict.fromkeys(paper.SHORT, paper.Effort(4, 100, 8, 30)))
    rng = np.random.default_rng(0)
    np.savez(
        tmp_path / "heart", X=rng.normal(size=(30, 3)), y=np.arange(30) % 2, numeric=[True] * 3
    )
    only = ["--only", "n10/k1/seed0/s2/", "heart/s2/"]
    paper.main(["--data", str(tmp_path), "--out", str(tmp_path), "--jobs", "1", *only])
    with open(tmp_path / "runs.csv", encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 6 + 4
    assert "miqp" not in {row["start"] for row in rows}
    assert all(0 < float(row["hypervolume"]) <= 1 for row in rows)
    assert all(0 <= float(row["mosd_hypervolume"]) < float(row["hypervolume"]) for row in rows)
    assert "SFSD against MOSD alone" in (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert "κ = 1" in (tmp_path / "tables.md").read_text(encoding="utf-8")
    assert len(list(tmp_path.glob("profiles-*.png"))) == 2
