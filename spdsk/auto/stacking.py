"""Learn from held-out subjects how far to trust each view.

Every block of features proposes linear models: its ridge fit, that fit with left and right
swapped, and for flicker the plain "strongest frequency wins". Their held-out scores are then
combined with non-negative weights, which leaves one linear model.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment, nnls

from spdsk.auto.views.base import Block
from spdsk.linear.fold_ridge import FoldRidge, Folds, centred_targets

Blocks = Sequence[tuple[Block, slice]]

_PENALTIES = (0.002, 0.01, 0.05, 0.25)
# The weights are shrunk by this much of a score's variance, and more when trials are few.
_SHRINKAGE = 0.15
_SHRINKAGE_TRIALS = 400


class Stack(NamedTuple):
    """One linear model, each block's share in it, and its scores on held-out trials."""

    coefficients: np.ndarray
    shares: np.ndarray
    held_out: np.ndarray


class _Proposal(NamedTuple):
    block: int
    mirrored: bool
    coefficients: np.ndarray
    scores: np.ndarray


def fit_stacks(
    features: np.ndarray,
    blocks: Blocks,
    y: np.ndarray,
    labels: Sequence[str],
    weights: np.ndarray | None,
    folds: Folds,
    by_fold: Mapping[int, Sequence[np.ndarray]],
    independent_share: float = 1.0,
) -> tuple[Stack, Stack | None]:
    """A stack of all blocks, and one of any that need no cue. ``labels`` name the classes.

    A block whose features were learned from the labels would look better than it is. ``by_fold``
    has, by the number of such a block, its features as learned without each fold's labels.
    """
    targets = centred_targets(y, len(labels), weights)
    weighted = targets if weights is None else targets * (weights / weights.mean())[:, None]
    proposals = list(_propose(features, blocks, targets, weighted, labels, weights, folds, by_fold))
    if mirrored := [proposal.scores for proposal in proposals if proposal.mirrored]:
        order = mirrored_classes(np.sum(mirrored, axis=0), weighted)
        proposals = [
            p._replace(coefficients=p.coefficients[:, order], scores=p.scores[:, order])
            if p.mirrored
            else p
            for p in proposals
        ]

    def stack(chosen: list[_Proposal]) -> Stack:
        scores = np.stack([proposal.scores for proposal in chosen])
        spreads = np.sqrt(np.einsum("vnc,vnc->v", scores, scores) / scores[0].size) + 1e-9
        scores /= spreads[:, None, None]
        standings = np.array([blocks[proposal.block][0].standing for proposal in chosen])
        trust, held_out = weigh_scores(
            scores, targets, weights, folds, standings, independent_share
        )
        coefficients, shares = np.zeros((features.shape[1], len(labels))), np.zeros(len(blocks))
        for proposal, weight, spread in zip(chosen, trust, spreads, strict=True):
            coefficients[blocks[proposal.block][1]] += weight / spread * proposal.coefficients
            shares[proposal.block] += weight / trust.sum()
        return Stack(coefficients.astype(np.float32), shares, held_out)

    without_cue = [p for p in proposals if not blocks[p.block][0].cue_locked]
    return stack(proposals), stack(without_cue) if without_cue else None


def _held_out(features: np.ndarray, coefficients: np.ndarray, folds: Folds) -> np.ndarray:
    """Each trial's scores by the fit that did not see it; with no folds, by the only fit."""
    if not folds:
        return features @ coefficients[-1]
    scores = np.zeros((len(features), coefficients.shape[-1]), features.dtype)
    for fit, (_, test) in zip(coefficients, folds, strict=False):
        scores[test] = features[test] @ fit
    return scores


