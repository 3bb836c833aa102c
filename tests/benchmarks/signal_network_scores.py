"""The scores of the networks on signals, with default settings.

python -m tests.benchmarks.signal_network_scores PART ... [--only METHOD ...]

The parts physionet, 2b, arithmetic, p300 and ssvep hold out a third of the subjects in turn.
The parts stiefel-ablation, repspd-ablation and seizures belong to one paper each.
"""

import argparse

import numpy as np
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import SignalAlignment
from spdsk.methods import BROAD_BAND, feature_step, parse_method
from spdsk.trials.electrodes import positions_of
from tests.benchmarks import paper_data
from tests.planted import one_marked_segment
from tests.seizures import seizure_clips

METHODS = ["auto", "ra+mdm", "ra+tslr-auto", "tsmnet", "ra+stiefel-graph", "ra+repspd"]
SETS = {  # the reader, its paradigm, and the band that the networks get
    "physionet": (paper_data.physionet, "motor-imagery", (8, 30)),
    "2b": (paper_data.bci_2b, "motor-imagery", (8, 30)),
    "arithmetic": (paper_data.arithmetic, "motor-imagery", (4, 30)),
    "p300": (paper_data.p300, "erp", (1, 20)),
    "ssvep": (paper_data.ssvep, "ssvep", (4, 45)),
}


def stiefel(**settings):
    return make_pipeline(
        SignalAlignment(), spdsk.StiefelGraphClassifier(random_state=0, **settings)
    )


def repspd(**settings):
    return make_pipeline(SignalAlignment(), spdsk.RepSPDClassifier(random_state=0, **settings))


def real_set(title, methods):
    read, paradigm, band = SETS[title]
    X, y = read(band=band)
    for name in methods:
        trials = X
        if name == "auto":  # the same trials, in the broad band that it splits for itself
            model = spdsk.AutoClassifier(paradigm=paradigm)
            trials, labels = read(band=BROAD_BAND)
            assert np.array_equal(labels, y)
        elif name in ("ra+mdm", "ra+tslr-auto"):
            features = feature_step(paradigm, np.unique(y), X)
            model = make_pipeline(features, parse_method(name).pipeline)
        else:
            networks = {"ra+stiefel-graph": stiefel(), "ra+repspd": repspd()}
            model = networks.get(name, spdsk.TSMNetClassifier(random_state=0))
        paper_data.across_subjects(f"{title}: {name}", model, trials, y)


def stiefel_ablation():
    X, y = paper_data.ssvep(band=(4, 45))
    positions = positions_of(X.ch_names)
    rows = {
        "no graph": {"graph": False},
        "shuffled positions": {"positions": np.random.default_rng(0).permutation(positions)},
        "unconstrained projection": {"orthonormal": False},
        "no regularisation": {"regularization": 0},
        "Euclidean CNN": {"pooling": "average"},
    }
    for label, settings in rows.items():
        paper_data.across_subjects(f"ssvep: Stiefel graph, {label}", stiefel(**settings), X, y)


def repspd_ablation():
    X, y = paper_data.ssvep(band=(4, 45))
    planted, truth = one_marked_segment(500)
    rows = {
        "default": {},
        "fixed temperature 0.1": {"temperature": 0.1},
        "uniform attention": {"temperature": 1e9},
        "Euclidean attention": {"attention_metric": "euclid"},
        "QR projector": {"fusion": "qr"},
        "QR projector, no GeoTop": {"fusion": "qr", "geotop_weight": 0},
        "SVD projector": {"fusion": "svd"},
        "SVD projector, no GeoTop": {"fusion": "svd", "geotop_weight": 0},
    }
    for label, settings in rows.items():
        model = repspd(max_epochs=8, **settings)[-1].fit(planted[:300], truth[:300])
        score = 100 * model.score(planted[300:], truth[300:])
        peak = np.nan if "fusion" in settings else model.attention(planted[300:]).max(-1).mean()
        print(
            f"one marked segment of six: {label:<28}{score:5.1f}  top weight {peak:.2f}", flush=True
        )
    paper_data.across_subjects("ssvep: RepSPD, uniform attention", repspd(temperature=1e9), X, y)


def seizures():
    (X, y), (test, truth) = seizure_clips(400, seed=0), seizure_clips(400, seed=1)
    models = {
        "MDM": make_pipeline(spdsk.Covariances(), spdsk.MDM()),
        "TS+LR": make_pipeline(spdsk.Covariances(), spdsk.TSLR(class_weight="balanced")),
        "RepSPD": spdsk.RepSPDClassifier(class_weight="balanced", random_state=0),
    }
    for name, model in models.items():
        odds = model.fit(X, y).decision_function(test)
        auroc, f1 = roc_auc_score(truth, odds), f1_score(truth, odds > 0)
        print(f"simulated seizure clips: {name:<10}AUROC {auroc:.3f}  F1 {f1:.3f}", flush=True)


def main():
    others = {
        "stiefel-ablation": stiefel_ablation,
        "repspd-ablation": repspd_ablation,
        "seizures": seizures,
    }
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("parts", nargs="+", choices=[*SETS, *others])
    parser.add_argument("--only", nargs="+", choices=METHODS, default=METHODS)
    arguments = parser.parse_args()
    for part in arguments.parts:
        real_set(part, arguments.only) if part in SETS else others[part]()


if __name__ == "__main__":
    main()
