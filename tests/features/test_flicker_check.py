import warnings

import mne
import numpy as np
import pytest
from scipy.signal import lfilter

from spdsk import AutoClassifier, CCAClassifier, FlickerCorrelation, FrequencyWarning, Trials
from spdsk.datasets import load
from spdsk.features.flicker_check import training_flicker
from tests.support import flickering

KINDS = [CCAClassifier, lambda **options: AutoClassifier("ssvep", **options)]


def alarms(function, *arguments):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*arguments)
    return [str(warning.message) for warning in caught if warning.category is FrequencyWarning]


def check(X, y, given=None):
    return " ".join(alarms(training_flicker, X, np.asarray(y), given, X.sfreq, "It"))


@pytest.mark.parametrize("kind", KINDS)
def test_trigger_codes_get_one_warning_with_the_true_frequencies(kind):
    X, y = flickering([8.6, 10, 15])
    (message,) = alarms(kind().fit, X, y + 11)
    assert "suggest {'11': 8.6, '12': 10, '13': 15} Hz" in message
    assert not alarms(kind(frequencies=[8.6, 10, 15]).fit, X, y + 11)


@pytest.mark.parametrize(
    ("true", "given", "likely"),
    [
        ([9, 11, 13, 15], [9, 11, 15, 13], "{'2': 13, '3': 15}"),
        ([10, 20], [20, 10], "{'0': 10, '1': 20}"),
        ([17, 0], [None, 17], "{'0': 17}"),
    ],
)
def test_the_signals_show_a_list_in_the_wrong_order(true, given, likely):
    assert f"signals suggest {likely}" in check(*flickering(true), given)


@pytest.mark.parametrize(
    ("labels", "given", "message"),
    [
        (["up", "down"], {"upp": 9, "down": 11}, "takes ['up'] as rest"),
        (["9Hz", "f11"], None, "takes ['f11'] as rest"),
        (["2", "10"], [9, 11], "sorted as text"),
        (["up", "down"], {"up": None, "down": 11, "left": 9}, ""),
        ([2, 10], [9, 11], ""),
    ],
)
def test_frequencies_that_may_have_missed_their_class(labels, given, message):
    X, y = flickering([9, 11], size=0)
    found = check(X, np.array(labels)[y], given)
    assert message in found if message else not found


def test_the_labels_show_it_where_the_signals_cannot():
    X, y = flickering([8, 13], size=0)
    labels = np.array(["8", "13"])[y]  # as text, "13" comes first
    assert "labels suggest {'13': 13, '8': 8}" in check(X, labels, [8, 13])
    assert "labels suggest {'8 Hz': 8}" in check(X, np.char.add(labels, " Hz"), [13, 9])
    assert not check(X, labels, [13, 8])
    assert "suggest" not in check(X, labels, [12, 9])  # the labels may be trigger codes
    assert not check(flickering([13, 8])[0], labels, [8, 13])  # and here they plainly are


@pytest.mark.parametrize("true", [[10, 10], [10, 10, 12, 12], [10, 10.2], [6, 12, 18, 0]])
@pytest.mark.parametrize("size", [0.1, 3])
def test_right_frequencies_raise_no_alarm(true, size):
    assert not check(*flickering(true, size=size), [f or None for f in true])


def test_noise_and_alpha_at_rest_raise_no_alarm():
    rng = np.random.default_rng(0)
    for n_classes, count in [(2, 1), (2, 2), (3, 5), (12, 3), (2, 40)] * 10:
        noise = lfilter([1], [1, -0.9], rng.standard_normal((n_classes * count, 3, 128)))
        assert not check(Trials(noise, sfreq=128), np.arange(len(noise)) % n_classes + 8)
    assert not check(*flickering([0, 15, 10]), [10, 15, None])


def test_real_recordings(data_dir):
    with np.load(data_dir / "ssvep_32_targets.npz") as file:
        X, y, true = Trials(file["X"], file["session"], 250), file["y"], file["frequencies"]
    assert not check(X, y, true)
    assert "'29': 15" in check(X, y, true[::-1]).partition("suggest")[2]
    events = {1: "rest", 2: "13", 3: "21", 4: "17"}
    X, y = load(data_dir / "ssvep_exoskeleton", preset="ssvep", window=(1, 4), events=events)
    assert not any(check(X[rows], y[rows]) for rows in [slice(None), *X.domain_rows().values()])
    assert "signals suggest {'a': 13, 'b': 17, 'c': 21}" in check(
        X, np.array([*"abcd"])[np.unique(y, return_inverse=True)[1]], [21, 13, 17, None]
    )


def named_epochs(event_id):
    X, y = flickering([8, 13, 0])
    events = np.c_[1000 * np.arange(len(y)), 0 * y, np.array(list(event_id.values()))[y]]
    info = mne.create_info(X.shape[1], X.sfreq, "eeg")
    return mne.EpochsArray(X.data, info, events, event_id=event_id, verbose="error"), y


@pytest.mark.filterwarnings("error::spdsk.FrequencyWarning")
@pytest.mark.parametrize(
    ("labels", "expected"),
    [([1, 0, 2], [13, 8]), ([0, 1, 2], [8, 13]), ([2, 1, 0], [13, 8]), ([21, 22, 23], [8, 13])],
)
def test_event_names_give_the_frequencies_in_any_recoding(labels, expected):
    epochs, y = named_epochs({"8": 21, "13 Hz": 22, "rest": 23})
    X, y = Trials(epochs)[::-1], np.array(labels)[y][::-1]
    assert CCAClassifier(align=False).fit(X, y).frequencies_.tolist() == expected
    assert FlickerCorrelation().fit(epochs, y[::-1]).frequencies_.tolist() == [8, 13]


def test_frequencies_may_be_given_by_event_name_and_bare_codes_are_not_hertz():
    epochs, y = named_epochs({"left": 1, "right": 2, "rest": 3})
    model = CCAClassifier({"right": 13, "left": 8}, align=False).fit(epochs, y)
    assert model.frequencies_.tolist() == [8, 13]
    with pytest.raises(ValueError, match="are not frequencies"):
        CCAClassifier(align=False).fit(*named_epochs({"3": 3, "4": 4, "5": 5}))
