import matplotlib.pyplot as plt
import numpy as np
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
    model = additive(kind, 6, selection="min_loss").fit(FRAME, targets(kind, SIGNAL))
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
    assert display.axes_[0].get_xticklabels()[0].get_text() == r"\$\x\$"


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
