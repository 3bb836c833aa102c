import os
import re
import signal

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from spdsk.cli import main
from spdsk.datasets import simulate_recordings
from spdsk.decoding.decoder import Decoder
from spdsk.decoding.live.feeds import Replay

CLASSES = ["left_hand", "right_hand"]
TRAINING = ["--preset", "motor-imagery", "--method", "ra+tslr"]


def run(capsys, *words):
    code = main([str(word) for word in words])
    return code, "".join(capsys.readouterr())


def test_train_then_predict(recordings, decoder, tmp_path, capsys):
    study, new = recordings
    code, text = run(capsys, "train", study, *TRAINING, "--out", tmp_path / "m")
    assert code == 0
    files, scores = sorted(study.iterdir()), []
    for held in files:
        others = Decoder("ra+tslr", preset="motor-imagery").fit([f for f in files if f != held])
        table = others.predict(held)
        scores.append((table["predicted"] == table["label"]).mean())
    assert f"accuracy {np.mean(scores):.1%} (subjects {min(scores):.1%} to" in text
    assert "holds the training EEG" in text

    code, text = run(capsys, "predict", tmp_path / "m", new, "--out", tmp_path / "new.csv")
    table = pd.read_csv(tmp_path / "new.csv")
    assert code == 0
    assert_allclose(table[CLASSES], decoder.predict(new)[CLASSES])
    assert f"20 labelled rows: accuracy {(table['predicted'] == table['label']).mean():.1%}" in text


def test_the_estimate_is_not_fooled_by_labels_that_only_memory_could_give(
    recordings, tmp_path, capsys
):
    rng = np.random.default_rng(0)
    for path in recordings[0].iterdir():
        raw = mne.io.read_raw(path, verbose="error")
        raw.annotations.rename(dict.fromkeys(CLASSES, "old"))
        raw.annotations.append(raw.annotations.onset.copy(), 0, rng.permutation(["a", "b"] * 10))
        raw.save(tmp_path / path.name, verbose="error")
    flags = ["--events", "a", "b", "--preset", "motor-imagery", "--method", "ra+tslr(C=1000)"]
    text = run(capsys, "train", tmp_path, *flags, "--out", tmp_path / "m")[1]
    assert float(re.search(r"accuracy (\d+)", text)[1]) < 65
    assert "(95% interval" in text
    assert "Not clearly above chance" not in text  # one verdict is enough
    assert "no better than chance" in text


def test_training_without_an_estimate(recordings, tmp_path, capsys):
    flags = [*TRAINING, "--no-estimate", "--out", tmp_path / "m"]
    code, text = run(capsys, "train", recordings[0], *flags)
    assert (code, "Wrote" in text, "accuracy" in text) == (0, True, False)


def test_one_recording_is_estimated_on_blocks(recordings, tmp_path, capsys):
    text = run(capsys, "train", recordings[1], *TRAINING, "--out", tmp_path / "m")[1]
    assert "5 contiguous blocks" in text
    assert re.search(r"That is above chance .* on 20 trials", text)


def test_the_runs_of_one_person_are_held_out_whole(raw, tmp_path, capsys):
    files = [tmp_path / f"sub-1_run-{number}_raw.fif" for number in (1, 2)]
    raw.copy().crop(0, 59.9).save(files[0], verbose="error")
    raw.annotations.rename(dict(zip(CLASSES, CLASSES[::-1], strict=True)))
    raw.crop(60).save(files[1], verbose="error")  # so that each run teaches the wrong answer
    text = run(capsys, "train", *files, *TRAINING, "--out", tmp_path / "m")[1]
    assert "2 runs held out" in text
    assert float(re.search(r"accuracy (\d+)", text)[1]) < 20
    assert "no better than chance" in text


