"""Training steps on 256 matrices of size 22, in float32 on both sides.

Our steps are those that `fit` runs, with their history and clipping. The peers' are bare.
"""

import copy

import spd_learn
import torch
from skorch.callbacks import Callback

from spdsk import DLDCT, DDCTUNet, RiemannianAlignment, SPDNetClassifier, nn
from tests import congruence_paper as paper
from tests.benchmarks.timing import race
from tests.support import toy_covariances

REPEATS = 40


class Capture(Callback):
    """Keeps the skorch net of a fit, and its batch."""

    def __deepcopy__(self, memo):
        return self

    def on_batch_begin(self, net, batch, **_):
        self.net, self.batch = net, batch


def our_step(estimator, X, y):
    capture = Capture()
    estimator.set_params(max_epochs=1, batch_size=len(X), callbacks=[capture], random_state=0)
    estimator.fit(X, y)
    return lambda: capture.net.train_step(capture.batch)


def peer_step(weights, loss):
    optimizer = torch.optim.Adam(weights)

    def step():
        optimizer.zero_grad()
        loss().backward()
        for weight in weights:  # eigh's own gradient is infinite at repeated eigenvalues
            weight.grad.nan_to_num_(0, 0, 0)
        optimizer.step()

    return step


def main():
    X, labels = toy_covariances(n_domains=8, n_trials=32, n_channels=22, n_classes=4)
    X = RiemannianAlignment().fit_transform(X)
    C, y, subjects = torch.tensor(X.data).float(), torch.tensor(labels), torch.tensor(X.domains)

    leaf, gradient = C.clone().requires_grad_(), C.clone()
    race(
        "logm forward + backward / spd_learn",
        lambda: nn.logm(leaf).backward(gradient),
        lambda: spd_learn.functional.matrix_log.apply(leaf).backward(gradient),
        4,
        REPEATS,
    )
    for widths in ([22], [16], [11], [16, 11]):
        peer = spd_learn.SPDNet(
            "cov", subspacedim=widths[-1], n_chans=[22, *widths][-2], n_outputs=4
        )
        if len(widths) > 1:
            first = spd_learn.modules.BiMap(22, widths[0]), spd_learn.modules.ReEig(1e-4)
            peer = torch.nn.Sequential(*first, peer)
        race(
            f"SPDNet step, 22 to {widths} / spd_learn",
            our_step(SPDNetClassifier(widths=widths), X, labels),
            peer_step(
                list(peer.parameters()),
                lambda peer=peer: torch.nn.functional.cross_entropy(peer(C), y),
            ),
            5,
            REPEATS,
        )
    for estimator, forward in ((DLDCT(), paper.dldct), (DDCTUNet(), paper.unet)):
        ours = our_step(estimator, X, labels)
        weights = list(copy.deepcopy(estimator.module_).parameters())
        naive = peer_step(
            weights, lambda f=forward, w=weights: paper.deep_loss(f(C, w), C, y, subjects)
        )
        race(f"{type(estimator).__name__} step / naive transcription", ours, naive, 3, REPEATS)


if __name__ == "__main__":
    main()
