"""The networks of braindecode and spd_learn, run with the real libraries."""

import pickle

import numpy as np
import pytest
import torch
from numpy.testing import assert_allclose
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import LibraryNetClassifier, NetClassifier, SignalAlignment, cli, compare
from spdsk.base import optional
from spdsk.methods import STEPS, parse_method, wants_broad_band
from spdsk.networks.baselines.recipes import RECIPES
from tests.support import toy_signals

each_model = pytest.mark.parametrize("model", RECIPES)


def noise(n_channels, n_times):
    X = np.random.default_rng(0).standard_normal((4, n_channels, n_times))
    return X - X.mean(axis=1, keepdims=True), np.arange(4) % 2


def rhythm_on_one_side(n_trials=96):
    """In volts: 10 Hz is strong on the first channel or on the last."""
    rng, y = np.random.default_rng(0), np.arange(n_trials) % 2
    X = rng.standard_normal((n_trials, 3, 128))
    phases = rng.uniform(0, 2 * np.pi, (n_trials, 1))
    X[np.arange(n_trials), 2 * y] += 4 * np.sin(2 * np.pi * 10 * np.arange(128) / 64 + phases)
    return spdsk.Trials(1e-5 * X, subjects=np.arange(n_trials) // 32, sfreq=64), y


def test_the_names_of_compare_are_the_recipes():
    named = {name: step.library for name, step in STEPS.items() if step.library}
    assert named == {name: recipe.library for name, recipe in RECIPES.items()}
    assert [name for name in RECIPES if wants_broad_band(name)] == ["fbcnet", "tensor-cspnet"]


@each_model
@pytest.mark.filterwarnings("error")
def test_learns_by_name_without_a_warning_and_is_stored(model, tmp_path):
    X, y = rhythm_on_one_side()
    name = f"ra+{model}(max_epochs=10, batch_size=16, learning_rate=0.005, random_state=0)"
    pipeline = parse_method(name).pipeline.fit(X[:64], y[:64])
    assert pipeline.score(X[64:], y[64:]) > 0.9
    assert type(pipeline[-1].module_).__name__ == RECIPES[model].class_name
    expected = pipeline.predict_proba(X[:8])
    assert_allclose(pipeline.predict_proba(X[5:6]), expected[5:6], atol=1e-4)
    spdsk.save_model(pipeline, tmp_path / "model.spdsk")
    for copy in (spdsk.load_model(tmp_path / "model.spdsk"), pickle.loads(pickle.dumps(pipeline))):
        assert_allclose(copy.predict_proba(X[:8]), expected, atol=1e-6)


@each_model
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("n_channels", "sfreq", "n_times"),
    [(3, 40, 32), (3, 1000, 801), (64, 160, 129), (8, 500.5, 600)],
)
def test_is_sized_for_any_trials_even_of_low_rank(model, n_channels, sfreq, n_times):
    X, y = noise(n_channels, n_times)
    fitted = LibraryNetClassifier(model, sfreq=sfreq, max_epochs=1, random_state=0).fit(X, y)
    assert np.isfinite(fitted.predict_proba(X)).all()


@pytest.mark.parametrize(
    ("model", "sfreq"),
    [("eegnet", 128), ("shallow-convnet", 250), ("deep-convnet", 250), ("atcnet", 250)],
)
@pytest.mark.filterwarnings("ignore:.*(deprecated|padding='same')")
def test_at_the_authors_rate_it_is_the_librarys_own_network(model, sfreq):
    X, y = noise(4, 4 * sfreq)
    fitted = LibraryNetClassifier(model, sfreq=sfreq, max_epochs=1).fit(X, y)
    theirs = type(fitted.module_)(n_chans=4, n_outputs=2, n_times=4 * sfreq).eval()
    theirs.load_state_dict(fitted.module_.state_dict())
    scaled = torch.tensor((X - X.mean(axis=2, keepdims=True)) / fitted.scale_).float()
    assert_allclose(theirs(scaled).softmax(1).detach(), fitted.predict_proba(X), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "n_times", "message"),
    [
        ({"model": "os"}, 64, "model must be"),
        ({"module_params": {"F9": 1}}, 64, "arguments of eegnet.*'F1'"),
        ({}, 20, "at least 32 samples"),
    ],
)
def test_what_cannot_work_is_refused(options, n_times, message):
    with pytest.raises(ValueError, match=message):
        LibraryNetClassifier(sfreq=64, **options).fit(*noise(3, n_times))


def test_a_missing_library_is_one_line_before_any_work(monkeypatch, capsys):
    monkeypatch.setattr(optional, "find_spec", lambda name: None)
    line = (
        "Not installed: braindecode (for eegnet, biot) and spd_learn (for matt). "
        "Install with: pip install 'spdsk[baselines]'"
    )
    flags = ["--methods", "mdm", "ra+eegnet", "matt", "biot"]
    assert cli.main(["compare", "no-such/folder", *flags]) == 2
    assert capsys.readouterr().err == f"spdsk: error: {line}\n"
    assert cli.main(["compare", *flags, "--dry-run"]) == 0
    assert line in capsys.readouterr().out
    with pytest.raises(ValueError, match=r"spdsk\[baselines\]"):
        LibraryNetClassifier(sfreq=64).fit(*noise(3, 64))


def test_a_model_file_is_not_blamed_for_a_missing_library(monkeypatch, tmp_path):
    model = LibraryNetClassifier(sfreq=64, max_epochs=1).fit(*noise(3, 64))
    spdsk.save_model(model, tmp_path / "model.spdsk")
    monkeypatch.setattr(optional, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"^Not installed: braindecode"):
        spdsk.load_model(tmp_path / "model.spdsk")


def test_a_library_that_cannot_load_says_why(monkeypatch):
    def fail(name):
        raise OSError("Could not load this library:\n torchaudio/lib/_torchaudio.so")

    monkeypatch.setattr(optional, "import_module", fail)
    with pytest.raises(ValueError, match=r"^Cannot load braindecode \(for eegnet\).*matches your"):
        compare(*rhythm_on_one_side(), ["eegnet"])


@pytest.mark.filterwarnings("ignore:.*(deprecated|clamping|padding='same')")
@pytest.mark.parametrize(
    ("library", "name", "arguments"),
    [
        ("braindecode", "EEGNet", {"kernel_length": 17}),
        ("spd_learn", "TSMNet", {"n_spatiotemp_filters": 12, "n_bimap_filters": 6}),
    ],
)
def test_net_classifier_fills_in_the_sizes_of_either_library(library, name, arguments):
    module = getattr(optional.import_models({library: [name]})[0], name)
    X, y = toy_signals()
    new = X.domains == 3
    net = NetClassifier(module, module_params=arguments, learning_rate=0.01, random_state=0)
    net.set_params(max_epochs=30, batch_size=12)
    pipeline = make_pipeline(SignalAlignment(), net).fit(X[~new] * 1e-5, y[~new])
    assert pipeline.score(X[new] * 1e-5, y[new]) > 0.8
    copy = pickle.loads(pickle.dumps(pipeline))
    assert_allclose(copy.predict_proba(X * 1e-5), pipeline.predict_proba(X * 1e-5))
