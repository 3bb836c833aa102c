"""The scores of the congruence networks.

python -m tests.benchmarks.congruence_tables PART ... [--only NAME ...]

The parts default, untrained, paper and authors-code are Tables 1 and 2 of the paper under that
training, leave-one-subject-out on session T of BCI IV-2a; baselines is their rows without a
network. The part sets compares trained and untrained networks on every set of recordings, and
the part dct compares `DCT()` with plain and tuned `TSLR` there, leave-one-subject-out.
"""

import argparse
from itertools import product

import numpy as np
import torch
from sklearn.pipeline import make_pipeline
from threadpoolctl import threadpool_limits

import spdsk
from spdsk import DCT, MDM, TSALDA, TSLR, Covariances, RiemannianAlignment, Trials
from tests.benchmarks import paper_data
from tests.benchmarks.timing import data_dir
from tests.support import load_2a

ALIGNERS = ["DCT", "DLDCT", "DDCTUNet"]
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


def network(name, training):
    cls = getattr(spdsk, name)
    seed = {} if cls is DCT else {"random_state": 0}
    if training in ("paper", "authors-code"):
        return cls.from_preset(training, **seed)
    return cls(**seed, **{"max_epochs": 0} if training == "untrained" else {})


def tables(training, names):
    raw, y = load_2a(data_dir())
    X = RiemannianAlignment().fit_transform(raw)  # by subject and unlabelled: the same in any fold
    classifiers = {"MDM": MDM(), "TSLR": TSLR(), "TSA-LDA": TSALDA(), "tuned TSLR": TSLR("auto")}
    if training == "baselines":
        run("RA", None, classifiers, X, y)
        run("RA + DCT(n_components=6)", DCT(6), classifiers, X, y)
        return
    for name in names:
        if name in END_TO_END:
            run(f"{training}: RA", None, {name: network(name, training)}, X, y)
        elif name != "DCT" or training != "untrained":
            run(f"{training}: RA + {name}", network(name, training), classifiers, X, y)


def matrices():
    """Each set's name, aligned matrices and labels."""
    sets = {
        "2a": lambda: load_2a(data_dir()),
        "PhysioNet": paper_data.physionet,
        "2b": paper_data.bci_2b,
        "arithmetic": paper_data.arithmetic,
        "SSVEP": lambda: paper_data.ssvep(band=paper_data.FLICKER_BANDS),
        "P300": paper_data.p300,
    }
    for title, read in sets.items():
        X, y = read()
        if title == "P300":  # fixed slow waves stand in for class templates, so no label leaks
            waves = np.cos(np.pi * np.outer(range(1, 9), np.linspace(0, 1, X.shape[-1])))
            scaled = X.data / np.median(X.data.std(axis=-1))
            X = Trials(np.hstack([scaled, np.tile(waves, (len(X), 1, 1))]), subjects=X.subjects)
        X = X if title == "2a" else Covariances().fit_transform(X)
        yield title, RiemannianAlignment().fit_transform(X), y


def sets(names):
    for title, X, y in matrices():
        paper_data.across_subjects(f"{title}: tuned TSLR", TSLR("auto"), X, y)
        for name, training in product(names, ("untrained", "default")):
            if name in END_TO_END:
                label = f"{title}: {name}, {training}"
                paper_data.across_subjects(label, network(name, training), X, y)


def dct():
    models = {
        "TSLR": TSLR(),
        "DCT + TSLR": make_pipeline(DCT(), TSLR()),
        "its scaling alone + TSLR": make_pipeline(DCT(n_steps=1), TSLR()),
        "tuned TSLR": TSLR("auto"),
        "DCT + tuned TSLR": make_pipeline(DCT(), TSLR("auto")),
    }
    for title, X, y in matrices():
        n_subjects = len(np.unique(X.subjects))
        for name, model in models.items():
            paper_data.across_subjects(f"{title}: {name}", model, X, y, n_subjects)


def main():
    parser = argparse.ArgumentParser(usage=__doc__)
    parts = ["baselines", "default", "untrained", "paper", "authors-code", "sets", "dct"]
    parser.add_argument("parts", nargs="+", choices=parts)
    parser.add_argument("--only", nargs="+", default=ALIGNERS + END_TO_END)
    arguments = parser.parse_args()
    for part in arguments.parts:
        if part == "dct":
            dct()
        elif part == "sets":
            sets(arguments.only)
        else:
            tables(part, arguments.only)


if __name__ == "__main__":
    torch.set_num_threads(1)
    with threadpool_limits(1):
        main()
