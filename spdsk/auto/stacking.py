"""Learn from held-out subjects how far to trust each view.

The held-out scores of the views' `proposals` are combined with non-negative weights, which leaves
one linear model.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment, nnls

from spdsk.auto.proposals import Blocks, Proposal, Ridges, propose
from spdsk.auto.views.table import Features
from spdsk.linear.fold_ridge import Folds, centred_targets
from spdsk.linear.products import ProductsOver

# The weights are shrunk by this much of a score's variance, and more when trials are few.
_SHRINKAGE = 0.15
_SHRINKAGE_TRIALS = 400


class Stack(NamedTuple):
    """One linear model, each block's share in it, and its scores on held-out trials."""

    coefficients: np.ndarray
    shares: np.ndarray
    held_out: np.ndarray


def fit_stacks(
    features: Features,
    blocks: Blocks,
    y: np.ndarray,
    labels: Sequence[str],
    weights: np.ndarray | None,
    folds: Folds,
    by_fold: Mapping[int, Sequence[np.ndarray]],
    independent_share: float = 1.0,
    products: Sequence[ProductsOver] = (),
) -> tuple[Stack, Stack | None]:
    """A stack of all blocks, and one of any that need no cue. ``labels`` name the classes.

    A block whose features were learned from the labels would look better than it is. ``by_fold``
    has, by the number of such a block, its features as learned without each fold's labels.
    ``products`` has a shortcut for the rows that each fold leaves out.
    """
    targets = centred_targets(y, len(labels), weights)
    weighted = targets if weights is None else targets * (weights / weights.mean())[:, None]
    ridges = Ridges(features, blocks, targets, weights, folds, by_fold, products)
    proposals = propose(ridges, weighted, labels)
    if mirrored := [proposal.scores for proposal in proposals if proposal.mirrored]:
        order = mirrored_classes(np.sum(mirrored, axis=0), weighted)
        proposals = [
            p._replace(coefficients=p.coefficients[:, order], scores=p.scores[:, order])
            if p.mirrored
            else p
            for p in proposals
        ]

    def stack(chosen: list[Proposal]) -> Stack:
        scores = np.stack([proposal.scores for proposal in chosen])
        spreads = np.sqrt(np.einsum("vnc,vnc->v", scores, scores) / scores[0].size) + 1e-9
        scores /= spreads[:, None, None]
        standings = np.array([blocks[proposal.block][0].standing for proposal in chosen])
        trust, held_out = weigh_scores(
            scores, targets, weights, folds, standings, independent_share
        )
        coefficients, shares = np.zeros((blocks[-1][1].stop, len(labels))), np.zeros(len(blocks))
        for proposal, weight, spread in zip(chosen, trust, spreads, strict=True):
            coefficients[blocks[proposal.block][1]] += weight / spread * proposal.coefficients
            shares[proposal.block] += weight / trust.sum()
        return Stack(coefficients.astype(np.float32), shares, held_out)

    without_cue = [p for p in proposals if not blocks[p.block][0].cue_locked]
    return stack(proposals), stack(without_cue) if without_cue else None


def mirrored_classes(scores: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """A mirrored left hand is a right hand, while mirrored rest is rest. The data says which."""
    return linear_sum_assignment(targets.T @ scores, maximize=True)[1]


def weigh_scores(
    scores: np.ndarray,
    targets: np.ndarray,
    weights: np.ndarray | None,
    folds: Folds,
    standings: np.ndarray | float = 1.0,
    independent_share: float = 1.0,
) -> tuple[np.ndarray, np.ndarray]:
    """The proposals' weights, and each fold's scores under weights from the other folds.

    A weight is shrunk less, the higher the proposal's standing and the more independent trials.
    """
    standings = np.broadcast_to(standings, len(scores))
    held_out = np.zeros(targets.shape)
    if not folds:
        return standings / standings.sum(), held_out
    roots = np.ones(len(targets)) if weights is None else np.sqrt(weights / weights.mean())
    sums, of_folds = [], [scores.take(test, axis=1) for _, test in folds]
    for of_fold, (_, test) in zip(of_folds, folds, strict=True):
        flat = of_fold.reshape(len(scores), -1) * np.repeat(roots[test], targets.shape[1])
        sums.append((flat @ flat.T, flat @ (targets[test] * roots[test, None]).ravel()))
    gram, moments = (np.sum(parts, axis=0) for parts in zip(*sums, strict=True))
    n_tested = sum(len(test) for _, test in folds)
    shrinkage = (_SHRINKAGE + _SHRINKAGE_TRIALS / (independent_share * n_tested)) / standings

    def of_unit_size(trust: np.ndarray) -> np.ndarray:
        """A gain that suits the folds' scores then suits the final ones, however they differ."""
        return trust / np.sqrt(max(trust @ gram @ trust / (n_tested * targets.shape[1]), 1e-18))

    for (fold_gram, fold_moments), of_fold, (_, test) in zip(sums, of_folds, folds, strict=True):
        trust = _non_negative(gram - fold_gram, moments - fold_moments, shrinkage)
        held_out[test] = np.tensordot(of_unit_size(trust), of_fold, 1)
    return of_unit_size(_non_negative(gram, moments, shrinkage)), held_out


def _non_negative(gram: np.ndarray, moments: np.ndarray, shrinkage: np.ndarray) -> np.ndarray:
    penalty = shrinkage * max(np.trace(gram) / len(gram), 1e-9)
    factor = np.linalg.cholesky(gram + np.diag(penalty))
    trust = nnls(factor.T, np.linalg.solve(factor, moments), maxiter=100 * len(gram))[0]
    return trust + 1e-4 / len(gram)  # where nothing earns trust, all count alike


def pooled(features: np.ndarray, blocks: Blocks, shares: np.ndarray) -> np.ndarray:
    """Each band's windows added up by their shares: the features on which a target adapts."""
    pools: dict[tuple, np.ndarray] = {}
    # A view that failed across people may still work within this one.
    for (block, columns), share in zip(blocks, shares + 0.25 / len(shares), strict=True):
        key = (block.kind, block.band)
        pools[key] = pools.get(key, 0) + np.float32(share) * features[:, columns]
    return np.hstack(list(pools.values()))
