"""Sums of products of features, for sets of rows that are nearly the same again and again."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spdsk.geometry.threads import run_in_threads


class KnownProducts(NamedTuple):
    """``F.T @ F`` for some runs of a table's columns, over each of a few sets of its rows.

    When one person is left out, each inner fold differs from one of these sets by a person or two.
    Adding and subtracting their products takes the same time however large the study is.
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
        best = ProductsOver(self, rows, None, rows, rows[:0])
        for number, known in enumerate(self.row_sets):
            added, removed = np.setdiff1d(rows, known), np.setdiff1d(known, rows)
            if len(added) + len(removed) < len(best.added) + len(best.removed):
                best = ProductsOver(self, rows, number, added, removed)
        return best


class ProductsOver(NamedTuple):
    """A set of rows, as one of the known sets with some rows added and some removed."""

    known: KnownProducts
    rows: np.ndarray
    start: int | None
    added: np.ndarray
    removed: np.ndarray

    def write(self, columns: slice, out: np.ndarray) -> None:
        """Put the products of these columns into ``out``."""
        known = self.known.by_first_column.get(columns.start)
        if self.start is None or known is None:
            out[:] = _products(self.known.table[self.rows, columns])
            return
        added, removed = (self.known.table[rows, columns] for rows in (self.added, self.removed))
        np.matmul(np.concatenate([added, -removed]).T, np.concatenate([added, removed]), out=out)
        out += known[self.start]


def _products(features: np.ndarray) -> np.ndarray:
    return features.T @ features
