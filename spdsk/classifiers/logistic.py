"""The choice of C for logistic regression on tangent vectors.

Held-out log-loss would be the usual guide, but with few trials it prefers a model that is unsure
to one that is right: the smallest C, whose intercept then gives every trial the commonest class.
So C is judged by how well it orders the classes, whatever the size of its scores. That size is
set afterwards, by a factor that changes no prediction.
"""

import numpy as np
from scipy.special import softmax, stdtrit

from spdsk.linear.gain import fit_gain
from spdsk.linear.softmax import SoftmaxFits
from spdsk.model_selection.inner_folds import enough_folds, independent_share, is_per_subject
from spdsk.trials.container import Trials

C_GRID = np.logspace(-4, 1, 11)
USUAL_C = 1.0
_TUNING_TOLERANCE = 1e-3
_SHARPNESS = 3.0  # of the soft accuracy, on scores of unit size
_SCORES_OVER_INTERCEPT = 5.0  # how much larger the scores must be than the class shares' pull
_MARGIN = 2.0  # standard errors by which another C must beat the usual one
_SURE_OF_PEOPLE = 0.9  # the level of the t-test over people
_FEW_PEOPLE = 5
# With one label a person, the best of the whole grid is mostly luck unless it passes this level.
_SURE_OF_LABELLED_PEOPLE = 0.995
# The factor is then mostly luck too, yet a study ranks the people of all its folds together. This
# least size of the logits keeps the folds comparable, and means a probability of about two thirds.
_LEAST_LOGITS = 0.4


def choose_C(
    vectors: np.ndarray, y: np.ndarray, trials: Trials, weights: np.ndarray | None = None
) -> tuple[float, float]:
    """The C that does best on inner folds, and the factor that calibrates its logits."""
    folds = enough_folds(trials, y)
    if not folds:
        return USUAL_C, 1.0
    weights = np.ones(len(y)) if weights is None else weights
    trained = np.zeros((len(folds), len(y)))
    for number, (train, _) in enumerate(folds):
        trained[number, train] = weights[train]
    rows = np.concatenate([test for _, test in folds])
    fold_of = np.repeat(np.arange(len(folds)), [len(test) for _, test in folds])
    pulls = np.array([_pull_of_shares(y, fold_weights) for fold_weights in trained])[fold_of]
    per_person = is_per_subject(trials, y)
    level = _SURE_OF_LABELLED_PEOPLE if per_person else _SURE_OF_PEOPLE
    judge = _Judge(y[rows], weights[rows], _people_to_count(trials, rows, per_person), level)

    fits, scores = SoftmaxFits(vectors, y, trained), {}
    for C in C_GRID.tolist():
        # The tolerance is in logits, which shrink with C and with the number of trials.
        fits.solve(C, _TUNING_TOLERANCE * min(1.0, C * weights.sum()))
        scores[C] = fits.logits[fold_of, :, rows] - pulls
        if C > USUAL_C and judge.clear_gain(scores[C], scores[USUAL_C]) <= 0:
            break  # the larger ones are the slowest to fit

    pull = _pull_of_shares(y, weights)
    least = min(_SCORES_OVER_INTERCEPT * np.sqrt(np.mean(pull**2)), judge.size(scores[USUAL_C]))
    gains = {USUAL_C: 0.0} | {
        C: judge.clear_gain(values, scores[USUAL_C])
        for C, values in scores.items()
        if judge.size(values) >= least
    }
    best = max(gains, key=gains.__getitem__)
    equal_shares = np.full(len(pull), 1 / len(pull))
    counts = weights[rows] * independent_share(trials, y)
    gain = fit_gain(scores[best] + pull, y[rows], equal_shares, counts)
    if per_person:
        gain = max(gain, _LEAST_LOGITS / max(judge.size(scores[best]), 1e-9))
    return best, gain


def _people_to_count(trials: Trials, rows: np.ndarray, per_person: bool) -> np.ndarray | None:
    """The person of each row, where a gain in many trials may be the luck of one person."""
    if trials.subjects is None:
        return None
    count = len(np.unique(trials.subjects[rows]))
    return trials.subjects[rows] if count > 1 and (per_person or count <= _FEW_PEOPLE) else None


def _pull_of_shares(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The logits of a model that knows only how common each class is."""
    logs = np.log(np.maximum(np.bincount(y, weights), 1e-12 * weights.sum()))
    return logs - logs.mean()


class _Judge:
    """Compares held-out scores by a soft balanced accuracy, which is less noisy than counting.

    A gain must stand out from the spread between trials, and from that between ``people``
    in a t-test at ``level``.
    """

    def __init__(
        self, y: np.ndarray, weights: np.ndarray, people: np.ndarray | None, level: float
    ) -> None:
        self.y, self.weights, self.people, self.level = y, weights, people, level
        totals = np.maximum(np.bincount(y, weights), 1e-300)
        self.shares = weights / totals[y] / len(np.unique(y))

    def size(self, scores: np.ndarray) -> float:
        return float(np.sqrt(np.average((scores**2).mean(axis=1), weights=self.weights)))

    def _merits(self, scores: np.ndarray) -> np.ndarray:
        soft = softmax(_SHARPNESS / max(self.size(scores), 1e-300) * scores, axis=1)
        return soft[np.arange(len(self.y)), self.y]

    def clear_gain(self, scores: np.ndarray, others: np.ndarray) -> float:
        """By how much ``scores`` beat ``others``, less the margin for luck."""
        right, others_right = (values.argmax(axis=1) == self.y for values in (scores, others))
        if self.shares @ right <= self.shares @ others_right:
            return 0.0  # it only seems better by being surer of what it gets right
        gains = self._merits(scores) - self._merits(others)
        mean = self.shares @ gains
        deviations = self.shares * (gains - mean)
        # A weight counts as copies.
        error = np.linalg.norm(deviations / np.sqrt(np.maximum(self.weights, 1e-300)))
        margin = _MARGIN * error
        if self.people is not None:
            by_person = np.bincount(np.unique(self.people, return_inverse=True)[1], deviations)
            count = len(by_person)
            error = np.linalg.norm(by_person) * np.sqrt(count / (count - 1))
            margin = max(margin, stdtrit(count - 1, self.level) * error)
        return float(mean - margin)
