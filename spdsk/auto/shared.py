"""What the folds of a study share of `AutoClassifier`'s work. None of it has seen a label.

From 50 people on, the inner folds hardly change from one split to the next. The products of the
features are then summed once for each inner fold, and a split subtracts its test person's.
"""

from typing import NamedTuple

import numpy as np

from spdsk.auto.views.base import View
from spdsk.auto.views.table import Features, blocks_of
from spdsk.linear.fold_ridge import LARGEST_TO_MULTIPLY, Folds, left_out
from spdsk.linear.products import KnownProducts, ProductsOver
from spdsk.model_selection.inner_folds import steady_groups
from spdsk.trials.container import Trials


class SharedViews(NamedTuple):
    """The views, all trials' features and, in a large study, the products of those.

    In the folds a trial holds only the number of its row, so that no fold copies the table.
    """

    views: list[View]
    table: np.ndarray
    products: KnownProducts | None

    @classmethod
    def of(cls, views: list[View], table: np.ndarray, trials: Trials) -> "SharedViews":
        products = None
        if groups := steady_groups(trials.subjects):
            widest = min(LARGEST_TO_MULTIPLY, len(table))
            runs = [columns for block, columns in blocks_of(views) if block.width <= widest]
            products = KnownProducts.of(table, groups, runs)
        return cls(views, table, products)

    @property
    def nbytes(self) -> int:
        return self.table.nbytes + (0 if self.products is None else self.products.nbytes)

    def numbered(self, trials: Trials) -> Trials:
        """All the trials, as the folds get them."""
        return trials.with_data(np.arange(len(trials))[:, None])

    def features(self, numbered: Trials) -> Features:
        return Features(self.table, numbered.data[:, 0])

    def products_outside(self, folds: Folds, numbered: Trials) -> list[ProductsOver]:
        """Shortcuts for the rows that each inner fold of these trials leaves out."""
        if self.products is None:
            return []
        rows = numbered.data[:, 0]
        return [self.products.over(rows[outside]) for outside in left_out(folds, len(rows))]
