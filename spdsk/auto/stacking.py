"""Learn from held-out subjects how far to trust each view.

Every block of features proposes linear models: its ridge fit, that fit with left and right
swapped, and for flicker the plain "strongest frequency wins". Their held-out scores are then
combined with non-negative weights, which leaves one linear model.
"""

from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert
from scipy.optimize import linear_sum_assignment, nnls

from spdsk.auto.views.base import Block
from spdsk.geometry.threads import run_in_threads
from spdsk.linear.fold_ridge import Folds, centred_targets, fold_ridge
from spdsk.linear.products import ProductsOver

Blocks = Sequence[tuple[Block, slice]]

_PENALTIES = (0.002, 0.01, 0.05, 0.25)
# The weights are shrunk by this much of a score's variance, and more when trials are few.
_SHRINKAGE = 0.15
_SHRINKAGE_TRIALS = 400
_SHORTEST_STRETCH = 10  # rows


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
    products: Sequence[ProductsOver] = (),
) -> tuple[Stack, Stack | None]:
    """A stack of all blocks, and one of any that need no cue. ``labels`` name the classes.

    A block whose features were learned from the labels would look better than it is. ``by_fold``
    has, by the number of such a block, its features as learned without each fold's labels.
    ``products`` has a shortcut for the rows that each fold leaves out.
    """
    targets = centred_targets(y, len(labels), weights)
    weighted = targets if weights is None else targets * (weights / weights.mean())[:, None]
    stretches = _stretches(folds, len(y))
    ridges = _Ridges(features, blocks, targets, weights, folds, by_fold, products, stretches)
    proposals = _propose(ridges, weighted, labels)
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


def _stretches(folds: Folds, n_rows: int) -> list[tuple[int, slice | np.ndarray]]:
    """Each fold's number with its held-out rows; with no folds, all rows are the only fit's.

    A person's trials mostly lie together, and a slice of them needs no copy.
    """
    stretches: list[tuple[int, slice | np.ndarray]] = []
    for number, test in enumerate([test for _, test in folds] or [np.arange(n_rows)]):
        runs = np.split(test, np.flatnonzero(np.diff(test) != 1) + 1)
        if len(test) < _SHORTEST_STRETCH * len(runs):
            stretches.append((number, test))
        else:
            stretches += [(number, slice(run[0], run[-1] + 1)) for run in runs]
    return stretches


class _Ridges(NamedTuple):
    """All that a block's ridge fits need."""

    features: np.ndarray
    blocks: Blocks
    targets: np.ndarray
    weights: np.ndarray | None
    folds: Folds
    by_fold: Mapping[int, Sequence[np.ndarray]]
    products: Sequence[ProductsOver]
    stretches: list[tuple[int, slice | np.ndarray]]

    def proposals(self, number: int, penalties: Sequence[float]) -> list[list[_Proposal]]:
        """For each penalty: the block's ridge fit, and any mirror image of it."""
        block, columns = self.blocks[number]
        part = self.features[:, columns]
        known = [partial(over.write, columns) for over in self.products]
        # The classes' targets add up to zero, so one column fewer holds them.
        contrasts = helmert(self.targets.shape[1]).astype(part.dtype)
        targets = self.targets @ contrasts.T
        fits = fold_ridge(part, targets, self.weights, self.folds, penalties, known)
        mirrors = block.mirror is not None and bool(self.folds)
        models = np.stack([fits, fits[:, :, block.mirror]], 1) if mirrors else fits[:, None]
        scores, final = (
            self._held_out(part, models) @ contrasts,
            models[:, :, -1] @ contrasts,
        )
        if number in self.by_fold:
            scores[:, 0] = self._honest_scores(number, penalties)
        return [
            [
                _Proposal(number, side == 1, final[step, side], scores[step, side])
                for side in range(1 + mirrors)
            ]
            for step in range(len(penalties))
        ]

    def _held_out(self, features: np.ndarray, models: np.ndarray) -> np.ndarray:
        """Each trial's scores by the fit that did not see it.

        ``models`` has the shape (penalties, sides, folds + 1, features, columns).
        """
        by_fit = models.transpose(2, 3, 0, 1, 4).reshape(*models.shape[2:4], -1)
        scores = np.zeros((len(features), by_fit.shape[-1]), features.dtype)
        for fit, rows in self.stretches:
            scores[rows] = features[rows] @ by_fit[fit]
        return scores.reshape(len(features), *models.shape[:2], -1).transpose(1, 2, 0, 3)

    def _honest_scores(self, number: int, penalties: Sequence[float]) -> np.ndarray:
        scores = np.zeros((len(penalties), *self.targets.shape), self.features.dtype)
        for part, (train, test) in zip(self.by_fold[number], self.folds, strict=True):
            weights = None if self.weights is None else self.weights[train]
            fits = fold_ridge(part[train], self.targets[train], weights, [], penalties)
            scores[:, test] = part[test] @ fits[:, 0]
        return scores


def _propose(ridges: _Ridges, weighted: np.ndarray, labels: Sequence[str]) -> list[_Proposal]:
    """The whole-trial blocks of a kind choose one penalty for all of its blocks."""
    blocks, folds = [block for block, _ in ridges.blocks], ridges.folds

    def fit(penalties_of: dict[int, Sequence[float]]) -> dict[int, list[list[_Proposal]]]:
        widest_first = sorted(penalties_of, key=lambda number: -blocks[number].width)
        fits = run_in_threads(lambda: lambda i: ridges.proposals(i, penalties_of[i]), widest_first)
        return dict(zip(widest_first, fits, strict=True))

    def fit_of(scores: np.ndarray) -> float:
        return np.vdot(scores, weighted) / (np.linalg.norm(scores) + 1e-9)

    fitted = [i for i, block in enumerate(blocks) if block.gets_ridge]
    paths = fit({i: _PENALTIES for i in fitted if blocks[i].whole})
    sums: dict[str, np.ndarray] = {}
    for i, path in paths.items():
        scores = np.stack([plain.scores for plain, *_ in path])
        sums[blocks[i].kind] = sums.get(blocks[i].kind, 0) + scores
    best = {kind: int(np.argmax([*map(fit_of, s)])) if folds else -1 for kind, s in sums.items()}
    parts = fit({i: [_PENALTIES[best[blocks[i].kind]]] for i in fitted if i not in paths})
    proposals = []
    for i, (block, columns) in enumerate(ridges.blocks):
        part = ridges.features[:, columns]
        if block.gets_ridge:
            proposals += paths[i][best[block.kind]] if i in paths else parts[i][0]
        else:
            part = _unseen(part, ridges.by_fold.get(i), folds)
        proposals += _fixed_proposals(i, block, part, labels)
    return proposals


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
