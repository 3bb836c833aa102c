"""Sums of products of features, for sets of rows that are nearly the same again and again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spdsk.geometry.threads import run_in_threads


class KnownProducts(NamedTuple):
    """``F.T @ F`` for some runs of a table's columns, over each of a few sets of its rows.

    When one person is left out, each inner fold is one of these sets, with or without that person.
    Subtracting their products takes the same time however large the study is.
    """

    table: np.ndarray
    row_sets: Sequence[np.ndarray]
    by_first_column: dict[int, list[np.ndarray]]

    @classmethod
    def of(
        cls, table: np.ndarray, row_sets: Sequence[np.ndarray], runs: Sequence[slice]
    ) -> "KnownProducts":
        def of_run(columns: slice) -> list[np.ndarray]:
            return [_products(table[rows, columns]) for rows in row_sets]

        products = run_in_threads(lambda: of_run, runs)
        return cls(table, row_sets, {run.start: p for run, p in zip(runs, products, strict=True)})

    @property
    def nbytes(self) -> int:
        return sum(one.nbytes for run in self.by_first_column.values() for one in run)

    def over(self, rows: np.ndarray) -> "ProductsOver":
        """The cheapest way to the products over these rows of the table."""
        for number, known in enumerate(self.row_sets):
            if len(known) < 2 * len(rows) and np.isin(rows, known).all():
                return ProductsOver(self, rows, number, np.setdiff1d(known, rows))
        return ProductsOver(self, rows, None, rows[:0])


class ProductsOver(NamedTuple):
    """A set of rows and, if it is most of a known set, that set's number and its other rows."""

    known: KnownProducts
    rows: np.ndarray
    within: int | None
    others: np.ndarray

    def write(self, columns: slice, out: np.ndarray) -> None:
        """Put the products of these columns into ``out``."""
        table, known = self.known.table, self.known.by_first_column.get(columns.start)
        if self.within is None or known is None:
            out[:] = _products(table[self.rows, columns])
        elif len(self.others):
            np.subtract(known[self.within], _products(table[self.others, columns]), out=out)
        else:
            out[:] = known[self.within]


def _products(features: np.ndarray) -> np.ndarray:
    return features.T @ features