@pytest.mark.parametrize("n_trials", [2, 12])
def test_the_windows_of_a_trial_count_once(n_trials, tmp_path, capsys):
    """Each trial has a look of its own, which tells nothing of its class."""
    rng, seconds = np.random.default_rng(0), 120 // n_trials
    gains = np.repeat(np.exp(rng.standard_normal((6, n_trials)) / 3), 128 * seconds, axis=1)
    info = mne.create_info(["C3", "Cz", "C4", "P3", "Pz", "P4"], 128, "eeg")
    raw = mne.io.RawArray(1e-5 * gains * rng.standard_normal(gains.shape), info, verbose="error")
    notes = mne.Annotations(seconds * np.arange(n_trials), seconds, CLASSES * (n_trials // 2))
    raw.set_annotations(notes).save(tmp_path / "a_raw.fif", verbose="error")
    flags = [*TRAINING, "--window", 0, 2, "--every", 0.25, "--out", tmp_path / "m"]
    text = run(capsys, "train", tmp_path / "a_raw.fif", *flags)[1]
    assert re.search(rf"no better than chance.* on {n_trials} trials, counting", text)
    assert ("several runs of each class" in text) == (n_trials == 2)


def test_trials_that_overlap_are_not_called_windows(recordings, tmp_path, capsys):
    flags = [*TRAINING, "--window", 0, 6.5, "--out", tmp_path / "m"]
    text = run(capsys, "train", recordings[1], *flags)[1]
    assert re.search(r"on \d+ trials, which overlap and so count as \d+\)", text)


def test_a_score_on_the_calibration_is_flagged(model_file, recordings, capsys):
    new = recordings[1]
    assert "calibrated on" in run(capsys, "predict", model_file, new, "--calibrate", new)[1]


def test_a_moabb_name_is_a_source(tmp_path, capsys, monkeypatch):
    from tests.datasets.test_catalogue import Mock2020, utils

    monkeypatch.setattr(utils, "dataset_dict", {"Mock2020": Mock2020})
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    flags = ["--method", "mdm", "--no-estimate", "--subjects", 1, "--out", tmp_path / "m"]
    assert run(capsys, "train", "Mock2020", *flags)[0] == 0
    table = Decoder.load(tmp_path / "m").predict("Mock2020", subjects=2)
    assert set(table["label"]) == set(CLASSES)


def test_names_stay_text_in_a_spreadsheet_and_a_terminal(recordings, tmp_path, capsys):
    events = {"left_hand": "=cmd()", "right_hand": "onset"}
    Decoder("ra+mdm", preset="motor-imagery", events=events).fit(recordings[0]).save(tmp_path / "m")
    run(capsys, "predict", tmp_path / "m", recordings[1], "--out", tmp_path / "a.csv")
    replay = ["--replay", recordings[1], "--duration", 20]
    run(capsys, "live", tmp_path / "m", *replay, "--log", tmp_path / "b.csv")
    for name in ("a.csv", "b.csv"):
        table = pd.read_csv(tmp_path / name)
        assert {"'=cmd()", "p(onset)", "onset"} <= set(table.columns)
        assert set(table["predicted"]) == {"'=cmd()", "onset"}


def test_a_replay_logs_what_a_stream_gives(model_file, decoder, recordings, raw, tmp_path, capsys):
    replay = ["live", model_file, "--replay", recordings[1]]
    code, text = run(capsys, *replay, "--markers", "--log", tmp_path / "log.csv")
    marks = zip(raw.annotations.onset, raw.annotations.description, strict=True)
    expected = decoder.stream(raw.ch_names, 128).push(raw.get_data(), marks)
    assert code == 0
    assert_allclose(pd.read_csv(tmp_path / "log.csv")[CLASSES], expected[CLASSES])
    assert f"left_hand {expected['left_hand'][5]:.2f}" in text
    assert f"accuracy {(expected['predicted'] == expected['label']).mean():.1%}" in text
    code, text = run(capsys, *replay, "--log", tmp_path / "log.csv")
    assert (code, "never overwritten" in text) == (2, True)


@pytest.mark.parametrize("offset", [0, 0.5])
def test_a_replay_of_sliding_windows_shows_the_truth_and_a_running_score(
    offset, model_file, decoder, raw, tmp_path, capsys
):
    raw.resample(200, verbose="error").save(file := tmp_path / "x_raw.fif", verbose="error")
    flags = ["--every", 0.3, "--marker-offset", offset, "--log", tmp_path / "log.csv"]
    _, text = run(capsys, "live", model_file, "--replay", file, *flags)
    log = pd.read_csv(tmp_path / "log.csv").fillna({"label": "-", "marker": "-"})
    expected = decoder.predict(file, every=0.3, marker_offset=offset)[["label", "marker"]]
    assert log[["label", "marker"]].values.tolist() == expected.fillna("-").values.tolist()
    scored = log[log["usable"] & (log["label"] != "-")]
    running = (scored["label"] == scored["predicted"]).expanding().mean()
    assert len(scored) > 40
    assert re.findall(r"true (\w+) +(\d+%) correct", text) == [
        (label, f"{share:.0%}") for label, share in zip(scored["label"], running, strict=True)
    ]
    assert f"accuracy {running.iloc[-1]:.1%}" in text


def test_a_narrow_terminal_keeps_the_truth_in_view(model_file, recordings, capsys, monkeypatch):
    monkeypatch.setattr("sys.stdout.isatty", lambda: True)
    monkeypatch.setenv("COLUMNS", "80")
    flags = ["--speed", 0, "--duration", 30]
    _, text = run(capsys, "live", model_file, "--replay", recordings[1], *flags)
    assert re.search(r"\r +27.00 s  > \w+ +[01]\.\d\d  true \w+ +\d+% correct", text)


def test_ctrl_c_loses_no_row(model_file, recordings, tmp_path, capsys, monkeypatch):
    pull, pulled = Replay.pull, []

    def pull_and_interrupt(self):
        pulled.append(pull(self))
        if len(pulled) == 10:
            os.kill(os.getpid(), signal.SIGINT)
        return pulled[-1]

    monkeypatch.setattr(Replay, "pull", pull_and_interrupt)
    before = signal.getsignal(signal.SIGINT)
    code, text = run(capsys, "live", model_file, "--replay", recordings[1], "--log", tmp_path / "l")
    assert (code, "Every row is in" in text) == (130, True)
    assert pd.read_csv(tmp_path / "l")["onset"].tolist() == np.arange(0, 7.1, 0.25).tolist()
    assert signal.getsignal(signal.SIGINT) is before


def test_bad_requests_are_refused_before_any_work(model_file, recordings, tmp_path, capsys):
    study, new = recordings
    for words, message in [
        (["train", study, *TRAINING, "--out", tmp_path / "no" / "m"], "create the folder"),
        (["predict", model_file, new, "--out", new], "also an input"),
        (["predict", new, new], "not written by spdsk"),
        (["live", model_file, "--replay", study], "one continuous recording"),
        (["live", model_file, "--replay", new, "--markers", "--every", 1], "not both"),
    ]:
        code, text = run(capsys, *words)
        assert (code, message in text) == (2, True), text


@pytest.mark.parametrize(("n_people", "verdict"), [(4, "no better than"), (10, "above")])
def test_people_with_one_label_count_once(n_people, verdict, tmp_path, capsys):
    """All are decoded rightly, but a guess gets four right one time in sixteen."""
    subject = np.repeat(range(n_people), 20)
    X = np.random.default_rng(0).standard_normal((len(subject), 4, 128))
    X[subject % 2 == 1, 0] *= 3
    np.savez(tmp_path / "a.npz", X=X, y=subject % 2, subject=subject, sfreq=128)
    text = run(capsys, "train", tmp_path / "a.npz", "--method", "tslr", "--out", tmp_path / "m")[1]
    assert "accuracy 100.0%" in text
    assert re.search(f"That is {verdict} chance.* on {n_people} people", text)
    assert "With no --preset" in text


@pytest.mark.parametrize("method", ["auto", "trca"])
def test_phase_coded_flickers_are_not_trained_wrongly_in_silence(method, tmp_path, capsys):
    _, path = simulate_recordings(tmp_path, n_subjects=1, paradigm="ssvep")
    flags = ["--method", method, "--window", 0, 1, "--no-estimate", "--out", tmp_path / "m"]
    code, text = run(capsys, "train", path, *flags, "--preset", "ssvep", "--every", 0.37)
    assert code != 0
    assert "needs the cue" in text
    if method == "auto":
        assert "name flickers" in run(capsys, "train", path, *flags)[1]
        assert "preset" not in run(capsys, "train", path, *flags, "--preset", "ssvep")[1]
