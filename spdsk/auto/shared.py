"""What the folds of a study share of `AutoClassifier`'s work, beside each trial's features.

None of it has seen a label.
"""

from typing import NamedTuple

import numpy as np

from spdsk.auto.views.base import View
from spdsk.auto.views.table import blocks_of
from spdsk.linear.fold_ridge import LARGEST_TO_MULTIPLY, Folds, left_out
from spdsk.linear.products import KnownProducts, ProductsOver
from spdsk.model_selection.inner_folds import steady_groups
from spdsk.trials.container import Trials


class SharedViews(NamedTuple):
    """The views that made the features and, in a large study, the products of those."""

    views: list[View]
    domain_rows: dict[str, np.ndarray]
    products: KnownProducts | None

    @classmethod
    def of(cls, views: list[View], features: Trials) -> "SharedViews":
        products = None
        if groups := steady_groups(features.subjects):
            widest = min(LARGEST_TO_MULTIPLY, len(features))
            runs = [columns for block, columns in blocks_of(views) if block.width <= widest]
            products = KnownProducts.of(features.data, groups, runs)
        return cls(views, features.domain_rows(), products)

    @property
    def nbytes(self) -> int:
        return 0 if self.products is None else self.products.nbytes

    def products_outside(self, folds: Folds, training: Trials) -> list[ProductsOver]:
        """Shortcuts for the rows that each inner fold of these whole domains leaves out."""
        if self.products is None:
            return []
        place = np.empty(len(training), dtype=int)
        for key, rows in training.domain_rows().items():
            place[rows] = self.domain_rows[key]
        if not np.array_equal(self.products.table[place, 0], training.data[:, 0]):
            return []  # a splitter has changed the order of a domain's trials
        return [self.products.over(place[rows]) for rows in left_out(folds, len(training))]
