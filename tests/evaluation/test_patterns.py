import mne
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfiltfilt
from sklearn.dummy import DummyClassifier
from sklearn.pipeline import make_pipeline

from spdsk import MDM, TSLR, AutoClassifier, Covariances, Decoder, Trials
from spdsk.datasets import simulate_recordings
from spdsk.evaluation import plot_patterns, scalp_patterns
from spdsk.evaluation.plots.patterns import find_patterns
from spdsk.reporting.scalp import draw_patterns
from spdsk.trials.electrodes import positions_of
from tests.evaluation.models import compare
from tests.support import toy_signals

CAP = ["Fp1", "T8", "C3", "C4", "Cz", "Pz"]


def planted(*effects, n_trials=120):
    """Noise, in which each (electrode, band, size) is a rhythm that only the class "b" has."""
    rng, y = np.random.default_rng(0), np.array(["a", "b"] * (n_trials // 2))
    data = rng.standard_normal((n_trials, len(CAP), 256))
    for electrode, band, size in effects:
        noise = rng.standard_normal((n_trials // 2, 256))
        rhythm = sosfiltfilt(butter(4, band, "bandpass", fs=128, output="sos"), noise)
        data[y == "b", CAP.index(electrode)] += size * rhythm / rhythm.std()
    return Trials(data, np.arange(n_trials) // 40, 128, CAP), y


def fitted(X, y):
    return make_pipeline(Covariances(), TSLR()).fit(X, y)


def test_patterns_recover_a_known_mixing_matrix():
    rng, y = np.random.default_rng(0), np.arange(300) % 3
    mixing = np.eye(6) + 0.4 * rng.standard_normal((6, 6))
    sources = rng.standard_normal((300, 6, 200))
    sources[np.arange(300), y] *= 0.5
    X = Covariances("scm").fit_transform(Trials(mixing @ sources))
    falling = scalp_patterns(TSLR().fit(X, y), X).xs("falls", level="power")
    for pattern, column in zip(falling[list(range(6))].to_numpy(), mixing.T, strict=False):
        assert abs(np.corrcoef(pattern, column)[0, 1]) > 0.99
    assert (falling["correlation"] < -0.9).all()


def test_components_come_strongest_first_and_noise_has_no_correlation():
    X, y = planted(("C3", (9, 12), 1.5), ("Pz", (20, 24), 0.7), n_trials=400)
    rising = scalp_patterns(fitted(X, y), X, n_components=3).loc["b"].loc["rises"]
    assert rising["peak"].tolist()[:2] == ["C3", "Pz"]
    assert rising.loc[1, "C3"] == 1
    assert rising["suspect"].tolist() == ["", "", "weak"]
    assert rising.loc[2, "correlation"] > 0.7
    assert abs(rising.loc[3, "correlation"]) < 0.3


@pytest.mark.parametrize(("band", "peak"), [((8, 13), "C3"), ((18, 26), "Pz")])
def test_a_band_shows_the_source_of_that_band(band, peak):
    X, y = planted(("C3", (9, 12), 1), ("Pz", (20, 24), 1))
    assert scalp_patterns(fitted(X, y), X, band=band).loc[("b", "rises", 1), "peak"] == peak


def test_a_model_that_filters_for_itself_is_not_blamed_for_slow_waves():
    X, y = planted(("C3", (9, 12), 0.7), ("Fp1", (0.7, 2), 3))
    model = AutoClassifier().fit(X, y)
    assert scalp_patterns(model, X).loc[("b", "rises", 1), "peak"] == "C3"
    assert scalp_patterns(model, X, band=(0.5, 45)).loc[("b", "rises", 1), "suspect"] == "eyes"


@pytest.mark.parametrize(("electrode", "site"), [("Fp1", "eyes"), ("T8", "rim"), ("C3", "")])
def test_a_pattern_at_the_eyes_or_the_rim_is_named(electrode, site, tmp_path):
    X, y = planted((electrode, (15, 28), 1))
    placed = Trials(X.data, X.domains, 128, positions=positions_of(CAP) + 0.003)
    for trials in (X, placed):
        model = fitted(trials, y)
        assert scalp_patterns(model, trials).loc[("a", "falls", 1), "suspect"] == site
        label = plot_patterns(model, trials, figure=Figure()).axes[0].get_xlabel()
        assert label == (site and f"peaks at the {site}")
    page = compare(X, y, ["tslr"]).save(tmp_path).read_text("utf-8")
    opening = page.partition("<h2>")[0]
    assert (f"at the {site} ({electrode})" in opening) == bool(site)
    assert ("gave no warning" in opening) == (not site)


def test_a_source_that_the_scores_ignore_has_no_correlation():
    X, _ = planted(n_trials=60)
    scores = np.random.default_rng(1).dirichlet([1, 1], len(X))
    table = find_patterns(X, scores, np.array(["a", "b"]), 3)
    # Measured on the trials that chose them, falls would be near -0.3 and rises near +0.3.
    by_direction = table["correlation"].groupby("power").mean()
    assert by_direction["rises"] - by_direction["falls"] < 0.15
    assert set(table["suspect"]) == {"weak"}


def test_a_small_cap_with_a_brain_source_gets_no_warning_from_its_noise(tmp_path):
    """The other class's map is of noise, which may peak anywhere."""
    for electrode in ("C4", "Cz", "Pz"):
        X, y = planted((electrode, (9, 12), 1))
        assert "gave no warning" in compare(X, y, ["tslr"]).save(tmp_path).read_text("utf-8")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("method", ["auto", "ra+tslr"])
def test_a_decoder_is_explained_on_its_recordings(method, tmp_path):
    study, new = simulate_recordings(tmp_path, n_subjects=3, n_trials=40, effect=4)
    decoder = Decoder(method, preset="motor-imagery").fit(study)
    table = scalp_patterns(decoder, study, band=(8, 13)).xs("falls", level="power")
    assert table["peak"].tolist() == ["C4", "C3"]  # opposite the left, and the right, hand
    assert len(plot_patterns(decoder, new, n_components=2, figure=Figure()).axes) == 4
    raw = mne.io.read_raw(new, verbose="error").set_annotations(None)
    assert_allclose(*(scalp_patterns(decoder, one, every=2)["C3"] for one in (raw, new)))


def test_requests_that_cannot_be_met_are_refused():
    X, y = planted(("C3", (9, 12), 1))
    model, matrices = fitted(X, y), Covariances().fit_transform(X)
    narrow = X.with_data(sosfiltfilt(butter(4, (8, 30), "bandpass", fs=128, output="sos"), X.data))
    for given, options, message in [
        ((model, X), {"n_components": 4}, "With 6 channels"),
        ((model, X), {"band": (8, 70)}, "half the sampling rate"),
        ((model, X), {"band": 10}, r"\(low, high\)"),
        ((model, narrow), {"band": (50, 60)}, "filtered out"),
        ((model[-1], matrices), {"band": (8, 13)}, "needs signals"),
        ((DummyClassifier().fit(X.data, y), X), {}, "same score"),
    ]:
        with pytest.raises(ValueError, match=message):
            scalp_patterns(*given, **options)
    with pytest.raises(TypeError, match="takes figure="):
        plot_patterns(model, X, ax=Figure().subplots())
    with pytest.raises(TypeError, match="Only a Decoder"):
        plot_patterns(model, X, every=1)


def test_maps_need_electrode_positions():
    X, y = toy_signals(n_classes=3)
    pipe = make_pipeline(Covariances(), MDM()).fit(X, y)
    assert len(plot_patterns(pipe, X, figure=Figure()).axes) == 6
    with pytest.raises(ValueError, match="ch_names"):
        plot_patterns(pipe, X.data, figure=Figure())


def test_scalp_maps_stay_inside_the_head_and_have_a_scale():
    names = ["Fp1", "Fp2", "T9", "T10", "Cz", "Iz"]  # some are below the equator
    levels = {"class": [0, 1], "power": ["falls", "rises"], "component": [1]}
    index = pd.MultiIndex.from_product(levels.values(), names=levels)
    table = pd.DataFrame({"correlation": 0.0, "suspect": "", **dict.fromkeys(names, 1.0)}, index)
    figure = draw_patterns(table, positions_of(names), Figure())
    assert figure.axes[1].child_axes[0].get_ylabel() == "Relative amplitude"
    ax = figure.axes[0]
    radius = np.hypot(*ax.lines[0].get_data()).max()
    assert np.hypot(*ax.collections[0].get_offsets().T).max() < radius
    (canvas := FigureCanvasAgg(figure)).draw()
    pixels = np.asarray(canvas.buffer_rgba(), dtype=int)[::-1, : int(ax.bbox.x1)]
    rows, columns = np.nonzero(pixels[..., 0] > pixels[..., 2] + 30)
    coloured = ax.transData.inverted().transform(np.c_[columns, rows])
    assert 0.9 * radius < np.hypot(*coloured.T).max() < 1.03 * radius
