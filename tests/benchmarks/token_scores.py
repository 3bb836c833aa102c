"""The scores of the token networks, with default settings.

python -m tests.benchmarks.token_scores [2a] [physionet] [ssvep]
"""

import sys

import numpy as np
from sklearn.pipeline import make_pipeline

import spdsk
from spdsk import Covariances, FilterBankCovariances, RiemannianAlignment
from spdsk import TokenTransformerClassifier as Transformer
from tests.benchmarks.paper_data import across_subjects, physionet, ssvep
from tests.benchmarks.timing import data_dir
from tests.support import load_2a


def session_to_session():
    """Each of subjects 1-3 alone: train on session T, test on E, each centred by itself."""
    (X, y), (test, truth) = (load_2a(data_dir(), session) for session in "TE")
    X, test = (RiemannianAlignment().fit_transform(session) for session in (X, test))
    models = {
        f"Transformer, {embedding}": Transformer(embedding=embedding)
        for embedding in ("logeuclid", "bures", "euclid")
    }
    models["Transformer, no BN-Embed"] = Transformer(batch_norm=False)
    models["Transformer, paper preset"] = Transformer.from_preset("paper")
    models["MLP"] = spdsk.TokenMLPClassifier()
    for name, model in models.items():
        scores = np.empty(3)
        for subject in range(3):
            train, held = X.domains == subject + 1, test.domains == subject + 1
            model.set_params(random_state=0)
            scores[subject] = 100 * model.fit(X[train], y[train]).score(test[held], truth[held])
        print(f"2a: {name:<28}{scores.mean():5.1f}  subjects {scores.round(1)}", flush=True)


def one_band_against_three(title, X, y, bank):
    networks = {
        "Transformer": Transformer(random_state=0),
        "MLP": spdsk.TokenMLPClassifier(random_state=0),
    }
    geometric = {"Transformer, geometric": Transformer(geometry_weight=0.5, random_state=0)}
    for bands, step, extra in (("one band", Covariances(), {}), ("three bands", bank, geometric)):
        matrices = step.fit_transform(X)  # trial by trial, so nothing leaks between folds
        for name, model in (networks | extra).items():
            aligned = make_pipeline(RiemannianAlignment(), model)
            across_subjects(f"{title}, {bands}: {name}", aligned, matrices, y)


if __name__ == "__main__":
    wanted = sys.argv[1:] or ["2a", "physionet", "ssvep"]
    if "2a" in wanted:
        session_to_session()
    if "physionet" in wanted:
        paper_bands = FilterBankCovariances.from_preset("token-paper")
        one_band_against_three("PhysioNet", *physionet(band=(4, 30)), paper_bands)
    if "ssvep" in wanted:
        flicker = FilterBankCovariances([(12, 14), (16, 18), (20, 22)])
        one_band_against_three("SSVEP", *ssvep(), flicker)
