"""Trials that share samples are found and kept together, however they were cut."""

import mne
import numpy as np
import pytest
from scipy.signal import detrend, lfilter
from scipy.stats import zscore
from sklearn.model_selection import KFold, cross_val_score
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline

from spdsk import MDM, Covariances, TangentSpace, Trials, compare
from spdsk.datasets import load
from spdsk.evaluation.data_checks import check_X
from spdsk.evaluation.protocols import make_splits
from spdsk.exceptions import ComparisonWarning
from spdsk.model_selection.inner_folds import inner_folds
from spdsk.networks.training.batches import split_rows
from spdsk.trials.overlap import with_spans

RATE, LENGTH, STEP, N_TRIALS = 100, 100, 10, 300
STARTS = 200 + STEP * np.arange(N_TRIALS)
CODES = 1 + np.arange(N_TRIALS) // 10 % 2  # in runs, so that a neighbour gives the label away


def recording():
    noise = np.random.default_rng(0).standard_normal((4, STARTS[-1] + 400))
    info = mne.create_info(["C3", "C4", "Cz", "Pz"], RATE, "eeg")
    raw = mne.io.RawArray(1e-5 * lfilter([1], [1, -0.5], noise), info, verbose=False)
    return raw.set_annotations(mne.Annotations(STARTS / RATE, 0, CODES.astype(str)))


def epochs(**options):
    events = np.c_[STARTS, 0 * STARTS, CODES]
    options = {"baseline": None, "preload": True, "verbose": False} | options
    return mne.Epochs(recording(), events, tmin=0, tmax=(LENGTH - 1) / RATE, **options)


def filtered(part):
    return part.filter(8, 30, method="iir", verbose=False)


CUTS = {
    "at markers": lambda: load(recording(), window=(0, 1), band=(2, 40))[0],
    "epochs": epochs,
    "epochs with a baseline": lambda: epochs(baseline=(0, 0.2)),
    "filtered epochs": lambda: filtered(epochs()),
    "array": lambda: epochs().get_data(),
    "standardised array": lambda: zscore(epochs().get_data(), axis=-1),
    "detrended array": lambda: detrend(epochs().get_data()),
    "filtered array": lambda: filtered(epochs()).get_data(),
    "float32 array": lambda: epochs().get_data().astype(np.float32),
}


def assert_apart(folds):
    assert folds
    for train, test in folds:
        assert len(train) > N_TRIALS / 2
        assert abs(STARTS[train][:, None] - STARTS[test]).min() >= LENGTH - 1


@pytest.mark.parametrize("cut", CUTS)
def test_no_split_has_a_sample_on_both_sides(cut):
    trials, y = check_X(CUTS[cut](), "test"), CODES - 1
    splits, notes = make_splits("within-session", trials, y, None, 0)
    assert_apart([(split.train, split.test) for split in splits])
    assert "contiguous blocks" in notes[0]
    assert_apart(inner_folds(Trials(CUTS[cut]()), y))
    assert_apart([split_rows(Trials(CUTS[cut]()), y, 0.2, 0)])


def test_a_shuffled_array_is_put_back_in_time():
    order = np.random.default_rng(0).permutation(N_TRIALS)
    folds = inner_folds(Trials(epochs().get_data()[order]), CODES[order] - 1)
    assert_apart([(order[train], order[test]) for train, test in folds])


@pytest.mark.parametrize("join", [list, mne.concatenate_epochs])
@pytest.mark.filterwarnings("ignore:Concatenation of Annotations")
def test_the_conditions_of_one_recording_are_put_back_together(join):
    order = np.r_[0:N_TRIALS:2, 1:N_TRIALS:2]
    parts = join([filtered(epochs()[first::2]) for first in (0, 1)])
    folds = inner_folds(Trials(parts), CODES[order] - 1)
    assert_apart([(order[train], order[test]) for train, test in folds])


def test_overlap_is_found_under_strong_mains():
    mains = 1e-3 * np.sin(2 * np.pi * 0.2 * (STARTS[:, None, None] + np.arange(LENGTH)))
    assert_apart(inner_folds(Trials(epochs().get_data() + mains), CODES - 1))


def test_noise_scores_chance_where_shuffled_folds_are_fooled():
    model = make_pipeline(Covariances(), TangentSpace(), KNeighborsClassifier(1))
    folds = KFold(shuffle=True, random_state=0)
    with pytest.warns(ComparisonWarning, match="share samples"):
        shuffled = cross_val_score(model, Trials(epochs()), CODES, cv=folds)
    with pytest.warns(ComparisonWarning):
        result = compare(epochs(), CODES, {"near": model}, "within-session", progress=False)
    assert shuffled.mean() > 0.7
    assert result.scores["near"].mean() < 0.6


@pytest.mark.filterwarnings("error")
def test_contiguous_folds_of_other_code_get_no_warning():
    cross_val_score(make_pipeline(Covariances(), MDM()), Trials(epochs()), CODES, cv=KFold(3))


def test_trials_that_do_not_overlap_are_not_taken_to():
    rng = np.random.default_rng(0)
    tone = np.sin(2 * np.pi * (np.arange(100) + rng.integers(0, 10, (40, 1, 1))) / 10)
    for signals in (rng.standard_normal((40, 3, 100)), np.zeros((40, 3, 100)), tone):
        assert with_spans(Trials(signals)).spans is None
    # An EpochsArray makes up events that are one sample apart.
    made_up = mne.EpochsArray(rng.standard_normal((40, 3, 100)), mne.create_info(3, RATE, "eeg"))
    assert Trials(made_up).spans is None


def test_ordered_folds_are_blocks_of_time():
    y = np.arange(40) % 2
    trials = Trials(np.random.default_rng(0).standard_normal((40, 3, 50)), subjects=1)
    splits, _ = make_splits("within-session-ordered", trials, y, 4, 0)
    assert [split.test.tolist() for split in splits] == np.arange(40).reshape(4, 10).tolist()
