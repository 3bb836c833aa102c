"""The views that see timing: delays, a flicker's phase, and c-VEP codes. Signals are simulated."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, sosfiltfilt
from sklearn.metrics import log_loss

from spdsk import AutoClassifier, Decoder, Trials, compare, load_model, save_model
from spdsk.auto.views.delays import DelayView
from spdsk.auto.views.templates import TemplateView
from spdsk.cli import main
from spdsk.cli.codes import read_codes
from spdsk.datasets import load, simulate_recordings
from spdsk.exceptions import LoadWarning
from spdsk.features.codes import codes_by_label, flash_design

RATE, FRAMES = 120, 60
NAMES = ["O1", "Oz", "O2", "POz"]
CODES = np.random.default_rng(0).integers(0, 2, (12, 63))


def accuracy(model, X, y):
    half = len(y) // 2
    return model.fit(X[:half], y[:half]).score(X[half:], y[half:])


@pytest.mark.parametrize("n_channels", [3, 19])
def test_only_the_delays_see_which_channel_leads(n_channels, monkeypatch):
    rng, y = np.random.default_rng(0), np.arange(120) % 2
    rhythm = sosfiltfilt(
        butter(2, (9, 25), "band", fs=RATE, output="sos"), rng.normal(size=(120, 150))
    )
    signals = 0.3 * rng.standard_normal((120, n_channels, 120))
    signals[:, 0] += rhythm[:, 10:130]
    signals[:, 1] += np.where(y[:, None], rhythm[:, 8:128], rhythm[:, 12:132])
    X = Trials(signals, subjects=1, sfreq=RATE)
    assert accuracy(AutoClassifier(), X, y) > 0.9
    monkeypatch.setattr(DelayView, "fits", lambda *_: False)
    assert accuracy(AutoClassifier(), X, y) < 0.7


def phase_coded(n_channels, repeats=10):
    """Phase is on two channels with opposite signs, under a stronger tone of random phase."""
    rng, y = np.random.default_rng(0), np.tile(np.arange(4), repeats)
    angle = 2 * np.pi * 12 * np.arange(RATE) / RATE
    signals = rng.standard_normal((len(y), n_channels, RATE))
    signals += 3 * np.sin(angle + rng.uniform(0, 7, (len(y), 1, 1)))
    signals[:, :2] += np.array([[0.6], [-0.6]]) * np.sin(angle + y[:, None, None] * np.pi / 2)
    return Trials(signals, subjects=1, sfreq=RATE), y


@pytest.mark.parametrize("n_channels", [4, 14])
def test_templates_tell_targets_of_one_frequency_apart(n_channels, monkeypatch):
    model, data = AutoClassifier("ssvep", frequencies=[12] * 4), phase_coded(n_channels, 20)
    assert accuracy(model, *data) > 0.9
    with pytest.raises(ValueError, match="Decode at the markers"):
        model.without_cue_locked_views()
    monkeypatch.setattr(TemplateView, "summarise", lambda _, signals: np.zeros((len(signals), 4)))
    assert accuracy(model, *data) < 0.75


@pytest.mark.parametrize("method", ["auto", "trca"])
def test_compare_refuses_sliding_windows_for_phase(method, tmp_path):
    study, _ = simulate_recordings(tmp_path, n_subjects=2, n_trials=8, paradigm="ssvep")
    with pytest.raises(ValueError, match="Decode at the markers"):
        compare(study, methods=[method], preset="ssvep", window=(0, 1), every=1.37)


def test_templates_of_noise_earn_no_confidence():
    X, y = phase_coded(4)
    X = X.with_data(np.random.default_rng(1).standard_normal(X.shape))
    model = AutoClassifier("ssvep", frequencies=[12] * 4).fit(X[:28], y[:28])
    assert model.predict_proba(X[28:]).max(axis=1).mean() < 0.35


def responses(y, n_times, pattern=(1, 0.6, 0.3, 0), latency=0.1, seed=0):
    """Each flash evokes a wave, by plain convolution."""
    time = np.arange(36) / RATE - latency
    wave = np.sin(2 * np.pi * 12 * time) * np.exp(-((time / 0.04) ** 2))
    starts = np.zeros((len(CODES), 2 * n_times))
    starts[:, ::2] = np.diff(np.tile(CODES, 9)[:, :n_times], prepend=0) > 0
    evoked = np.array([np.convolve(row, wave)[:n_times] for row in starts])
    noise = np.random.default_rng(seed).standard_normal((len(y), 4, n_times))
    return 0.5 * np.array(pattern)[:, None] * evoked[y, None] + noise


def code_trials(y, n_times=252, subject=1, **options):
    return Trials(responses(y, n_times, **options), None, RATE, NAMES, subjects=subject)


@pytest.fixture(scope="module")
def half_trained():
    y = np.arange(36) % 6
    return AutoClassifier("c-vep", codes=CODES, frame_rate=FRAMES).fit(code_trials(y), y)


def test_the_design_is_a_convolution():
    response = np.random.default_rng(0).standard_normal((3, 36))
    light = np.zeros(300)
    light[::2] = np.resize(CODES[0], 150)
    starts = np.maximum(light - np.r_[0, 0, light[:-2]], 0)
    kinds = zip([np.eye(300)[0], starts, light], response, strict=True)
    expected = sum(np.convolve(events, wave)[:300] for events, wave in kinds)
    assert_allclose(response.ravel() @ flash_design(CODES[0], FRAMES, 300, RATE), expected)


def test_unseen_codes_are_decoded_at_any_length(half_trained):
    y = 6 + np.arange(48) % 6
    assert half_trained.classes_.tolist() == list(range(12))
    short, long = (half_trained.predict_proba(code_trials(y, n, seed=1)) for n in (100, 400))
    assert (long.argmax(axis=1) == y).mean() > 0.95
    assert 0.5 < (short.argmax(axis=1) == y).mean() < 1
    assert short.max(axis=1).mean() < long.max(axis=1).mean()


def test_trials_too_short_to_decode_are_not_sure(half_trained):
    y = np.arange(120) % 12
    probabilities = half_trained.predict_proba(code_trials(y, 24, subject=2, seed=1))
    assert log_loss(y, probabilities) < 1.1 * np.log(12)


def test_a_new_person_with_another_response_needs_no_labels(half_trained):
    y = np.arange(48) % 12
    other = {"pattern": (0, -0.3, 0.6, -1), "latency": 0.11, "seed": 2}
    assert half_trained.score(code_trials(y, subject=2, **other), y) > 0.9
    as_if_known = half_trained._logits_as_in_training("1", responses(y, 252, **other))
    assert (as_if_known.argmax(axis=1) == y).mean() < 0.5


def test_a_saved_model_keeps_its_answers(half_trained, tmp_path):
    save_model(half_trained, tmp_path / "model")
    X = code_trials(np.arange(12), subject=2)
    assert_allclose(load_model(tmp_path / "model").predict_proba(X), half_trained.predict_proba(X))


def test_codes_that_do_not_fit_are_warned_of():
    y = np.arange(36) % 12
    with pytest.warns(UserWarning, match="near chance"):
        AutoClassifier("c-vep", codes=CODES, frame_rate=75).fit(code_trials(y), y)


def test_rows_follow_numbered_labels_that_are_text():
    codes = codes_by_label(CODES, np.unique(np.arange(1, 13).astype(str)))
    assert_allclose(codes["10"], CODES[9])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"codes": CODES}, "frame_rate"),
        ({"codes": {0: CODES[0]}, "frame_rate": 60}, r"\['1'\] have no code"),
        ({"codes": CODES[[0, 0]], "frame_rate": 60}, "the same code"),
        ({"codes": {0: CODES[0], 1: [1, 1]}, "frame_rate": 60}, "code of 1"),
        ({"paradigm": "erp", "codes": CODES}, "paradigm='c-vep'"),
    ],
)
def test_bad_codes_are_refused(options, message):
    y = np.arange(12) % 2
    with pytest.raises(ValueError, match=message):
        AutoClassifier(**{"paradigm": "c-vep"} | options).fit(code_trials(y), y)


def recording(y, seed):
    trials = np.pad(responses(y, 252, seed=seed), [(0, 0), (0, 0), (RATE, 0)])
    samples = np.pad(np.hstack(trials), [(0, 0), (0, RATE)])
    samples += (samples == 0) * np.random.default_rng(seed).standard_normal(samples.shape)
    raw = mne.io.RawArray(1e-5 * samples, mne.create_info(NAMES, RATE, "eeg"), verbose=False)
    return raw.set_annotations(mne.Annotations(1 + 3.1 * np.arange(len(y)), 0, y.astype(str)))


def test_a_decoder_decodes_unseen_codes_at_markers_only():
    model = AutoClassifier("c-vep", codes=CODES, frame_rate=FRAMES)
    decoder = Decoder(model, preset="c-vep", window=(0, 2.1)).fit(recording(np.arange(24) % 6, 0))
    new = recording(np.arange(24) % 12, 1)
    table = decoder.predict(new, events=[str(label) for label in range(12)])
    assert (table.predicted == table.label).mean() > 0.85
    with pytest.raises(ValueError, match="Decode at the markers"):
        decoder.predict(new, every=0.5)
    with pytest.raises(ValueError, match="Start the window at 0"):
        Decoder(model, window=(0.5, 2)).fit(new)
    with pytest.raises(ValueError, match="Start the window at 0"):
        Decoder(model, preset="ssvep").fit(new)
    decoder.calibrate(recording(np.arange(6) % 3, 2), person="ann")
    table = decoder.predict(new, person="ann", events=[str(label) for label in range(12)])
    assert (table.predicted == table.label).mean() > 0.85


def test_compare_and_the_command_take_codes(tmp_path, capsys):
    for seed in range(2):
        recording(np.arange(18) % 6, seed).save(tmp_path / f"sub-{seed}_raw.fif", verbose=False)
    model = AutoClassifier("c-vep", codes=CODES, frame_rate=FRAMES)
    result = compare(tmp_path, methods={"auto": model}, window=(0, 2.1), progress=False)
    assert result.metric == "accuracy"
    assert result.scores["auto"].min() > 0.85
    lines = [f"{label},{','.join(map(str, code))}\n" for label, code in enumerate(CODES)]
    (file := tmp_path / "codes.txt").write_text("".join(lines))
    flags = ["--window", "0", "2.1", "--codes", str(file), "--frame-rate", "60"]
    assert main(["compare", str(tmp_path), *flags]) == 0
    assert f"{100 * result.scores['auto'].mean():.2f}" in capsys.readouterr().out
    assert main(["train", str(tmp_path), *flags, "--out", str(tmp_path / "d.spdsk")]) == 0
    assert Decoder.load(tmp_path / "d.spdsk").paradigm_ == "c-vep"


@pytest.mark.parametrize("text", ["A 011", "A,0,1,1,,", "A;0.0;1.0;1.0", "A 0e+00 1.0e+00 1"])
def test_bits_may_be_cells_of_a_table(text, tmp_path):
    (tmp_path / "codes.txt").write_text(text)
    assert read_codes(tmp_path / "codes.txt") == {"A": "011"}


@pytest.mark.parametrize(
    "text", ["", "label bits\nA 01", "A 01\nA 10", "0110\n1001", "A 012", "A,0,,1", "A 0 0.5"]
)
def test_a_bad_codes_file_is_refused(text, tmp_path):
    (tmp_path / "codes.txt").write_text(text)
    with pytest.raises(ValueError, match="A 100110"):
        read_codes(tmp_path / "codes.txt")


def test_the_preset_for_bits_warns_of_a_marker_for_each_target():
    with pytest.warns(LoadWarning, match="a marker were a target"):
        load(recording(np.arange(12) % 6, 0), preset="c-vep")
