"""The ablations of the papers' networks on signals.

python -m tests.benchmarks.signal_network_scores [stiefel-ablation] [repspd-ablation] [seizures]
"""

import sys

import numpy as np
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import SignalAlignment
from spdsk.trials.electrodes import positions_of
from tests.benchmarks import paper_data
from tests.planted import one_marked_segment
from tests.seizures import seizure_clips


def stiefel(**settings):
    return make_pipeline(
        SignalAlignment(), spdsk.StiefelGraphClassifier(random_state=0, **settings)
    )


def repspd(**settings):
    return make_pipeline(SignalAlignment(), spdsk.RepSPDClassifier(random_state=0, **settings))


def stiefel_ablation():
    X, y = paper_data.ssvep(band=(4, 45))
    positions = positions_of(X.ch_names)
    rows = {
        "whole": {},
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
    paper_data.across_subjects("ssvep: RepSPD", repspd(), X, y)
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


if __name__ == "__main__":
    parts = {
        "stiefel-ablation": stiefel_ablation,
        "repspd-ablation": repspd_ablation,
        "seizures": seizures,
    }
    for part in sys.argv[1:] or parts:
        parts[part]()
