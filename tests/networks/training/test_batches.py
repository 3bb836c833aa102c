import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

from spdsk import Trials
from spdsk.networks.training.batches import Batches, Rows, split_rows, validation_mask


def rows_of(domains):
    count = len(domains)
    return Rows(torch.arange(count), torch.zeros(count), np.arange(count), np.asarray(domains))


@given(st.integers(2, 200), st.integers(2, 70), st.sampled_from([None, 8]), st.integers(1, 9))
def test_an_epoch_holds_each_trial_once_and_none_alone(count, size, run_length, n_domains):
    domains = np.arange(count) % min(n_domains, count // 2)
    batches = Batches(rows_of(domains), size, True, run_length)
    drawn = [inputs for inputs, _ in batches]
    assert sorted(torch.cat(drawn).tolist()) == list(range(count))
    assert len(drawn) == len(batches)
    assert min(map(len, drawn)) > 1


def test_many_domains_still_come_in_runs():
    domains = np.arange(4000) % 100
    for rows in Batches(rows_of(domains), 128, True, 32).indices():
        assert len(rows) <= 128
        assert np.unique(domains[rows], return_counts=True)[1].min() >= 20


@pytest.mark.parametrize("seed", range(5))
def test_validation_holds_out_whole_subjects_but_never_a_whole_class(seed):
    subjects, y = np.arange(80) // 20, np.arange(80) % 2
    y[:3] = 2
    trials = Trials(np.zeros((80, 1)), subjects=subjects, sessions=np.arange(80) // 10)
    held = validation_mask(trials, y, 0.5, seed)
    assert held.sum() == 40
    assert set(subjects[held]).isdisjoint(subjects[~held])
    assert not held[0]


def test_validation_falls_back_to_sessions_then_to_trials():
    y, data = np.arange(40) % 4 // 3, np.zeros((40, 1))
    sessions = np.arange(40) // 10
    held = validation_mask(Trials(data, subjects=1, sessions=sessions), y, 0.1, 0)
    assert (held.sum(), len(set(sessions[held]))) == (10, 1)
    assert np.bincount(y[validation_mask(Trials(data), y, 0.2, 0)]).tolist() == [6, 2]
    with pytest.raises(ValueError, match="validation_fraction=0"):
        validation_mask(Trials(data[:2]), np.arange(2), 0.2, 0)


def test_overlapping_windows_are_never_on_both_sides_of_the_validation_split():
    y, starts = np.arange(80) // 40, np.arange(80) % 40
    trials = Trials(np.zeros((80, 1)), spans=np.c_[y, starts, starts + 4])
    training, validation = split_rows(trials, y, 0.2, 0)
    assert (len(training), len(validation)) == (58, 16)
    assert starts[training].max() + 4 <= starts[validation].min()
