"""The recordings and the scoring that the scripts of the papers' networks share."""

import time

import numpy as np
from sklearn.base import clone
from sklearn.metrics import accuracy_score, roc_auc_score

from spdsk import Trials
from spdsk.datasets import load
from tests.benchmarks.timing import data_dir

MOTOR_STRIP = ["FC3", "FCz", "FC4", "C5", "C3", "C1", "Cz", "C2", "C4", "C6", "CP3", "CPz", "CP4"]
FLICKER_BANDS = [(12.5, 13.5), (16.5, 17.5), (20.5, 21.5)]


def physionet(**options):
    """The 24 subjects of both folders, on the motor strip."""
    events = {"T1": "left_hand", "T2": "right_hand"}
    options = {"preset": "motor-imagery", "events": events, "channels": MOTOR_STRIP} | options
    folders = ("physionet_mi", "physionet_mi_more")
    (X, y), (more, labels) = (load(data_dir() / folder, **options) for folder in folders)
    subjects = np.concatenate([X.subjects.astype(int), more.subjects.astype(int) + 1000])
    both = Trials(np.concatenate([X, more]), subjects=subjects, sfreq=X.sfreq, ch_names=X.ch_names)
    return both, np.concatenate([y, labels])


def ssvep(**options):
    events = {1: "rest", 2: 13, 3: 21, 4: 17}
    options = {"preset": "ssvep", "events": events, "window": (2, 4)} | options
    return load(data_dir() / "ssvep_exoskeleton", **options)


def bci_2b(**options):
    return load(data_dir() / "bci_iv_2b.npz", **{"preset": "motor-imagery"} | options)


def arithmetic(**options):
    return load(data_dir() / "mental_arithmetic.npz", **{"band": (4, 30)} | options)


def p300(**options):
    return load(data_dir() / "number_p300.npz", **{"preset": "erp"} | options)


def across_subjects(label, model, X, y, n_folds=3):
    """Print and return the subjects' scores, holding out every ``n_folds``-th subject in turn.

    The score is accuracy, or AUROC where one of two classes is rare.
    """
    start, subjects, scores = time.process_time(), np.unique(X.subjects), []
    by_rank = np.unique(y, return_counts=True)[1].max() > 0.75 * len(y)
    for fold in range(n_folds):
        held = np.isin(X.subjects, subjects[fold::n_folds])
        fitted, test, truth = clone(model).fit(X[~held], y[~held]), X[held], y[held]
        output = fitted.predict_proba(test)[:, 1] if by_rank else fitted.predict(test)
        for subject in subjects[fold::n_folds]:
            rows = test.subjects == subject
            score = roc_auc_score if by_rank else accuracy_score
            scores.append(100 * score(truth[rows], output[rows]))
    print(
        f"{label:<52}{np.mean(scores):5.1f} ± {np.std(scores, ddof=1):4.1f}"
        f"{'  AUROC' * int(by_rank)}  {(time.process_time() - start) / n_folds:.1f} s a fold",
        flush=True,
    )
    return np.array(scores)