def _propose(
    features: np.ndarray,
    blocks: Blocks,
    targets: np.ndarray,
    weighted: np.ndarray,
    labels: Sequence[str],
    weights: np.ndarray | None,
    folds: Folds,
    by_fold: Mapping[int, Sequence[np.ndarray]],
) -> Iterator[_Proposal]:
    def honest_scores(block: int, penalty: float) -> np.ndarray:
        scores = np.zeros(targets.shape, features.dtype)
        for part, (train, test) in zip(by_fold[block], folds, strict=True):
            ridge = FoldRidge(
                part[train], targets[train], weights if weights is None else weights[train], []
            )
            scores[test] = part[test] @ ridge.coefficients(penalty)[0]
        return scores

    # The whole-trial blocks of a kind choose one penalty for all of its blocks.
    paths: dict[int, list[np.ndarray]] = {}
    sums: dict[str, np.ndarray] = {}
    for i, (block, columns) in enumerate(blocks):
        if block.whole and block.gets_ridge:
            ridge = FoldRidge(features[:, columns], targets, weights, folds)
            paths[i] = [ridge.coefficients(penalty) for penalty in _PENALTIES]
            every = _held_out(features[:, columns], np.concatenate(paths[i], axis=-1), folds)
            scores = np.stack(np.hsplit(every, len(_PENALTIES)))
            if i in by_fold:
                scores = np.stack([honest_scores(i, penalty) for penalty in _PENALTIES])
            sums[block.kind] = sums.get(block.kind, 0) + scores
    best = {
        kind: int(np.argmax([np.vdot(s, weighted) / (np.linalg.norm(s) + 1e-9) for s in scores]))
        for kind, scores in sums.items()
    }
    for i, (block, columns) in enumerate(blocks):
        part = features[:, columns]
        if not block.gets_ridge:
            yield from _fixed_proposals(i, block, _unseen(part, by_fold.get(i), folds), labels)
            continue
        step = best[block.kind] if folds else -1
        if block.whole:
            fits = paths.pop(i)[step]
        else:
            fits = FoldRidge(part, targets, weights, folds).coefficients(_PENALTIES[step])
        scores = (
            honest_scores(i, _PENALTIES[step]) if i in by_fold else _held_out(part, fits, folds)
        )
        yield _Proposal(i, False, fits[-1].copy(), scores)
        if block.mirror is not None and folds:
            fits = fits[:, block.mirror]
            yield _Proposal(i, True, fits[-1].copy(), _held_out(part, fits, folds))
        yield from _fixed_proposals(i, block, part, labels)


def _unseen(features: np.ndarray, tables: Sequence[np.ndarray] | None, folds: Folds) -> np.ndarray:
    """Each trial's features from the table of the fold that holds it out."""
    if tables is None:
        return features
    unseen = np.zeros_like(features)
    for table, (_, test) in zip(tables, folds, strict=True):
        unseen[test] = table[test]
    return unseen


def _fixed_proposals(
    number: int, block: Block, features: np.ndarray, labels: Sequence[str]
) -> Iterator[_Proposal]:
    """The models that need no fit: each class is scored by the feature that measures it."""
    for index_by_label in block.feature_index_by_label:
        fixed = np.zeros((block.width, len(labels)), features.dtype)
        lit = [code for code, label in enumerate(labels) if label in index_by_label]
        fixed[[index_by_label[labels[code]] for code in lit], lit] = 1
        fixed -= fixed.mean(axis=1, keepdims=True)
        yield _Proposal(number, False, fixed, features @ fixed)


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
    sums = []
    for _, test in folds:
        flat = (scores[:, test] * roots[test, None]).reshape(len(scores), -1)
        sums.append((flat @ flat.T, flat @ (targets[test] * roots[test, None]).ravel()))
    gram, moments = (np.sum(parts, axis=0) for parts in zip(*sums, strict=True))
    n_tested = sum(len(test) for _, test in folds)
    shrinkage = (_SHRINKAGE + _SHRINKAGE_TRIALS / (independent_share * n_tested)) / standings

    def of_unit_size(trust: np.ndarray) -> np.ndarray:
        """A gain that suits the folds' scores then suits the final ones, however they differ."""
        return trust / np.sqrt(max(trust @ gram @ trust / (n_tested * targets.shape[1]), 1e-18))

    for (fold_gram, fold_moments), (_, test) in zip(sums, folds, strict=True):
        trust = _non_negative(gram - fold_gram, moments - fold_moments, shrinkage)
        held_out[test] = np.tensordot(of_unit_size(trust), scores[:, test], 1)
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
