import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from sklearn.metrics import silhouette_score
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import MDM, RiemannianAlignment, evaluation
from spdsk.datasets import simulate
from tests.evaluation.models import compare


@pytest.fixture(scope="module")
def result(data):
    return compare(*data, ["mdm", "ra+tslr"])


@pytest.fixture
def ax():
    return Figure().subplots()


@pytest.mark.parametrize(("plot", "axis"), [("plot_scores", 0), ("plot_subjects", 1)])
def test_each_dot_is_a_subjects_score(result, ax, plot, axis):
    dots = getattr(evaluation, plot)(result, ax=ax).collections
    np.testing.assert_allclose([d.get_offsets()[:, axis] for d in dots], 100 * result.scores.T)


def test_the_baseline_is_on_the_horizontal_axis(result, ax):
    points = evaluation.plot_paired(result, "ra+tslr", ax=ax).collections[0].get_offsets()
    np.testing.assert_allclose(points, 100 * result.scores[["mdm", "ra+tslr"]])
    gain = 100 * result.tests.loc["ra+tslr", "difference"]
    assert f"difference:\n{gain:+.2f} points" in ax.get_title()
    with pytest.raises(ValueError, match="baseline cannot be"):
        evaluation.plot_paired(result, "mdm", ax=ax)


def test_confusion_rows_are_true_classes(result, ax):
    trials = result.predictions.query("method == 'mdm'")
    expected = 100 * pd.crosstab(trials["label"], trials["predicted"], normalize="index")
    drawn = evaluation.plot_confusion(result, "mdm", ax=ax).images[0].get_array()
    np.testing.assert_allclose(drawn, expected)


def test_reliability_ends_at_the_accuracy_of_confident_trials(result, ax):
    trials = result.predictions.query("method == 'ra+tslr'")
    confident = trials[(trials["p(1)"] - 0.5).abs() > 0.4]
    curve = evaluation.plot_reliability(result, ax=ax).lines[1].get_ydata()
    assert curve[-1] == pytest.approx((confident["label"] == confident["predicted"]).mean())


def test_training_curves_are_the_history(data, result, ax):
    pipe = make_pipeline(RiemannianAlignment(), spdsk.SPDNetClassifier(max_epochs=3)).fit(*data)
    (line,) = evaluation.plot_training(pipe, ax=ax).lines
    np.testing.assert_allclose(line.get_ydata(), pipe[-1].history_[:, "train_loss"])
    with pytest.raises(ValueError, match="no training history"):
        evaluation.plot_training(result, ax=ax)


def test_alignment_dissolves_the_subject_clusters():
    X, y = simulate(4, 1, 24, 8)
    before, _, after, _ = (
        a.collections[0] for a in evaluation.plot_alignment(X, y, figure=Figure()).axes
    )
    subjects = np.unique(before.get_facecolors(), axis=0, return_inverse=True)[1]
    assert silhouette_score(before.get_offsets(), subjects) > 0.3
    assert silhouette_score(after.get_offsets(), subjects) < 0.05


def test_the_strongest_edge_points_at_the_electrode_that_attends(data, ax):
    X, y = simulate(1, 1, 8, 8, duration=1)
    model = spdsk.StiefelGraphClassifier(max_epochs=1).fit(X, y)
    weights = model.attention(X).mean(axis=0)
    np.fill_diagonal(weights, 0)
    listener, speaker = np.unravel_index(weights.argmax(), weights.shape)
    texts = evaluation.plot_attention(make_pipeline(model), X, n_edges=1, ax=ax).texts
    arrow, *names = texts[-9:]
    np.testing.assert_allclose([arrow.xy, arrow.xyann], [names[listener].xy, names[speaker].xy])
    with pytest.raises(ValueError, match="no attention"):
        evaluation.plot_attention(MDM().fit(*data), data[0], ax=ax)
