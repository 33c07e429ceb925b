import re
import sys

import numpy as np
import pandas as pd
import pytest
from likelihoods import MODELS, make
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler
from truth import ESTIMATORS, estimator_for, load, make_data

from skmosparse import SparseParetoSelector
from skmosparse.plotting import CoefficientPathDisplay, ParetoFrontDisplay, SizePathDisplay

DISPLAYS = [ParetoFrontDisplay, CoefficientPathDisplay]


def legend(display):
    display.figure_.canvas.draw()
    return [text.get_text() for text in display.ax_.get_legend().get_texts()]


@pytest.mark.parametrize("name", ["diabetes", "cancer", "wine", "wine_targets"])
def test_the_front_is_drawn_with_its_supports_and_held_out_loss(name):
    X, y = load(name)
    model = estimator_for(y, s=2).fit(X, y)
    display = ParetoFrontDisplay.from_estimator(model, X, y, lw=3)
    table = model.front_table()
    np.testing.assert_allclose(display.line_.get_xydata(), np.c_[table["norm"], table["loss"]])
    np.testing.assert_allclose(display.held_out_line_.get_ydata(), table["loss"])
    assert display.chosen_.get_ydata() == table["loss"][model.best_index_]
    assert display.line_.get_linewidth() == 3
    new_colour = np.diff(display.scatter_.get_facecolors(), axis=0).any(axis=1)
    assert np.array_equal(new_colour, np.diff(model.pareto_supports_, axis=0).any(axis=1))


@pytest.mark.parametrize("options", [{}, {"selection": "bic"}, {"selection": "cv"}])
@pytest.mark.parametrize("kind", ["squared", "logistic", "poisson"])
def test_the_size_path_expects_about_what_new_rows_show(kind, options):
    X, y = make(kind, 23_000)
    model = MODELS[kind](s=range(1, 6), **options).fit(X[:3000], y[:3000])
    display = SizePathDisplay.from_estimator(model)
    for size, share in zip(display.sizes, display.scores, strict=True):
        sized = model.select(s=size)
        losses = ParetoFrontDisplay.from_estimator(sized, X[3000:], y[3000:]).held_out_losses
        assert share == pytest.approx(1 - losses[sized.best_index_] / losses[0], abs=0.05)


def test_several_fronts_share_axes():
    X, y = load("diabetes")
    first = ParetoFrontDisplay.from_estimator(estimator_for(y, s=2).fit(X, y))
    second = ParetoFrontDisplay.from_estimator(estimator_for(y, s=5).fit(X, y), ax=first.ax_)
    assert sorted(legend(second)) == ["chosen", "s = 2", "s = 5"]
    assert first.line_.get_marker() != second.line_.get_marker()


def test_names_come_through_searches_pipelines_and_selectors(kind):
    X, y = make_data(kind, p=4)
    frame = pd.DataFrame(X, columns=["_a$^$", "b", "c", "d"])
    model = ESTIMATORS[kind](s=2)
    search = GridSearchCV(make_pipeline(StandardScaler(), model), {}, cv=2).fit(frame, y)
    for fitted in (search, SparseParetoSelector(model).fit(frame, y)):
        assert r" _a\$^\$, " in "".join(legend(ParetoFrontDisplay.from_estimator(fitted, frame, y)))
        assert r" _a\$^\$" in legend(CoefficientPathDisplay.from_estimator(fitted))


def test_nameless_transformers_are_fine_and_unknown_labels_are_not():
    X, y = make_data("logistic")
    pipeline = make_pipeline(make_pipeline(FunctionTransformer(np.tanh)), estimator_for(y, s=1))
    assert "x0" in legend(ParetoFrontDisplay.from_estimator(pipeline.fit(X, y), X, y[:, None]))
    with pytest.raises(ValueError, match="not in classes_"):
        ParetoFrontDisplay.from_estimator(pipeline, X, 2 * y - 1)


def test_coefficient_lines_hold_the_coefficients_and_name_the_chosen_first():
    X, y = load("diabetes")
    model = estimator_for(y, s=6, standardize=False).fit(X, y)
    display = CoefficientPathDisplay.from_estimator(model, max_labels=6)
    assert set(legend(display)) == {"chosen point", *(f"x{j}" for j in model.support_.nonzero()[0])}
    used = model.pareto_coefs_[:, model.pareto_supports_.any(axis=0)]
    for line, column in zip(display.lines_, used.T, strict=True):
        heights = line.get_ydata()
        assert np.array_equal(heights[~np.isnan(heights)], column[column != 0])


