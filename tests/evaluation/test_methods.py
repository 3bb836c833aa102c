import numpy as np
import pytest

import spdsk
from spdsk.methods import STEPS, feature_step, parse_method
from tests.evaluation.models import compare
from tests.support import toy_signals

NEEDS_A_CLASSIFIER = ("features", "aligner")
NOT_METHODS = {"Trials", "NetClassifier", "OnlineDecoder", "TangentSpace", "TokenEmbedding"}
NOT_METHODS |= {"Decoder", "AnyMontage", "EvokedWaveform", "FlickerCorrelation", "Speller"}


def test_every_public_method_has_a_name():
    classes = {name for name in spdsk.__all__ if name[0].isupper() and "Warning" not in name}
    named = {step.estimator for step in STEPS.values()} | {"SignalAlignment"}  # ra, on signals
    assert not classes - NOT_METHODS - named


@pytest.mark.parametrize("key", STEPS)
def test_every_name_runs(key):
    X, y = toy_signals(n_domains=2, n_trials=12, n_times=256)
    is_network = "max_epochs" in getattr(spdsk, STEPS[key].estimator)().get_params()
    name = key + "(max_epochs=2)" * is_network + "+mdm" * (STEPS[key].role in NEEDS_A_CLASSIFIER)
    if STEPS[key].estimator == "TSRidge":
        y = y + np.linspace(0, 1, len(y))
    name += "(frequencies=[10, 15])" * (key == "cca")
    result = compare(X, y, name)
    assert not result.failures
    assert STEPS[key].estimator in result.settings["methods"][name]
    assert all(bool(outcome.losses) == is_network for _, outcome in result._run.finished())


def test_parameters_are_read_from_the_name():
    recipe = parse_method(
        "FilterBank(bands=[(8, 1.2e+1)]) + ra(metric=euclid)+ra+tslr(C={auto, 1})"
    )
    assert recipe.pipeline[0].bands == [(8, 12)]
    assert [step.metric for step in recipe.pipeline[1:3]] == ["euclid", "riemann"]
    assert recipe.grid == {"tslr__C": ["auto", 1]}


def test_a_preset_is_a_starting_point():
    expected = spdsk.RepSPDClassifier.from_preset("paper", max_epochs=3, random_state=None)
    built = parse_method("repspd(max_epochs=3, preset=paper)").pipeline[0]
    assert built.get_params() == expected.get_params()


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("ra+tsrl", "Did you mean 'tslr'"),
        ("ra", "classifier"),
        ("mdm+ra", "classifier"),
        ("dct+repspd", "aligns matrices"),
        ("", "Unknown step"),
        ("ra++mdm", "Unknown step"),
        ("tslr(C=1", "Unknown step"),
        ("tslr(0.1)", "by name"),
        ("tslr(c=1)", "no parameter 'c'"),
        ("tslr(C=print(1))", "plain values"),
        ("tslr(C=1)(C=2)", "plain values"),
    ],
)
def test_bad_names_are_explained(name, message):
    with pytest.raises(ValueError, match=message):
        parse_method(name)


def test_ssvep_bands_come_from_the_labels():
    X, labels = spdsk.Trials(np.zeros((1, 2, 500)), sfreq=100), np.array(["17 Hz", "8.5", "rest"])
    step = feature_step("ssvep", labels, X)
    assert (step.bands, step.stack) == ([(8, 9), (16.5, 17.5)], True)
    assert feature_step("ssvep", labels, X[..., :200]).bands == [(7.5, 9.5), (16, 18)]
    with pytest.raises(ValueError, match="not frequencies"):
        feature_step("ssvep", np.array([1, 2, 3, 4]), X)
    stacked = spdsk.Trials(X, ch_names=["Oz 12-14 Hz", "Oz 16-18 Hz"])
    assert isinstance(feature_step("ssvep", labels, stacked), spdsk.Covariances)


def test_alignment_before_a_signal_classifier_returns_signals():
    X, _ = toy_signals()
    aligner = parse_method("ea+repspd").pipeline[0]
    assert (aligner.metric, aligner.fit_transform(X).shape) == ("euclid", X.shape)
