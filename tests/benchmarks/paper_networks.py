"""Speed and memory of the token, Stiefel graph and RepSPD networks, on simulated data.

python -m tests.benchmarks.paper_networks [attention] [inference] [training] [fits] [sizes]
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
import torch

import spdsk
from spdsk.datasets import simulate
from spdsk.nn.scalp_graph import nearest_neighbors
from tests.benchmarks.timing import best_times, race
from tests.nn import naive_stiefel_graph as naive
from tests.nn.stock_layers import stock_layers
from tests.support import random_spd


def attention():
    """The paper's ERP case, 238 trials of 56 channels, with three tokens a trial."""
    X, y = random_spd(3 * 238, 56).reshape(238, 3, 56, 56), np.arange(238) % 2

    def fit(weight):
        return lambda: spdsk.TokenTransformerClassifier(geometry_weight=weight).fit(X, y)

    geometric, standard = best_times(fit(0.5), fit(0.0), repeats=2)
    ratio = geometric / standard
    print(
        f"geometry-aware fit, 56 channels: {geometric:.2f} s, standard {standard:.2f} s, "
        f"{ratio:.2f}x  target at most 1.5x {'met' if ratio <= 1.5 else 'MISSED'}"
    )


def inference():
    """The paper's latency setting: 64 channels, 1 s at 250 Hz, four classes."""
    X, y = simulate(1, 1, 4, 64, n_classes=4, sfreq=250, duration=1)
    model = spdsk.StiefelGraphClassifier.from_preset("paper", max_epochs=1, random_state=0)
    network, trial = model.fit(X, y).module_, torch.tensor(X.data[0] / X.data[0].std()).float()
    adjacency = nearest_neighbors(torch.tensor(model.positions_), 4)
    with torch.no_grad():
        weights = network.state_dict()
        calls = (
            lambda: network(trial[None])[0][0],
            lambda: naive.logits(weights, trial, adjacency, 1e-5, phi=torch.relu),
        )
        torch.testing.assert_close(calls[0](), calls[1](), atol=0.1, rtol=0.01)
        race("Stiefel graph, printed size, one trial", *calls, target=2.5, repeats=30)
    print(f"  predict_proba: {best_times(lambda: model.predict_proba(X[:1]))[0] * 1e3:.1f} ms")


def training():
    """Fits against the same networks on torch's stock layers, which must give the same losses."""
    X, y = simulate(1, 1, 96, 22, sfreq=250, duration=2)
    for cls in (spdsk.StiefelGraphClassifier, spdsk.RepSPDClassifier):
        ours, peer = cls(max_epochs=2, random_state=0), cls(max_epochs=2, random_state=0)

        def stock_fit(peer=peer):
            with stock_layers():
                peer.fit(X, y)

        race(f"{cls.__name__} / stock layers", lambda m=ours: m.fit(X, y), stock_fit, 2, repeats=4)
        losses = (model.history_[:, "train_loss"] for model in (ours, peer))
        np.testing.assert_allclose(*losses, rtol=1e-3)


def sizes():
    """The weights of the Stiefel graph network at its printed size, by part."""
    for n_classes in (2, 4):
        X, y = simulate(1, 1, 4, 64, n_classes=n_classes, sfreq=250, duration=1)
        module = spdsk.StiefelGraphClassifier.from_preset("paper", max_epochs=1).fit(X, y).module_
        parts = {
            n: sum(w.numel() for w in part.parameters()) for n, part in module.named_children()
        }
        print(f"64 channels, {n_classes} classes: {sum(parts.values()):,}", parts)


def _fit_alone(name):
    torch.set_num_threads(1)
    X, y = simulate(1, 1, 400, 22, sfreq=250, duration=2)
    start = time.process_time()
    getattr(spdsk, name)(random_state=0).fit(X, y)
    seconds, peak = time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e9 if sys.platform == "darwin" else 1e6)


def fits():
    for name in ("StiefelGraphClassifier", "RepSPDClassifier", "TSMNetClassifier"):
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # for a peak of its own
            seconds, peak = pool.submit(_fit_alone, name).result()
        print(f"{name}, 400 x 22 x 500: {seconds:.0f} s on one thread, peak {peak:.2f} GB")


if __name__ == "__main__":
    for part in (attention, inference, training, fits, sizes):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
