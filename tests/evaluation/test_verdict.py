"""The sentences with which a result opens, on scores that are planted."""

import re

import numpy as np
import pytest
from scipy.stats import wilcoxon
from sklearn.base import BaseEstimator, ClassifierMixin

from spdsk import Trials
from spdsk.datasets import simulate, simulate_recordings
from spdsk.evaluation.scores.details import Details
from tests.evaluation.models import compare

N_TRIALS = 20


class Told(ClassifierMixin, BaseEstimator):
    """Gets ``right[subject]`` trials right. A trial's diagonal holds its subject and number."""

    def __init__(self, right):
        self.right = right

    def fit(self, X, y):
        self.classes_ = np.unique(y)
        return self

    def predict(self, X):
        subject, number = (np.asarray(X)[:, [0, 1], [0, 1]] - 1).round().astype(int).T
        right = np.array(self.right)[subject]
        if (right < 0).any():
            raise RuntimeError("planted fault")
        return np.where(number < right, number % 2, 1 - number % 2)


def run(**right):
    subject, number = np.divmod(np.arange(len(right["first"]) * N_TRIALS), N_TRIALS)
    matrices = np.stack([subject + 1.0, number + 1.0], axis=1)[:, :, None] * np.eye(2)
    methods = {name: Told(counts) for name, counts in right.items()}
    return compare(Trials(matrices, subject), number % 2, methods)


def verdict(result):
    return " ".join(Details(result).verdict)


LOW = [10, 11, 12, 13, 10, 11, 12, 13]
HIGH = [15, 17, 19, 17, 18, 14, 14, 14]


def test_a_clear_win_gives_its_size_and_the_p_of_scipy():
    p = wilcoxon(np.subtract(HIGH, LOW)).pvalue
    assert verdict(run(first=LOW, mine=HIGH)) == (
        "mine did best: its accuracy over 8 subjects is 80.00%, which is clearly better than "
        "guessing the commonest class (50.00%). It is 22.50 points ahead of first (the baseline "
        f"and next best), which is unlikely to be chance (p = {p:.3f})."
    )
    assert "ahead of mine (the next best), which is unlikely" in verdict(run(first=HIGH, mine=LOW))


def test_a_win_over_the_baseline_does_not_hide_a_close_second():
    close = [16, 16, 20, 16, 19, 13, 14, 13]
    text = verdict(run(first=LOW, close=close, mine=HIGH))
    assert "first (the baseline), which is unlikely to be chance" in text
    assert "points ahead of close (the next best), which could be chance" in text


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        (
            {"first": HIGH, "same": HIGH[::-1]},
            "^first and same tie for first place: their(?!.*ahead)",
        ),
        ({"first": LOW[:4], "mine": HIGH[:4]}, "the subjects are too few to tell"),
        ({"first": [8, 9, 10], "mine": [9, 10, 9]}, "^No method did better (?!.*ahead)"),
        ({"first": [14, 16, 18], "other": [9, 10, 11]}, "not clearly .* 2 methods had a try"),
        ({"first": [4, 20, 9]}, r"^first has no rival .* not clearly better .*%\)\.$"),
    ],
)
def test_no_more_is_claimed_than_the_scores_show(right, expected):
    assert re.search(expected, verdict(run(**right)))


@pytest.mark.filterwarnings("ignore::spdsk.ComparisonWarning")
def test_a_method_that_failed_on_someone_cannot_win(tmp_path):
    result = run(first=LOW, partial=[-1] + [20] * 7)
    assert verdict(result).startswith("first has no rival")
    opening = result.save(tmp_path).read_text("utf-8").partition("<h2>")[0]
    assert "read the 1 warning below" in opening
    assert "planted fault" in opening


def test_for_an_error_the_lowest_wins():
    X, _ = simulate(n_subjects=6, n_sessions=1, n_trials=24, n_channels=4)
    power = np.log(X.data[:, 0].var(axis=-1))
    result = compare(X, power, ["ridge", "ra+ridge"], metric="mae")
    best = result.summary["mean"].idxmin()
    assert verdict(result).startswith(f"{best} did best: its mean absolute error")
    assert f"It is {np.ptp(result.summary['mean']):.4g} lower than" in verdict(result)


def test_one_subject_gives_no_test():
    X, y = simulate(n_subjects=1, n_sessions=1, n_channels=4, effect=2)
    text = verdict(compare(X, y, ["mdm", "tslr"], "within-session"))
    assert "one subject gives no test" in text
    assert "p =" not in text


def test_the_report_opens_with_it_and_a_picture_and_folds_the_files_away(tmp_path):
    study, _ = simulate_recordings(tmp_path, n_subjects=3, n_trials=20)
    result = compare(study, methods=["tslr", "ra+mdm"], preset="motor-imagery")
    page = result.save(tmp_path / "out").read_text("utf-8")
    opening = page.partition("<h2>")[0]
    assert opening.index(verdict(result)) < opening.index('alt="Scores')
    assert verdict(result) in result._repr_html_()
    assert verdict(result) in " ".join(str(result).split())
    for file in study.iterdir():
        assert file.name in page
        assert file.name not in re.sub("<details>.*?</details>", "", page, flags=re.S)
