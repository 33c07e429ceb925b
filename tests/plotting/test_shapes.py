from itertools import pairwise

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from raw import TRUE, additive, raw_table, targets
from sklearn.pipeline import make_pipeline

from skmosparse import SparseParetoLinearRegression
from skmosparse.plotting import (
    CoefficientPathDisplay,
    ParetoFrontDisplay,
    ShapeDisplay,
    SizePathDisplay,
)

FRAME, SIGNAL = raw_table()
Y = targets("squared", SIGNAL)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.mark.parametrize("kind", ["squared", "classes"])
def test_each_chosen_column_has_a_panel_on_one_scale(kind):
    model = additive(kind, 6, selection="min_loss", cycles=None).fit(FRAME, targets(kind, SIGNAL))
    display = ShapeDisplay.from_estimator(make_pipeline(model), linewidth=3)
    display.figure_.canvas.draw()
    names = [ax.get_title() for ax in display.axes_]
    assert sorted(names) == sorted(FRAME.columns[1:]) and names[0] == "hour"
    assert len({ax.get_ylim() for ax in display.axes_}) == 1
    table, lines = model.shape_table("hour"), display.lines_[0]
    np.testing.assert_array_equal(lines[0].get_xdata(), table["value"][:-1])
    np.testing.assert_array_equal(
        np.squeeze([each.get_ydata() for each in lines]).T, table["term"][:-1]
    )
    assert lines[0].get_linewidth() == 3


def test_names_and_levels_stay_text():
    frame = FRAME[["shop"]].replace("north", r"$\x$").rename(columns={"shop": "$a_$"})
    display = ShapeDisplay.from_estimator(additive().fit(frame, Y))
    display.figure_.canvas.draw()
    assert display.axes_[0].get_xticklabels()[2].get_text() == r"\$\x\$"


def test_given_axes_and_columns_and_an_empty_model():
    model, axes = additive().fit(FRAME, Y), plt.subplots(1, 2)[1]
    assert ShapeDisplay.from_estimator(model, features=["id", 2], ax=axes).axes_ == list(axes)
    with pytest.raises(ValueError, match="one a column"):
        ShapeDisplay.from_estimator(model, ax=axes)
    assert "empty" in ShapeDisplay.from_estimator(model.select(0)).axes_[0].texts[0].get_text()
    with pytest.raises(TypeError, match="SparseParetoAdditiveModel"):
        ShapeDisplay.from_estimator(SparseParetoLinearRegression().fit(SIGNAL[:, None], Y))


def test_the_other_displays_name_the_tables_columns():
    model = additive(s=[2, 4]).fit(FRAME, Y)
    assert SizePathDisplay.from_estimator(model).features[-1] == TRUE
    paths = CoefficientPathDisplay.from_estimator(model)
    assert paths.feature_names == TRUE
    np.testing.assert_allclose(np.linalg.norm(paths.coefs, axis=(1, 2)), paths.norms)
    front = ParetoFrontDisplay.from_estimator(model, FRAME, Y)
    assert front.feature_names == TRUE
    np.testing.assert_allclose(front.held_out_losses, front.losses)


def test_bands_levels_and_skewed_columns_are_drawn_to_be_read():
    rng = np.random.default_rng(0)
    names = ["a level whose name is rather long", "b", "c"]
    frame = FRAME[["hour"]].assign(
        flag=rng.integers(0, 2, 500), level=rng.choice(names, 500), size=rng.lognormal(0, 2, 500)
    )
    y = Y + frame["flag"] + frame["level"].map(dict(zip(names, [1, 2, 0], strict=True)))
    y += np.log(frame["size"])
    model = additive().fit(frame, y)
    display = ShapeDisplay.from_estimator(
        model, frame, y, features=list(frame), groups=np.arange(500)
    )
    hour, flag, level, size = display.axes_
    band = hour.collections[0].get_paths()[0].vertices[:, 1]
    assert band.max() == pytest.approx(
        model.shape_table("hour", frame, y)["upper"][:-1].max(), 0.05
    )
    assert [each.get_text() for each in flag.get_xticklabels()] == ["0", "1"]
    labels = [each.get_text().replace("\n", " ") for each in level.get_xticklabels()]
    assert labels == ["c", names[0], "b"]
    assert (hour.get_xscale(), size.get_xscale()) == ("linear", "symlog")


@pytest.mark.parametrize("codes", [None, {"end": ["9999-12-31"]}])
def test_a_far_date_is_drawn_aside_and_cycles_get_panels(codes):
    days = np.datetime64("2020-01-01", "s") + np.arange(500).astype("m8[D]")
    frame = FRAME[[]].assign(end=np.where(SIGNAL > 0.5, np.datetime64("9999-12-31", "s"), days))
    model = additive(special_values=codes, cycles={"end": "week"}).fit(frame, Y)
    display = ShapeDisplay.from_estimator(model)
    display.figure_.canvas.draw()
    assert [ax.get_title() for ax in display.axes_] == ["end", "end (week)"]
    assert display.lines_[0][0].get_xdata().max() < np.datetime64("2022")
    assert display.axes_[0].texts[0].get_text().startswith("9999-12-31")


def overlap(labels):
    boxes = [each.get_window_extent() for each in labels]
    return any(first.overlaps(second) for first, second in pairwise(boxes))


@pytest.mark.parametrize("n_levels", [5, 9, 15, 18, 600])
@pytest.mark.parametrize("name", ["{}", "a college with the long name of number {}"])
def test_labels_never_overlap(n_levels, name):
    rng = np.random.default_rng(0)
    codes, x = rng.integers(0, n_levels, 6000), rng.normal(size=6000)
    frame = pd.DataFrame({"level": [name.format(f"n{k}") for k in codes], "x": x})
    heights, slopes = rng.normal(size=(2, n_levels))
    y = heights[codes] + slopes[codes] * x + rng.normal(size=6000) / 3
    display = ShapeDisplay.from_estimator(additive(interactions=[("level", "x")]).fit(frame, y))
    display.figure_.canvas.draw()
    for ax in display.axes_:
        assert not overlap(ax.get_xticklabels()) and not overlap(ax.get_yticklabels())
        assert len(ax.lines) < 12


def test_a_long_tail_leaves_the_scale_and_codes_stay_where_they_lie():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"size": rng.lognormal(0, 2, 6000), "code": np.arange(6000) % 300})
    y = frame["size"] / 30 + rng.normal(size=300)[frame["code"]] + rng.normal(size=6000) / 3
    model = additive().fit(frame, y)
    size, code = ShapeDisplay.from_estimator(model, features=list(frame)).axes_
    top = model.shape_table("size")["term"].max()
    assert size.get_ylim()[1] < top / 5 and f"up to {top:.3g}" in size.texts[0].get_text()
    assert code.lines[0].get_xdata().tolist() == list(range(300)) and not code.texts
