"""The features of all views side by side, a row for each trial."""

from collections.abc import Iterable, Sequence
from functools import partial
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np

from spdsk.auto.views.base import Block, DomainStatistics, View
from spdsk.auto.views.memory import FeatureMemory
from spdsk.base.catching import caught_warnings
from spdsk.base.inputs.validation import check_memory, refuse_huge_system
from spdsk.geometry.threads import run_in_threads
from spdsk.linear.fold_ridge import Folds
from spdsk.progress import activity
from spdsk.trials.container import Trials

ByFold = dict[int, list[np.ndarray]]
"""By the number of a block: its features in each inner fold."""


class Features(NamedTuple):
    """The features of some trials, which are these rows of a table."""

    table: np.ndarray
    rows: np.ndarray | None = None  # None for all

    def in_columns(self, columns: slice) -> np.ndarray:
        return self.table[slice(None) if self.rows is None else self.rows, columns]

    def of_trials(self, numbers: np.ndarray) -> np.ndarray:
        """A copy of these trials' features."""
        return self.table[numbers if self.rows is None else self.rows[numbers]]


def _side_by_side(widths: Sequence[int]) -> list[slice]:
    return [slice(*pair) for pair in pairwise(accumulate(widths, initial=0))]


def view_columns(views: Sequence[View]) -> list[slice]:
    """Each view's columns among the features."""
    return _side_by_side([sum(block.width for block in view.blocks) for view in views])


def blocks_of(views: Sequence[View]) -> list[tuple[Block, slice]]:
    """Every block, with its columns among the features."""
    blocks = [block for view in views for block in view.blocks]
    return list(zip(blocks, _side_by_side([block.width for block in blocks]), strict=True))


def embed(
    views: Sequence[View], summaries: Iterable[np.ndarray], statistics: Sequence[DomainStatistics]
) -> np.ndarray:
    """One domain's features, as float32. Empty statistics are learned from these trials."""
    parts = zip(views, summaries, statistics, strict=True)
    blocks = [block for view, summary, known in parts for block in view.embed(summary, known)]
    return np.concatenate(blocks, axis=1, dtype=np.float32)


def embed_signals(
    views: Sequence[View], signals: np.ndarray, statistics: Sequence[DomainStatistics]
) -> np.ndarray:
    """`embed` from the signals, holding one view's summary at a time."""
    return embed(views, (view.summarise(signals) for view in views), statistics)


def embed_domains(
    views: Sequence[View], trials: Trials, memory: FeatureMemory | None = None
) -> tuple[np.ndarray, dict[str, list[DomainStatistics]]]:
    """The features of all trials, each domain aligned by itself, and each domain's statistics."""
    blocks = blocks_of(views)
    width, advice = blocks[-1][1].stop, "Keep fewer channels or trials, or pass fewer bands."
    check_memory(4 * len(trials) * width, f"AutoClassifier on {trials.shape}", advice)
    refuse_huge_system(len(trials), max(block.width for block, _ in blocks))
    features, columns = np.empty((len(trials), width), np.float32), view_columns(views)
    # A slice spares a copy of the signals.
    places = {
        key: slice(rows[0], rows[-1] + 1) if rows[-1] - rows[0] < len(rows) else rows
        for key, rows in trials.domain_rows().items()
    }
    statistics: dict[str, list[DomainStatistics]] = {key: [{} for _ in views] for key in places}

    def of_domain(key: str) -> tuple[np.ndarray, np.ndarray | None]:
        weights = None if trials.weights is None else trials.weights[places[key]]
        return trials.data[places[key]], weights

    digests = {key: memory.digest(*of_domain(key)) for key in places} if memory else {}

    def fill(piece: tuple[str, int]) -> None:
        key, number = piece
        view = views[number]
        compute = partial(_embed_anew, view, *of_domain(key))
        if memory and not view.runs_user_code:
            compute = partial(memory.recall, digests[key], view, compute)
        features[places[key], columns[number]], statistics[key][number] = compute()
        embedding.advance()

    pieces = list(product(places, range(len(views))))
    with activity("views", len(pieces)) as embedding:
        run_in_threads(lambda: fill, [p for p in pieces if not views[p[1]].runs_user_code])
        for piece in pieces:
            if views[piece[1]].runs_user_code:
                fill(piece)
    return features, statistics


def _embed_anew(
    view: View, signals: np.ndarray, weights: np.ndarray | None
) -> tuple[np.ndarray, DomainStatistics]:
    statistics = {} if weights is None else {"weights": weights}
    features = embed_signals([view], signals, [statistics])
    statistics.pop("weights", None)
    return features, statistics


def features_by_fold(
    views: Sequence[View], trials: Trials, labels: np.ndarray, folds: Folds
) -> ByFold:
    """For the views that learn from labels: all trials' features without each fold's labels.

    Such a view has one block.
    """
    by_fold, n_blocks = {}, 0
    for view in views:
        if folds and view.uses_labels(trials, labels):
            with caught_warnings():  # the fit on all trials has given them
                refitted = [view.refitted(trials[train], labels[train]) for train, _ in folds]
                by_fold[n_blocks] = [embed_domains([other], trials)[0] for other in refitted]
        n_blocks += len(view.blocks)
    return by_fold


def as_held_out(
    features: np.ndarray,
    rows: np.ndarray,
    blocks: Sequence[tuple[Block, slice]],
    folds: Folds,
    by_fold: ByFold,
) -> np.ndarray:
    """Change the ``features`` of these rows, in place, to those that never saw their labels."""
    for number, tables in by_fold.items():
        block, columns = blocks[number]
        for table, (_, test) in zip(tables, folds, strict=True):
            tested = np.isin(rows, test)
            fits = table.shape[1] == block.width  # a selector may keep other features in a fold
            features[tested, columns] = table[rows[tested]] if fits else 0
    return features
