"""The linear models that each block of features proposes, with their held-out scores.

They are its ridge fit, that fit with left and right swapped, and for flicker the plain "strongest
frequency wins".
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import helmert

from spdsk.auto.views.base import Block
from spdsk.auto.views.table import Features
from spdsk.geometry.threads import run_in_threads
from spdsk.linear.fold_ridge import Folds, fold_ridge
from spdsk.linear.products import ProductsOver

Blocks = Sequence[tuple[Block, slice]]

_PENALTIES = (0.002, 0.01, 0.05, 0.25)
_SHORTEST_STRETCH = 10  # rows


class Proposal(NamedTuple):
    """A block's model as fitted on all trials, and each trial's scores when it was held out."""

    block: int
    mirrored: bool
    coefficients: np.ndarray
    scores: np.ndarray


@dataclass
class Ridges:
    """All that a block's ridge fits need."""

    features: Features
    blocks: Blocks
    targets: np.ndarray
    weights: np.ndarray | None
    folds: Folds
    by_fold: Mapping[int, Sequence[np.ndarray]]
    products: Sequence[ProductsOver]

    def proposals(self, number: int, penalties: Sequence[float]) -> list[list[Proposal]]:
        """For each penalty: the block's ridge fit, and any mirror image of it."""
        block, columns = self.blocks[number]
        part = self.features.in_columns(columns)
        known = [partial(over.write, columns) for over in self.products]
        # The classes' targets add up to zero, so one column fewer holds them.
        contrasts = helmert(self.targets.shape[1]).astype(part.dtype)
        targets = self.targets @ contrasts.T
        fits = fold_ridge(part, targets, self.weights, self.folds, penalties, known)
        mirrors = block.mirror is not None and bool(self.folds)
        models = np.stack([fits, fits[:, :, block.mirror]], 1) if mirrors else fits[:, None]
        scores = self._held_out(part, models) @ contrasts
        final = models[:, :, -1] @ contrasts
        if number in self.by_fold:
            scores[:, 0] = self._honest_scores(number, penalties)
        return [
            [
                Proposal(number, side == 1, final[step, side], scores[step, side])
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
        for fit, rows in self._stretches:
            scores[rows] = features[rows] @ by_fit[fit]
        return scores.reshape(len(features), *models.shape[:2], -1).transpose(1, 2, 0, 3)

    @cached_property
    def _stretches(self) -> list[tuple[int, slice | np.ndarray]]:
        """Each fold's number with its held-out rows; with no folds, all rows are the only fit's.

        A person's trials mostly lie together, and a slice of them needs no copy.
        """
        stretches: list[tuple[int, slice | np.ndarray]] = []
        tests = [test for _, test in self.folds] or [np.arange(len(self.targets))]
        for number, test in enumerate(tests):
            runs = np.split(test, np.flatnonzero(np.diff(test) != 1) + 1)
            if len(test) < _SHORTEST_STRETCH * len(runs):
                stretches.append((number, test))
            else:
                stretches += [(number, slice(run[0], run[-1] + 1)) for run in runs]
        return stretches

    def _honest_scores(self, number: int, penalties: Sequence[float]) -> np.ndarray:
        scores = np.zeros((len(penalties), *self.targets.shape), np.float32)
        for part, (train, test) in zip(self.by_fold[number], self.folds, strict=True):
            weights = None if self.weights is None else self.weights[train]
            fits = fold_ridge(part[train], self.targets[train], weights, [], penalties)
            scores[:, test] = part[test] @ fits[:, 0]
        return scores


def propose(ridges: Ridges, weighted: np.ndarray, labels: Sequence[str]) -> list[Proposal]:
    """The whole-trial blocks of a kind choose one penalty for all of its blocks."""
    blocks, folds = [block for block, _ in ridges.blocks], ridges.folds

    def fit(penalties_of: dict[int, Sequence[float]]) -> dict[int, list[list[Proposal]]]:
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
        if block.gets_ridge:
            proposals += paths[i][best[block.kind]] if i in paths else parts[i][0]
        if block.feature_index_by_label:
            tables = None if block.gets_ridge else ridges.by_fold.get(i)
            part = _unseen(ridges.features.in_columns(columns), tables, folds)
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
) -> Iterator[Proposal]:
    """The models that need no fit: each class is scored by the feature that measures it."""
    for index_by_label in block.feature_index_by_label:
        fixed = np.zeros((block.width, len(labels)), features.dtype)
        lit = [code for code, label in enumerate(labels) if label in index_by_label]
        fixed[[index_by_label[labels[code]] for code in lit], lit] = 1
        fixed -= fixed.mean(axis=1, keepdims=True)
        yield Proposal(number, False, fixed, features @ fixed)
