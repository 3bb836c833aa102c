import numpy as np
import pytest
from pyriemann.tangentspace import TangentSpace
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    KFold,
    PredefinedSplit,
    StratifiedKFold,
    cross_val_score,
)
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

import spdsk
from spdsk import MDM, TSLR, RiemannianAlignment, Trials
from spdsk.base import wrapping
from spdsk.evaluation import ComparisonWarning
from spdsk.evaluation.protocols import make_splits
from tests.evaluation.models import compare
from tests.support import toy_covariances


@pytest.mark.parametrize(
    ("protocol", "n_splits", "expected"),
    [("cross-subject", None, 4), ("cross-subject", 2, 2), ("subject-holdout", 7, 7)],
)
def test_subjects_are_held_out_whole(data, protocol, n_splits, expected):
    X, y = data
    splits = make_splits(protocol, X, y, n_splits, 0)[0]
    assert len(splits) == expected
    for train, test in splits:
        assert len(train) + len(test) == len(y)
        assert not set(X.subjects[train]) & set(X.subjects[test])


def test_cross_session_stays_within_a_subject_and_notes_who_cannot(data):
    X, y = data[0][:-20], data[1][:-20]
    splits, notes = make_splits("cross-session", X, y, None, 0)
    assert (len(splits), notes) == (6, ["Subjects ['4'] have one session and were left out."])
    for train, test in splits:
        assert len({*X.subjects[train], *X.subjects[test]}) == 1
        assert not set(X.sessions[train]) & set(X.sessions[test])


def test_within_session_on_a_plain_array_equals_scikit_learn(data):
    X, y = data[0].data[:37], data[1][:37]
    folds = StratifiedKFold(5, shuffle=True, random_state=3)
    result = compare(X, y, "mdm", "within-session", random_state=3)
    assert result.scores.iloc[0, 0] == pytest.approx(cross_val_score(MDM(), X, y, cv=folds).mean())


def test_within_session_adapts_to_small_recordings(data):
    rows = [*range(20), *range(20, 26), *range(40, 43)]
    splits, notes = make_splits("within-session", data[0][rows], data[1][rows], None, 0)
    assert len(splits) == 5 + 3
    assert sorted(np.concatenate([split.test for split in splits])) == list(range(26))
    assert len(notes) == 2


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("splitter", [GroupKFold(2), KFold(2)])
def test_any_splitter_serves(data, splitter):
    assert compare(*data, "mdm", splitter).folds["fold"].nunique() == 2


@pytest.mark.parametrize(
    ("protocol", "message"), [("cross-subject", "two subjects"), ("cross-session", "two sessions")]
)
def test_a_protocol_that_the_ids_cannot_support_is_refused(data, protocol, message):
    with pytest.raises(ValueError, match=message):
        compare(data[0].data, data[1], "mdm", protocol)


def test_online_replays_each_recording_through_a_fresh_decoder(data):
    X, y = data
    result = compare(X, y, ["ra+tslr", "tslr"], "online", forgetting=0.05, warmup=6)
    pipe = make_pipeline(RiemannianAlignment(), TSLR()).fit(X[40:], y[40:])
    expected = [
        spdsk.OnlineDecoder(pipe, forgetting=0.05).replay(X[start : start + 20])[6:, 1]
        for start in (0, 20)
    ]
    scored = result.predictions.query("subject == 1 and method == 'ra+tslr'")
    np.testing.assert_allclose(scored["p(1)"], np.concatenate(expected))
    assert result.rescore(warmup=0).scores["tslr"].equals(compare(X, y, "tslr").scores["tslr"])
    assert "past only" in str(result)


def test_online_predictions_never_see_the_future(data):
    X, y = data
    altered = Trials(X).copy()
    altered[10:20] = 50 * X.data[30:40] + np.eye(5)
    before, after = (
        compare(trials, y, "ra+tslr", "online").predictions["p(1)"] for trials in (X, altered)
    )
    assert before[:10].equals(after[:10])
    assert not before[10:20].equals(after[10:20])


def test_online_refuses_a_method_that_looks_at_the_whole_batch(data):
    peeking = make_pipeline(TangentSpace(tsupdate=True), LogisticRegression())
    with pytest.warns(ComparisonWarning, match="cannot be scored online"):
        compare(*data, {"peeking": peeking, "mdm": "mdm"}, "online")


@pytest.fixture
def windows():
    """Windows of 3 s, every second, of two recordings that each hold one class."""
    y, starts = np.arange(80) // 40, np.arange(80.0) % 40
    X = toy_covariances(n_domains=1, n_trials=80)[0]
    return Trials(X, spans=np.column_stack([y, starts, starts + 3])), y


def overlap(X, train, test):
    same = X.spans[train, :1] == X.spans[test, 0]
    return (same & (abs(X.spans[train, 1:2] - X.spans[test, 1]) < 3)).any()


@pytest.mark.parametrize("protocol", ["within-session", KFold(9, shuffle=True, random_state=0)])
def test_overlapping_windows_stay_on_one_side(windows, protocol):
    splits, notes = make_splits(protocol, *windows, None, 0)
    assert not any(overlap(windows[0], *split) for split in splits)
    assert sorted(np.concatenate([split.test for split in splits])) == list(range(80))
    assert min(len(split.train) for split in splits) > (50 if protocol == "within-session" else 30)
    assert "overlap a test one" in notes[-1]


def test_a_split_that_overlap_leaves_without_a_class_is_refused(windows):
    with pytest.raises(ValueError, match="The trials overlap"):
        make_splits(PredefinedSplit(np.arange(80) % 2), *windows, None, 0)


def test_overlapping_windows_stay_apart_in_a_users_own_search(windows):
    folds = KFold(9, shuffle=True, random_state=0)
    seen = []

    class Watched(GridSearchCV):
        def fit(self, X, y):
            seen.extend(self.cv)
            return super().fit(X, y)

    search = Watched(MDM(), {}, cv=folds)
    wrapping.fit(make_pipeline(FunctionTransformer(np.asarray), search), *windows)
    assert len(seen) == 9
    assert not any(overlap(windows[0], *fold) for fold in seen)
    assert search.cv is folds


@pytest.mark.parametrize(("names", "n_notes"), [(["9", "10", "11"], 0), (["A", "T", "E"], 1)])
def test_last_session_trains_on_all_the_earlier_ones(names, n_notes):
    trials = Trials(
        np.zeros((12, 2)), subjects=np.repeat([1, 2], 6), sessions=np.repeat(names * 2, 2)
    )
    splits, notes = make_splits("last-session", trials, np.arange(12) % 2, None, 0)
    rows = [(split.train.tolist(), split.test.tolist()) for split in splits]
    assert rows == [([0, 1, 2, 3], [4, 5]), ([6, 7, 8, 9], [10, 11])]
    assert len(notes) == n_notes  # names without numbers may be out of order
