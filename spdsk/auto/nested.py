"""Held-out scores from which the choice of views was held out too.

A stack weighs its views for one fold by their scores on the others. Those scores come from fits
that saw this fold's labels, so among dozens of views some look good by luck. With few trials that
luck passes for skill. Here each fold is scored by a whole stack that never saw it.
"""

from collections.abc import Callable, Sequence

import numpy as np

from spdsk.auto.proposals import Blocks
from spdsk.auto.stacking import fit_stacks
from spdsk.auto.views.table import ByFold, Features, as_held_out
from spdsk.linear.fold_ridge import Folds
from spdsk.model_selection.inner_folds import independent_share, inner_folds
from spdsk.trials.container import Trials

Relearn = Callable[[np.ndarray | slice, Folds], ByFold]
"""From some rows and folds within them, the features of the views that learn from labels."""


def nested_scores(
    trials: Trials,
    features: Features,
    blocks: Blocks,
    y: np.ndarray,
    labels: Sequence[str],
    folds: Folds,
    by_fold: ByFold,
    relearn: Relearn,
) -> np.ndarray:
    """Each trial's scores by the stack of its fold."""
    scores, everything = np.zeros((len(y), len(labels))), np.arange(len(y))
    for number, (train, test) in enumerate(folds):
        # Every trial takes the features that were learned without this fold.
        of_this_fold = {block: [tables[number]] for block, tables in by_fold.items()}
        table = as_held_out(
            features.of_trials(everything), everything, blocks, [(train, everything)], of_this_fold
        )
        seen = trials[train]
        inner = inner_folds(seen, y[train])
        stack, _ = fit_stacks(
            Features(table[train]),
            blocks,
            y[train],
            labels,
            seen.weights,
            inner,
            relearn(train, inner),
            independent_share(seen, y[train]),
        )
        scores[test] = table[test] @ stack.coefficients
    return scores