@pytest.mark.parametrize("name", ["diabetes", "wine_binary", "wine"])
def test_a_standardised_model_is_drawn_as_one_of_standardised_columns(name):
    X, y = load(name)
    X, options = X * 3.0 ** np.arange(X.shape[1]), {"s": 3, "n_points": 8}
    model = estimator_for(y, standardize=True, **options).fit(X, y)
    scaled = estimator_for(y, **options).fit(StandardScaler().fit_transform(X), y)
    for display in DISPLAYS:
        ours, theirs = (display.from_estimator(each) for each in (model, scaled))
        assert "standardised" in ours.ax_.get_xlabel()
        np.testing.assert_allclose(ours.norms, theirs.norms, 1e-4)
    np.testing.assert_allclose(ours.coefs, theirs.coefs, 1e-4, 1e-6)
    shares = np.array([line.get_ydata()[1:] for line in ours.lines_])
    np.testing.assert_allclose(np.nansum(shares**2, axis=0), 1)


@pytest.mark.parametrize("display", DISPLAYS)
def test_norms_that_span_decades_get_a_logarithmic_axis(display):
    for name, scale in [("wine_binary", "symlog"), ("diabetes", "linear")]:
        X, y = load(name)
        assert display.from_estimator(estimator_for(y, s=8).fit(X, y)).ax_.get_xscale() == scale


def test_a_certificate_is_a_band_under_its_own_front():
    X, y = load("diabetes")
    model = estimator_for(y, s=3).fit(X, y)
    certificate = model.certify(X, y, points="all", time_limit=0)
    display = ParetoFrontDisplay.from_estimator(model, certificate=certificate)
    heights = np.concatenate([path.vertices[:, 1] for path in display.band_.get_paths()])
    assert np.isin(certificate.lower_bounds, heights).all()
    with pytest.raises(ValueError, match="another front"):
        ParetoFrontDisplay.from_estimator(estimator_for(y, s=2).fit(X, y), certificate=certificate)


@pytest.mark.parametrize("display", DISPLAYS)
def test_an_empty_front_is_drawn_and_mistakes_are_named(display, monkeypatch):
    X, y = load("diabetes")
    model = estimator_for(y)
    with pytest.raises(NotFittedError):
        display.from_estimator(model)
    assert legend(display.from_estimator(model.fit(0 * X, y)))
    with pytest.raises(ValueError, match="feature_names"):
        display.from_estimator(model, feature_names=["a"])
    monkeypatch.setitem(sys.modules, "matplotlib.pyplot", None)
    with pytest.raises(ImportError, match="plot extra"):
        display.from_estimator(model)
    monkeypatch.undo()


def test_long_supports_are_named_by_what_enters_and_leaves():
    X, y = load("cancer")
    model = estimator_for(y, s=6).fit(X, y)
    names = [f"feature {j:02}" for j in range(30)]
    labels = legend(ParetoFrontDisplay.from_estimator(model, feature_names=names))
    support, known = set(), {frozenset(np.array(names)[each]) for each in model.pareto_supports_}
    changes = [label for label in labels if "feature" in label]
    for label in changes:
        for line in label.split("\n"):
            listed = set(re.findall(r"feature \d+", line))
            support = support - listed if line.startswith("−") else support | listed
        assert support in known
    assert len(changes) > 2


def test_the_size_path_shows_the_size_table(kind):
    X, y = make_data(kind)
    pipeline = make_pipeline(StandardScaler(), ESTIMATORS[kind](s=range(1, 6))).fit(X, y)
    display, table = SizePathDisplay.from_estimator(pipeline), pipeline[-1].size_table()
    assert legend(display) == [f"chosen: s = {pipeline[-1].s_}"]
    sizes, shares = display.line_.get_xydata().T
    np.testing.assert_array_equal(sizes, table["s"])
    assert np.corrcoef(shares, table["score"])[0, 1] == pytest.approx(1)
    assert (shares < 1 - table["loss"] / pipeline[-1].pareto_objectives_[0, 0]).all()
    rows = [label.get_text() for label in display.features_ax_.get_yticklabels()]
    drawn = {(size, rows[int(row)]) for size, row in display.scatter_.get_offsets()}
    assert drawn == {(k + 1, name) for k, used in enumerate(table["features"]) for name in used}
    assert legend(SizePathDisplay.from_estimator(pipeline.fit(0 * X, y))) == [
        "chosen: the empty model"
    ]
