"""Procrustes alignment, leave-one-subject-out on BCI IV-2a."""

from collections import defaultdict

import numpy as np
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

from spdsk import TSLR, ProcrustesAlignment, RiemannianAlignment
from tests.benchmarks.congruence_tables import report, subject_folds
from tests.benchmarks.timing import data_dir
from tests.support import load_2a

LABELS_PER_CLASS = (0, 5, 20)


def procrustes(X, y):
    """Every method sees all of the target's trials, and is scored on the same unlabelled ones."""
    scores = defaultdict(list)
    for train, y_train, test, y_test in subject_folds(X, y):
        rank = np.array([np.sum(y_test[:row] == label) for row, label in enumerate(y_test)])
        scored = rank >= max(LABELS_PER_CLASS)
        cases = {"RA": (RiemannianAlignment(), 0)}
        cases |= {
            f"Procrustes, {n} labels a class": (ProcrustesAlignment(), n) for n in LABELS_PER_CLASS
        }
        cases |= {
            f"Procrustes, {n} labels, no prior": (ProcrustesAlignment(prior_trials=0), n)
            for n in LABELS_PER_CLASS[1:]
        }
        for label, (aligner, count) in cases.items():
            pipeline = make_pipeline(aligner, TSLR(0.01)).fit(train, y_train)
            aligner.partial_fit(test, np.where(rank < count, y_test.astype(object), None))
            scores[label].append(pipeline.score(test[scored], y_test[scored]))
    for label, values in scores.items():
        report(f"{label} + TSLR(0.01)", values)


if __name__ == "__main__":
    with threadpool_limits(1):
        procrustes(*load_2a(data_dir()))
