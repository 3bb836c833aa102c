import numpy as np
import pytest
from scipy.special import softmax

from spdsk.decoding.training.chance import chance_p_value
from spdsk.decoding.training.estimate import HeldOut, plan_folds
from spdsk.decoding.training.study import read_study
from spdsk.trials.overlap import shares_samples


def cross_validated(seed, shares, effect, copies=1):
    """A linear classifier on 100 trials in five folds. Each trial gives ``copies`` windows."""
    rng = np.random.default_rng(seed)
    y = rng.permutation(np.repeat(range(len(shares)), shares))
    X = rng.standard_normal((100, 30)) + effect * np.eye(30)[y]
    results = []
    for test in np.arange(100).reshape(5, 20):
        train = np.setdiff1d(range(100), test)
        means = np.array([X[train][y[train] == k].mean(axis=0) for k in range(len(shares))])
        logits = X[test] @ means.T / 10 + np.log(shares)
        columns = y[test], softmax(logits, axis=1), test
        results.append(HeldOut(*(np.repeat(column, copies, axis=0) for column in columns)))
    return results


@pytest.mark.parametrize("shares", [[50, 50], [80, 20], [25] * 4])
def test_the_chance_test_holds_its_level_and_finds_an_effect(shares):
    noise = np.array([chance_p_value(cross_validated(seed, shares, 0)) for seed in range(400)])
    assert (noise < 0.05).mean() < 0.06
    assert max(chance_p_value(cross_validated(seed, shares, 2)) for seed in range(5)) < 0.01


def test_more_windows_of_the_same_trials_are_no_more_evidence():
    once, often = (chance_p_value(cross_validated(0, [50, 50], 0.5, n)) for n in (1, 20))
    assert often == pytest.approx(once)


def test_a_score_at_chance_does_not_pass_for_beating_worse_shuffles():
    codes, answers = np.repeat([0, 1], [80, 20]), np.repeat([0, 1], [30, 70])
    fold = HeldOut(codes, np.eye(2)[answers], np.arange(100))  # half are right
    assert chance_p_value([fold, HeldOut(1 - codes, np.eye(2)[1 - answers], fold.cues)]) > 0.4


def test_one_answer_throughout_is_no_better_than_chance():
    codes = np.arange(100) % 10 // 9
    assert chance_p_value([HeldOut(codes, np.tile([0.9, 0.1], (100, 1)), np.arange(100))]) == 1


@pytest.mark.parametrize(
    "options",
    [{"window": (0, 2), "every": 0.5}, {"window": (0, 1), "every": 1}, {"window": (0, 8)}],
)
def test_blocks_share_no_sample_and_split_no_trial(options, recordings):
    study = read_study(recordings[1], "mdm", {"preset": "motor-imagery", **options})
    plan, spans = plan_folds(study), study.sets[0].spans
    assert plan.cues.max() < 20
    assert sorted(np.concatenate([test for _, test in plan.folds])) == list(range(len(spans)))
    for train, test in plan.folds:
        assert not shares_samples(spans[train], spans[test]).any()
        assert not np.isin(plan.cues[train], plan.cues[test]).any()
