"""Tables 1 and 2 of the congruence paper, leave-one-subject-out on session T of BCI IV-2a.

The networks have their default settings, or with ``--paper`` the printed training.
"""

import argparse

import numpy as np
import torch
from threadpoolctl import threadpool_limits

import spdsk
from spdsk import CSPLDA, DCT, MDM, TSALDA, TSLR, RiemannianAlignment
from tests.benchmarks.timing import data_dir
from tests.support import load_2a

ALIGNERS = ["DLDCT", "DDCTUNet"]
END_TO_END = ["DLDCTClassifier", "DDCTUNetClassifier", "DCTClassifier"]


def subject_folds(X, y):
    for subject in np.unique(X.subjects):
        test = X.subjects == subject
        yield X[~test], y[~test], X[test], y[test]


def report(label, scores):
    print(
        f"{label:<48}{100 * np.mean(scores):6.2f} ± {100 * np.std(scores, ddof=1):5.2f}", flush=True
    )


def run(label, aligner, classifiers, X, y):
    """Fit the aligner once per fold, for all the classifiers."""
    scores = {name: [] for name in classifiers}
    for train, y_train, test, y_test in subject_folds(X, y):
        if aligner is not None:
            train, test = aligner.fit_transform(train, y_train), aligner.transform(test)
        for name, classifier in classifiers.items():
            scores[name].append(classifier.fit(train, y_train).score(test, y_test))
    for name, values in scores.items():
        report(f"{label} + {name}", values)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--paper", action="store_true")
    paper = parser.parse_args().paper

    def network(name):
        cls = getattr(spdsk, name)
        return cls.from_preset("paper", random_state=0) if paper else cls(random_state=0)

    X, y = load_2a(data_dir())
    X = RiemannianAlignment().fit_transform(X)  # by subject and unlabelled: the same in any fold
    classifiers = {"MDM": MDM(), "TSLR": TSLR(), "TSA-LDA": TSALDA(), "tuned TSLR": TSLR("auto")}
    print("Table 2: end to end")
    for name in END_TO_END:
        run("RA", None, {name: network(name)}, X, y)
    print("Table 1: aligner and classifier")
    for name in ALIGNERS:
        run(f"RA + {name}", network(name), classifiers, X, y)
    if not paper:  # nothing here depends on the preset
        run("RA + DCT", DCT(), classifiers, X, y)
        run("RA + DCT(n_components=6)", DCT(6), classifiers, X, y)
        run("RA", None, classifiers | {"CSP-LDA": CSPLDA()}, X, y)


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        main()
