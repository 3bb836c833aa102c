import re
import shlex
import subprocess
import sys
import warnings

import mne
import numpy as np
import pytest
from scipy.signal import periodogram
from sklearn.model_selection import LeaveOneGroupOut, cross_val_score
from sklearn.pipeline import make_pipeline

from spdsk import MDM, TSLR, AutoClassifier, Covariances, RiemannianAlignment
from spdsk.cli import main
from spdsk.datasets import load, simulate, simulate_recordings


def test_seeded_and_independent_of_the_number_of_subjects():
    (X, y), (more, labels) = simulate(1, 2, 6, 4), simulate(2, 2, 6, 4)
    np.testing.assert_array_equal(X, more[:12])
    np.testing.assert_array_equal(y, labels[:12])
    assert not np.allclose(X, simulate(1, 2, 6, 4, random_state=1)[0], atol=0)


@pytest.mark.parametrize(("n_channels", "n_classes"), [(3, 2), (22, 4), (64, 3), (128, 2)])
def test_sizes_and_ids(n_channels, n_classes):
    X, y = simulate(2, 3, 12, n_channels, n_classes=n_classes, sfreq=100, duration=1.5)
    assert X.shape == (72, n_channels, 150)
    assert len(np.unique(X.positions, axis=0)) == len(X.ch_names) == n_channels
    assert X.subjects.tolist() == [1] * 36 + [2] * 36
    assert X.sessions[:36].tolist() == [1] * 12 + [2] * 12 + [3] * 12
    assert np.unique(y[:12], return_counts=True)[1].tolist() == [12 // n_classes] * n_classes


def test_a_hand_weakens_the_mu_rhythm_on_the_opposite_side():
    X, y = simulate(4, 1, 60, ch_names=["C3", "C4"])
    hertz, power = periodogram(X.data, X.sfreq)
    assert 9 <= hertz[power.mean(axis=(0, 1)).argmax()] <= 13
    level = np.log(X.data.std(axis=2))
    c3, c4 = level[y == "left_hand"].mean(axis=0) - level[y == "right_hand"].mean(axis=0)
    assert c3 > 0.05 > -0.05 > c4
    assert 1e-6 < X.data.std() < 5e-5


def test_alignment_matters_and_nothing_is_perfect():
    X, y = simulate()
    C = Covariances().fit_transform(X)
    plain, aligned = (
        cross_val_score(model, C, y, groups=X.subjects, cv=LeaveOneGroupOut())
        for model in (MDM(), make_pipeline(RiemannianAlignment(), MDM()))
    )
    assert aligned.mean() > plain.mean() + 0.1
    assert aligned.max() < 1


@pytest.mark.parametrize(("effect", "low", "high"), [(0, 0.35, 0.65), (4, 0.95, 1)])
def test_effect_sets_the_difficulty(effect, low, high):
    X, y = simulate(1, 1, 120, 8, effect=effect)
    assert low <= cross_val_score(TSLR(), Covariances().fit_transform(X), y).mean() <= high


@pytest.mark.parametrize("bad", [{"n_classes": 5}, {"n_trials": 1}, {"sfreq": 40}, {"effect": -1}])
def test_bad_arguments_are_named(bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        simulate(**bad)


def test_neither_simulating_nor_loading_imports_torch(tmp_path):
    script = """if True:
        import sys, numpy, spdsk.datasets as datasets
        X, y = datasets.simulate(1, 1, 4, 3)
        numpy.savez("trials.npz", X=X, y=y, sfreq=X.sfreq)
        datasets.load("trials.npz", preset="motor-imagery")
        sys.exit(str({"torch", "pyriemann", "moabb"} & set(sys.modules) or "") or 0)
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_recordings_show_the_class_after_the_cue_and_not_before(tmp_path):
    study, new = simulate_recordings(tmp_path, 2, 40, 3, effect=3)
    assert load(study, preset="motor-imagery")[0].subjects[[0, -1]].tolist() == [1, 2]
    contrasts = []
    for window in ((-1.5, 0), (0.5, 3.5)):
        X, y = load(new, window=window, band=(8, 30), channels=["C3", "C4"])
        laterality = np.diff(np.log(X.data.var(axis=2)))[:, 0]
        contrasts.append(laterality[y == "right_hand"].mean() - laterality[y == "left_hand"].mean())
    assert contrasts[1] > 3 * abs(contrasts[0])


def test_the_command_replaces_only_its_own_recordings(tmp_path, capsys):
    for count in ("3", "2"):
        assert main(["simulate", str(tmp_path), "--n-subjects", count, "--n-trials", "2"]) == 0
    assert len(list(tmp_path.rglob("*.fif"))) == 3
    (tmp_path / "new_raw.fif").write_text("mine")
    assert main(["simulate", str(tmp_path)]) == 2
    assert "is not simulated" in capsys.readouterr().err
    assert (tmp_path / "new_raw.fif").read_text() == "mine"


def _read(path):
    return mne.io.read_raw(path, verbose="error")


def test_the_imagery_of_a_seed_stays_as_it_was_released(tmp_path):
    new = simulate_recordings(tmp_path, 1, 6, 5, n_classes=3)[1]
    np.testing.assert_allclose(
        1e6 * _read(new).get_data()[[0, 4], [10, 4000]], [1.3944, 23.3174], rtol=1e-4
    )


def test_a_speller_marks_the_row_and_column_of_each_letter(tmp_path):
    raw = _read(simulate_recordings(tmp_path, 1, 3, 2, paradigm="speller", effect=3)[1])
    board = [line.split() for line in (tmp_path / "board.txt").read_text().splitlines()]
    text = ""
    for markers in raw.annotations.description.reshape(3, 120):
        column, row = sorted({int(m[7:]) for m in markers if m.startswith("target/")})
        text += board[row - 7][column - 1]
    assert text == "BRA"
    X, y = load(tmp_path / "new_raw.fif", preset="erp", channels=["Pz"])
    hit = np.array([label.startswith("target") for label in y])
    difference = X.data[hit, 0].mean(axis=0) - X.data[~hit, 0].mean(axis=0)
    assert 0.28 < difference.argmax() / X.sfreq < 0.4


@pytest.mark.filterwarnings("ignore:The codes explain only")
@pytest.mark.parametrize(("effect", "low", "high"), [(0, 0, 0.5), (2, 0.9, 1)])
def test_the_codes_beside_the_recordings_decode_them(tmp_path, effect, low, high):
    simulate_recordings(tmp_path, 1, 24, paradigm="c-vep", n_classes=6, effect=effect)
    codes = dict(line.split() for line in (tmp_path / "codes.txt").read_text().splitlines())
    with warnings.catch_warnings(action="error"):  # codes.txt is passed over in silence
        X, y = load(tmp_path, window=(0, 4))
    model = AutoClassifier("c-vep", codes=codes, frame_rate=60).fit(X[:24], y[:24])
    assert low <= model.score(X[24:], y[24:]) <= high


def test_a_flicker_has_the_frequency_and_phase_of_its_label(tmp_path):
    new = simulate_recordings(tmp_path, 1, 16, 1, paradigm="ssvep", effect=8)[1]
    X, y = load(new, window=(1, 4))
    for hertz in (10, 11):
        waves = [X.data[y == f"{hertz}Hz/{phase}deg", 0].mean(axis=0) for phase in (0, 90, 180)]
        first, *later = np.fft.rfft(waves)[:, 3 * hertz]
        np.testing.assert_allclose(np.array(later) / first, [-1j, -1], atol=0.3)


def test_side_files_are_replaced_only_if_simulated(tmp_path):
    for paradigm in ("c-vep", "c-vep", "speller"):
        simulate_recordings(tmp_path, 1, 8, 1, paradigm=paradigm)
    assert [path.name for path in tmp_path.glob("*.txt")] == ["board.txt"]
    (tmp_path / "board.txt").write_text("mine")
    with pytest.raises(ValueError, match=r"board\.txt exists, and is not simulated"):
        simulate_recordings(tmp_path, 1, 1, 1, paradigm="speller")
    simulate_recordings(tmp_path, 1, 2, 1)
    assert (tmp_path / "board.txt").read_text() == "mine"


@pytest.mark.parametrize(
    "bad",
    [
        {"paradigm": "p300"},
        {"n_classes": 3, "paradigm": "speller"},
        {"n_classes": 25, "paradigm": "ssvep"},
        {"n_trials": 0, "paradigm": "speller"},
    ],
)
def test_bad_designs_are_named(tmp_path, bad):
    with pytest.raises(ValueError, match=next(iter(bad))):
        simulate_recordings(tmp_path, **bad)


@pytest.mark.parametrize("paradigm", ["c-vep", "ssvep"])
def test_the_suggested_commands_decode_the_targets(paradigm, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    flags = ["--paradigm", paradigm, "--n-subjects", "2", "--n-trials", "16", "--effect", "3"]
    assert main(["simulate", "my demo", *flags]) == 0
    train, *others = (shlex.split(line)[1:] for line in capsys.readouterr().out.splitlines()[1:])
    assert main([*train, "--no-estimate"]) == 0
    for command in others:
        assert main(command) == 0
        assert float(re.search(r"rows: accuracy ([\d.]+)", capsys.readouterr().out)[1]) > 60
