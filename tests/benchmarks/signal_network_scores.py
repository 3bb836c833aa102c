"""The scores of the Stiefel graph network and RepSPD, with default settings.

python -m tests.benchmarks.signal_network_scores METHOD [DATA ...]

METHOD is baselines, stiefel-graph or repspd. DATA is simulated, seizures, physionet, ssvep,
physionet-unaligned or ssvep-unaligned.
"""

import sys

import numpy as np
from sklearn.base import clone
from sklearn.metrics import f1_score, roc_auc_score
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import SignalAlignment
from spdsk.datasets import simulate
from tests.benchmarks.paper_data import FLICKER_BANDS, leave_one_subject_out, physionet, ssvep
from tests.seizures import seizure_clips

METHODS = {
    "baselines": {"MDM": spdsk.MDM(), "TS+LR": spdsk.TSLR()},
    "stiefel-graph": {"Stiefel graph": spdsk.StiefelGraphClassifier(random_state=0)},
    "repspd": {"RepSPD": spdsk.RepSPDClassifier(random_state=0)},
}


def pipeline(model, aligned=False):
    if isinstance(model, spdsk.MDM | spdsk.TSLR):
        return make_pipeline(spdsk.Covariances(), *[spdsk.RiemannianAlignment()] * aligned, model)
    return make_pipeline(*[SignalAlignment()] * aligned, model)


def easy_subjects(name, model):
    X, y = simulate(n_subjects=3, n_sessions=1, n_trials=300, effect=4)
    scores = []
    for subject in np.unique(X.subjects):
        train, test = np.split(np.flatnonzero(X.subjects == subject), [200])
        scores.append(100 * pipeline(model).fit(X[train], y[train]).score(X[test], y[test]))
    print(f"simulated, three easy subjects: {name:<20}{np.round(scores, 1)}", flush=True)


def seizures(name, model):
    if "class_weight" in model.get_params():
        model = clone(model).set_params(class_weight="balanced")
    (X, y), (test, truth) = seizure_clips(400, seed=0), seizure_clips(400, seed=1)
    odds = pipeline(model).fit(X, y).decision_function(test)
    auroc, f1 = roc_auc_score(truth, odds), f1_score(truth, odds > 0)
    print(f"simulated seizure clips: {name:<20}AUROC {auroc:.3f}  F1 {f1:.3f}", flush=True)


def across_subjects(data, name, model):
    aligned = not data.endswith("-unaligned")
    recordings = {"physionet": physionet, "ssvep": ssvep}[data.removesuffix("-unaligned")]
    leave_one_subject_out(f"{data}: {name}", pipeline(model, aligned), *recordings())
    if recordings is ssvep and name in METHODS["baselines"]:
        stacked = ssvep(band=FLICKER_BANDS)
        leave_one_subject_out(f"{data}, stacked bands: {name}", pipeline(model, aligned), *stacked)


def main(method, *sets):
    simulations = {"simulated": easy_subjects, "seizures": seizures}
    for data in sets or ("simulated", "ssvep", "physionet"):
        for name, model in METHODS[method].items():
            if data in simulations:
                simulations[data](name, model)
            else:
                across_subjects(data, name, model)


if __name__ == "__main__":
    main(*sys.argv[1:]) if sys.argv[1:] else sys.exit(__doc__)
